"""From a body with unknowns and its camera frames to what the frames say of them."""

from dataclasses import replace

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.calibration.film.objective import FilmObjective, FilmTrial
from twoslab_fem.calibration.findings import Findings, findings_at, unidentifiable
from twoslab_fem.calibration.search import coordinate_scan, descend
from twoslab_fem.diagnostics.film import Misfit
from twoslab_fem.diagnostics.walls import crossed_walls
from twoslab_fem.errors import Caveat
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.stack import WALL_NAMES, Stack, wall_of
from twoslab_fem.model.wall import Wall
from twoslab_fem.observation.film.pixels import Film

# A guess at which a positive parameter has a larger deviation in θ than this may lie where no slope
# leads home, as one does that is far too high.
_LOST = 0.2
# The sandwich has so many groups of waves.
_GROUPS = 12


def estimate_from_frames(body: Stack, film: Film, drive: Drive, sigma: float | None) -> Findings:
    """Fit the unknown parameters. The findings' `model` holds frames."""
    objective = FilmObjective(body, film, drive, sigma)
    parameters, count = objective.of_body, len(objective.of_body)
    trial = objective.first(np.zeros(count))
    if (np.diag(_covariance(objective, trial))[parameters.logarithmic] > _LOST**2).any():
        trial = objective.first(coordinate_scan(parameters, objective.rough_cost))
    trial, converged = descend(objective, trial)
    theta, covariance = trial.theta[:count], _covariance(objective, trial)
    misfit = Misfit(trial.solution)
    if crossed_walls(trial.solution.model.scene.body, film, misfit.is_wrong):
        # That is a bias, so two deviations are made to reach the fit with the walls open.
        opened = estimate_from_frames(_opened(body, film), film, drive, sigma)
        apart = [opened.values[name] - value for name, value in parameters.values(theta).items()]
        half = apart / parameters.slopes(theta) / 2
        covariance += np.outer(half, half)
    is_open = unidentifiable(parameters, objective.linearise(trial)[0][:, :count])
    model = film.values - misfit.frames(is_sound=True)
    findings = findings_at(
        parameters, theta, covariance, is_open, converged, misfit.model_error, model, drive
    )
    caveats = list(misfit.faults())
    if misfit.model_error > misfit.noise:
        text = (
            f"the frames show model error of {misfit.model_error:.2g} rms, beside a noise of "
            f"{misfit.noise:.2g}. The deviations allow for a random error of that size, not "
            "for a bias: check the walls, the losses and the depth, and mask what is not the body"
        )
        caveats.append(Caveat("model error", text))
    return findings.warning_of(*caveats)


def _covariance(objective: FilmObjective, trial: FilmTrial) -> Array:
    """Return the covariance of the body's θ: the inverse information, or a larger sandwich.

    A wrong model shows as long and short waves that disagree. So the sandwich is clustered in
    groups of neighbouring waves, each with an equal share of the information.
    """
    slopes, by_determinant = objective.by_wave(trial)
    stds, count = objective.parameters.stds, len(objective.of_body)
    inverse = np.linalg.inv(np.tensordot(slopes, slopes, ([0, 1], [0, 1])) + np.diag(stds**-2.0))

    def gradients(white: Array) -> Array:
        """Return each wave's part of the cost's gradient."""
        return np.einsum("wre,wr->we", slopes, white) + by_determinant

    white = trial.white.reshape(slopes.shape[:2])
    step = -inverse @ (gradients(white).sum(axis=0) + trial.scores / stds)
    at_optimum = gradients(white + slopes @ step)
    shares = np.square(slopes).sum(axis=1)
    shares = np.cumsum((shares / (shares.sum(axis=0) + 1e-300)).mean(axis=1))
    groups = np.minimum((shares * _GROUPS).astype(int), _GROUPS - 1)
    root = np.linalg.cholesky(inverse)
    sums = np.eye(_GROUPS)[groups].T @ at_optimum @ root
    ratios, axes = np.linalg.eigh(sums.T @ sums / (1 - 1 / _GROUPS))
    factor = (root @ axes)[:count]
    return factor * np.maximum(ratios, 1) @ factor.T


def _opened(body: Stack, film: Film) -> Stack:
    """Return the body with each insulated wall round the frames open."""
    names = (name for axis in film.axes for name in WALL_NAMES[axis])
    insulated = [name for name in names if wall_of(body, name) == Wall()]
    return replace(body, walls={**body.walls, **dict.fromkeys(insulated, Wall(open=True))})
