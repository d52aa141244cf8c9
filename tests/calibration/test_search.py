"""The one search, on an objective whose optimum is known; and the two objectives' derivatives."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from benchmarks import films
from twoslab_fem.calibration.film.objective import FilmObjective
from twoslab_fem.calibration.parameters import Parameters
from twoslab_fem.calibration.records.design import Designer
from twoslab_fem.calibration.records.explanations import Start
from twoslab_fem.calibration.records.objective import RecordObjective
from twoslab_fem.calibration.search import Objective, Trial, coordinate_scan, descend
from twoslab_fem.engines.analytic.nearby import NearbyModes
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.observation.film.pixels import film_of
from twoslab_fem.observation.measured import measured_before

TIMES = np.linspace(0, 2, 200)
DATA = np.exp(-3 * TIMES) + np.random.default_rng(0).normal(0, 1e-3, len(TIMES))


@dataclass(frozen=True, eq=False)
class DecayTrial(Trial):
    misfit: np.ndarray
    noise: float

    @property
    def white(self):
        return self.misfit / self.noise

    @property
    def half_log_determinant(self):
        return len(TIMES) * np.log(self.noise)


class Decay(Objective):
    """The data are exp(−kt) for an unknown rate k, under noise of an unknown size."""

    def __init__(self, rate, steps_per_round=np.inf):
        self.parameters, self.steps_per_round = Parameters({"rate": rate}), steps_per_round

    def rate(self, theta):
        return self.parameters.values(theta)["rate"]

    def value(self, theta, like=None):
        misfit = DATA - np.exp(-self.rate(theta) * TIMES)
        return DecayTrial(theta, theta / self.parameters.stds, misfit, like.noise if like else 0.01)

    def linearise(self, trial):
        exponent = self.rate(trial.theta) * TIMES
        return (exponent * np.exp(-exponent) / trial.noise)[:, None], np.zeros(1)

    def learn(self, trial, is_first):
        return replace(trial, noise=np.sqrt(np.mean(trial.misfit**2)))


@pytest.mark.parametrize("steps_per_round", [1, np.inf])
@pytest.mark.parametrize("guess", [0.5, 20])
def test_the_search_reaches_the_least_squares(guess, steps_per_round):
    rates = np.linspace(2.99, 3.01, 2001)
    best = rates[np.square(DATA - np.exp(-np.outer(rates, TIMES))).sum(axis=1).argmin()]
    objective = Decay(ts.Unknown(guess), steps_per_round)
    trial, converged = descend(objective, objective.value(np.zeros(1)))
    assert converged
    # The rate's deviation is 1e-3.
    assert objective.rate(trial.theta) == pytest.approx(best, abs=1e-4)


def test_no_search_ends_on_hyperparameters_that_are_rough():
    objective = Decay(ts.Unknown(3))
    optimum, _ = descend(objective, objective.value(np.zeros(1)))
    objective.learn = lambda trial, is_first: replace(trial, is_rough=True)
    assert not descend(objective, optimum)[1]


def test_the_search_keeps_to_a_bound():
    objective = Decay(ts.Unknown(1, max=2))
    trial, _ = descend(objective, objective.value(np.zeros(1)))
    assert objective.rate(trial.theta) == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    ("unknown", "expected"),
    [(ts.Unknown(0.3), 3), (ts.Unknown(3), 3), (ts.Unknown(30), 3), (ts.Unknown(30, min=5), 9.6)],
)
def test_a_coordinate_scan_takes_the_best_step_within_the_bounds(unknown, expected):
    objective = Decay(unknown)
    best = coordinate_scan(objective.parameters, lambda theta: (objective.value(theta).cost, theta))
    assert objective.rate(best) == pytest.approx(expected)


def of_a_record():
    def rod(conductivity, flux):
        layer = ts.Layer(1, ts.Material(conductivity, volumetric_heat_capacity=1))
        return ts.Stack([layer], walls={"left": ts.Wall(flux=flux)})

    points, states = ts.simulate(rod(1, 2), lambda x: 0 * x[0], 1, cells=10)
    values = states[:, [0, -1]] + np.random.default_rng(0).normal(0, 0.01, (50, 2))
    times = np.repeat(np.linspace(0.02, 1, 50), 2)
    readings = ts.Readings(np.tile(points[[0, -1]], (50, 1)), values.ravel(), times=times)
    unknowns = {"layer.1.conductivity": ts.Unknown(1.1), "wall.left.flux": ts.Unknown(1.9)}
    designer = Designer(
        rod(*unknowns.values()), measured_before(readings, 1, 0), [], NearbyModes(20)
    )
    objective = RecordObjective(designer, Parameters(unknowns), None)
    return objective, objective.at(np.zeros(2), Start.ARBITRARY).learnt()


def of_frames():
    shot = films.plate(0, (24, 18), 6)
    readings = shot.readings
    film, _ = film_of(readings.points, readings.values, readings.times - shot.times[0])
    body = films.body(24, 18, diffusivity=ts.Unknown(0.8 * films.DIFFUSIVITY))
    objective = FilmObjective(body, film, Drive(0, film.times[-1]), None)
    return objective, objective.first(np.zeros(1))


@pytest.mark.parametrize("build", [of_a_record, of_frames])
def test_an_objectives_linearisation_gives_the_gradient_of_its_value(build):
    objective, trial = build()
    slopes, by_determinant = objective.linearise(trial)
    gradient = trial.white @ slopes + by_determinant + trial.scores / objective.parameters.stds
    differences = [
        objective.value(trial.theta + step, trial).cost
        - objective.value(trial.theta - step, trial).cost
        for step in 0.02 * np.eye(len(trial.theta))
    ]
    # In these units, an error of the gradient is how many deviations it would move the optimum.
    sizes = np.linalg.norm(slopes, axis=0)
    assert np.abs(gradient / sizes).max() > 2
    assert_allclose(np.array(differences) / 0.04 / sizes, gradient / sizes, atol=0.2)
