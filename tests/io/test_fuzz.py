"""Seeded damage to a file of each format: always a result, or an `InputError` that names it."""

import random
import re
from functools import partial

import meshio
import numpy as np
import pytest

import twoslab_fem as ts
from tests.bodies import UNIT
from tests.io.meshes import test_accounting as decks
from tests.io.meshes.samples import salome_strip
from tests.io.meshes.test_round_trips import drawn
from tests.io.tables import test_sequences as sequences
from tests.io.tables.test_instruments import INSTRUMENTS, SENSORS, record, store
from tests.tiers import quick, slow

PIECES = [b"", b"0", b"-1", b"1", b"2", b"7", b"99999999999", b"9" * 30, b"1e999", b"nan", b"1.5"]
PIECES += [b",", b"*", b"\n", b"\t", b"\0", b"\xff\xff\xff\x7f", b"=", b'"', b":"]
SURFACE = "*Elset, elset=s, instance=P-1, generate\n1, 4, 1\n*Surface, name=S\ns, S1\n"
TEXTS = {
    "a.inp": decks.assembled(decks.DECK + decks.HALVES, SURFACE, "1, 0, 0\n0, 0, 0, 0, 0, 1, 90\n"),
    "a.bdf": decks.READ["a default system.bdf"],
    "a.unv": salome_strip(),
    "a.vtu": decks.READ["two pieces.vtu"],
    "a.mesh": decks.medit(),
}
WRITTEN = {
    "b.vtu": {},
    "b.vtk": {"binary": False},
    "c.vtk": {"file_format": "vtk42"},
    "b.meshb": {},
    "b.xdmf": {"data_format": "XML"},
}


def damaged(content, rng):
    parts = re.split(rb'([\s,;="<>\0])', content)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        here, there = rng.randrange(len(parts)), rng.choice(parts)
        flipped = bytes(byte ^ (rng.random() < 0.2) << rng.randrange(8) for byte in parts[here])
        parts[here] = rng.choice([there, there, flipped, rng.choice(PIECES)])
    content = b"".join(parts)
    return rng.choices(
        [content, content[: rng.randrange(len(content))], rng.randbytes(99)], [18, 2, 1]
    )[0]


def assert_survives(path, read, seed, count=200):
    content, rng, refused = path.read_bytes(), random.Random(seed), 0
    read(path)
    for _ in range(count):
        path.write_bytes(damaged(content, rng))
        try:
            read(path)
        except ts.InputError as error:
            assert str(error).startswith(f"{path}: ")
            refused += 1
    assert refused


def read_mesh(path):
    assert np.isfinite(ts.read_body(path, {"all": UNIT}).mesh.geometry.x).all()


@pytest.mark.parametrize("seed", quick(range(4), 0))
@pytest.mark.parametrize("name", [*TEXTS, *WRITTEN, "d.unv", "d.bdf", "d.inp"])
def test_meshes(name, seed, tmp_path):
    path = tmp_path / name
    if name in TEXTS:
        path.write_text(TEXTS[name])
    elif name in WRITTEN:
        cells = [("quad", decks.CELLS[1:] - 1), ("triangle", [[0, 1, 6], [0, 6, 5]])]
        meshio.write(path, meshio.Mesh(decks.POINTS, cells), **WRITTEN[name])
    else:
        kind = ["tetrahedra", "hexahedra", "quadrilaterals", "prisms"][seed % 4]
        drawn(path, 1, kind, 2, SecondOrderIncomplete=1, MeshSizeMin=1)
    assert_survives(path, read_mesh, seed)


@slow
@pytest.mark.parametrize("binary", [0, 1])
def test_gmsh(binary, tmp_path):
    drawn(tmp_path / "a.msh", 0, "quadrilaterals", 1, Binary=binary)
    assert_survives(tmp_path / "a.msh", read_mesh, binary, 25)


@pytest.mark.parametrize("seed", quick(range(4), 0))
@pytest.mark.parametrize("instrument", INSTRUMENTS)
def test_loggers(instrument, seed, tmp_path):
    first, times, values = record(seed)
    (path := tmp_path / "log").write_text(
        INSTRUMENTS[instrument](first, times[:6], values[:6]), "utf-8"
    )
    assert_survives(path, partial(ts.read_measurements, dimension=1, sensors=SENSORS), seed)


@pytest.mark.parametrize("seed", quick(range(3), 0))
@pytest.mark.parametrize("name", ["a.csv", "a.txt", "a.jpg", "a.tif", "a.npz"])
def test_frames(name, seed, tmp_path):
    path = tmp_path / name
    if name == "a.txt":
        sequences.infratec(path, sequences.FRAMES[0])
    elif name == "a.jpg":
        sequences.radiometric(path, sequences.FRAMES[0], "2025:01:31 12:00:00")
    else:
        sequences.WRITERS[name](path)
    assert_survives(path, sequences.read, seed, 100)


@slow
@pytest.mark.parametrize("form", ["npz", "struct", "hdf5"])
def test_arrays(form, tmp_path):
    _, times, values = record(0)
    path = store(tmp_path / "a", {"t": times, "top": values[:, 0], "deep": values[:, 1]}, form)
    assert_survives(path, partial(ts.read_measurements, dimension=1, sensors=SENSORS), 0, 10)
