"""A body's unknown numbers from frames, by Newton's method on the marginal likelihood."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from twoslab_fem.arrays import Array
from twoslab_fem.calibration.findings import Findings, doubts, estimates, moves, tied
from twoslab_fem.calibration.numbers import LEAPS, Numbers
from twoslab_fem.calibration.unknowns import filled_drive, with_followers
from twoslab_fem.errors import Caveat
from twoslab_fem.film.judge import Misfit
from twoslab_fem.film.model import Model
from twoslab_fem.film.pixels import Film
from twoslab_fem.film.scene import Layout, Scene
from twoslab_fem.film.solve import MOST_ROUNDS, Solution, rough_model, solve
from twoslab_fem.film.terms import HEAT, nuisances, with_nuisance_moved
from twoslab_fem.film.walls import crossed_walls
from twoslab_fem.inference.block import log_determinant
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.parameters import filled, unknowns_of
from twoslab_fem.model.stack import WALL_NAMES, Stack
from twoslab_fem.model.wall import Wall

log = logging.getLogger(__name__)
_DIFFERENCE = 1e-6
# A step changes no positive number by more than a factor of e to this.
_LONGEST_STEP = 0.7
# A guess at which a number has a larger deviation than this may lie where no slope leads home.
_LOST = 0.2
# The waves and the margins are chosen again once a number has moved by so much.
_RELAID = 0.3
# The model is learnt in full only once the steps are this short, or within a deviation.
_NEAR = 0.05
# The search ends when a step is under this many deviations.
_SETTLED, _MOST_STEPS = 0.2, 16
# The sandwich has so many groups of waves.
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

    def information(self) -> Array:
        """Return that of the data and the prior."""
        slopes = self.slopes.reshape(-1, len(self.pull))
        return slopes.T @ slopes + np.diag(self.precision)

    def step(self) -> Array:
        """Return Newton's."""
        return np.linalg.solve(self.information(), self.scores.sum(axis=0) + self.pull)

    def covariance(self) -> Array:
        """Return the inverse of the information, or a sandwich where that is larger.

        A wrong model shows as long and short waves that disagree. So the sandwich is clustered in
        groups of neighbouring waves, each with an equal share of the information.
        """
        shares = np.square(self.slopes).sum(axis=1)
        shares = np.cumsum((shares / (shares.sum(axis=0) + 1e-300)).mean(axis=1))
        groups = np.minimum((shares * _GROUPS).astype(int), _GROUPS - 1)
        left = self.scores - np.einsum("wre,wr->we", self.slopes, self.slopes @ self.step())
        root = np.linalg.cholesky(np.linalg.inv(self.information()))
        white = np.array([left[groups == group].sum(axis=0) for group in range(_GROUPS)]) @ root
        ratios, axes = np.linalg.eigh(white.T @ white / (1 - 1 / _GROUPS))
        return (root @ axes * np.maximum(ratios, 1)) @ (root @ axes).T


