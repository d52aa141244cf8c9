"""Records of bodies that are far thicker than heat goes: unknown starts, and model error."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erf

import twoslab_fem as ts
from benchmarks.closed_forms import CAPACITY, CONDUCTIVITY, DIFFUSIVITY, ROCK, WALLS, half_space
from benchmarks.sweep import meshes
from tests.bodies import noisy
from tests.tiers import quick, slow
from twoslab_fem.engines.analytic.nearby import NearbyModes
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.loads.reach import shortened

COLD = ts.Initial(0.0, 0.0)
GUESSED = replace(ROCK, conductivity=ts.Unknown(1.0))


def read(field, places, first=1):
    """Five minutes of noisy readings of field(x, t), once a second."""
    times = np.arange(float(first), 301)
    values = field(np.array(places), np.maximum(times, 1e-12)[:, None])
    points = np.tile(places, len(times))
    return ts.Readings(points, noisy(values.ravel(), 0.01), times=times.repeat(len(places)))


def touching(at, first=1):
    def field(x, time):
        return 50 - 30 * erf((x - at) / (2 * np.sqrt(DIFFUSIVITY * time)))

    return read(field, [at - 0.003, at + 0.002], first)


def spreading(at, age):
    """The field of heat that was put in at one place, so long before the clock started."""

    def field(x, time):
        spread = np.exp(-((x - at) ** 2) / (4 * DIFFUSIVITY * (time + age)))
        return 20 + 30 * np.sqrt((1 + age) / (time + age)) * spread

    return field


def bump(at):
    return read(spreading(at, 25), [at, at + 0.005, at - 0.012])


def assert_finds_the_conductivity(fit):
    (estimate,) = fit.parameters.values()
    assert not fit.model_error
    assert not fit.warnings
    assert abs(estimate.value - CONDUCTIVITY) < 3 * estimate.std < 5e-3 * CONDUCTIVITY


@pytest.mark.parametrize("first", quick([0, 1], 1))
@pytest.mark.parametrize("thickness", quick([0.1, 1, 30], 1))
def test_a_fit_of_thick_bodies_that_touch_with_no_declared_start(thickness, first, engine):
    stack = ts.Stack([ts.Layer(thickness, GUESSED), ts.Layer(thickness, ROCK)])
    assert_finds_the_conductivity(ts.fit(stack, touching(thickness, first), engine=engine))


@pytest.mark.parametrize(("depths", "first"), [([0, 0.004], 1), ([0.002, 0.006], 0)])
@pytest.mark.parametrize(("thickness", "wall"), [(0.1, 0), (30, 0), (1, 1)])
def test_a_fit_of_a_flash_on_a_thick_body(thickness, wall, depths, first):
    record = read(spreading(wall, 0), np.abs(wall - np.array(depths)), first)
    stack = ts.Stack([ts.Layer(thickness, GUESSED)])
    assert_finds_the_conductivity(ts.fit(stack, record, engine="analytic"))


def meshed_rods(edges, *materials):
    """Rods of 1 m in a row, on a mesh of the user's."""
    stack = ts.Stack([ts.Layer(1, material) for material in materials])
    return meshes.body_on(meshes.mesh_on([edges], "box", MPI.COMM_SELF), stack)


@pytest.mark.parametrize("start", ["jump", "flash"])
def test_a_fit_on_a_graded_mesh_holds_a_designed_start(start):
    near = np.r_[0, np.geomspace(1e-4, 0.1, 12), np.linspace(0.12, 1, 45)]
    if start == "jump":
        body, record = meshed_rods(np.union1d(1 - near, 1 + near), GUESSED, ROCK), touching(1)
    else:
        body, record = meshed_rods(near, GUESSED), read(spreading(0, 0), [0, 0.004])
    assert_finds_the_conductivity(ts.fit(body, record, degree=4))


