"""A body's unknown numbers from frames, by Newton's method on the marginal likelihood."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from twoslab_fem.arrays import Array
from twoslab_fem.calibration.findings import Findings, doubts, estimates, moves, tied
from twoslab_fem.calibration.numbers import LEAPS, Numbers
from twoslab_fem.film.judge import Misfit, wall_warning
from twoslab_fem.film.pixels import Film
from twoslab_fem.film.scene import Layout, Scene
from twoslab_fem.film.model import Model
from twoslab_fem.film.solve import Solution, first_model, solve
from twoslab_fem.inference.bands import log_determinant
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.parameters import filled, unknowns_of
from twoslab_fem.model.stack import Stack

log = logging.getLogger(__name__)
_DIFFERENCE = 1e-6
# A step changes no positive number by more than a factor of e to this.
_LONGEST_STEP = 0.7
# The waves and the margins are chosen again once a number has moved by so much.
_RELAID = 0.3
# The search ends when a step is under this many deviations.
_SETTLED, _MOST_STEPS = 0.3, 16
# The jackknife leaves out each of so many groups of neighbouring waves.
_GROUPS = 12

Staging = Callable[[Array, Layout | None], Scene]


@dataclass(frozen=True, eq=False)
class _Linearised:
    """The log likelihood near some θ.

    Attributes:
        slopes: The whitened change of the data with each entry of θ: [wave, row, entry].
        scores: Each wave's part of the gradient.
        precision: Of the prior, for each entry.
        pull: The prior's gradient.
    """

    slopes: Array
    scores: Array
    precision: Array
    pull: Array

    def information(self, waves: Array | slice = slice(None)) -> Array:
        """Return that of some waves, and the prior's."""
        slopes = self.slopes[waves].reshape(-1, len(self.pull))
        return slopes.T @ slopes + np.diag(self.precision)

    def step(self, waves: Array | slice = slice(None)) -> Array:
        """Return Newton's, from some waves."""
        return np.linalg.solve(self.information(waves), self.scores[waves].sum(axis=0) + self.pull)

    def covariance(self) -> Array:
        """Return the inverse of the information, or the jackknife's where that is larger.

        A wrong model shows as long and short waves that disagree. Each group has an equal share of
        the information.
        """
        shares = np.square(self.slopes).sum(axis=1)
        shares = np.cumsum((shares / (shares.sum(axis=0) + 1e-300)).mean(axis=1))
        groups = np.minimum((shares * _GROUPS).astype(int), _GROUPS - 1)
        steps = np.array([self.step(groups != group) for group in np.unique(groups)])
        steps -= steps.mean(axis=0)
        root = np.linalg.cholesky(np.linalg.inv(self.information()))
        white = np.linalg.solve(root, steps.T)
        ratios, axes = np.linalg.eigh(white @ white.T * (1 - 1 / len(steps)))
        return (root @ axes * np.maximum(ratios, 1)) @ (root @ axes).T


def estimate_from_frames(body: Stack, film: Film, drive: Drive, sigma: float | None) -> Findings:
    """Fit the unknown numbers. The findings' `model` holds frames."""
    numbers = Numbers(unknowns_of(body, None, drive.initial))

    def staged(theta: Array, layout: Layout | None) -> Scene:
        values = numbers.values(theta)
        log.info("fitting: trying %s", ", ".join(f"{value:.4g}" for value in values.values()))
        own = replace(drive, initial=filled(drive.initial, values))
        return Scene(filled(body, values), film, own, layout)

    _scale_signed(numbers, staged)
    theta = laid = _leap(numbers, staged, sigma)
    solution, converged = solve(staged(theta, None), sigma), False
    for _ in range(_MOST_STEPS):
        near = _linearise(solution, numbers, theta, staged)
        step = _bounded_step(near, numbers, theta)
        if converged := step @ np.linalg.solve(near.covariance(), step) < _SETTLED**2:
            break
        theta = theta + step
        if np.abs(theta - laid)[numbers.logarithmic].max(initial=0) > _RELAID:
            solution, laid = solve(staged(theta, None), sigma, solution.model.thetas), theta
        else:
            scene = staged(theta, solution.model.scene.layout)
            solution = solve(scene, sigma, solution.model.thetas, solution.coefficients)
    theta, covariance, misfit = theta + step * converged, near.covariance(), Misfit(solution)
    deviations = np.sqrt(np.diag(covariance))
    is_tied = tied(numbers, near.slopes.reshape(-1, len(numbers)))
    parameters = dict(estimates(numbers, theta, deviations, is_tied, converged))
    said = [*doubts(parameters, converged, "film for longer"), *wall_warning(misfit.crossed_walls())]
    if misfit.model_error > misfit.noise:
        said.append(
            f"the frames show model error of {misfit.model_error:.2g} rms, beside a noise of "
            f"{misfit.noise:.2g}. The deviations allow for a random error of that size, not for a "
            "bias: check the walls, the losses and the depth, and mask what is not the body"
        )
    return Findings(
        parameters,
        {},
        covariance / deviations / deviations[:, None],
        film.values - misfit.frames,
        misfit.model_error,
        converged,
        tuple(said),
        [numbers.values(move) for move in moves(theta, covariance)],
    )