def estimate_from_frames(body: Stack, film: Film, drive: Drive, sigma: float | None) -> Findings:
    """Fit the unknown numbers. The findings' `model` holds frames."""
    numbers = Numbers(unknowns_of(body, None, drive.initial))

    def staged(theta: Array, layout: Layout | None) -> Scene:
        values = numbers.values(theta)
        log.info("fitting: trying %s", ", ".join(f"{value:.4g}" for value in values.values()))
        values = with_followers(body, drive, values)
        return Scene(filled(body, values), film, filled_drive(drive, values), layout)

    _scale_signed(numbers, staged)
    theta = laid = np.zeros(len(numbers))
    solution, is_near = solve(staged(theta, None), sigma, rounds=1), False
    near = _linearise(solution, numbers, theta, staged)
    if _is_lost(near, numbers):
        theta = laid = _leap(numbers, staged, solution.model.scene.layout, sigma)
        solution = solve(staged(theta, None), sigma, rounds=1)
        near = _linearise(solution, numbers, theta, staged)
    taken = np.zeros(len(near.pull))
    for _ in range(_MOST_STEPS):
        taken = _damped(_bounded_step(near, numbers, theta), taken, near.information())
        step, nuisance = np.split(taken, [len(theta)])
        covariance, theta = near.covariance()[: len(step), : len(step)], theta + step
        deviations_moved = float(step @ np.linalg.solve(covariance, step)) ** 0.5
        if converged := is_near and deviations_moved < _SETTLED:
            break
        layout: Layout | None
        guess: Array | None
        layout, guess = solution.model.scene.layout, solution.coefficients
        if np.abs(theta - laid)[numbers.logarithmic].max(initial=0) > _RELAID:
            layout, guess, laid = None, None, theta
        is_near = float(np.abs(step).max()) < _NEAR or deviations_moved < 1
        like = with_nuisance_moved(solution.model.thetas, nuisance.sum())
        solution = solve(staged(theta, layout), sigma, like, guess, MOST_ROUNDS if is_near else 1)
        near = _linearise(solution, numbers, theta, staged)
    misfit = Misfit(solution)
    if crossed_walls(solution.model.scene.body, film, misfit.is_wrong):
        # That is a bias, so two deviations are made to reach the fit with the walls open.
        other = estimate_from_frames(_opened(body, film), film, drive, sigma).values
        apart = np.array([other[name] - value for name, value in numbers.values(theta).items()])
        half = apart / numbers.slopes(theta) / 2
        covariance = covariance + np.outer(half, half)
    deviations = np.sqrt(np.diag(covariance))
    is_tied = tied(numbers, near.slopes[..., : len(theta)].reshape(-1, len(theta)))
    parameters = dict(estimates(numbers, theta, deviations, is_tied, converged, misfit.model_error))
    caveats = [*doubts(parameters, converged), *misfit.faults()]
    if misfit.model_error > misfit.noise:
        caveats.append(
            Caveat(
                "model error",
                f"the frames show model error of {misfit.model_error:.2g} rms, beside a noise of "
                f"{misfit.noise:.2g}. The deviations allow for a random error of that size, not "
                "for a bias: check the walls, the losses and the depth, and mask what is not the "
                "body",
            )
        )
    return Findings(
        parameters,
        {},
        covariance / deviations / deviations[:, None],
        film.values - misfit.frames(is_sound=True),
        misfit.model_error,
        converged,
        tuple(caveats),
        [numbers.values(move) for move in moves(theta, covariance)],
    )


def _opened(body: Stack, film: Film) -> Stack:
    """Return the body with each insulated wall round the frames open."""
    names = (name for axis in film.axes for name in WALL_NAMES[axis])
    insulated = [name for name in names if body.walls.get(name, Wall()) == Wall()]
    return replace(body, walls={**body.walls, **dict.fromkeys(insulated, Wall(open=True))})


def _damped(step: Array, last: Array, metric: Array) -> Array:
    """Shorten a step that turns back on the last, by the secant. The two could repeat for ever."""
    back = -float(step @ metric @ last)
    return step / (1 + back / float(last @ metric @ last)) if back > 0 else step


def _scale_signed(numbers: Numbers, staged: Staging) -> None:
    """Make a unit of each signed number move the frames by their own variation."""
    if numbers.logarithmic.all():
        return
    scene = staged(np.zeros(len(numbers)), None)
    for n in np.flatnonzero(~numbers.logarithmic):
        moved = staged(np.eye(len(numbers))[n], scene.layout)
        if change := np.sqrt(np.mean((moved.frames - scene.frames) ** 2)):
            numbers.scales[n] *= scene.layout.scales.variation / change


def _is_lost(near: _Linearised, numbers: Numbers) -> bool:
    """Tell whether the frames say little of some positive number, as from a guess far too high."""
    deviations = np.diag(near.covariance())[: len(numbers)] ** 0.5
    return bool((deviations[numbers.logarithmic] > _LOST).any())


def _leap(numbers: Numbers, staged: Staging, layout: Layout, sigma: float | None) -> Array:
    """Move each positive number in turn to the likeliest of a few far values."""

    def evidence(theta: Array) -> float:
        scene = staged(theta, layout)
        learnt = rough_model(scene, sigma, scene.first_guess(scene.frames))
        return learnt.log_evidence - np.square(theta / numbers.stds).sum() / 2

    best, (low, high) = np.zeros(len(numbers)), numbers.bounds
    most = evidence(best)
    for n in np.flatnonzero(numbers.logarithmic):
        centre = best
        for leap in LEAPS[(low[n] < LEAPS) & (high[n] > LEAPS)]:
            trial = centre + leap * np.eye(len(best))[n]
            if (trial_evidence := evidence(trial)) > most + 1:
                best, most = trial, trial_evidence
    return best


