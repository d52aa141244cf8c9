"""The marginal likelihood of camera frames, with the start and the discrepancy integrated out."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from twoslab_fem.arrays import Array, rms
from twoslab_fem.calibration.parameters import Parameters
from twoslab_fem.calibration.search import Objective, Trial
from twoslab_fem.calibration.unknowns import filled_drive, with_followers
from twoslab_fem.inference.block import log_determinant
from twoslab_fem.inference.terms import DIFFERENCE
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.parameters import filled, unknowns_of
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.unknown import Unknown
from twoslab_fem.observation.film.pixels import Film
from twoslab_fem.observation.film.scene import Layout, Scene
from twoslab_fem.observation.film.terms import HEAT, Thetas, nuisances, with_nuisance_moved
from twoslab_fem.projection.film.model import Model
from twoslab_fem.projection.film.solve import Solution, completed, refined, rough_model, solve

# The waves and the margins are chosen again once a positive parameter's θ has moved by so much.
_LAYOUT_REACH = 0.3


@dataclass(frozen=True, eq=False)
class FilmTrial(Trial):
    """The frames against the body at θ.

    Attributes:
        solution: The model of the frames, and the frames completed under it.
        shares: The part of each wave that was seen.
        layout_theta: The θ for which the waves and the margins were chosen.
    """

    solution: Solution
    shares: Array
    layout_theta: Array

    @cached_property
    def white(self) -> Array:
        """The whitened coefficients of the completed frames: wave by wave, and row by row."""
        model = self.solution.model
        return model.each_wave(model.posterior.white, self.solution.coefficients).ravel()

    @property
    def half_log_determinant(self) -> float:
        """½ ln |K|, plus half of the part of yᵀK⁻¹y that `white` leaves out: the pixels' rest."""
        beyond = self.solution.squares - self.white @ self.white
        return float(self.shares @ _log_determinants(self.solution.model) + beyond) / 2


