"""Reasons to doubt a result, in the user's words."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.projection.analysis import Analysis
from twoslab_fem.projection.measurement import Residual

log = logging.getLogger(__name__)
_CHECKED_MODES = 8


def announce(modes: Basis, warnings: Iterable[str]) -> tuple[str, ...]:
    """Log the warnings from one rank, and return them."""
    warnings = tuple(warnings)
    for warning in warnings if modes.comm.rank == 0 else ():
        log.warning("%s", warning)
    return warnings


def mesh_warnings(modes: Basis, kept: int, elapsed: float) -> Iterator[str]:
    """Warn if a kept mode's rate, or its growth over `elapsed`, is off by over 1%. Collective."""
    some = np.unique(np.linspace(0, kept - 1, _CHECKED_MODES).round().astype(int))
    errors = modes.eigenvalue_errors(some)
    effects = errors * np.maximum(modes.eigenvalues[some] * elapsed, 1)
    if effects.max() > 0.01:
        worst = np.argmax(effects)
        yield (
            f"the mesh does not resolve the kept modes: the rate of mode {some[worst]} is off by "
            f"about {100 * errors[worst]:.2g}%. "
            "Refine the mesh, raise the degree, or keep fewer modes"
        )


def residual_warnings(analysis: Analysis, residual: Residual, weights: Array) -> Iterator[str]:
    """Warn if the best fit leaves much more than noise."""
    noise, fit = analysis.noise, analysis.fit
    if noise.given is not None:
        expected, factor = max(noise.given, fit.floor), 2.0
    else:
        # Exact data have no noise to compare with, so a tiny residual is never suspect.
        rough = noise.roughness if residual.values is not None else None
        expected, factor = max(rough or noise.sigma, 3e-5 * fit.spread, fit.floor), 3.0
    if residual.rms > factor * expected:
        yield (
            f"the residual, {residual.rms:.3g}, is far above the noise, {expected:.3g}: the model "
            "(materials, walls, sources, mesh) or the duration is probably wrong"
        )
    if residual.values is not None and len(residual.values) > 50:
        sizes = np.abs(residual.values * weights)
        limit = 12 * max(np.quantile(sizes, 0.9), noise.given or 0, 1e-3 * fit.spread, fit.floor)
        if outliers := int((sizes > limit).sum()):
            yield (
                f"{outliers} readings lie far from the rest, the worst being number "
                f"{np.argmax(sizes) + 1}: if they are dead sensors or pixels, remove them"
            )


def noise_warnings(analysis: Analysis, free: Array, noise: Array, chosen: bool) -> Iterator[str]:
    """Warn if the noise is ill known, or has swamped the result."""
    fit, root = analysis.fit, analysis.modes.bulk.heat_capacity**0.5
    if analysis.noise.given is None and analysis.noise.scatter is None:
        yield (
            f"there are too few readings to estimate their noise well: {analysis.noise.sigma:.3g} "
            "was assumed. Give sigma"
        )
    varying = fit.rates[: len(free)] > 0
    variation, scatter = (np.linalg.norm(a[varying]) / root for a in (free, noise))
    # A slowest mode that decays fast is no sign of trouble.
    expected = max(fit.spread, fit.floor) * np.exp(min(fit.rates[0] * fit.lag, 200))
    if not chosen and scatter > max(0.3 * variation, 1e-6 * expected):
        yield (
            f"the cutoff is too high for this noise: it amplifies the noise to {scatter:.3g}, in a "
            f"state that varies by {variation:.3g}. Lower the cutoff, or use rule auto"
        )
    elif variation > 100 * expected:
        yield (
            f"the recovered state varies {variation / expected:.3g} times more than the data: "
            "check the duration and the model, or lower the cutoff"
        )


def coverage_warning(analysis: Analysis, unseen: Array) -> str:
    """Say what a regularised fit could not see."""
    listed = ", ".join(map(str, unseen[:6])) + (", ..." if len(unseen) > 6 else "")
    detail = f"; they do not determine {len(unseen)} that matter ({listed})" if len(unseen) else ""
    return (
        f"the readings resolve only the first {analysis.fit.clear} modes by themselves{detail}. "
        "The fit is regularised, and away from the sensors it is a smooth guess, uncertain by "
        "about `unseen` (T_unseen). Add sensors, or readings at more times"
    )
