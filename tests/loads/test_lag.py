"""Under a load that varies, a few modes and their residual modes do the work of hundreds."""

import numpy as np
import pytest

import twoslab_fem as ts
from tests.bodies import UNIT, joint, rms

LOADS = {
    "ramp": ts.Schedule([0, 0.1], [0, 1]),
    "ramp that has just ended": ts.Schedule([0, 0.02, 0.09, 1], [0, 0, 1, 1]),
    "wave": lambda t: np.sin(60 * t),
}


def cold(x):
    return 0 * x[0]


def test_the_steady_lag_behind_a_ramp_is_a_parabola(engine):
    # Long after it began, T = t − (1 − x²) / 2 beside an insulated wall at x = 0.
    rod = ts.Stack([ts.Layer(1, UNIT)], walls={"right": ts.Wall(temperature=lambda t: t)})
    x = np.linspace(0, 1, 50)
    result = ts.forward(ts.compute_modes(rod, count=2, engine=engine), cold, 10)
    assert rms(result.sample(x, 10) - 10 + (1 - x**2) / 2) < 2e-5


@pytest.mark.parametrize("name", LOADS)
@pytest.mark.parametrize("kind", ["temperature", "flux"])
def test_ten_modes_against_time_stepping(kind, name, engine):
    rod = joint(0.2, walls={"left": ts.Wall(**{kind: LOADS[name]})})
    points, states = ts.simulate(rod, cold, 0.1, steps=100)
    result = ts.forward(ts.compute_modes(rod, count=10, engine=engine), cold, 0.1)
    for step in (50, 100):
        assert rms(result.sample(points, step / 1000) - states[step - 1]) < 5e-4 * np.ptp(states)


def test_a_side_wall(engine):
    plate = joint(0.2, width=1, walls={"top": ts.Wall(temperature=LOADS["ramp"])})
    points, states = ts.simulate(plate, cold, 0.1, cells=20, steps=20)
    result = ts.forward(ts.compute_modes(plate, count=20, engine=engine, tolerance=1e-4), cold, 0.1)
    assert rms(result.sample(points, 0.1) - states[-1]) < 1e-4