class FilmObjective(Objective[FilmTrial]):
    """Makes the trials of some frames.

    One hyperparameter may imitate the body's parameters: the age of the heat in a block, or a loss
    that a plate's case lacks. So it is searched for with them, as a last entry of θ.

    Attributes:
        of_body: The parameters without that entry.
    """

    # A discrepancy that was learnt at a wrong θ holds θ back, so learning follows every step.
    steps_per_round = 1
    # Conjugate gradients stop short, so the cost scatters by a few hundredths.
    shortest_step = 3e-3

    def __init__(self, body: Stack, film: Film, drive: Drive, sigma: float | None) -> None:
        self._body, self._film, self._drive, self._sigma = body, film, drive, sigma
        unknowns = unknowns_of(body, None, drive.initial)
        self.of_body = Parameters(unknowns)
        self._guessed = guessed = self._scene(np.zeros(len(unknowns)), None)
        # A unit of each signed parameter is made to move the frames by their variation.
        for n in np.flatnonzero(~self.of_body.logarithmic):
            moved = self._scene(np.eye(len(unknowns))[n], guessed.layout)
            if change := rms(moved.frames - guessed.frames):
                self.of_body.scales[n] *= guessed.layout.scales.variation / change
        self._nuisances = nuisances(guessed.coarse.priors)
        for prior in self._nuisances:
            unknowns["nuisance.offset"] = Unknown(0, std=prior.std)
        self.parameters = Parameters(unknowns)
        self.parameters.scales[: len(self.of_body)] = self.of_body.scales
        self.by_wave = lru_cache(1)(self._by_wave)

    def first(self, theta: Array) -> FilmTrial:
        """Return a trial with roughly learnt hyperparameters, at this θ of the body."""
        scene = self._scene(theta, None) if theta.any() else self._guessed
        return self._rough_trial(theta, scene, None)

    def rough_cost(self, theta: Array) -> tuple[float, Array]:
        """Return a cheap cost that compares far values of the body's θ, for a coordinate scan."""
        scene = self._scene(theta, self._guessed.layout)
        learnt = rough_model(scene, self._sigma, scene.first_guess(scene.frames))
        return np.square(theta / self.of_body.stds).sum() / 2 - learnt.log_evidence, theta

    def value(self, theta: Array, like: FilmTrial) -> FilmTrial:
        solution = completed(self._moved(like, theta), like.solution.coefficients)
        return replace(like, theta=theta, scores=theta / self.parameters.stds, solution=solution)

    def learn(self, trial: FilmTrial, is_first: bool) -> FilmTrial:
        if is_first:
            # `first` has just learnt its hyperparameters.
            return trial
        theta, model = trial.theta[: len(self.of_body)], trial.solution.model
        moves = np.abs(theta - trial.layout_theta)[self.of_body.logarithmic]
        if (moves > _LAYOUT_REACH).any():
            return self._rough_trial(theta, self._scene(theta, None), model.thetas)
        return self._trial(theta, refined(trial.solution), trial.layout_theta)

    def linearise(self, trial: FilmTrial) -> tuple[Array, Array]:
        slopes, by_determinant = self.by_wave(trial)
        return slopes.reshape(-1, len(trial.theta)), by_determinant.sum(axis=0)

    def _by_wave(self, trial: FilmTrial) -> tuple[Array, Array]:
        """Return each wave's part of `linearise`: [wave, row, entry of θ], and [wave, entry].

        The determinant is that of the whole grid, times the share of each wave that was seen.
        """
        model, scene = trial.solution.model, trial.solution.model.scene
        white = trial.white.reshape(trial.solution.coefficients.shape)
        dual = model.each_wave(model.posterior.white.swapaxes(1, 2), white)
        slopes, by_determinant = [], []
        for step in DIFFERENCE * np.eye(len(trial.theta)):
            other = self._moved(trial, trial.theta + step)
            change = other.scene.frames - scene.frames - _heat_change(model, other, dual)
            change *= scene.window.is_seen / DIFFERENCE
            completion = model.complete(change, scene.first_guess(change))
            slopes.append(model.each_wave(model.posterior.white, completion.coefficients))
            growth = (_log_determinants(other) - _log_determinants(model)) / DIFFERENCE
            by_determinant.append(trial.shares * growth / 2)
        return np.stack(slopes, axis=-1), np.transpose(by_determinant)

    def _scene(self, theta: Array, layout: Layout | None) -> Scene:
        values = with_followers(self._body, self._drive, self.of_body.values(theta))
        drive = filled_drive(self._drive, values)
        return Scene(filled(self._body, values), self._film, drive, layout)

    def _moved(self, trial: FilmTrial, theta: Array) -> Model:
        """Return a trial's model at another θ."""
        model, count = trial.solution.model, len(self.of_body)
        change = theta - trial.theta
        if change[:count].any():
            model = replace(model, scene=self._scene(theta[:count], model.scene.layout))
        return replace(model, thetas=with_nuisance_moved(model.thetas, change[count:].sum()))

    def _rough_trial(self, of_body: Array, scene: Scene, like: Thetas | None) -> FilmTrial:
        """Learn for only one round in a new scene, since θ may still have far to go."""
        solution = solve(scene, self._sigma, like, rounds=1)
        return replace(self._trial(of_body, solution, of_body), is_rough=True)

    def _trial(self, of_body: Array, solution: Solution, layout_theta: Array) -> FilmTrial:
        model = solution.model
        offsets = np.subtract(nuisances(model.thetas), [prior.mean for prior in self._nuisances])
        theta = np.r_[of_body, offsets]
        shares = np.repeat(model.shares[0], model.scene.coarse.counts)
        return FilmTrial(theta, theta / self.parameters.stds, solution, shares, layout_theta)


def _log_determinants(model: Model) -> Array:
    """Return ln |K| for each wave, where K is its covariance between the rows."""
    return np.repeat(log_determinant(model.posterior.white), model.scene.fine.counts)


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
