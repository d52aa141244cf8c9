"""States that cannot exist are errors, and those at the edge of the possible are not."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import HELD, UNIT, material, noisy
from tests.meshes import gmsh_model, interval, wall_tags
from tests.tiers import quick

STEADY, TIMES = ts.Initial("steady", 0.0), np.linspace(0, 1, 21)


def rod(left=None, right=None, source=0.0, unit=None, made_of=UNIT, **shape):
    walls = {name: wall for name, wall in (("left", left), ("right", right)) if wall}
    layers = [ts.Layer(1, made_of, source=source)]
    return ts.Stack(layers, walls=walls, temperature_unit=unit, **shape)


def record(values, position=0.5):
    return ts.Readings.from_columns(TIMES, {"A": noisy(values, 0.01)}, {"A": ts.Sensor(position)})


def jobs(body, initial):
    """Yield each way to run a rod, with a sensor's offset for the fit to find."""
    sensor = ts.Sensor(0.5, offset=ts.Unknown(0))
    unknown = ts.Readings.from_columns(TIMES, {"A": noisy(5 + TIMES, 0.01)}, {"A": sensor})
    yield lambda: ts.forward(body, initial, 1, engine="analytic")
    yield lambda: ts.forward(ts.compute_modes(body, count=9, engine="analytic"), initial, 1)
    yield lambda: ts.backward(body, record(5 + TIMES), 1, initial=initial, engine="analytic")
    yield lambda: ts.fit(body, unknown, initial=initial, engine="analytic")


@pytest.mark.parametrize(
    "body",
    [
        rod(ts.Wall(flux=2.0)),
        rod(source=-1.0),
        rod(ts.Wall(flux=2.0), ts.Wall(flux=-1.9)),
        rod(ts.Wall(flux=np.cos), ts.Wall(heat_transfer_coefficient=0.0)),
        rod(ts.Wall(flux=1.0), ts.Wall(flux=-1.0), shape="cylinder", origin=1.0),
    ],
)
def test_no_steady_state_while_heat_builds_up(body):
    for job in jobs(body, STEADY):
        with pytest.raises(ts.InputError, match="there is no steady state"):
            job()


@pytest.mark.parametrize(
    ("body", "drop"),
    [
        (rod(ts.Wall(flux=2.0), ts.Wall(flux=-2.0)), 2),
        (rod(right=ts.Wall(flux=-3.0), source=3.0), 1.5),
        (rod(ts.Wall(flux=4.0), ts.Wall(flux=-1.0), shape="sphere", origin=1.0), 2),
        (rod(ts.Wall(flux=2.0), ts.Wall(heat_transfer_coefficient=0.5)), 2),
        (rod(ts.Wall(flux=ts.Schedule([0, 1], [0, 5]))), 0),
        # The logger's noise, before the heater was switched on.
        (rod(ts.Wall(flux=ts.Schedule([0, 0.1, 1], [2e-4, 0, 5]))), 1e-4),
    ],
)
def test_a_steady_state_whose_loads_balance(body, drop, engine):
    left, right = ts.forward(body, STEADY, 1, engine=engine).sample(body.edges, 0)
    assert left - right == pytest.approx(drop, abs=1e-5)


@pytest.mark.parametrize("shape", ["slab", "cylinder"])
def test_the_sides_of_a_plate_count_in_the_balance(shape, engine):
    def plate(flux):
        walls = {"top": ts.Wall(flux=flux)}
        return ts.Stack([ts.Layer(2, UNIT, source=1.0)], width=3, walls=walls, shape=shape)

    with pytest.raises(ts.InputError, match="no steady state"):
        ts.forward(plate(-2.0), STEADY, 1, engine=engine)
    bottom, top = ts.forward(plate(-3.0), STEADY, 1, engine=engine).sample([[1, 0], [1, 3]], 0)
    assert bottom - top == pytest.approx(4.5, rel=1e-4)


def test_each_piece_of_a_mesh_needs_its_own_balance(tmp_path):
    with gmsh_model(tmp_path / "a.msh", 2, MeshSizeMax=0.3) as model:
        tags = {name: model.occ.addRectangle(x, 0, 0, 1, 1) for name, x in (("a", 0), ("b", 2))}
        model.occ.synchronize()
        for name, tag in tags.items():
            model.addPhysicalGroup(2, [tag], name=name)
        model.addPhysicalGroup(1, [4], name="end")

    def run(heated):
        materials = {"a": UNIT, "b": UNIT}
        body = ts.read_body(tmp_path / "a.msh", materials, walls={"end": HELD}, sources={heated: 2})
        return ts.forward(body, STEADY, 1)

    assert run("a").sample([[1, 0.5]], 0) == pytest.approx(1, rel=1e-6)
    with pytest.raises(ts.InputError, match="no steady state"):
        run("b")


