"""Array types and helpers shared by all layers."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.spatial import KDTree

from twoslab_fem.errors import SolverError

Array = NDArray[Any]

EPSILON = float(np.finfo(float).eps)
ROUNDING = 1e-12
"""Double precision, less the digits that long sums and changes of coordinates lose."""
LAST_DIGIT = 36.0
"""A decay by e^−36 leaves only rounding. A growth by e^36 lifts rounding to the data's own size."""
MOST_DECAY = 200
"""Past e^−200 nothing is left. Numbers near underflow are slow, and its square is not yet one."""
GRID_FILL = 4
"""Points are treated as a grid if that has no more than this many nodes for each of them."""
PAIRS = 10_000
"""So many pairs of neighbours fix the noise, or its correlation, to 1%."""
CHUNK_ENTRIES = 2_000_000
# A vector that others hold to the root of this part changes no Ritz value by 1e-7.
_DEPENDENT = 1e-10


def chunks(length: int, width: int, entries: int | None = None) -> Iterator[slice]:
    """Cut `length` rows of `width` numbers into slices of so many entries, or of about 16 MB."""
    step = max(1, (entries or CHUNK_ENTRIES) // max(width, 1))
    for start in range(0, length, step):
        yield slice(start, min(start + step, length))


@cache
def gauss_points(order: int) -> tuple[Array, Array]:
    """Return the points and weights of Gauss's rule on (−1, 1). Do not change them."""
    return np.polynomial.legendre.leggauss(order)


def gauss_rule(edges: Array, order: int) -> tuple[Array, Array]:
    """Return the points and weights of `order`-point Gauss rules between successive edges."""
    nodes, weights = gauss_points(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def grid_points(axes: list[Array]) -> Array:
    """Return the points of a tensor grid as rows, with the last axis running fastest."""
    return np.stack([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")], axis=1)


def group_rows(rows: Array) -> tuple[Array, Array]:
    """Return where each distinct row first occurs, and each row's place in that list."""
    order = np.lexsort(rows.T[::-1])
    starts = np.ones(len(rows), bool)
    starts[1:] = (np.diff(rows[order], axis=0) != 0).any(axis=1)
    group = np.empty(len(rows), np.int64)
    group[order] = np.cumsum(starts) - 1
    return order[starts], group


def neighbours(points: Array, some: Array, count: int) -> Array:
    """Return the `count` other points nearest each of those numbered `some`, one row each."""
    near = KDTree(points, balanced_tree=False).query(points[some], k=count + 1)[1]
    # A point may share its place with others, and so not come first.
    return np.where(near[:, 1:] == some[:, None], near[:, :1], near[:, 1:])


def rms(values: Array) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.mean(values**2)))


def require_finite(what: str, *arrays: Any) -> None:
    """Raise `SolverError` unless all that was computed is finite. `what` names it, as a plural."""
    # The extremes carry any NaN or infinity, and need no copy of a large array.
    extremes = [extreme(array, initial=0) for array in arrays for extreme in (np.min, np.max)]
    if not np.isfinite(extremes).all():
        raise SolverError(
            f"{what} are not finite numbers. Check that the body's values and the data are of "
            "ordinary sizes in your units; if they are, try the other engine and report the fault"
        )


def wide_eigh(matrix: Array, middle: float) -> tuple[Array, Array]:
    """Return the ascending eigenvalues, and the vectors, of a matrix that has none below zero.

    The spectrum may span more than double precision. Inverted about its `middle`, both ends last.
    """
    inverses, vectors = np.linalg.eigh(np.linalg.inv(matrix + middle * np.eye(len(matrix))))
    return np.maximum(1 / inverses[::-1] - middle, EPSILON * middle), vectors[:, ::-1]


def whitening(gram: Array, squares: Array) -> Array:
    """Return the mixes (columns) that make some vectors orthonormal, given their Gram matrix.

    Directions with next to nothing of the vectors' own squared lengths, `squares`, are left out.
    """
    unit = 1 / np.sqrt(np.where(squares > 0, squares, np.inf))
    sizes, axes = np.linalg.eigh(unit[:, None] * gram * unit)
    kept = sizes > _DEPENDENT
    return unit[:, None] * axes[:, kept] / np.sqrt(sizes[kept])


def triangular(matrix: Array) -> Array:
    """Return the R of a QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def absorb(triangle: Array, rows: Array) -> Array:
    """Return R of the QR factorisation of `triangle` stacked on `rows`, which it may overwrite."""
    if not rows.size:
        return triangle
    return np.triu(lapack.dtpqrt(0, min(32, len(triangle)), triangle, rows, overwrite_b=True)[0])


def decayed(exponents: Any) -> Any:
    """Return e^−x, but no less than at `MOST_DECAY`."""
    return np.exp(-np.minimum(exponents, MOST_DECAY))


def rms_of_known(values: Array) -> float:
    """Return the root mean square of the values that are not NaN."""
    return rms(values[~np.isnan(values)])


def as_x(points: Array) -> Array:
    """Turn points (rows) into the x of shape (3, n) that a user's callable takes."""
    return np.pad(points.T, ((0, 3 - points.shape[1]), (0, 0)))


def subdivided(edges: Array, counts: Array | int) -> Array:
    """Cut each cell between these edges into so many equal parts."""
    ends = np.r_[0, np.cumsum(np.broadcast_to(counts, len(edges) - 1))]
    return np.interp(np.arange(ends[-1] + 1), ends, edges)