@slow
def test_a_fit_says_that_a_coarse_mesh_cannot_hold_the_jump_that_it_found():
    fit = ts.fit(meshed_rods(np.linspace(0, 2, 201), GUESSED, ROCK), touching(1))
    assert any("the mesh does not resolve t = " in warning for warning in fit.warnings)


@pytest.mark.parametrize("half", [0.06, 0.2, 1, 30])
@slow
def test_a_fit_from_an_arbitrary_start_finds_the_narrow_valley(half):
    stack = ts.Stack([ts.Layer(2 * half, GUESSED)])
    assert_finds_the_conductivity(ts.fit(stack, bump(half), engine="analytic"))


def daily_wave(depths, places):
    """Three days of soil temperatures, long after the surface began to swing."""
    times, frequency = np.arange(0, 3 * 86400.0, 1800), 2 * np.pi / 86400
    lags = np.sqrt(frequency / 2 / DIFFUSIVITY) * np.array([0, *depths])
    top, *buried = 10 + 8 * np.exp(-lags[:, None]) * np.sin(frequency * times - lags[:, None])
    # A column is linear between its rows, which would take 0.14% off the swing.
    top = 10 + (top - 10) / np.sinc(1800 / 86400) ** 2
    columns = dict(zip("ab", noisy(np.array(buried), 0.02), strict=True))
    sensors = {name: ts.Sensor(place) for name, place in zip("ab", places, strict=True)}
    return ts.Readings.from_columns(times, {"top": top} | columns, sensors)


SURFACE, DEPTHS = ts.Wall(temperature=ts.Column("top")), np.array([0.05, 0.2])
BEDROCK = ts.Layer(300, replace(ROCK, conductivity=5.0), contact_resistance=0.1)
GROUNDS = {
    "deep": ([ts.Layer(50, GUESSED)], {"left": SURFACE}),
    "open": ([ts.Layer(500, GUESSED)], {"left": SURFACE, "right": ts.Wall(open=True)}),
    "upside down": (
        [BEDROCK, ts.Layer(200, GUESSED)],
        {"left": ts.Wall(temperature=40.0), "right": SURFACE},
    ),
}


@pytest.mark.parametrize("name", quick(GROUNDS, 0))
def test_a_fit_of_deep_ground_that_was_never_at_rest(name, engine):
    layers, walls = GROUNDS[name]
    record = daily_wave(DEPTHS, 500 - DEPTHS if name == "upside down" else DEPTHS)
    fit = ts.fit(ts.Stack(layers, walls=walls), record, engine=engine)
    assert_finds_the_conductivity(fit)
    assert fit.residual == pytest.approx(0.02, rel=0.15)
    assert fit.body.edges[-1] == sum(layer.thickness for layer in layers)


@slow
def test_a_fit_of_a_deep_plate_that_was_never_at_rest():
    plate = ts.Stack([ts.Layer(50, GUESSED)], width=0.05, walls={"left": SURFACE})
    record = daily_wave(DEPTHS, [[depth, 0.02] for depth in DEPTHS])
    assert_finds_the_conductivity(ts.fit(plate, record, engine="analytic"))


@pytest.mark.parametrize("seed", range(6))
def test_sensors_do_not_feel_what_a_shortened_body_lacks(seed):
    rng, duration = np.random.default_rng(seed), 100.0
    materials = [
        ts.Material(10 ** rng.uniform(-1, 2), volumetric_heat_capacity=CAPACITY) for _ in range(5)
    ]
    thicknesses = 10 ** rng.uniform([0, -3, -3, -3, 0], [2, 0, -2, 0, 2])
    layers = [
        ts.Layer(thickness, material, source=rng.uniform(0, 1e6))
        for thickness, material in zip(thicknesses, materials, strict=True)
    ]
    walls = {"left": ts.Wall(temperature=100.0), "right": ts.Wall(temperature=-50.0)}
    shape = ["slab", "cylinder", "sphere"][seed % 3]
    body = ts.Stack(layers, origin=1.0, shape=shape, walls=walls)
    places, start = rng.uniform(*body.edges[2:4], 3), ts.Initial(rng.uniform(0, 100, 5))
    short = shortened(body, Drive(0.0, duration), places)
    exact, cut = (
        ts.forward(stack, start, duration, engine="analytic").sample(places, duration)
        for stack in (body, short)
    )
    assert np.ptp(short.edges) < np.ptp(body.edges) / 2
    assert_allclose(cut, exact, atol=100 * 4e-5)


