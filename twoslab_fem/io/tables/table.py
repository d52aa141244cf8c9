"""Finding the block of numbers in a file, and the rows that name its columns."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import dropwhile, islice
from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.tables import numbers
from twoslab_fem.io.tables.images import EXPORT, PICTURE_MARKS, TIFF_MARKS, check_frames, read_tiff
from twoslab_fem.io.tables.sheets import (
    MAX_BYTES,
    MAX_CELLS,
    Row,
    Sheet,
    is_comment,
    text_sheet,
)
from twoslab_fem.io.tables.workbooks import workbook_sheet
from twoslab_fem.io.text import require_file

_SAMPLE_ROWS = 3000
_BEGINS_AS_NUMBER = re.compile(r"[-+<>~(]? ?[.,]?\d[\d.,]*\)? ?\S{0,4}$")


@dataclass(eq=False)
class Table:
    """A block of numbers. A cell that is empty or holds text is NaN.

    Attributes:
        values: The numbers.
        lines: Each row's line in the file.
        above: The rows above the block, as tidy cells.
        text: For each column with text in it, the first such line and cell.
        written_nan: For each column with a cell that says NaN, the first such line; 0 in an
            array, which has no other way to leave a gap.
        stamps: For each column with time stamps, their text by row. Their values are zero.
        events: The lines of text between the rows, and that text.
        blank: The lines that hold separators alone.
        cells: How many cells the usual row has, empty ones included.
        frames: In place of all the rest, the images of a TIFF or of a 3D array.
    """

    values: Array
    lines: Array
    above: list[list[str]] = field(default_factory=list)
    text: dict[int, tuple[int, str]] = field(default_factory=dict)
    written_nan: dict[int, int] = field(default_factory=dict)
    stamps: dict[int, dict[int, str]] = field(default_factory=dict)
    events: list[tuple[int, str]] = field(default_factory=list)
    blank: list[int] = field(default_factory=list)
    cells: int = 0
    frames: Array | None = None

    def block(self) -> range:
        """Return the columns from the first to the last with a number or a NaN in them.

        Separators that pad the rows, and a column of labels, fall outside.
        """
        used = [*np.flatnonzero(~np.isnan(self.values).all(axis=0)), *self.written_nan] or [0]
        return range(min(used), max(used) + 1)

    def refuse_events(self) -> None:
        """Raise if text stands between the rows, where it may be a row that was lost."""
        for line, text in self.events[:1]:
            raise InputError(
                f"line {line}: {text!r} is not a row of numbers, but more follow. "
                "Correct it, or start it with # to skip it"
            )

    def refuse_text(self, index: int) -> None:
        """Raise if a column holds anything but numbers, stamps and gaps."""
        if index in self.text:
            line, cell = self.text[index]
            raise InputError(
                f"line {line}, column {index + 1}: {cell[:40]!r} is not a number. Correct it, "
                "empty the cell, or name it as a mark for a missing reading with --missing"
            )

    def sigma(self, index: int, values: Array) -> Array:
        """Return a column that holds the standard deviations of these values."""
        sigma = self.column(index)
        if (bad := ~(sigma > 0) & ~np.isnan(values)).any():
            raise InputError(
                f"line {self.lines[np.argmax(bad)]}, column {index + 1}: "
                "a standard deviation must be given and positive"
            )
        return sigma

    def column(self, index: int) -> Array:
        """Return a column that holds nothing but finite numbers and gaps."""
        self.refuse_text(index)
        for row, cell in islice(self.stamps.get(index, {}).items(), 1):
            raise InputError(
                f"line {self.lines[row]}, column {index + 1}: {cell[:40]!r} is a date or a time, "
                "where a number is needed. A spreadsheet may have changed it"
            )
        values = self.values[:, index]
        if (huge := np.abs(values) > 1e60).any():
            raise InputError(
                f"line {self.lines[np.argmax(huge)]}, column {index + 1}: "
                f"{values[np.argmax(huge)]} is not a finite reading. Correct it, or empty the cell"
            )
        return values


def read_table(
    path: Path, decimal: str | None, missing: set[str], sheet: str | None, names: Sequence[str] = ()
) -> Table:
    """Read text, a workbook, .npy or TIFF, told apart by content.

    `missing` lists more marks for a gap, and `names` some that the text is known to hold.
    """
    require_file(path, MAX_BYTES)
    with path.open("rb") as stream:
        head = stream.read(8)
    if head.startswith(b"\x93NUMPY"):
        return _array_table(path)
    if head.startswith(TIFF_MARKS):
        return Table(np.zeros((0, 0)), np.zeros(0), frames=read_tiff(path))
    if head.startswith(PICTURE_MARKS):
        raise InputError(f"it is a picture, whose colours are not temperatures: {EXPORT}")
    packed = head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0"))
    cells = workbook_sheet(path, sheet) if packed else text_sheet(path, names)
    return _parse(cells, decimal, numbers.MISSING | {mark.lower() for mark in missing})


def _array_table(path: Path) -> Table:
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:
        raise InputError(f"this .npy file is damaged or holds objects ({error})") from error
    if stored.ndim == 3:
        if stored.shape[2] in (3, 4) and stored.shape[1] > 4:
            raise InputError(f"its shape, {stored.shape}, is that of a colour picture: {EXPORT}")
        check_frames(stored.dtype, stored.shape)
        return Table(np.zeros((0, 0)), np.zeros(0), frames=np.array(stored, float))
    names = stored.dtype.names or ()
    parts = [stored[name] for name in names] or [stored]
    if any(part.dtype.kind not in "iuf" or part.ndim != 2 - bool(names) for part in parts):
        raise InputError(
            f"it holds {stored.dtype} of shape {stored.shape}: a table of real numbers is needed"
        )
    if not 0 < stored.size * len(parts) <= MAX_CELLS:
        raise InputError(f"a table needs from 1 to {MAX_CELLS} cells, and this has {stored.size}")
    with np.errstate(invalid="ignore", over="ignore"):
        values = np.column_stack(parts).astype(float)
    above = [list(names)] if names else []
    gaps = dict.fromkeys(np.flatnonzero(np.isnan(values).any(axis=0)).tolist(), 0)
    return Table(values, np.arange(1, len(values) + 1), above, written_nan=gaps)


def _parse(sheet: Sheet, decimal: str | None, missing: set[str]) -> Table:
    sample = [(n, [numbers.tidy(c) for c in cells]) for n, cells in _sample(sheet.rows())]
    head = [row for row in sample if any(row[1])]
    first, width, least = _find_block(head, missing)
    above = [cells for line, cells in head if line < first]
    table = Table(np.zeros(0), np.zeros(0), above, cells=width)
    last_above = max((line for line, _ in head if line < first), default=0)
    table.blank = [line for line, cells in sample if last_above < line < first]
    width = max([width, *(len(c) for c in above[-2:] if not sheet.spaced and not is_comment(c))])

    def body() -> Iterator[Row]:
        rows = dropwhile(lambda row: row[0] < first, sheet.rows())
        return (row for row in rows if not is_comment(row[1]))

    mark, values, lines = decimal or _find_mark(body), array("d"), array("q")
    for line, cells in body():
        row = _quick(cells, mark) if least <= len(cells) <= width else None
        if row is None:
            cells = [numbers.tidy(cell) for cell in cells]
            if not any(cells):
                table.blank.append(line)
            if cells in above[-2:] or not any(cells):
                continue
            if _is_remark(cells, least, missing):
                table.events.append((line, " ".join(cells).strip()[:40]))
                continue
            if any(cells[width:]) or (len(cells) < least and not sheet.trims):
                raise InputError(
                    f"line {line} has {len(cells)} cells where the other rows have {least}: "
                    "is it cut short, or is a separator missing or also the decimal mark?"
                )
            place = (line, len(lines))
            row = [
                _careful(table, place, *item, mark, missing) for item in enumerate(cells[:width])
            ]
        values.extend(row + [math.nan] * (width - len(row)))
        lines.append(line)
        if len(values) > MAX_CELLS:
            raise InputError(f"it has more than {MAX_CELLS} cells, the limit")
    if not lines:
        raise InputError("no rows of numbers were found, only stamps and text")
    table.values, table.lines = np.frombuffer(values).reshape(-1, width), np.array(lines)
    table.events = [event for event in table.events if event[0] < lines[-1]]
    return table


def _is_remark(cells: list[str], least: int, missing: set[str]) -> bool:
    """Tell a line of text, with or without a stamp, from a row of readings that are ill written."""
    rest = [cell for cell in cells if cell.lower() not in missing and not numbers.is_stamp(cell)]
    stamped = any(map(numbers.is_stamp, cells))
    if not stamped and len(rest) == 2 < least and numbers.looks_numeric(rest[0]):
        rest, stamped = rest[1:], True
    if not rest or any(numbers.looks_numeric(c) or _BEGINS_AS_NUMBER.match(c) for c in rest):
        return False
    filled = sum(map(bool, cells))
    return not stamped or filled < least or " " in rest[0]


def _sample(rows: Iterator[Row]) -> Iterator[Row]:
    budget = 200_000
    for row in islice(rows, _SAMPLE_ROWS):
        yield row
        if (budget := budget - len(row[1])) < 0:
            return


def _find_block(head: list[Row], missing: set[str]) -> tuple[int, int, int]:
    """Return the block's first line, its width, and the fewest cells that a row may have."""
    counts = [0 if is_comment(c) else sum(map(numbers.looks_numeric, c)) for _, c in head]
    if not any(counts):
        raise InputError(
            "no rows of numbers were found: cells must be separated by commas, semicolons, "
            "tabs or spaces"
        )
    weights = Counter[int]()
    for count in counts:
        weights[count] += count
    usual = weights.most_common(1)[0][0]
    typical = [cells for (_, cells), count in zip(head, counts, strict=True) if count == usual]
    lengths = Counter(map(len, typical))
    length = lengths.most_common(1)[0][0]
    numeric = [n for n, cell in enumerate(typical[-1]) if numbers.looks_numeric(cell)]
    start = counts.index(usual)
    # Rows just above belong to the block if they have gaps or faults, but are not names or notes.
    for index in range(start - 1, -1, -1):
        cells = head[index][1]
        if is_comment(cells):
            continue
        lead = cells[numeric[0]] if len(cells) > numeric[0] else "?"
        starts_well = numbers.looks_numeric(lead) or lead.lower() in missing
        # One bad cell makes a faulty row, unless the rest could be numbered names.
        under_names = index > 0 and not counts[index - 1] and len(head[index - 1][1]) == length
        numbered = all(cell.isdigit() for cell in cells if numbers.looks_numeric(cell))
        faulty = len(cells) == length and counts[index] == usual - 1
        starts_well |= faulty and not (numbered and (usual > 2 or not under_names))
        if not (counts[index] and starts_well and (len(cells) > 1 or length == 1)):
            break
        start = index
    widest = max(len(_trimmed(cells)) for cells in typical)
    return (
        head[start][0],
        max(length, widest if lengths[length] < 2 else 0),
        len(_trimmed(typical[0])),
    )


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(n + 1 for n, cell in enumerate(cells) if cell)]


