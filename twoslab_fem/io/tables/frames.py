"""Camera frames: a matrix of temperatures, or a sequence of them."""

from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np

from twoslab_fem.arrays import Array, grid_points
from twoslab_fem.errors import InputError
from twoslab_fem.io.tables.columns import Heading
from twoslab_fem.io.tables.table import Table
from twoslab_fem.model.checks import whole

# Square pixels must fill the extent to this part of a pixel, which leaves room for its rounding.
_FIT = 0.3


def frame_readings(
    table: Table,
    names: list[Heading],
    dimension: int,
    edges: Array,
    first_row: str,
    pixels: Sequence[int] | None,
    step: float | None,
) -> dict[str, Array]:
    """Place each pixel at its centre, and each frame of a sequence `step` after the last."""
    if dimension == 1 or edges.shape != (dimension + 2,):
        raise InputError(
            "a camera frame needs a 2D body and the extent left, right, bottom, top; "
            "or a 3D body and its z as a fifth number"
        )
    if edges[0] == edges[1] or edges[2] == edges[3]:
        raise InputError("the extent has no area")
    if {"x", "y"} <= {name.role for name in names}:
        raise InputError("this is a table of points, not a camera frame: leave out --extent")
    if pixels is not None and np.shape(pixels) != (2,):
        raise InputError("pixels must be two numbers: the columns, and the rows")
    size = None if pixels is None else tuple(whole("pixels", n) for n in pixels[::-1])
    aspect = abs((edges[1] - edges[0]) / (edges[3] - edges[2]))
    frames = _blocks(table, size, aspect) if table.frames is None else table.frames
    count, rows, columns = frames.shape
    if size not in (None, (rows, columns)):
        raise InputError(f"it has {columns} by {rows} pixels, not those stated: correct --pixels")
    x = edges[0] + (edges[1] - edges[0]) * (np.arange(columns) + 0.5) / columns
    y = edges[2] + (edges[3] - edges[2]) * (np.arange(rows) + 0.5) / rows
    plane = grid_points([y[::-1] if first_row == "top" else y, x])[:, ::-1]
    points = np.column_stack([plane, np.tile(edges[4:], (len(plane), 1))])
    if count == 1:
        return {"points": points, "values": frames.ravel()}
    if step is None:
        raise InputError(f"it holds {count} frames: give the time between them with --step")
    times = np.repeat(step * np.arange(count), len(points))
    return {"points": np.tile(points, (count, 1)), "values": frames.ravel(), "times": times}


def _blocks(table: Table, size: tuple[int, ...] | None, aspect: float) -> Array:
    """Return the frames of a table. In FLIR's export, each begins at a row labelled "Frame N"."""
    starts, labels = list(table.frame_labels), list(table.frame_labels.values())
    if starts in ([], [0]):
        return _matrix(table, size, aspect)[None]
    if starts[0]:
        raise InputError(f"the rows above line {table.lines[starts[0]]} have no frame's label")
    for earlier, later in pairwise(labels):
        if later <= earlier or later - earlier != labels[1] - labels[0]:
            raise InputError(f"frame {later} follows frame {earlier}: they must be evenly spaced")
    frames = []
    for label, (first, end) in zip(labels, pairwise([*starts, len(table.lines)]), strict=True):
        frames.append(_matrix(table.rows(first, end), size, aspect))
        if frames[-1].shape != frames[0].shape:
            own, usual = (f"{frame.shape[1]} by {len(frame)}" for frame in (frames[-1], frames[0]))
            raise InputError(f"frame {label} has {own} pixels, but the first has {usual}")
    return np.array(frames)


def _matrix(table: Table, size: tuple[int, ...] | None, aspect: float) -> Array:
    """Return the pixels. An empty line at an edge may be dead pixels, or mere separators."""
    table.refuse_events()
    block = table.block()
    filled = np.column_stack([table.column(n) for n in block])
    for line, word in ((filled[0, 1:], "row"), (filled[1:, 0], "column")):
        if len(line) > 3 and (np.diff(line) == 1).all() and line[0] in (0, 1, 2):
            raise InputError(f"the first {word} counts the pixels rather than measuring: remove it")
    blank, lines = np.array(table.blank, int), table.lines
    inner = blank[(blank > lines[0]) & (blank < lines[-1])]
    spaced = np.full((len(lines) + len(inner), len(block)), np.nan)
    spaced[np.searchsorted(np.union1d(lines, inner), lines)] = filled
    labelled = block.start - 1 in table.text or block.start - 1 in table.stamps
    spare_rows = (int((blank < lines[0]).sum()), int((blank > lines[-1]).sum()))
    spare_columns = (block.start * (not labelled), max(table.cells - block.stop, 0))
    if not (len(blank) or any(spare_columns)):
        return filled
    ways = [
        (matrix, top, left)
        for matrix in ([spaced, filled] if len(inner) else [filled])
        for top, left in product(
            *(range(min(sum(s), 100) + 1) for s in (spare_rows, spare_columns))
        )
        if _fits(len(matrix) + top, len(block) + left, size, aspect)
    ]
    if len(ways) != 1:
        rows, columns = filled.shape
        raise InputError(
            f"it has {columns} by {rows} pixels with values, and empty rows or edge columns that "
            "may be dead pixels or spare separators"
            + (", but not the size stated" if size else ". The extent's shape does not tell which")
            + ": give the frame's size with --pixels COLUMNS,ROWS"
        )
    matrix, *added = ways[0]
    # A spare separator trails, so empty lines that lead are the first to count as pixels.
    leading = [
        min(n, spare[0]) for n, spare in zip(added, (spare_rows, spare_columns), strict=True)
    ]
    padding = [(lead, n - lead) for n, lead in zip(added, leading, strict=True)]
    return np.pad(matrix, padding, constant_values=np.nan)


def _fits(rows: int, columns: int, size: tuple[int, ...] | None, aspect: float) -> bool:
    if size is not None:
        return (rows, columns) == size
    return abs(columns - aspect * rows) < _FIT * min(aspect, 1)