@pytest.mark.parametrize("half", [1, 30])
@slow
def test_a_fit_claims_nothing_from_an_arbitrary_start_that_its_modes_cannot_hold(half):
    # The last sensor is so far from the others that the body between them cannot be left out.
    record = read(spreading(half, 25), [half, half + 0.005, half - 0.012, half / 10])
    fit = ts.fit(ts.Stack([ts.Layer(2 * half, GUESSED)]), record, engine="analytic")
    assert fit.parameters["layer.1.conductivity"].status == "undetermined"
    assert not fit.model_error
    assert any("detail beyond the 48 modes" in warning for warning in fit.warnings)


def test_modes_that_cancel_one_another_still_give_the_fitted_readings(monkeypatch):
    monkeypatch.setattr(NearbyModes, "takes_any_thickness", False)
    deep = ts.Stack([ts.Layer(50, GUESSED)], walls={"left": SURFACE})
    assert ts.fit(deep, daily_wave(DEPTHS, DEPTHS), engine="analytic").residual < 0.03


def misplaced():
    """A heated face, and two sensors that are not quite where they are said to be."""
    times = np.arange(4, 600.0, 4)
    values = np.array([half_space("flux", np.array([0, 0.0115, 0.023]), time) for time in times])
    points = np.tile([0, 0.01, 0.025], len(times))
    return ts.Readings(points, noisy(values.ravel(), 0.01), times=times.repeat(3))


@pytest.mark.parametrize("kind", ["thick", "meshed"])
def test_a_thick_body_does_not_hide_model_error(kind):
    thin, thick = (
        ts.Stack([ts.Layer(thickness, GUESSED)], walls={"left": WALLS["flux"]})
        for thickness in (0.15, 30)
    )
    if kind == "meshed":
        edges = np.r_[0, np.geomspace(1e-3, 0.5, 15), np.linspace(1, 30, 60)]
        thick = meshes.body_on(meshes.mesh_on([edges], "box", MPI.COMM_SELF), thick)
    options = {"degree": 4} if kind == "meshed" else {"engine": "analytic"}
    expected = ts.fit(thin, misplaced(), initial=COLD, engine="analytic")
    fit = ts.fit(thick, misplaced(), initial=COLD, **options)
    ((estimate,), (thin_estimate,)) = (each.parameters.values() for each in (fit, expected))
    assert fit.model_error == pytest.approx(expected.model_error, rel=0.02)
    assert fit.model_error == pytest.approx(fit.residual, rel=0.02)
    assert any("model error" in warning for warning in fit.warnings)
    assert abs(estimate.value - CONDUCTIVITY) < estimate.std
    # A mesh cannot be shortened, so there the discrepancy at each sensor is independent.
    assert estimate.std == pytest.approx(thin_estimate.std, rel=0.6 if kind == "meshed" else 0.05)


def test_a_record_of_a_thick_body_gets_the_modes_that_last_into_it():
    result = ts.backward(ts.Stack([ts.Layer(2, ROCK)]), bump(1), 300, engine="analytic")
    points = np.array([0.997, 1.002])
    assert not result.model_error
    assert_allclose(result.sample(points, 0), spreading(1, 25)(points, 0), atol=0.1)


@slow
def test_a_record_that_no_modes_can_hold_is_not_put_down_to_the_model():
    result = ts.backward(ts.Stack([ts.Layer(30, ROCK)] * 2), touching(30), 300, engine="analytic")
    assert not result.model_error
    assert any("detail beyond the 1000 modes" in warning for warning in result.warnings)
