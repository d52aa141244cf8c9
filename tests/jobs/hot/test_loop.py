"""`backward` on hot bodies: its data, its options, and how it ends."""

from functools import cache

from mpi4py import MPI

import numpy as np
import pytest

import twoslab_fem as ts
from benchmarks import hot
from tests.bodies import SLABS, bump, rms
from tests.jobs.hot import steels
from tests.jobs.hot.steels import NOISE, START, truth_at
from tests.tiers import fault, marked, quick, slow
from twoslab_fem.basis.freezing import frozen_at
from twoslab_fem.engines.fem.transient.bdf import Integrator
from twoslab_fem.jobs.hot import acceleration
from twoslab_fem.jobs.hot import backward as loop

PLACES, METALS = np.linspace(0.001, 0.019, 10), hot.two_metals()
NARROW = fault("this draw of the noise leaves an error of just over three times T_error")


def snapshot(start, duration=1.0, sigma=0.1):
    points, (final,) = ts.simulate(METALS, start, duration, cells=50, steps=1)
    return points, np.random.default_rng(0).normal(final, sigma)


@cache
def gone_back(case, frozen=False):
    """Return the result for the steels' record, its rms errors at t = 20 and 40, and T_error."""
    body, record, options = steels.stack(), steels.record(meter=case == "a meter"), {}
    places = PLACES[:, None]
    if case == "a mesh":
        body, record, options = steels.meshed(MPI.COMM_SELF), steels.record(2), {"degree": 4}
        places = np.c_[PLACES, 0 * PLACES]
    options |= {"window": (22, None), "initial": ts.Initial(START) if case == "declared" else None}
    result = ts.backward(frozen_at(body, 800) if frozen else body, record, 40, **options)
    errors = [rms(result.sample(places, time) - truth_at(PLACES, time)) for time in (20, 40)]
    return result, errors, rms(result.error(places, 20))


@pytest.mark.parametrize("case", quick(["open", "declared", "a meter", "a mesh"], 0))
def test_a_record_goes_back_better_than_on_the_frozen_body(case):
    result, (at_start, later), _ = gone_back(case)
    assert result.converged
    assert result.residual == pytest.approx(NOISE, rel=0.2)
    assert at_start < gone_back(case, frozen=True)[1][0] / 3
    assert later < NOISE


@slow
@pytest.mark.parametrize(
    "case", ["declared", "a meter", marked(NARROW, "open"), marked(NARROW, "a mesh")]
)
def test_the_bars_of_a_record_cover_its_error(case):
    _, (at_start, _), bar = gone_back(case)
    assert at_start < 3 * bar


OPTIONS = [
    {"cutoff": 3.0},
    {"rule": "discrepancy", "sigma": 0.1},
    {"rule": "gcv"},
    {"filter": "tikhonov"},
    {"lower": 150},
]


@pytest.mark.parametrize("options", quick(OPTIONS, 0), ids=str)
def test_each_option_of_the_linear_pipeline_serves(options):
    start = hot.hot_zones(3)
    points, values = snapshot(start)
    result = ts.backward(METALS, (points, values), 1, **options)
    assert result.converged
    assert rms(result.sample(points, 0) - start(points.T)) < rms(values - start(points.T)) / 3


@slow
def test_a_prior_on_edges_sharpens_a_hot_step():
    def start(x):
        return np.where(x[0] < 0.0104, 900.0, 200.0)

    data = snapshot(start, 0.3)
    plain, sharp = (ts.backward(METALS, data, 0.3, prior=prior) for prior in (None, "edges"))
    errors = [rms(own.sample(data[0], 0) - start(data[0].T)) for own in (plain, sharp)]
    assert sharp.converged
    assert errors[1] < errors[0] / 2


def test_the_result_runs_forward_to_the_data():
    points, values = snapshot(hot.hot_zones(3))
    result = ts.backward(METALS, (points, values), 1)
    ahead = ts.forward(METALS, result.initial, 1)
    assert rms(ahead.sample(points, 1) - result.sample(points, 1)) < 0.03
    assert rms(ahead.sample(points, 1) - values) == pytest.approx(result.residual, rel=0.1)


def test_a_loop_that_is_stopped_short_says_so(monkeypatch):
    monkeypatch.setattr(loop, "MOST_RUNS", 2)
    result = ts.backward(METALS, snapshot(hot.hot_zones(3)), 1)
    assert (result.converged, result.iterations) == (False, 2)
    assert "did not converge in 2 forward runs" in result.warnings[0]


@slow
def test_a_cutoff_far_too_high_ends_in_an_error_or_a_warning():
    try:
        said = " ".join(ts.backward(METALS, snapshot(hot.hot_zones(3)), 1, cutoff=20).warnings)
    except ts.SolverError as error:
        said = str(error)
    assert "iteration diverged" in said or "did not converge" in said


@slow
def test_andersons_mixing_saves_runs(monkeypatch):
    monkeypatch.setattr(acceleration, "MOST_KEPT", 0)
    data = snapshot(hot.hot_zones(5), 2)
    mixed = ts.backward(METALS, data, 2)
    monkeypatch.setattr(acceleration, "MEMORY", 1)
    assert mixed.iterations < ts.backward(METALS, data, 2).iterations


@pytest.mark.parametrize("seed", [108, 56, 83, 93, 101, 118, 137, 142])
@slow
def test_a_cutoff_that_amplifies_the_defect_or_wavers_still_takes_few_runs(seed):
    _, data, duration, _ = hot.snapshot_of(seed)
    result = ts.backward(METALS, data, duration)
    assert result.converged
    assert result.iterations <= 12


@slow
@pytest.mark.parametrize("kind", ["readings", "a field"])
def test_newtons_steps_reach_the_same_start_in_fewer_runs(monkeypatch, kind):
    points, values = snapshot(hot.hot_zones(5), 2, 0)
    data = (points, values)
    if kind == "a field":
        data = ts.forward(METALS, hot.hot_zones(5), 2).final
    fast = ts.backward(METALS, data, 2, cutoff=3.5, sigma=0.05)
    monkeypatch.setattr(acceleration, "MOST_KEPT", 0)
    plain = ts.backward(METALS, data, 2, cutoff=3.5, sigma=0.05)
    assert fast.iterations < plain.iterations
    assert rms(fast.sample(points, 0) - plain.sample(points, 0)) < rms(fast.error(points, 0)) / 10


def test_a_linear_body_never_enters_the_loop(monkeypatch):
    monkeypatch.delattr(Integrator, "march")
    x = np.linspace(-5, 3, 50)
    assert ts.backward(SLABS, (x, bump(x[None])), 0.1, cutoff=3).iterations is None