def _find_mark(body: Callable[[], Iterator[Row]]) -> str:
    if not any("," in "".join(cells) for _, cells in body()):
        return "."
    cells = (numbers.tidy(cell) for _, row in _sample(body()) for cell in row)
    return numbers.decimal_mark(cells)


def _quick(cells: list[str], mark: str) -> list[float] | None:
    """Read a row of plain finite numbers; None if it needs a closer look."""
    whole = "\0".join(cells)
    if "_" in whole or (mark == "," and "." in whole):
        return None
    try:
        row = list(map(float, whole.replace(",", ".").split("\0") if mark == "," else cells))
    except ValueError:
        return None
    return row if not math.isnan(sum(row)) else None


def _careful(
    table: Table, place: tuple[int, int], column: int, cell: str, mark: str, missing: set[str]
) -> float:
    """Read a cell, whose `place` is its line and its row."""
    if cell.lower() in missing:
        return math.nan
    if quick := _quick([cell], mark):
        return quick[0]
    if numbers.is_stamp(cell):
        table.stamps.setdefault(column, {})[place[1]] = cell
        return 0.0
    try:
        value = numbers.parse(cell, mark)
    except ValueError:
        table.text.setdefault(column, (place[0], cell))
        return math.nan
    if math.isnan(value):
        table.written_nan.setdefault(column, place[0])
    return value