def _scale_signed(numbers: Numbers, staged: Staging) -> None:
    """Make a unit of each signed number move the frames by their own variation."""
    if numbers.logarithmic.all():
        return
    scene = staged(np.zeros(len(numbers)), None)
    for n in np.flatnonzero(~numbers.logarithmic):
        moved = staged(np.eye(len(numbers))[n], scene.layout)
        if change := np.sqrt(np.mean((moved.frames - scene.frames) ** 2)):
            numbers.scales[n] *= scene.layout.scales.variation / change


def _leap(numbers: Numbers, staged: Staging, sigma: float | None) -> Array:
    """Move each positive number in turn to the likeliest of a few far values."""
    best = np.zeros(len(numbers))
    layout, (low, high) = staged(best, None).layout, numbers.bounds

    def evidence(theta: Array) -> float:
        scene = staged(theta, layout)
        prior = np.square(theta / numbers.stds).sum() / 2
        return first_model(scene, sigma).log_evidence - prior

    most = evidence(best)
    for n in np.flatnonzero(numbers.logarithmic):
        centre = best
        for leap in LEAPS[(low[n] < LEAPS) & (high[n] > LEAPS)]:
            trial = centre + leap * np.eye(len(best))[n]
            if (own := evidence(trial)) > most + 1:
                best, most = trial, own
    return best


def _linearise(solution: Solution, numbers: Numbers, theta: Array, staged: Staging) -> _Linearised:
    """Differentiate the log likelihood, whose information is taken as the average one.

    With α = K⁻¹y and v = ½ ∂K α + ∂μ, the gradient is αᵀv − ½ tr K⁻¹∂K, and the information is
    ½ (∂K α)ᵀ K⁻¹ (∂K α) + ∂μᵀ K⁻¹ ∂μ. The trace is that of the whole grid, times the part seen.
    """
    model, scene = solution.model, solution.model.scene
    waves, counts = scene.window.transform, scene.fine.counts
    white = model.each_wave(model.white, solution.coefficients)
    dual = model.each_wave(model.white.swapaxes(1, 2), white)
    weighted = model.complete.weights(solution.residual)
    moments, mean = waves.moments(weighted), waves.frames(model.each_wave(model.covariance, dual))

    def whitened(frames: Array) -> Array:
        frames = frames * scene.window.seen / _DIFFERENCE
        if not frames.any():
            return np.zeros_like(white)
        return model.each_wave(model.white, model.complete(frames, scene.first_guess(frames))[0])

    slopes, scores, shares = [], [], np.repeat(model.shares[0], scene.coarse.counts)
    for step in _DIFFERENCE * np.eye(len(theta)):
        other = Model(moved := staged(theta + step, scene.layout), model.thetas, model.sigma)
        signs = np.sign(np.einsum("jxn,jxn->jn", moved.window.transform.along, waves.along))
        shifted = replace(moved.window.transform, along=moved.window.transform.along * signs[:, None])
        own = dual + shifted.moments(weighted) - moments
        by_covariance = whitened(shifted.frames(model.each_wave(other.covariance, own)) - mean)
        by_mean = whitened(scene.frames - moved.frames)
        determinant = (log_determinant(other.white) - log_determinant(model.white)) / _DIFFERENCE
        score = ((by_covariance / 2 + by_mean) * white).sum(axis=1)
        scores.append(score - np.repeat(determinant, counts) * shares / 2)
        slopes.append(by_covariance / 2**0.5 + by_mean)
    precision = numbers.stds**-2.0
    return _Linearised(np.stack(slopes, axis=2), np.transpose(scores), precision, -precision * theta)


def _bounded_step(near: _Linearised, numbers: Numbers, theta: Array) -> Array:
    """Return Newton's step, within the bounds and the longest allowed."""
    reach = np.where(numbers.logarithmic, _LONGEST_STEP, np.inf)
    low, high = np.clip(numbers.bounds - theta, -reach, reach)
    root = np.linalg.cholesky(near.information()).T
    return scipy.optimize.lsq_linear(root, root @ near.step(), (low, high), "bvls").x
