"""`fit` on hot bodies: each kind of unknown, against finite volumes."""

from mpi4py import MPI

import numpy as np
import pytest

import twoslab_fem as ts
from tests.bodies import rms
from tests.jobs.hot import steels
from tests.jobs.hot.steels import NOISE, PULSE, START, truth, truth_at
from tests.tiers import quick, slow
from twoslab_fem.basis.freezing import frozen_at
from twoslab_fem.jobs.hot import fit as gauss_newton

BEGAN, Guess = ts.Initial(START, 0), ts.Unknown


def assert_found(fit, truths):
    assert fit.converged
    assert fit.residual == pytest.approx(NOISE, rel=0.15)
    for found, true in zip(fit.parameters.values(), truths, strict=True):
        assert abs(found.value - true) < 4 * found.std < 0.5 * (abs(true) or 1)


CASES = {
    "emissivity": ({"emissivity": Guess(0.1)}, {}, [0.8]),
    "tables": ({"cold": Guess(15), "hot": Guess(150), "capacity": Guess(2e6)}, {}, [54, 27, 5.5e6]),
    "joint and thickness": ({"joint": Guess(1e-3), "thickness": Guess(0.01)}, {}, [1e-4, 0.008]),
    "scale": ({"flux": ts.Schedule(PULSE.times, PULSE.values, scale=Guess(0.3))}, {}, [1]),
    "sensors": (
        {},
        {"place": Guess(0.003), "lag": Guess(0.5), "offset": Guess(3)},
        [0.002, 1.5, 0],
    ),
    "a meter": ({"hot": Guess(50)}, {"meter": True}, [27]),
}


@pytest.mark.parametrize("initial", quick([BEGAN, None], 0), ids=["declared", "open"])
@pytest.mark.parametrize("case", quick(CASES, 0))
def test_numbers_are_found_within_their_deviations(case, initial):
    body, sensors, truths = CASES[case]
    assert_found(ts.fit(steels.stack(**body), steels.record(**sensors), initial=initial), truths)


@slow
def test_on_a_mesh():
    body = steels.meshed(MPI.COMM_SELF, hot=Guess(50), emissivity=Guess(0.4))
    assert_found(ts.fit(body, steels.record(2), initial=BEGAN, degree=4), [27, 0.8])


@slow
def test_from_a_start_that_no_one_designed():
    body = steels.stack(emissivity=Guess(0.2), capacity=Guess(3e6))
    assert_found(ts.fit(body, steels.record(lag=1.5), window=(25, None), start=25), [5.5e6, 0.8])


@slow
def test_a_value_may_follow_another_in_its_table():
    """With K the same at both ends, the fit is the linear one."""
    guess, record = Guess(20), steels.record()
    linked = ts.Material(ts.PropertyTable([0, 2000], [guess, ts.SameAs(guess)]), diffusivity=1e-5)
    fits = [
        ts.fit(
            ts.Stack([ts.Layer(0.02, own)], walls={"left": ts.Wall(flux=PULSE)}),
            record,
            initial=BEGAN,
        )
        for own in (linked, ts.Material(guess, diffusivity=1e-5))
    ]
    ((ours,), (linear,)) = (own.parameters.values() for own in fits)
    assert ours.value == pytest.approx(linear.value, rel=1e-3)


@slow
@pytest.mark.parametrize("kind", ["flux", "temperature"])
def test_a_history_beside_a_number(kind):
    body = steels.stack(left=ts.Wall(**{kind: "unknown"}), emissivity=Guess(0.4))
    fit = ts.fit(body, steels.record(), initial=BEGAN)
    (found,) = fit.histories.values()
    true = np.interp(found.times, PULSE.times, PULSE.values)
    if kind == "temperature":
        true = np.interp(found.times, np.arange(1, 1201) / 20, truth(0.0))
    assert_found(fit, [0.8])
    assert rms(found.values - true) < min(2 * rms(found.std), 0.02 * np.ptp(true))


@slow
def test_backward_fits_first_and_carries_the_doubt():
    places, record = np.linspace(0.001, 0.019, 10), steels.record()
    known, guessed = (
        ts.backward(steels.stack(hot=hot), record, 40, window=(22, None), initial=BEGAN)
        for hot in (27, Guess(40))
    )
    error, bars = guessed.sample(places, 20) - truth_at(places, 20), guessed.error(places, 20)
    assert guessed.fit.parameters["layer.1.conductivity.2"].value == pytest.approx(27, rel=0.03)
    assert rms(known.error(places, 20)) < rms(bars) < 5 * NOISE
    assert rms(error) < 3 * rms(bars)


@slow
def test_model_error_does_not_buy_a_start_that_no_run_bears_out():
    """A heated board is damp, which its model lacks. A linear problem blames the start for that."""

    def board(conductivities, capacity, cooling):
        table = ts.PropertyTable([290, 830], conductivities)
        heated = ts.Wall(temperature=ts.Schedule([0, 20, 100, 300, 900], [290, 300, 600, 780, 820]))
        walls = {"left": heated, "right": ts.Wall(heat_transfer_coefficient=cooling, ambient=290)}
        material = ts.Material(table, volumetric_heat_capacity=capacity)
        return ts.Stack([ts.Layer(0.023, material)], walls=walls)

    damp = ts.PropertyTable([290, 330, 400, 830], [2.7e5, 3.5e5, 2.7e5, 2.7e5])
    points, states = ts.simulate(
        board([0.045, 0.08], damp, 20), lambda x: 290, 900, cells=20, steps=300
    )
    values = np.random.default_rng(0).normal(states[:, [4, 9]], 0.05).ravel()
    times = 3.0 * np.arange(1, 301)
    record = ts.Readings(np.tile(points[[4, 9], 0], 300), values, times=times.repeat(2))
    fit = ts.fit(board([Guess(0.01), Guess(0.01)], 2.7e5, Guess(5)), record)
    assert fit.converged
    assert fit.parameters["layer.1.conductivity.2"].value == pytest.approx(0.08, rel=0.15)


def test_a_fit_that_is_stopped_short_says_so(monkeypatch):
    monkeypatch.setattr(gauss_newton, "MOST_STEPS", 1)
    fit = ts.fit(steels.stack(emissivity=Guess(0.1)), steels.record(), initial=BEGAN)
    assert not fit.converged
    assert "did not converge" in fit.warnings[0]


@pytest.mark.parametrize(("first", "is_warned"), [(0, False), (25, True)])
def test_a_history_before_the_first_reading_is_called_a_guess(first, is_warned):
    body = frozen_at(steels.stack(flux="unknown"), 800)
    fit = ts.fit(body, steels.record(), window=(first, None), initial=BEGAN, engine="analytic")
    assert any("nothing was read from t = 0 to 25" in own for own in fit.warnings) == is_warned
    assert is_warned or not any("nothing was read" in own for own in fit.warnings)


@slow
def test_backward_carries_the_doubt_in_a_thickness_up_to_the_wall():
    body = steels.stack(thickness=Guess(0.009))
    result = ts.backward(body, steels.record(), 40, window=(22, None), initial=BEGAN)
    places = [0.0, 0.019, result.fit.body.edges[-1]]
    error = result.sample(places, 20) - truth_at(places, 20)
    assert rms(error) < 3 * rms(result.error(places, 20)) < 10 * NOISE
