"""Reading the cells of the block of numbers in a sheet."""

import math
import re
from array import array
from collections.abc import Callable, Iterator
from itertools import dropwhile, islice

import numpy as np

from twoslab_fem.errors import InputError
from twoslab_fem.io.tables import numbers
from twoslab_fem.io.tables.formats.layout import Header, find_block, numeric_columns
from twoslab_fem.io.tables.formats.sheets import MAX_CELLS, Row, Sheet, is_comment
from twoslab_fem.io.tables.table import Table

SAMPLE_ROWS = 3000
# The block is found from so many cells. A frame's rows are all alike, and it may be one of many.
_SAMPLE_CELLS, _FRAME_SAMPLE_CELLS = 200_000, 10_000
_BEGINS_AS_NUMBER = re.compile(r"[-+<>~(]? ?[.,]?\d[\d.,]*\)? ?\S{0,4}$")
_WORDS = re.compile(r"[^\W\d]\D*")
_FRAME_LABEL = re.compile(r"frame ?\d{1,9}", re.IGNORECASE)


def parse_sheet(
    sheet: Sheet, decimal: str | None, missing: set[str], is_frame: bool = False
) -> Table:
    """Read every row from the block's first on: as numbers, as an event, or else refuse it."""
    budget = _FRAME_SAMPLE_CELLS if is_frame else _SAMPLE_CELLS
    sample = [(n, [numbers.tidy(c) for c in cells]) for n, cells in _sample(sheet.rows(), budget)]
    head = [row for row in sample if any(row[1])]
    first, width, min_cells, numeric = find_block(head, missing)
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
    header = Header(above, min_cells)
    decimals = [_decimals(cells[-1]) for line, cells in head if first <= line < sheet.unended]
    for line, written in body():
        if line == sheet.unended and len(written) >= min_cells and _is_cut(written[-1], decimals):
            table.left_out.append(f"line {line} ends within {written[-1]!r}, which is left out")
            written[-1] = ""
        cells = header.arranged(written)
        row = quick(cells, mark) if min_cells <= len(cells) <= width else None
        if row is None:
            cells = [numbers.tidy(cell) for cell in cells]
            if not any(cells):
                table.blank.append(line)
                continue
            lead = "".join(cells[numeric[0] :][:1])
            is_text = not numbers.looks_numeric(lead) and lead.lower() not in missing
            if (is_text or not table.stamps) and header.is_repeated(written):
                continue
            is_remark = _is_remark(cells, min_cells, missing)
            is_summary = (
                is_text and _WORDS.fullmatch(lead) and not any(map(numbers.is_stamp, cells))
            )
            if is_remark or (is_summary and not is_frame):
                header.refuse_another(line, cells)
                table.events.append((line, " ".join(cells).strip()[:40]))
                table.left_out += [] if is_remark else [f"line {line}, {lead[:40]!r}, is left out"]
                continue
            # Notes may follow a row, if they have pushed no number out of its column.
            is_long = any(cells[width:]) and numeric[-1] + 1 in numeric_columns(cells)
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


def _is_cut(cell: str, decimals: list[int]) -> bool:
    """Tell whether a file's last cell has fewer decimals than the same number in all rows above."""
    return len(decimals) > 2 and min(decimals) == max(decimals) > _decimals(cell) >= 0


def _decimals(cell: str) -> int:
    """Count the digits after a number's decimal mark. Anything else has −1."""
    number = re.fullmatch(r"\s*[-+]?\d+[.,]?(\d*)", cell)
    return len(number[1]) if number else -1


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
        number, unit = numbers.without_unit(cell)
        value = numbers.parse(number, mark)
    except ValueError:
        table.text.setdefault(column, (place[0], cell))
        if _FRAME_LABEL.fullmatch(cell):
            table.frame_labels.append(place[0])
        return math.nan
    if unit:
        table.units.setdefault(column, {})[place[1]] = unit
    if math.isnan(value):
        table.written_nan.setdefault(column, place[0])
    return value
