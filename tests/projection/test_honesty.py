"""Error bars that hold for the estimate returned, and warnings that have evidence."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import twoslab_fem as ts
from benchmarks.films import NOISE, plate
from tests.bodies import UNIT, material, noisy, rms
from tests.tiers import quick, slow
from twoslab_fem.arrays import grid_points

ANALYTIC = {"engine": "analytic"}


@pytest.mark.parametrize("cutoff", [25, 45])
def test_the_bars_of_a_given_cutoff_in_a_block_whose_start_varies_along_one_axis(cutoff):
    block = ts.Stack([ts.Layer(2, UNIT)], width=1, height=1)
    points = np.random.default_rng(0).uniform(0, [2, 1, 1], (600, 3))
    wavenumbers = np.pi / 2 * np.arange(30)
    shapes = np.cos(np.outer(points[:, 0], wavenumbers))
    sizes = 10 * np.cos(wavenumbers / 2) * np.exp(-((0.15 * wavenumbers) ** 2))
    values = noisy(shapes @ (sizes * np.exp(-0.08 * wavenumbers**2)), 0.05)
    result = ts.backward(block, (points, values), 0.08, cutoff=cutoff, **ANALYTIC)
    error = rms(result.sample(points, 0) - shapes @ sizes)
    assert 1 / 4 < rms(result.error(points, 0)) / error < 4


@pytest.mark.parametrize("times", [1, 97])
def test_readings_of_zero_have_the_bars_of_their_stated_noise(times):
    rod = ts.Stack([ts.Layer(1, UNIT)], walls={"left": ts.Wall(heat_transfer_coefficient=1)})
    places, moments = np.linspace(0.1, 0.9, 388 // times), np.linspace(0.003, 0.07, times)
    zeros = ts.Readings(
        np.tile(places, times), np.zeros(388), times=moments.repeat(len(places)), sigma=0.05
    )
    result = ts.backward(rod, zeros, moments[-1], **ANALYTIC)
    # No estimate from so many readings is better than their mean.
    assert 0.05 / 388**0.5 / 2 < rms(result.error(places, 0)) < 1


def test_sigmas_that_hardly_differ_count_as_equal():
    shot = plate(0, (24, 18), 6, "pattern")
    sigmas = NOISE * np.random.default_rng(0).uniform(1, 1.001, len(shot.readings.values))
    readings = replace(shot.readings, sigma=sigmas)
    result = ts.backward(shot.body, readings, shot.times[-1], **ANALYTIC)
    assert result.route == "film"
    assert rms(shot.error(result)) == pytest.approx(
        rms(shot.error(shot.backward(sigma=NOISE))), rel=0.02
    )


@pytest.mark.parametrize(("conductivity", "is_missed"), [(0.05, True), (0.15, False)])
def test_a_fit_names_a_quiet_sensor_that_it_misses(conductivity, is_missed):
    def gauge(conductivity, flux):
        steel, insulation = ts.Layer(0.002, material(45, 3.7e6)), material(conductivity, 1.5e5)
        return ts.Stack(
            [steel, ts.Layer(0.015, insulation), steel], walls={"left": ts.Wall(flux=flux)}
        )

    heated = gauge(0.15, ts.Schedule([0, 50, 55, 250, 255, 300], [0, 0, 1e4, 1e4, 0, 0]))
    points, states = ts.simulate(heated, lambda x: 0 * x[0], 300, cells=20, steps=150)
    columns = dict(zip(("front", "rear"), noisy(states[:, [10, -10]].T, 0.05), strict=True))
    sensors = {"front": ts.Sensor(points[10, 0]), "rear": ts.Sensor(points[-10, 0])}
    record = ts.Readings.from_columns(np.arange(2.0, 301, 2), columns, sensors)
    fit = ts.fit(gauge(conductivity, "unknown"), record, initial=ts.Initial(0.0, 0.0), **ANALYTIC)
    named = [warning.startswith("the model misses sensor rear by") for warning in fit.warnings]
    assert_array_equal(named, [True] * is_missed)


@pytest.mark.parametrize("initial", [None, ts.Initial(20.0)])
def test_a_start_that_is_declared_is_not_asked_for(initial):
    rod = ts.Stack([ts.Layer(1, material(ts.Unknown(1)))])
    record = ts.Readings(np.full(30, 0.5), noisy(np.full(30, 20.0), 0.05), times=np.arange(30) / 30)
    (warning,) = ts.fit(rod, record, initial=initial, **ANALYTIC).warnings
    assert "cannot determine" in warning
    assert ("declare [initial]" in warning) == (initial is None)


def filmed(pixels, times, field):
    values = noisy(np.concatenate([field(pixels[:, 0], time) for time in times]), 0.05)
    return ts.Readings(np.tile(pixels, (len(times), 1)), values, times=times.repeat(len(pixels)))


@pytest.mark.parametrize("sizes", quick([[50], [30, -20, 10, 5]], 0))
def test_frames_of_a_small_part_of_a_closed_plate_give_its_conductivity(sizes):
    def field(x, time):
        waves = np.pi * np.arange(1, len(sizes) + 1)
        return 20 + np.cos(np.outer(x, waves)) @ (sizes * np.exp(-(waves**2) * time))

    centres = (np.arange(12) + 0.5) / 60
    film = filmed(grid_points([0.1 + centres, centres]), np.linspace(0.07, 0.2, 11), field)
    body = ts.Stack([ts.Layer(1, material(ts.Unknown(1.3)))], width=0.2)
    (conductivity,) = ts.fit(body, film, **ANALYTIC).parameters.values()
    assert abs(conductivity.value - 1) < 3 * conductivity.std < 0.03


@slow
def test_a_thickness_beyond_the_frames_is_right_if_it_is_called_determined():
    def field(x, time):
        waves = np.pi * (np.arange(30) + 0.5)
        return 20 + np.sin(np.outer(x, waves)) @ (160 / waves * np.exp(-(waves**2) * time))

    pixels = grid_points([(np.arange(count) + 0.5) / 24 for count in (18, 12)])
    walls = {"left": ts.Wall(temperature=20.0)}
    film, determined = filmed(pixels, np.linspace(0.2, 0.6, 11), field), []
    for guess in (1.1, 1.25, 1.4):
        body = ts.Stack([ts.Layer(ts.Unknown(guess), UNIT)], width=0.5, walls=walls)
        determined += [n for n in ts.fit(body, film, **ANALYTIC).parameters.values() if n.std]
    assert determined
    assert all(abs(thickness.value - 1) < 3 * thickness.std < 0.01 for thickness in determined)


def pulsed(first, seed=0):
    """Return a rod that was at 300 and is heated from t = 0 on, and four sensors' record."""
    walls = {
        "left": ts.Wall(flux=ts.Schedule([0, 3, 6, 12, 21], [0, 1e6, 1e6, 0, 0])),
        "right": ts.Wall(heat_transfer_coefficient=3000.0, ambient=20.0),
    }
    layers = [ts.Layer(0.01, first, contact_resistance=2e-4), ts.Layer(0.01, material(200, 2.4e6))]
    rod = ts.Stack(layers, walls=walls)
    points, states = ts.simulate(rod, lambda x: 300.0, 20, cells=30, steps=1000)
    states = states[9::10]
    cells = dict(zip("ABCD", (6, 20, 36, 53), strict=True))
    read = np.random.default_rng(seed).normal(np.vstack([np.full(len(points), 300), states]), 0.05)
    sensors = {name: ts.Sensor(points[cell, 0]) for name, cell in cells.items()}
    columns = {name: read[:, cell] for name, cell in cells.items()}
    return rod, ts.Readings.from_columns(np.arange(101) / 5, columns, sensors), points, states[24]


