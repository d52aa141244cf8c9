"""Finding the block of numbers in a sheet, and reading its cells."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import dropwhile, islice

import numpy as np

from twoslab_fem.errors import InputError
from twoslab_fem.io.tables import numbers
from twoslab_fem.io.tables.formats.sheets import MAX_CELLS, Row, Sheet, is_comment
from twoslab_fem.io.tables.table import Table

SAMPLE_ROWS = 3000
# The block is found from so many cells. A frame's rows are all alike, and it may be one of many.
_SAMPLE_CELLS, _FRAME_SAMPLE_CELLS = 200_000, 10_000
_BEGINS_AS_NUMBER = re.compile(r"[-+<>~(]? ?[.,]?\d[\d.,]*\)? ?\S{0,4}$")
_FRAME_LABEL = re.compile(r"frame ?\d{1,9}", re.IGNORECASE)


def parse_sheet(
    sheet: Sheet, decimal: str | None, missing: set[str], is_frame: bool = False
) -> Table:
    """Read every row from the block's first on: as numbers, as an event, or else refuse it."""
    budget = _FRAME_SAMPLE_CELLS if is_frame else _SAMPLE_CELLS
    sample = [(n, [numbers.tidy(c) for c in cells]) for n, cells in _sample(sheet.rows(), budget)]
    head = [row for row in sample if any(row[1])]
    first, width, min_cells, numeric = _find_block(head, missing)
    above = [cells for line, cells in head if line < first]
    table = Table(np.zeros(0), np.zeros(0), above, cells=width)
    last_above = max((line for line, _ in head if line < first), default=0)
    table.blank = [line for line, cells in sample if last_above < line < first]
    width = max([width, *(len(c) for c in above[-2:] if not sheet.spaced and not is_comment(c))])

    def body() -> Iterator[Row]:
        rows = dropwhile(lambda row: row[0] < first, sheet.rows())
        return (row for row in rows if not is_comment(row[1]))

    mark, values, lines = decimal or _find_mark(body), array("d"), array("q")
    quick = _quick_within_separators if is_frame else _quick
    for line, cells in body():
        row = quick(cells, mark) if min_cells <= len(cells) <= width else None
        if row is None:
            cells = [numbers.tidy(cell) for cell in cells]
            if not any(cells):
                table.blank.append(line)
            if cells in above[-2:] or not any(cells):
                continue
            if _is_remark(cells, min_cells, missing):
                table.events.append((line, " ".join(cells).strip()[:40]))
                continue
            # Notes may follow a row, if they have pushed no number out of its column.
            is_long = any(cells[width:]) and not set(_numeric(cells)) <= set(numeric)
            if is_long or (len(cells) < min_cells and not sheet.trims):
                raise InputError(
                    f"line {line} has {len(cells)} cells where the other rows have "
                    f"{table.cells if is_long else min_cells}: "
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


def _is_remark(cells: list[str], min_cells: int, missing: set[str]) -> bool:
    """Tell a line of text, with or without a stamp, from a row of readings that are ill written."""
    rest = [cell for cell in cells if cell.lower() not in missing and not numbers.is_stamp(cell)]
    stamped = any(map(numbers.is_stamp, cells))
    if not stamped and len(rest) == 2 < min_cells and numbers.looks_numeric(rest[0]):
        rest, stamped = rest[1:], True
    if not rest or any(numbers.looks_numeric(c) or _BEGINS_AS_NUMBER.match(c) for c in rest):
        return False
    filled = sum(map(bool, cells))
    return not stamped or filled < min_cells or " " in rest[0]


def _sample(rows: Iterator[Row], budget: int = _SAMPLE_CELLS) -> Iterator[Row]:
    for row in islice(rows, SAMPLE_ROWS):
        yield row
        if (budget := budget - len(row[1])) < 0:
            return


def _numeric(cells: list[str]) -> tuple[int, ...]:
    if is_comment(cells):
        return ()
    return tuple(n for n, cell in enumerate(cells) if numbers.looks_numeric(cell))


def _find_block(head: list[Row], missing: set[str]) -> tuple[int, int, int, tuple[int, ...]]:
    """Return the block's first line, its width, its shortest row's, and its columns of numbers."""
    rows = [cells for _, cells in head]
    patterns = list(map(_numeric, rows))
    if not any(patterns):
        raise InputError(
            "no rows of numbers were found: cells must be separated by commas, semicolons, "
            "tabs or spaces"
        )
    # The typical row has the length, and then the count of numbers, that holds the most numbers.
    sizes = [(len(cells), pattern) for cells, pattern in zip(rows, patterns, strict=True)]
    common = Counter(size for size, pattern in sizes for _ in pattern).most_common(1)[0][0]
    candidates = [pattern for size, pattern in sizes if size == common]
    usual = Counter(len(pattern) for pattern in candidates for _ in pattern).most_common(1)[0][0]
    usual_patterns = Counter(pattern for pattern in candidates if len(pattern) == usual)
    numeric = usual_patterns.most_common(1)[0][0]
    typical = [cells for cells, pattern in zip(rows, patterns, strict=True) if pattern == numeric]
    length, alike = Counter(map(len, typical)).most_common(1)[0]
    start, after_note = patterns.index(numeric), False
    # Rows above belong to the block if they have gaps or faults, but are not names or notes.
    for index in range(start - 1, -1, -1):
        cells, count = rows[index], len(patterns[index])
        if is_comment(cells):
            continue
        if not count and sum(map(bool, cells)) < usual:
            after_note = True
            continue
        lead = cells[numeric[0]] if len(cells) > numeric[0] else "?"
        starts_well = numbers.looks_numeric(lead) or lead.lower() in missing
        # One bad cell makes a faulty row, unless the rest could be numbered names.
        is_under_like = index > 0 and len(rows[index - 1]) == length
        under_names = is_under_like and not patterns[index - 1]
        numbered = all(cells[n].isdigit() for n in patterns[index])
        faulty = len(cells) == length and count == usual - 1
        starts_well |= faulty and not (numbered and (usual > 2 or not under_names))
        if not (count and starts_well and (len(cells) > 1 or length == 1)):
            break
        if after_note and not (is_under_like and len(cells) == length and is_data(cells, missing)):
            break
        start, after_note = index, False
    widths = [len(_trimmed(cells)) for cells in typical]
    width = max(length, *widths) if alike < 2 else length
    return head[start][0], width, min(widths), numeric


def is_data(cells: list[str], missing: set[str]) -> bool:
    """Tell whether a row holds numbers and gaps alone."""
    filled = [cell for cell in cells if cell.lower() not in missing]
    return len(filled) > 1 and all(map(numbers.looks_numeric, filled))


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(n + 1 for n, cell in enumerate(cells) if cell)]


def _find_mark(body: Callable[[], Iterator[Row]]) -> str:
    if not any("," in "".join(cells) for _, cells in body()):
        return "."
    cells = (numbers.tidy(cell) for _, row in _sample(body()) for cell in row)
    return numbers.decimal_mark(cells)


def _quick(cells: list[str], mark: str) -> list[float] | None:
    """Read a row of plain finite numbers; None if it needs a closer look."""
    joined = "\0".join(cells)
    if "_" in joined or (mark == "," and "." in joined):
        return None
    try:
        row = list(map(float, joined.replace(",", ".").split("\0") if mark == "," else cells))
    except ValueError:
        return None
    return row if not math.isnan(sum(row)) else None


def _quick_within_separators(cells: list[str], mark: str) -> list[float] | None:
    """Do the same for a row that may begin or end with a separator, as cameras write them."""
    leads, trails = int(not cells[0]), int(not cells[-1])
    if row := _quick(cells[leads : len(cells) - trails], mark):
        return [math.nan] * leads + row + [math.nan] * trails
    return None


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
        if _FRAME_LABEL.fullmatch(cell):
            table.frame_labels.append(place[0])
        return math.nan
    if math.isnan(value):
        table.written_nan.setdefault(column, place[0])
    return value
