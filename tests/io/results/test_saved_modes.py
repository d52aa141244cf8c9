import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import twoslab_fem as ts
from tests.bodies import COPPER, DATA, MOLY, PLATE, SLABS, joint, spot
from tests.meshes import rectangle, two_slabs

POINTS = np.random.default_rng(0).random((20, 2)) * [1.5, 1] - [1, 0]


def cooled(ambient, coefficient=2):
    wall = ts.Wall(heat_transfer_coefficient=coefficient, ambient=ambient)
    return joint(0.3, width=1, walls={"left": wall})


def test_a_stack_whose_wall_values_have_changed(engine, tmp_path):
    modes = ts.compute_modes(cooled(0), count=30, engine=engine)
    ts.save_modes(modes, tmp_path / "a.modes")
    loaded = ts.load_modes(tmp_path / "a.modes", cooled(7))
    assert_array_equal(loaded.eigenvalues, modes.eigenvalues)
    assert_array_equal(loaded.sample(POINTS), modes.sample(POINTS))
    assert_allclose(ts.forward(loaded, spot, 1e3).sample(POINTS, 1e3), 7, 1e-9)
    for other in (cooled(0, 2.001), PLATE, two_slabs(rectangle(2))):
        with pytest.raises(ts.InputError, match="another body"):
            ts.load_modes(tmp_path / "a.modes", other)


def test_a_mesh(tmp_path):
    modes = ts.compute_modes(two_slabs(rectangle(4)), count=6)
    ts.save_modes(modes, tmp_path / "a.modes")
    loaded = ts.load_modes(tmp_path / "a.modes", two_slabs(rectangle(4)))
    assert_array_equal(loaded.sample(POINTS), modes.sample(POINTS))
    moved = rectangle(4)
    moved.geometry.x[20, 1] += 1e-3
    contact = two_slabs(rectangle(4), contacts=[ts.Contact((1, 2), 1)])
    swapped = replace(modes.body, materials={1: MOLY, 2: COPPER})
    for other in (two_slabs(moved), contact, swapped):
        with pytest.raises(ts.InputError, match="another body"):
            ts.load_modes(tmp_path / "a.modes", other)


def test_damage_is_refused_or_harmless(tmp_path):
    path, modes, rng = (
        tmp_path / "a.modes",
        ts.compute_modes(SLABS, count=5),
        np.random.default_rng(0),
    )
    ts.save_modes(modes, path)
    whole, refused = path.read_bytes(), 0
    for trial, place in enumerate(rng.integers(len(whole), size=80)):
        path.write_bytes(
            whole[:place] + (bytes([whole[place] ^ 4]) + whole[place + 1 :]) * (trial % 4 > 0)
        )
        try:
            loaded = ts.load_modes(path, SLABS)
        except ts.InputError:
            refused += 1
        else:
            assert_array_equal(loaded.sample([-4, 1]), modes.sample([-4, 1]))
    assert refused > 60


def test_a_later_format_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.modes", "w") as archive:
        archive.writestr("header.json", json.dumps({"format": "twoslab-fem modes", "version": 2}))
    with pytest.raises(ts.InputError, match="upgrade"):
        ts.load_modes(tmp_path / "a.modes", SLABS)


def load_changed(case, change, folder):
    """Load a stored file, with its header changed. An entry of `...` is taken out."""
    with (
        zipfile.ZipFile(DATA / "format1" / f"{case}.modes") as given,
        zipfile.ZipFile(folder / "a.modes", "w") as changed,
    ):
        header = json.loads(given.read("header.json")) | change
        header = {key: value for key, value in header.items() if value is not ...}
        changed.writestr("header.json", json.dumps(header))
        for name in set(given.namelist()) - {"header.json"}:
            changed.writestr(name, given.read(name))
    return ts.load_modes(folder / "a.modes", ts.read_case(DATA / "format1" / f"{case}.toml").body)


@pytest.mark.parametrize(
    "change",
    [
        {"format": "other"},
        *({"solver_error": bad} for bad in ("1e-5", -1, np.nan, np.inf)),
        *({"eigenvalues": [bad, 1, 2, 3]} for bad in (None, np.nan)),
        *({"next_eigenvalue": bad} for bad in (..., "2", np.nan)),
        *({"version": bad} for bad in (0, "1")),
        *({"engine": bad} for bad in (..., "FEM", "analytic")),
        *({"degree": bad} for bad in (..., None, 0, 1000)),
        *({key: bad} for key in ("layered", "fingerprint") for bad in (..., None)),
    ],
)
def test_a_header_that_makes_no_sense_is_refused(change, tmp_path):
    with pytest.raises(ts.InputError, match=f"not a whole file.*'{next(iter(change))}'"):
        load_changed("meshed", change, tmp_path)


@pytest.mark.parametrize("axis", [None, [0], [1, 0], [0, np.inf], "01"])
def test_edges_that_make_no_mesh_are_refused(axis, tmp_path):
    for edges in (axis, [[-1, 0, 0.5], axis]):
        with pytest.raises(ts.InputError, match=r"not a whole file.*'edges'"):
            load_changed("layers", {"edges": edges}, tmp_path)


def test_a_degree_that_only_a_plate_can_have_is_of_another_body(tmp_path):
    with pytest.raises(ts.InputError, match="another body"):
        load_changed("solid", {"degree": 12}, tmp_path)


@pytest.mark.parametrize(
    ("case", "name"), [("layers", "layers"), ("layers", "analytic"), ("meshed", "meshed")]
)
def test_files_of_format_1_still_open(case, name):
    """These files are never regenerated: every release must read them."""
    body = ts.read_case(DATA / "format1" / f"{case}.toml").body
    loaded = ts.load_modes(DATA / "format1" / f"{name}.modes", body)
    fresh = ts.compute_modes(body, count=4, **({"degree": 3} if case == "meshed" else {}))
    assert_allclose(loaded.eigenvalues, fresh.eigenvalues, 1e-5)
    assert_allclose(np.abs(loaded.sample(POINTS)), np.abs(fresh.sample(POINTS)), atol=1e-3)


def test_a_solid_of_format_1_still_opens():
    """It was saved with its nodes in another order than they have now."""
    body = ts.read_case(DATA / "format1" / "solid.toml").body
    loaded = ts.load_modes(DATA / "format1" / "solid.modes", body)
    fresh = ts.compute_modes(body, count=4, degree=2)
    points = np.column_stack([POINTS, np.linspace(0.05, 0.55, len(POINTS))])
    assert_allclose(loaded.eigenvalues, fresh.eigenvalues, 1e-9)
    assert_allclose(np.abs(loaded.sample(points)), np.abs(fresh.sample(points)), atol=1e-6)
