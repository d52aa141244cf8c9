from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from benchmarks import fits
from benchmarks.fits import ALUMINIUM, STEEL
from tests.bodies import COPPER, MOLY, PLATE, material, noisy, rms, spot
from tests.meshes import rectangle, two_slabs
from tests.tiers import quick, slow
from twoslab_fem.calibration import search


def assert_found(fit, truths, part):
    assert fit.parameters.keys() == truths.keys()
    for name, truth in truths.items():
        found = fit.parameters[name]
        assert found.status == "determined", name
        assert abs(found.value - truth) < min(4 * found.std, part * abs(truth)), name


@pytest.mark.parametrize("memory", quick([0, 0.9], 0))
def test_a_contact_from_guesses_ten_times_off(memory):
    errors, stds = np.abs(list(fits.contacts(range(10), memory))).T
    assert errors.max() < 0.02
    assert np.mean(errors <= 2 * stds) >= 0.8
    assert np.median(stds) < 3 * rms(errors)


def test_parkers_flash_on_two_layers():
    assert max(abs(error) for error, _ in fits.flashes(range(2))) < 0.01


def test_a_triangular_pulse_beside_beck():
    for ours, becks, covered in fits.pulses(range(3)):
        assert ours < becks
        assert covered > 0.85


def rig(k=45.0, h=900.0, ambient=25.0, flux=4e4, thickness=0.01):
    walls = {
        "left": ts.Wall(flux=flux),
        "right": ts.Wall(heat_transfer_coefficient=h, ambient=ambient),
    }
    return ts.Stack(
        [ts.Layer(thickness, material(k, 3.7e6)), ts.Layer(0.01, ALUMINIUM)], walls=walls
    )


@pytest.fixture(scope="module")
def warming():
    exact = fits.record(rig(), lambda x: 20 + 0 * x[0], 120, 300, [0.001, 0.006, 0.012, 0.017])
    return fits.noisy(exact, 0.02, 0)


def test_several_numbers_at_once(warming, engine):
    body = rig(ts.Unknown(450), ts.Unknown(90), ts.Unknown(0), ts.Unknown(0))
    fit = ts.fit(body, warming, engine=engine)
    truths = {"layer.1.conductivity": 45, "wall.left.flux": 4e4}
    assert_found(
        fit, truths | {"wall.right.heat_transfer_coefficient": 900, "wall.right.ambient": 25}, 0.03
    )
    assert fit.residual == pytest.approx(0.02, rel=0.1)
    assert_allclose(np.diag(fit.correlations), 1)
    assert "layer.1.conductivity" in str(fit)
    assert len(fit.plot().axes) == 2


@slow
def test_a_thickness_a_source_and_a_loss():
    def rod(thickness=0.01, source=2e6, loss=4e4):
        layers = [
            ts.Layer(thickness, STEEL, source=source),
            ts.Layer(0.01, ALUMINIUM, loss_coefficient=loss),
        ]
        return ts.Stack(layers)

    readings = fits.noisy(
        fits.record(rod(), lambda x: 50 - 2e3 * x[0], 100, 400, [0.001, 0.007, 0.013]), 0.01, 0
    )
    fit = ts.fit(
        rod(ts.Unknown(0.005), ts.Unknown(1), ts.Unknown(4e3)), readings, engine="analytic"
    )
    assert_found(
        fit,
        {"layer.1.thickness": 0.01, "layer.1.source": 2e6, "layer.2.loss_coefficient": 4e4},
        0.02,
    )


@slow
def test_a_mesh_from_frames_with_an_arbitrary_start():
    points, states = ts.simulate(PLATE, spot, 0.2, cells=12, steps=40)
    times = np.repeat(np.arange(4, 41, 4) / 200, len(points))
    readings = ts.Readings(np.tile(points, (10, 1)), noisy(states[3::4], 1e-3).ravel(), times=times)
    body = two_slabs(rectangle(4))
    body = replace(body, materials={1: material(ts.Unknown(1), COPPER.capacity), 2: MOLY})
    assert_found(ts.fit(body, readings, degree=4), {"material.1.conductivity": 3.42}, 0.01)


def test_what_cannot_be_determined_is_named():
    def bar(k, c):
        return ts.Stack(
            [ts.Layer(1, material(k, c))],
            walls={"left": ts.Wall(temperature=np.sin), "right": ts.Wall(temperature=0)},
        )

    readings = fits.noisy(fits.record(bar(1, 2), lambda x: x[0], 10, 200, [0.3, 0.6]), 1e-3, 0)
    fit = ts.fit(bar(ts.Unknown(3), ts.Unknown(1)), readings, engine="analytic")
    k, c = fit.parameters.values()
    assert (k.std, c.std, k.value / c.value) == (None, None, pytest.approx(0.5, rel=0.01))
    assert "layer.1.conductivity, layer.1.volumetric_heat_capacity" in fit.warnings[0]
    snapshot = ts.fit(bar(ts.Unknown(3), 2), ([0.2, 0.5, 0.8], [1, 2, 1]), engine="analytic")
    assert snapshot.parameters["layer.1.conductivity"].status == "undetermined"
    stopped = ts.fit(bar(ts.Unknown(3, min=2), 2), readings, engine="analytic")
    (k,) = stopped.parameters.values()
    assert (k.value, k.std, k.status) == (pytest.approx(2), None, "at its bound")


