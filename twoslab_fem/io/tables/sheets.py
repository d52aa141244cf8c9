"""Cutting a text file or a workbook into rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, time
from itertools import islice
from pathlib import Path
from typing import Any

from twoslab_fem.errors import InputError
from twoslab_fem.io.tables.numbers import looks_numeric, tidy
from twoslab_fem.io.text import decode

COMMENT_MARKS = ("#", "%", "!", "//")
MAX_BYTES = 250e6
MAX_ROWS = 5_000_000
_SPACES = " "
_NAME = re.compile(
    r'"[^"]*"|(?:[^\s(\[]+|[(\[][^)\]]*[)\]]?)+(?:\s+[(\[][^)\]]*[)\]])?(?:\s+@\s+\S+)?'
)
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    """Rows of text cells, which can be gone through more than once.

    Attributes:
        rows: Yields each row that is not blank, after its line number.
        spaced: Whether cells are told apart by spaces only, so that an empty one leaves no trace.
        trims: Whether empty cells at the end of a row are left out.
    """

    rows: Callable[[], Iterator[Row]]
    spaced: bool = False
    trims: bool = False


def is_comment(cells: list[str]) -> bool:
    """Tell whether a row is commented out. A spreadsheet's #N/A is not."""
    first = cells[0].lstrip()
    return first.startswith(COMMENT_MARKS) and not re.fullmatch(r"#[A-Z/0]{3,}[!?]?", first)


def text_sheet(path: Path) -> Sheet:
    """Read delimited text, and find its delimiter from how well each one gives numbers."""
    lines = decode(path.read_bytes()).split("\n", MAX_ROWS + 1000)
    if len(lines) > MAX_ROWS + 1000:
        raise InputError(f"it has more than {MAX_ROWS} lines, the limit: thin the readings out")
    filled = [line for line in lines if line.strip()]
    sample = [line[:20_000] for line in filled[:: 1 + len(filled) // 300]]
    scores = {mark: _score(sample, mark) for mark in ("\t", ";", "|", ",", _SPACES)}
    delimiter = max(scores, key=scores.__getitem__)

    def rows() -> Iterator[Row]:
        return _split(enumerate(lines, start=1), delimiter)

    return Sheet(rows, spaced=delimiter == _SPACES)


def _split(lines: Iterable[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    for number, line in lines:
        if delimiter == _SPACES:
            plain = not any(mark in line for mark in '"([')
            cells = line.split() if plain else [c.strip('"') for c in _NAME.findall(line)]
        elif '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"line {number}: {error}") from error
        else:
            cells = line.split(delimiter)
        if cells and (cells[0].strip() or "".join(cells).strip()):
            yield number, cells


def _score(sample: list[str], delimiter: str) -> tuple[float, ...]:
    """Rank by rows split into two or more numbers, then by how few cells are anything else."""
    counts, strays = Counter[int](), 0
    for _, cells in _split(enumerate(sample), delimiter):
        cells = [cell for cell in map(tidy, cells[:40]) if cell]
        numbers = sum(map(looks_numeric, cells))
        if numbers >= 2:
            counts[numbers] += 1
            strays += len(cells) - numbers
    rows = counts.total()
    return round(2 * rows / max(len(sample), 1)), -round(strays / max(rows, 1)), rows > 0


def workbook_sheet(path: Path, name: str | None) -> Sheet:
    """Read the values stored in one sheet of an .xlsx file. Formulas are never evaluated."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_BYTES:
            raise InputError(f"it unpacks past the limit of {MAX_BYTES / 1e6:.0f} MB: use CSV")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), True, data_only=True)
            sheets = {sheet.title: list(_workbook_rows(sheet)) for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"this is not a whole .xlsx file ({error}): save it again") from error
    numeric = [
        title
        for title, rows in sheets.items()
        if sum(sum(looks_numeric(tidy(c)) for c in cells) > 1 for _, cells in islice(rows, 500)) > 1
    ]
    if name is None and len(numeric) > 1:
        raise InputError(f"sheets {', '.join(numeric)} all hold numbers: choose one with --sheet")
    if name is not None and name not in sheets:
        raise InputError(f"there is no sheet {name!r}, only {', '.join(sheets)}")
    chosen = sheets.get(name or next(iter(numeric or sheets), ""), [])
    return Sheet(lambda: iter(chosen), trims=True)


def _workbook_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = [_as_text(cell) for cell in row]
        if any(cell.strip() for cell in cells):
            yield number, cells


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    return "" if cell is None else f"{cell:.16e}" if isinstance(cell, float) else str(cell)