def _linearise(solution: Solution, numbers: Numbers, theta: Array, staged: Staging) -> _Linearised:
    """Differentiate the log likelihood, as in variable projection.

    Let J be the change of the frames while the start stays at its posterior mean. The gradient is
    JᵀK⁻¹y − ½ tr K⁻¹∂K, and the information JᵀK⁻¹J. The trace is that of the whole grid, times
    the share of each wave that was seen.
    """
    model, scene = solution.model, solution.model.scene
    counts = scene.fine.counts
    white = model.each_wave(model.posterior.white, solution.coefficients)
    dual = model.each_wave(model.posterior.white.swapaxes(1, 2), white)

    def whitened(frames: Array) -> Array:
        frames = frames * scene.window.is_seen / _DIFFERENCE
        if not frames.any():
            return np.zeros_like(white)
        return model.each_wave(
            model.posterior.white, model.complete(frames, scene.first_guess(frames))[0]
        )

    def differences(other: Model) -> tuple[Array, Array]:
        """Return the slopes and the scores towards another model."""
        change = _heat_change(model, other, dual)
        slopes = whitened(change + scene.frames - other.scene.frames)
        determinant = (
            log_determinant(other.posterior.white) - log_determinant(model.posterior.white)
        ) / _DIFFERENCE
        trace = np.repeat(determinant, counts) * np.repeat(model.shares[0], scene.coarse.counts)
        return slopes, (slopes * white).sum(axis=1) - trace / 2

    steps = _DIFFERENCE * np.eye(len(theta))
    parts = [differences(replace(model, scene=staged(theta + s, scene.layout))) for s in steps]
    stds, offsets = numbers.stds, theta
    for nuisance, prior in nuisances(model.thetas, scene.fine.priors):
        parts.append(
            differences(replace(model, thetas=with_nuisance_moved(model.thetas, _DIFFERENCE)))
        )
        stds, offsets = np.append(stds, prior.std), np.append(offsets, nuisance - prior.mean)
    slopes, scores = (np.stack(part, axis=-1) for part in zip(*parts, strict=True))
    return _Linearised(slopes, scores, stds**-2.0, -offsets / stds**2)


def _heat_change(model: Model, other: Model, dual: Array) -> Array:
    """Return the change of the frames, if the heat's posterior mean decays as in another model.

    The waves of layers mix as those change. The heat's variables are turned back by as much, which
    their prior does not feel.
    """
    scene, moved = model.scene, other.scene
    waves, others = scene.window.transform, moved.window.transform
    # The sign of a mode is a matter of rounding.
    signs = np.sign(np.einsum("jxn,jxn->jn", others.along, waves.along))[:, None]
    others, change = replace(others, along=others.along * signs), np.zeros(1)
    for name in (name for name in HEAT if name in model.thetas):
        current, new = (
            m.scene.fine.columns(name, m.thetas[name], m.scene.samples) for m in (model, other)
        )
        variables = turned = model.each_wave(current.swapaxes(1, 2), dual)
        if len(waves.along) > 1 and moved is not scene:
            old, weights = scene.grid_waves, scene.face.weights(scene.grid[0]) / scene.window.pixels
            difference = replace(old, along=moved.face.along(scene.grid[0]) * signs - old.along)
            spin = difference.moments(weights * old.frames(variables))
            spin -= old.moments(weights * difference.frames(variables))
            turned = variables + spin / 2
        change = change + others.frames(model.each_wave(new, turned))
        change -= waves.frames(model.each_wave(current, variables))
    return change


def _bounded_step(near: _Linearised, numbers: Numbers, theta: Array) -> Array:
    """Return Newton's step, within the bounds and the longest allowed. Any nuisance comes last."""
    reach = np.where(numbers.logarithmic, _LONGEST_STEP, np.inf)
    limits = np.clip(numbers.bounds - theta, -reach, reach)
    nuisance = np.outer([-1, 1], [_LONGEST_STEP] * (len(near.pull) - len(theta)))
    root = np.linalg.cholesky(near.information()).T
    bounds = tuple(np.hstack([limits, nuisance]))
    return scipy.optimize.lsq_linear(root, root @ near.step(), bounds, "bvls").x