def test_not_converging_is_said(warming, monkeypatch):
    monkeypatch.setattr(search, "MOST_TRIALS", 1)
    fit = ts.fit(rig(ts.Unknown(300)), warming, engine="analytic")
    assert not fit.converged
    assert fit.parameters["layer.1.conductivity"].std is None
    assert "did not converge" in fit.warnings[0]


def test_a_walls_temperature_and_its_uncertain_end():
    def pipe(inner):
        return ts.Stack(
            [ts.Layer(0.015, STEEL)],
            origin=0.03,
            shape="cylinder",
            walls={"left": ts.Wall(temperature=inner)},
        )

    readings = fits.noisy(
        fits.record(pipe(lambda t: 50 + 20 * np.sin(t / 9)), lambda x: 50, 100, 200, [0.045]),
        0.03,
        0,
    )
    found = ts.fit(pipe("unknown"), readings).histories["wall.left.temperature"]
    error = found.values - 50 - 20 * np.sin(found.times / 9)
    assert rms(error[20:-20]) < 0.2
    assert np.mean(np.abs(error) < 2 * found.std) > 0.9
    assert found.std[-1] > 4 * found.std[100]
    assert 1 < found.resolution < 15


def test_backward_fits_first_and_carries_the_doubt(warming):
    few = ts.Readings(warming.points[::4], warming.values[::4], times=warming.times[::4])
    x, options = np.linspace(0, 0.02, 9), {"window": (20, 60), "engine": "analytic"}
    result = ts.backward(rig(ts.Unknown(20)), few, 45, **options)
    known = ts.backward(result.fit.body, few, 45, **options)
    assert result.fit.parameters["layer.1.conductivity"].status != "not converged"
    assert_allclose(result.sample(x, 15), known.sample(x, 15), atol=1e-6)
    assert (result.error(x, 15) > known.error(x, 15)).all()


def test_forward_and_modes_point_to_fit():
    for run in (lambda b: ts.forward(b, spot, 1), lambda b: ts.compute_modes(b, count=1)):
        for body in (rig(ts.Unknown(1)), rig(flux="unknown")):
            with pytest.raises(ts.InputError, match="twoslab fit"):
                run(body)
    with pytest.raises(ts.InputError, match="width cannot be fitted"):
        replace(PLATE, width=ts.Unknown(1))
    with pytest.raises(ts.InputError, match="nothing is unknown"):
        ts.fit(rig(), ([0], [1]))


@pytest.mark.parametrize("kind", ["source", "flux"])
@pytest.mark.parametrize(("length", "span"), [(1e-6, 1e-9), (1e-8, 1e-12), (0.01, 1), (300, 1e9)])
@pytest.mark.parametrize("guess", quick([0, 1e-20, 1], 0))
def test_heat_is_found_in_any_units_from_a_guess_of_nothing(guess, length, span, kind):
    # Either way the insulated film warms by 10 K on average. A flux adds a parabola to that.
    source, x, t = 10 * 2e6 / span, 0.3, np.linspace(0.02, 1, 50)
    name, truth, exact = "layer.1.source", source, 293 + 10 * t
    film = ts.Layer(length, material(2e6 * length**2 / span, 2e6))
    body = ts.Stack([replace(film, source=ts.Unknown(guess))])
    if kind == "flux":
        name, truth = "wall.left.flux", source * length
        exact += 10 * ((1 - x) ** 2 / 2 - 1 / 6)
        body = ts.Stack([film], walls={"left": ts.Wall(flux=ts.Unknown(guess))})
    readings = ts.Readings(np.full(50, x * length), noisy(exact, 0.01), times=t * span)
    assert_found(ts.fit(body, readings, engine="analytic"), {name: truth}, 0.01)


def test_on_layers_the_engine_gives_the_residual_and_does_not_move_the_numbers(warming):
    body = rig(ts.Unknown(40))
    exact, rough = (
        ts.fit(body, warming, **options)
        for options in ({"engine": "analytic"}, {"engine": "fem", "degree": 1, "tolerance": 0.1})
    )
    assert rough.parameters == exact.parameters
    assert rms(rough.model - exact.model) > 1e-6


def test_a_fitted_wall_takes_its_sensor_along_but_cannot_pass_one():
    def rod(thickness):
        return ts.Stack([ts.Layer(thickness, material(1, 1))], walls={"left": ts.Wall(flux=1.0)})

    times, truth = np.linspace(0, 1, 30), ts.forward(rod(1), ts.Initial(0), 1, engine="analytic")
    front, rear = np.random.default_rng(0).normal([truth.sample([0, 1], t) for t in times], 1e-3).T

    def fit(position):
        sensors = {"A": ts.Sensor(0), "B": ts.Sensor(position)}
        readings = ts.Readings.from_columns(times[1:], {"A": front[1:], "B": rear[1:]}, sensors)
        return ts.fit(rod(ts.Unknown(1.5)), readings, initial=ts.Initial(0, 0), engine="analytic")

    assert fit(1.5).body.edges[-1] == pytest.approx(1, rel=2e-3)
    with pytest.raises(ts.InputError, match=r"end at x = (1|0\.99).*before the sensor at 1\.2"):
        fit(1.2)