@pytest.mark.parametrize("seed", quick(range(4), 1))
def test_the_bars_of_a_hot_record_whose_beginning_is_not_declared(seed):
    capacity = ts.PropertyTable([0, 800], [3.5e6, 5e6])
    steel = ts.Material(ts.PropertyTable([0, 800], [50, 27]), volumetric_heat_capacity=capacity)
    rod, record, points, truth = pulsed(steel, seed)
    result = ts.backward(rod, record, 15, window=(6.9, None))
    assert rms(result.sample(points, 5) - truth) < 3 * rms(result.error(points, 5)) < 1


@pytest.mark.parametrize("prior", ["edges", "kinks"])
def test_a_prior_does_not_spoil_a_start_that_the_record_shows_to_be_smooth(prior):
    rod, record, points, truth = pulsed(material(45, 3.7e6))
    result = ts.backward(rod, record, 15, window=(6.9, None), prior=prior, **ANALYTIC)
    assert rms(result.sample(points, 5) - truth) < 0.05
    assert f"prior {prior} was not used" in " ".join(result.warnings)


def test_a_bound_that_the_default_keeps_changes_nothing():
    rod, record, points, _ = pulsed(material(45, 3.7e6))
    free, bounded = (
        ts.backward(rod, record, 15, window=(6.9, None), lower=lower, **ANALYTIC).sample(points, 5)
        for lower in (None, 0)
    )
    assert rms(bounded - free) < 0.01
