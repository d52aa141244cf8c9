"""The pixels of a table that holds one frame."""

import logging
import re
from itertools import product

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.tables.columns import headings
from twoslab_fem.io.tables.table import Table

log = logging.getLogger(__name__)
# Square pixels must fill the extent to this part of a pixel, which leaves room for its rounding.
_FIT = 0.3


def frame_of(table: Table, size: tuple[int, ...] | None, aspect: float) -> Array:
    """Return the pixels, given any stated rows and columns, and the extent's shape."""
    if {"x", "y"} <= {name.role for name in headings(table, [])}:
        raise InputError("this is a table of points, not a camera frame: leave out --extent")
    for line in [line for line in table.frame_labels if line > table.lines[0]][:1]:
        raise InputError(
            f"the rows above line {line} have no frame's label, or this is a workbook of several "
            "frames: save them as CSV, each under its label"
        )
    if size is not None or (declared := _declared(table)) is None:
        return _matrix(table, size, aspect)
    rows, columns = len(table.lines) + len(table.blank), table.cells
    if rows >= declared[0] and columns >= declared[1]:
        frame = _matrix(table, declared, aspect)
    else:
        frame = _matrix(table, (len(table.lines), len(table.block())), aspect)
    if frame.shape != declared:
        actual, stated = (f"{columns} by {rows}" for rows, columns in (frame.shape, declared))
        differs = f"its header declares {stated} pixels, and it holds {actual}"
        if not fits(len(frame), frame.shape[1], None, aspect):
            raise InputError(f"{differs}: export it again, or state its size with --pixels")
        log.warning("%s, which have the extent's shape", differs)
    return frame


def _declared(table: Table) -> tuple[int, int] | None:
    """Return the rows and columns that InfraTec's header gives."""
    header = "\n".join(" ".join(cells) for cells in table.above)
    rows, columns = (
        re.search(rf"(?m)^Image{side} ?= ?(\d{{1,9}})", header) for side in ("Height", "Width")
    )
    return (int(rows[1]), int(columns[1])) if rows and columns else None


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
        if fits(len(matrix) + top, len(block) + left, size, aspect)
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


def fits(rows: int, columns: int, size: tuple[int, ...] | None, aspect: float) -> bool:
    """Tell whether a frame has the stated size, or else square pixels."""
    if size is not None:
        return (rows, columns) == size
    return abs(columns - aspect * rows) < _FIT * min(aspect, 1)
