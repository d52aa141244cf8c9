"""Finding the cell of each point, with tolerances relative to the body's size."""

from collections.abc import Iterator
from dataclasses import dataclass

from mpi4py import MPI

import dolfinx
import numpy as np

from twoslab_fem.arrays import ROUNDING, Array, chunks
from twoslab_fem.engines.fem import compat
from twoslab_fem.engines.fem.mesh.cells import Cells
from twoslab_fem.model.readings import WALL_TOLERANCE, refuse_outside


@dataclass(frozen=True)
class Located:
    """The points that fell to this rank, in the order of their cells."""

    rows: Array
    cells: Array
    reference: Array


def nearby(
    cells: Cells, points: Array, among: Array, padding: float
) -> Iterator[tuple[Array, Array]]:
    """Yield point numbers, each with a cell whose box is within `padding` of the point."""
    if not len(among) or not len(points):
        return
    if cells.degree > 1:
        # A curved edge may bulge past the box around its nodes.
        padding += 0.1 * np.ptp(cells.corners(among), axis=1).max()
    tree = compat.bounding_boxes(cells.mesh, among, padding)
    for rows in chunks(len(points), 100):
        padded = np.zeros((rows.stop - rows.start, 3))
        padded[:, : cells.dimension] = points[rows]
        near = dolfinx.geometry.compute_collisions_points(tree, padded)
        numbers = rows.start + np.repeat(np.arange(len(padded)), np.diff(near.offsets))
        for pairs in chunks(len(numbers), 50):
            yield numbers[pairs], near.array[pairs].copy()


def candidates(
    cells: Cells, points: Array, among: Array, reach: float
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Yield point numbers, nearby cells, reference points, and distances in body sizes."""
    size = np.ptp(cells.bounds, axis=1)
    for numbers, near in nearby(cells, points, among, reach * size.max()):
        reference, gap = cells.pull(points[numbers], near)
        yield numbers, near, reference, np.abs(gap / size).max(axis=1)


def locate(cells: Cells, points: Array, precedence: Array, strict: bool = True) -> Located:
    """Give each point to one cell on one rank. If `strict`, refuse any outside. Collective.

    Of the cells that hold a point, the one with the lowest `precedence` wins.
    """
    rounding = ROUNDING * (np.abs(cells.bounds).max(axis=1) / np.ptp(cells.bounds, axis=1)).max()
    score = np.full(len(points), np.inf)
    cell, reference = np.zeros(len(points), np.int32), np.zeros_like(points)
    everywhere = np.arange(cells.count)
    for rows, near_cells, inner, distance in candidates(cells, points, everywhere, WALL_TOLERANCE):
        # Holding cells score below zero, by precedence; near misses score their distance.
        merit = np.where(distance <= rounding, -1 / (1.0 + precedence[near_cells]), distance)
        np.minimum.at(score, rows, merit)
        best = merit == score[rows]
        cell[rows[best]], reference[rows[best]] = near_cells[best], inner[best]
    comm = cells.comm
    best_score, owner = np.empty_like(score), np.empty(len(points), np.int32)
    comm.Allreduce(score, best_score, MPI.MIN)
    outside = best_score > WALL_TOLERANCE
    refuse_outside(points, outside & strict, cells.bounds)
    claim = np.where((score == best_score) & ~outside, comm.rank, comm.size).astype(np.int32)
    comm.Allreduce(claim, owner, MPI.MIN)
    rows = np.flatnonzero(owner == comm.rank)
    rows = rows[np.argsort(cell[rows], kind="stable")]
    return Located(rows, cell[rows], reference[rows])