def test_a_fit_cannot_end_in_a_steady_state_that_does_not_exist():
    body = rod(source=ts.Unknown(0.0))
    with pytest.raises(ts.InputError, match="no steady state"):
        ts.fit(body, record(5 + TIMES), initial=STEADY, engine="analytic")


def test_a_guess_need_not_balance_if_what_is_found_does():
    body = rod(ts.Wall(flux=ts.Unknown(5.0)), ts.Wall(flux=-2.0))
    sensors = {"A": ts.Sensor(0.0), "B": ts.Sensor(1.0)}
    columns = {"A": noisy(7 + 0 * TIMES, 1e-3), "B": noisy(5 + 0 * TIMES, 1e-3)[::-1]}
    readings = ts.Readings.from_columns(TIMES, columns, sensors)
    fit = ts.fit(body, readings, initial=STEADY, engine="analytic")
    assert fit.body.walls["left"].flux == pytest.approx(2, rel=1e-3)


def test_a_fitted_history_leaves_a_steady_start_that_exists():
    def heated(flux):
        return rod(ts.Wall(flux=flux), ts.Wall(flux=-1.0))

    truth = ts.forward(heated(lambda t: 1 + 9 * t), STEADY, 1, engine="analytic")
    readings = record(np.ravel([truth.sample([0.5], time) for time in TIMES]))
    fit = ts.fit(heated("unknown"), readings, initial=STEADY, engine="analytic")
    assert fit.histories["wall.left.flux"].values[0] > 1.3
    for body in (fit.body, heated("unknown")):
        result = ts.backward(body, readings, 1, initial=STEADY, engine="analytic")
        assert_allclose(result.sample([0, 1], 0), [0.5, -0.5], atol=0.03)


def test_an_insulated_body_with_a_unit_has_no_level_to_start_from():
    with pytest.raises(ts.InputError, match="no one steady state"):
        ts.forward(rod(unit="celsius"), STEADY, 1)


@pytest.mark.parametrize(
    ("body", "name"),
    [
        (rod(right=ts.Wall(heat_transfer_coefficient=1.0), unit="celsius"), "wall right"),
        (rod(made_of=replace(UNIT, loss_coefficient=1.0), unit="kelvin"), "material 1"),
    ],
)
def test_with_a_unit_an_ambient_must_be_given(body, name):
    for job in [*jobs(body, ts.Initial(5.0)), lambda: ts.simulate(body, lambda x: 5 + x[0], 1)]:
        with pytest.raises(ts.InputError, match=f"{name} exchanges heat .* no ambient"):
            job()
    cooled = ts.forward(replace(body, temperature_unit=None), ts.Initial(5.0), 99)
    assert cooled.sample([0.5], 99) == pytest.approx(0, abs=1e-9)


def test_a_case_that_lacks_an_ambient_opens_but_does_not_run(twoslab, tmp_path):
    layer = "[[layer]]\nthickness = 1\nconductivity = 1\ndiffusivity = 1\n"
    text = f'temperature_unit = "celsius"\n{layer}[wall.left]\nemissivity = 0.9\n'
    (tmp_path / "case.toml").write_text(text)
    (tmp_path / "T.csv").write_text("x,T\n0,20\n0.5,20\n1,20\n")
    assert twoslab("modes case.toml --count 2 --temperature 20")[0] == 0
    code, _, err = twoslab("forward case.toml T.csv --duration 1 -o out")
    assert (code, "wall left" in err, "ambient" in err) == (2, True, True)


@pytest.mark.parametrize(
    ("body", "initial"),
    [
        (rod(unit="kelvin"), -1.0),
        (rod(ts.Wall(temperature=ts.Schedule([0, 1], [5, -280])), unit="celsius"), 5.0),
        (rod(ts.Wall(heat_transfer_coefficient=1.0, ambient=-20.0), unit="kelvin"), 5.0),
    ],
)
def test_no_input_lies_below_absolute_zero(body, initial):
    for job in jobs(body, ts.Initial(initial)):
        with pytest.raises(ts.InputError, match="below absolute zero"):
            job()


def test_nor_does_a_given_field():
    x = np.linspace(0, 1, 30)
    for field in (lambda x: x[0] - 0.2, (x, x - 0.2)):
        with pytest.raises(ts.InputError, match=r"initial temperature .* below absolute zero"):
            ts.forward(rod(unit="kelvin"), field, 1)
    with pytest.raises(ts.InputError, match=r"median reading .* below absolute zero"):
        ts.backward(rod(unit="kelvin"), (x, x - 20), 1)


