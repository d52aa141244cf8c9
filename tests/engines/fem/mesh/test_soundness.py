from mpi4py import MPI

import numpy as np
import pytest

import twoslab_fem as ts
from tests.bodies import UNIT
from twoslab_fem.engines.fem.mesh.meshing import distribute

CELLS = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


def box(dimension, left, cells=3, size=1.0):
    """Return a cube's points and cells."""
    corners = np.indices([2] * dimension).reshape(dimension, -1).T[:, ::-1]
    lowest = np.indices([cells] * dimension).reshape(dimension, -1).T
    points = np.indices([cells + 1] * dimension).reshape(dimension, -1).T * size / cells
    points[:, 0] += left
    return points, np.ravel_multi_index(
        tuple((lowest[:, None] + corners).T), [cells + 1] * dimension
    ).T


def modes(*parts, merge=False, unit=1e-5):
    points = np.vstack([p for p, _ in parts])
    starts = np.cumsum([0] + [len(p) for p, _ in parts])
    cells = np.vstack([c + start for (_, c), start in zip(parts, starts, strict=False)])
    if merge:
        points, back = np.unique(points.round(12), axis=0, return_inverse=True)
        cells = back.ravel()[cells]
    mesh = distribute(MPI.COMM_SELF, CELLS[points.shape[1]], 1, cells, unit * points)
    return ts.compute_modes(ts.Body(mesh, None, {1: UNIT}), count=3)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(
    ("left", "size", "words"),
    [
        (1.001, 1, "hair apart near .1e-05"),
        (0.7, 1, "overlap"),
        (0.1, 0.15, "overlap"),
        (0, 1, "overlap"),
        (1, 1, "not merged"),
    ],
)
def test_a_second_part_in_the_wrong_place(left, size, words, dimension):
    with pytest.raises(ts.InputError, match=words):
        modes(box(dimension, 0), box(dimension, left, size=size))


@pytest.mark.parametrize("dimension", [2, 3])
def test_hanging_nodes(dimension):
    with pytest.raises(ts.InputError, match=r"near \(1e-05.*hang"):
        modes(box(dimension, 0, 2), box(dimension, 1, 4), merge=True)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_node_past_its_neighbour(dimension):
    points, cells = box(dimension, 0, 4)
    points[np.isclose(points[:, 0], 0.5), 0] = 0.8
    with pytest.raises(ts.InputError, match="folded"):
        modes((points, cells))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_pieces_apart_and_reversed_cells_are_allowed(dimension):
    points, cells = box(dimension, 0)
    cells[::2] = cells[::2, np.arange(cells.shape[1]) ^ 1]
    found = modes((points, cells), box(dimension, 1.2, size=0.5), unit=1)
    assert found.pieces == 2
    assert found.eigenvalues == pytest.approx([0, 0, np.pi**2], rel=3e-3)


def test_a_slit_is_allowed():
    points, cells = box(2, 0, 4)
    (tip,) = np.flatnonzero((points == [0.5, 0]).all(axis=1))
    cells[(cells == tip) & (points[cells].mean(axis=1)[:, :1] > 0.5)] = len(points)
    slit = modes((np.vstack([points, points[tip]]), cells), unit=1)
    assert slit.pieces == 1
    assert 5 < slit.eigenvalues[1] < 0.97 * np.pi**2
