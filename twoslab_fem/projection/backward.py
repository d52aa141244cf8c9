"""The cut-off projection: from later data to the earlier field."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.modes import count_up_to
from twoslab_fem.projection import trust
from twoslab_fem.projection.analysis import Analysis, analyse, analyse_fully
from twoslab_fem.projection.estimator import (
    MOST_GROWTH,
    Estimator,
    build_estimator,
    refuse_overflow,
    solve,
    tikhonov_weights,
)
from twoslab_fem.projection.fit import Fit
from twoslab_fem.projection.prior import Prior, learn_prior
from twoslab_fem.projection.request import BackwardRequest
from twoslab_fem.projection.result import Reconstruction
from twoslab_fem.projection.rules import modes_to_keep
from twoslab_fem.projection.supply import Supply, first_modes


@dataclass(frozen=True, eq=False)
class _Choice:
    kept: int
    cutoff: float
    prior: Prior | None
    estimator: Estimator


def reconstruct(supply: Supply, dimension: int, request: BackwardRequest) -> Reconstruction:
    """Compute the modes that the request needs, and go back. Collective."""
    cutoff = request.cutoff
    if request.rule == "paper" and request.epsilon is not None:
        cutoff = request.paper_cutoff(request.epsilon)
    lag = float(request.elapsed.min())
    if cutoff is not None and cutoff * lag > 2 * MOST_GROWTH:
        refuse_overflow(cutoff, lag)
    modes = first_modes(supply, dimension, cutoff)
    if cutoff is not None and not request.readings and request.filter == "sharp":
        # Projection is exact, so the modes above the cut-off cannot leak into those below.
        return from_analysis(analyse(modes, request), request, cutoff)
    analysis = analyse_fully(supply, modes, request)
    if request.rule == "paper" and cutoff is None:
        cutoff = request.paper_cutoff(analysis.noise.sigma * modes.bulk.volume**0.5)
        if not analysis.modes.eigenvalues[0] <= cutoff < analysis.modes.next_eigenvalue:
            analysis = analyse(first_modes(supply, dimension, cutoff), request)
    return from_analysis(analysis, request, cutoff)


def from_analysis(
    analysis: Analysis, request: BackwardRequest, cutoff: float | None
) -> Reconstruction:
    """Cut off at `cutoff`, or where the request's rule says, and judge the result. Collective."""
    modes, fit, noise = analysis.modes, analysis.fit, analysis.noise
    if not len(fit.stops):
        raise InputError("the modes given are part of one repeated eigenvalue: compute more")
    choice = _choose(analysis, request.rule, cutoff, request.filter)
    estimator, kept = choice.estimator, choice.kept
    measured = estimator.gain @ fit.data
    residual = analysis.measurement.residual(measured, analysis.settled)
    free = estimator.growth * measured
    gain = estimator.growth[:, None] * estimator.gain
    unseen = _unseen(fit, choice, chosen=cutoff is None)
    finest = fit.rates[np.argmax(np.append(estimator.resolution[:kept], 0) < 0.5)]
    features = np.pi * np.sqrt(modes.bulk.diffusivities / finest)
    bound = _error_bound(analysis, request, choice, gain)

    def warnings() -> Iterator[str]:
        if choice.prior is not None:
            yield trust.coverage_warning(analysis, unseen)
        judged = request.readings or cutoff is None
        if judged and not analysis.complete and (kept >= 0.7 * fit.count or choice.prior is None):
            yield (
                f"the data hold detail beyond the {fit.count} modes computed: pass more modes, "
                "give a higher cutoff, or refine the mesh"
            )
        elif judged:
            # A low cut-off leaves a residual too. The model is judged by the best one.
            best = residual
            if request.rule != "auto" or request.filter != "sharp":
                other = _choose(analysis, "auto", None, "sharp").estimator.gain @ fit.data
                best = analysis.measurement.residual(other, analysis.settled)
            yield from trust.residual_warnings(analysis, best, request.weights)
        yield from trust.noise_warnings(analysis, free, noise.sigma * gain, request.rule == "auto")
        yield from trust.mesh_warnings(modes, kept, fit.lag)
        if request.gradient_bound is not None and bound is None:
            yield "there is no error bound for a regularised fit or a Tikhonov filter"

    return Reconstruction(
        modes=modes,
        start=request.start or 0.0,
        duration=request.duration,
        cutoff=choice.cutoff,
        modes_kept=kept,
        residual=residual.rms,
        warnings=trust.announce(modes, warnings()),
        rule=request.rule,
        filter=request.filter,
        sigma=noise.sigma,
        sigma_estimated=noise.given is None,
        amplification=float((estimator.growth * estimator.resolution[: len(free)]).max()),
        smallest_feature_by_material=tuple(features.tolist()),
        regularised=choice.prior is not None,
        unseen_modes=tuple(unseen.tolist()),
        error_bound=bound,
        error_bound_l2=bound and bound / modes.bulk.least_capacity**0.5,
        _free=free,
        _forcing=analysis.forcing,
        _settled=analysis.settled,
        _side=request.side,
        _noise=noise.sigma * gain,
        _blind=estimator.blind,
        _normal=estimator.growth[:, None] * estimator.normal,
        _picard=np.stack([np.abs(fit.data), np.full(fit.count, noise.sigma)]) / fit.ideal,
        _misfit=residual.values,
    )