def drained(kind, flux):
    """Return a rod that loses this flux at its left end. It is then at T₀ − flux (t + 1/3)."""
    wall, made_of = ts.Wall(flux=-flux), UNIT
    if kind == "hot":
        made_of = material(ts.PropertyTable([-99, 99], [1.0, 1.0]))
    if kind != "mesh":
        return rod(wall, made_of=made_of, unit="kelvin")
    mesh = interval(20, 0, 1)
    tags = wall_tags(mesh, lambda x: x[0] < 1e-9)
    return ts.Body(
        mesh, None, {1: UNIT}, facet_tags=tags, walls={1: wall}, temperature_unit="kelvin"
    )


@pytest.mark.parametrize("kind", ["layers", "mesh", "hot"])
def test_a_run_may_come_near_absolute_zero_but_not_pass_it(kind):
    run = ts.forward(drained(kind, 3.0), ts.Initial(4.01), 1)
    assert run.sample([0.0], 1) == pytest.approx(0.01, abs=1e-4)
    with pytest.raises(ts.InputError, match=r"at t = 1 the temperature at \(0\) would be -0.0"):
        ts.forward(drained(kind, 3.0), ts.Initial(3.98), 1)


def test_a_short_dip_or_an_added_sink_is_found_too():
    pulse = ts.Schedule([0, 50, 50.1, 50.2, 50.3, 100], [0, 0, -100, 100, 0, 0])
    with pytest.raises(ts.InputError, match=r"at t = 50\.1 .* below absolute zero"):
        ts.forward(rod(ts.Wall(flux=pulse), unit="kelvin"), ts.Initial(10.0), 100)
    with pytest.raises(ts.InputError, match="below absolute zero"):
        ts.forward(rod(unit="celsius"), ts.Initial(0.0), 1, source=-300.0)
    with pytest.raises(ts.InputError, match="below absolute zero"):
        ts.forward(rod(HELD, source=-1.0, unit="kelvin"), STEADY, 1)
    with pytest.raises(ts.InputError, match="below absolute zero"):
        ts.simulate(rod(source=-9.0, unit="kelvin"), lambda x: 5 + 0 * x[0], 1)


def test_a_jump_near_absolute_zero_is_no_error(engine):
    layers = [ts.Layer(1, UNIT)] * 2
    body = ts.Stack(layers, walls={"left": HELD}, temperature_unit="kelvin")
    run = ts.forward(body, ts.Initial([0.0, 300.0]), 1e-2, engine=engine)
    assert run.sample([1.0], 1e-2) == pytest.approx(150, rel=1e-4)


def test_data_that_no_possible_start_leads_to():
    x = np.linspace(0, 1, 200)
    measured = (x, noisy(5 + 0 * x, 1e-3))
    start = ts.backward(rod(source=40.0, unit="kelvin"), measured, 0.1).sample([0.5], 0)
    assert start == pytest.approx(1, abs=1e-3)
    with pytest.raises(ts.InputError, match="no possible start"):
        ts.backward(rod(source=60.0, unit="kelvin"), measured, 0.1)


def test_an_estimate_may_dip_below_absolute_zero_within_its_error():
    body = ts.Stack([ts.Layer(1, UNIT)] * 2, temperature_unit="kelvin")
    x = np.linspace(0, 2, 200)
    later = ts.forward(body, ts.Initial([4.0, 300.0]), 0.01).sample(x, 0.01)
    assert -40 < ts.backward(body, (x, noisy(later, 0.1)), 0.01).sample(x, 0).min() < 0


@pytest.mark.parametrize("kind", quick(["layers", "hot"], 0))
def test_a_fit_cannot_end_below_absolute_zero(kind):
    body = replace(drained(kind, 0.0), walls={"left": ts.Wall(flux=ts.Unknown(-1.0))})

    def fit(start):
        truth = ts.forward(rod(ts.Wall(flux=-3.0)), ts.Initial(start), 1)
        far_end = np.ravel([truth.sample([1.0], time) for time in TIMES])
        return ts.fit(body, record(far_end, 1.0), initial=ts.Initial(start))

    assert fit(4.2).body.walls["left"].flux == pytest.approx(-3, rel=0.01)
    with pytest.raises(ts.InputError, match="below absolute zero"):
        fit(3.5)


def test_rises_over_a_reference_know_no_absolute_zero(tmp_path):
    np.save(tmp_path / "a.npy", noisy(np.full((20, 20), 295.0), 0.01))
    options = {"extent": [0, 1, 0, 1], "reference": np.full((20, 20), 300.0)}
    rises = ts.read_measurements(tmp_path / "a.npy", 2, **options)
    result = ts.backward(rod(unit="kelvin", width=1), rises, 0.01, engine="analytic")
    assert_allclose(result.sample([[0.5, 0.5]], 0), -5, atol=0.02)
    hot = rod(made_of=material(ts.PropertyTable([0, 1], [1.0, 2.0])), width=1)
    with pytest.raises(ts.InputError, match="subtract no reference"):
        ts.backward(hot, rises, 0.01)
