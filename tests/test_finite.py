"""A number that is not finite is a `SolverError` where it arises, and never reaches the user."""

from dataclasses import replace

import numpy as np
import pytest

import twoslab_fem as ts
from tests.bodies import COPPER, SLABS, bump, noisy
from twoslab_fem.calibration.records.design import Designer
from twoslab_fem.engines.analytic.profiles import Profiles
from twoslab_fem.engines.analytic.residual.space import Space
from twoslab_fem.engines.fem import engine as fem
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.loads.history import History
from twoslab_fem.observation import points
from twoslab_fem.projection.error_covariance import ErrorCovariance
from twoslab_fem.projection.project import cutoff

X = np.linspace(-5, 3, 100)
DATA = (X, noisy(bump(X[None]), 1e-3))
HEATED = replace(SLABS, walls={"left": ts.Wall(flux=1.0)})


def nan(values):
    return values * np.nan


def giving_nan(function):
    return lambda *arguments: nan(function(*arguments))


def spoil(monkeypatch, owner, name, change=nan):
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: change(original(*arguments)))


def run(name, engine):
    if name == "fit":
        rod = ts.Stack([ts.Layer(1, COPPER, source=ts.Unknown(1.0))])
        readings = ts.Readings(np.full(100, 0.5), noisy(X + 5, 0.01), times=X + 5)
        return ts.fit(rod, readings, engine=engine)
    return getattr(ts, name)(HEATED, DATA, 0.1, engine=engine)


@pytest.mark.parametrize("name", ["backward", "forward", "fit"])
@pytest.mark.parametrize(
    ("engine", "owner", "function", "change", "said"),
    [
        ("analytic", Profiles, "integrals_of_squares", nan, "the modes"),
        ("analytic", Space, "heat", nan, "the residual modes"),
        ("fem", fem, "lowest_modes", lambda p: replace(p, vectors=nan(p.vectors)), "the modes"),
        ("fem", Operators, "load", lambda two: [*map(nan, two)], "the loads' responses"),
        ("analytic", History, "response", giving_nan, "the loads' responses"),
    ],
)
def test_modes_and_loads(engine, owner, function, change, said, name, monkeypatch):
    spoil(monkeypatch, owner, function, change)
    with pytest.raises(ts.SolverError, match=f"{said} are not finite"):
        run(name, engine)


@pytest.mark.parametrize(
    ("name", "owner", "function"),
    [
        ("backward", cutoff, "cut_off_projection"),
        ("backward", ErrorCovariance, "variance"),
        ("fit", Designer, "readings"),
    ],
)
def test_results(name, owner, function, monkeypatch):
    spoil(monkeypatch, owner, function)
    with pytest.raises(ts.SolverError, match="are not finite"):
        run(name, "analytic").error(X, 0)


def test_later_frames(monkeypatch):
    spoil(monkeypatch, points, "reduce_frames")
    with pytest.raises(ts.SolverError, match="frames are not finite"):
        ts.backward_frames(SLABS, X, [DATA[1]] * 2, 0.1, engine="analytic")