def _choose(analysis: Analysis, rule: str | None, cutoff: float | None, filter_: str) -> _Choice:
    fit, noise, significant = analysis.fit, analysis.noise, analysis.significant
    if cutoff is None:
        kept = modes_to_keep(rule or "auto", fit, noise)
        # Modes just past the signal must be seen too, or their absence proves nothing.
        needed = max(kept, min(1.25 * significant + 4, fit.count))
    else:
        kept = count_up_to(fit.rates[:-1], cutoff)
        needed = max(kept, significant)
    prior = learn_prior(fit, noise.cautious) if fit.clear < needed else None
    # Modes that are dropped are still fitted, so that they do not leak into those kept.
    fitted = fit.count if prior else max(kept, significant) if filter_ == "sharp" else fit.clear
    solved = solve(fit, max(fitted, min(fit.whole(fitted), fit.clear)), prior)
    if prior and cutoff is None and rule == "auto":
        seen = np.einsum("kn,nk->k", solved[0], fit.triangle) > 0.01
        seen &= fit.rates[:-1] * fit.lag <= MOST_GROWTH
        kept = fit.whole(int(np.flatnonzero(seen).max(initial=0)) + 1)
    refuse_overflow(fit.rates[kept - 1], fit.lag)
    if cutoff is None:
        cutoff = float(fit.rates[kept - 1] + min(fit.rates[kept], 3 * fit.rates[-2])) / 2
    weights = np.ones(kept) if filter_ == "sharp" else tikhonov_weights(fit, fitted, cutoff)
    return _Choice(kept, cutoff, prior, build_estimator(fit, solved, weights, prior))


def _unseen(fit: Fit, choice: _Choice, chosen: bool) -> Array:
    """List the modes that do not come through, though wanted or within reach of good readings."""
    if choice.prior is None:
        return np.zeros(0, int)
    visible = choice.prior.doubts * fit.ideal * fit.decay
    wanted = visible > 3 * choice.prior.sigma if chosen else np.arange(fit.count) < choice.kept
    return np.flatnonzero(wanted & (choice.estimator.resolution < 0.5))


def _error_bound(
    analysis: Analysis, request: BackwardRequest, choice: _Choice, gain: Array
) -> float | None:
    """Return (‖gain‖² ‖noise‖² + K_max ‖grad T‖² / λ_next)^½."""
    if request.gradient_bound is None or choice.prior is not None or request.filter != "sharp":
        return None
    noise, fit = analysis.noise, analysis.fit
    size = noise.bound or noise.sigma * fit.size**0.5
    energy = analysis.modes.bulk.most_conductivity * request.gradient_bound**2
    return float(np.hypot(np.linalg.norm(gain, 2) * size, (energy / fit.rates[choice.kept]) ** 0.5))
