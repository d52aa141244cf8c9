"""What a fit is told beforehand, and how far its deviations can be trusted."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import twoslab_fem as ts
from benchmarks import fits
from tests.bodies import material, noisy, rms
from tests.tiers import quick, slow
from twoslab_fem.arrays import grid_points

TIMES = np.arange(0, 2001, 5.0)
WAVES = ts.Schedule(TIMES, 20 + 10 * np.sin(TIMES / 60))


def bar(k=45.0, c=3.7e6, left=WAVES):
    return ts.Stack([ts.Layer(0.1, material(k, c))], walls={"left": ts.Wall(temperature=left)})


@pytest.fixture(scope="module")
def exact():
    return fits.record(bar(), lambda x: 20 + 0 * x[0], 2000, 400, [0.02, 0.05])


def fitted(body, readings, **options):
    return ts.fit(body, readings, engine="analytic", **options)


def test_a_stated_sigma_is_the_least_noise(exact):
    quiet, body = fits.noisy(exact, 0.01, 0), bar(ts.Unknown(20))
    own, stated, each, low = (
        next(iter(fitted(body, readings, **options).parameters.values())).std
        for readings, options in [
            (quiet, {}),
            (quiet, {"sigma": 0.1}),
            (replace(quiet, sigma=0.1), {}),
            (quiet, {"sigma": 0.001}),
        ]
    )
    assert (stated, each, low) == pytest.approx((10 * own, 10 * own, own), rel=0.25)


def test_a_std_settles_what_the_data_leave_open(exact):
    readings = fits.noisy(exact, 0.01, 0)
    fit = fitted(bar(ts.Unknown(20), ts.Unknown(3.6e6, std=1.8e5)), readings)
    k, c = fit.parameters.values()
    assert (c.value, c.std) == pytest.approx((3.6e6, 1.8e5), rel=0.02)
    assert (k.value, k.std) == pytest.approx((45 * 3.6 / 3.7, 0.05 * 45 * 3.6 / 3.7), rel=0.02)
    assert not fit.warnings
    (known,) = fitted(bar(ts.Unknown(40, std=4)), ([0.02, 0.05], [20, 21])).parameters.values()
    assert (known.value, known.std) == pytest.approx((40, 4))
    with pytest.raises(ts.InputError, match="std must be positive"):
        ts.Unknown(1, std=0)


def test_a_std_is_weighed_against_the_data_by_bayes_rule(exact):
    readings = fits.noisy(exact, 0.3, 0)
    (alone,) = fitted(bar(ts.Unknown(40)), readings).parameters.values()
    guess = ts.Unknown(alone.value + 2 * alone.std, std=alone.std)
    (both,) = fitted(bar(guess), readings).parameters.values()
    assert (both.value - alone.value) / alone.std == pytest.approx(1, abs=0.15)
    assert both.std == pytest.approx(alone.std / 2**0.5, rel=0.1)


@pytest.mark.parametrize("seed", quick(range(6), 0))
def test_two_halves_agree_under_a_drift(seed, exact):
    drift = fits.noisy(exact, 0.15, seed, memory=0.97)
    readings, body = fits.noisy(drift, 0.01, seed + 100), bar(ts.Unknown(20))
    halves = [fitted(body, readings, window=window) for window in [(0, 1000), (1000, 2000)]]
    first, second = (next(iter(half.parameters.values())) for half in halves)
    assert abs(first.value - second.value) < 3 * np.hypot(first.std, second.std)
    assert abs(first.value - 45) < 3 * first.std < 4
    assert all(0.05 < half.model_error < 0.2 and not half.warnings for half in halves)


@slow
def test_a_band_allows_for_a_sensor_that_drifts():
    exact = fits.record(bar(), lambda x: 20 + 0 * x[0], 1000, 200, [0.01, 0.02, 0.03])
    readings = fits.noisy(fits.noisy(exact, 0.3, 0, memory=0.99), 0.01, 1)
    found = fitted(bar(left="unknown"), readings).histories["wall.left.temperature"]
    error = found.values - np.interp(found.times, WAVES.times, WAVES.values)
    assert np.mean(np.abs(error) < 2 * found.std) > 0.85
    assert rms(found.std) < 4 * rms(error)


@slow
def test_a_plate_that_goes_on_beyond_the_frame_is_warned_of():
    pixels, times = grid_points([np.arange(30) + 0.5, np.arange(20) + 0.5]), np.arange(6) / 2
    spots = np.random.default_rng(0).uniform(-4, [34, 24], (12, 1, 1, 2))
    variance = 4 + 2 * times[:, None]
    squares = ((pixels - spots) ** 2).sum(axis=3)
    values = noisy((40 / variance * np.exp(-squares / 2 / variance)).sum(axis=0).ravel(), 0.03)
    readings = ts.Readings(np.tile(pixels, (6, 1)), values, times=times.repeat(len(pixels)))
    fit = fitted(ts.Stack([ts.Layer(30, material(ts.Unknown(0.3)))], width=20), readings)
    (found,) = fit.parameters.values()
    assert fit.model_error > 0.06
    assert "model error" in " ".join(fit.warnings)
    assert abs(found.value - 1) < 3 * found.std


def test_a_declared_beginning_fixes_a_flux_that_a_free_start_imitates():
    def plate(flux):
        layers = [ts.Layer(0.003, material(390, 3.4e6)), ts.Layer(0.03, material(0.06, 2.7e5))]
        return ts.Stack(layers, walls={"left": ts.Wall(flux=flux)})

    readings = fits.noisy(fits.record(plate(4e4), lambda x: 294 + 0 * x[0], 20, 40, [0.003]), 1, 0)
    options = {"window": (17, 20)}
    (free,) = fitted(plate(ts.Unknown(0)), readings, **options).parameters.values()
    fit = fitted(plate(ts.Unknown(0)), readings, initial=ts.Initial(294, 0), **options)
    (found,) = fit.parameters.values()
    assert abs(found.value - 4e4) < 3 * found.std < 1e3
    assert free.std is None or free.std > 5 * found.std


CASE = """\
[initial]
temperature = [{}, 20.0]
time = "2024-05-01 12:00:00"
[[layer]]
thickness = 0.01
conductivity = 45.0
volumetric_heat_capacity = 3.7e6
contact_resistance = {}
[[layer]]
thickness = 0.01
conductivity = 200.0
volumetric_heat_capacity = 2.4e6
[sensor.A]
position = 0.01705
"""


@slow
def test_the_command_fits_an_initial_temperature_and_goes_back_with_it(twoslab):
    readings = fits.noisy(fits.joint_record(steps=40), 0.02, 0)
    rows = zip(readings.times[3::4], readings.values[3::4], strict=True)
    lines = [f"2024-05-01 12:00:{time:04.1f},{value}" for time, value in rows]
    Path("log.csv").write_text("\n".join(["time,A", *lines[3:]]))
    Path("case.toml").write_text(CASE.format("{ guess = 50 }", "{ guess = 2e-4, std = 2e-4 }"))
    found = json.loads(twoslab("fit case.toml log.csv -o fit --json --sigma 0.02")[1])["parameters"]
    hot, contact = found["initial.temperature.1"], found["contact.1.resistance"]
    assert abs(hot["value"] - 80) < 3 * hot["std"] < 0.5
    assert abs(contact["value"] - 1e-4) < 3 * contact["std"] < 1e-5
    assert Path("fit/fitted.toml").read_text() == CASE.format(hot["value"], contact["value"])
    Path("x.csv").write_text("x\n0.00005\n")
    truth = fits.record(fits.joint(1e-4), lambda x: 20 + 60 * (x[0] < 0.01), 1, 20, [0]).values[-1]
    for case in ("case.toml", "fit/fitted.toml"):
        assert twoslab(f"backward {case} log.csv --duration 19 --points x.csv -o out")[0] == 0
        start = np.genfromtxt("out/initial.csv", delimiter=",", names=True)
        assert start["T"] == pytest.approx(truth, abs=0.3)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("temperature = [", "temperatures = [", "Did you mean 'temperature'"),
        ("[80, 20.0]", '"hot"', "[initial]"),
        ("[80, 20.0]", "[80, [1]]", "must be a number"),
        ("[80, 20.0]", "{ guess = 1, std = -1 }", "std must be positive"),
        ('"2024-05-01 12:00:00"', "true", "time must be a number"),
    ],
)
def test_a_bad_initial_section_is_named(old, new, words, tmp_path):
    (tmp_path / "case.toml").write_text(CASE.format(80, 1e-4).replace(old, new))
    with pytest.raises(ts.InputError) as refusal:
        ts.read_case(tmp_path / "case.toml")
    assert words in str(refusal.value)


@slow
def test_a_false_valley_that_fits_nearly_as_well_is_left():
    def wall(k1, k2, c2, h):
        layers = [ts.Layer(0.01, material(k1, 3e6)), ts.Layer(0.02, material(k2, c2))]
        heated = ts.Wall(flux=ts.Schedule([0, 50, 51, 400], [2e4, 2e4, 0, 0]))
        cooled = ts.Wall(heat_transfer_coefficient=h, ambient=20)
        return ts.Stack(layers, walls={"left": heated, "right": cooled})

    truth = np.array([15, 5, 2e6, 300])
    readings = fits.noisy(fits.record(wall(*truth), lambda x: 20, 400, 200, [0, 0.03]), 0.02, 0)
    fit = fitted(wall(*map(ts.Unknown, truth * [0.1, 10, 10, 10])), readings)
    assert [p.value for p in fit.parameters.values()] == pytest.approx(truth, rel=0.01)


def test_exact_readings_do_not_part_numbers_that_imitate_each_other():
    # The heated face of a slab shows only K / L and ρc L.
    times, n = np.linspace(0.05, 1, 5000), np.pi * np.arange(1, 50)[:, None]
    face = times + 1 / 3 - 2 * np.sum(np.exp(-(n**2) * times) / n**2, axis=0)
    layer = ts.Layer(ts.Unknown(1.2), material(ts.Unknown(0.7), ts.Unknown(1.1)))
    slab = ts.Stack([layer], walls={"left": ts.Wall(flux=1)})
    fit = fitted(slab, ts.Readings(0 * times, face, times=times), initial=ts.Initial(0, 0))
    assert {number.status for number in fit.parameters.values()} == {"undetermined"}


def test_a_gross_error_is_warned_of_in_a_fit_of_signed_numbers(exact):
    steady = bar(left=ts.Unknown(25))
    fit = fitted(steady, fits.noisy(exact, 0.01, 0), initial=ts.Initial(20, 0))
    assert "model error" in " ".join(fit.warnings)
