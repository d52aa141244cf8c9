"""Cutting a workbook into rows of cells."""

import io
import math
import re
import zipfile
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from twoslab_fem.errors import InputError
from twoslab_fem.io.tables.formats.sheets import MAX_BYTES, MAX_CELLS, Sheet
from twoslab_fem.io.tables.numbers import looks_numeric, tidy
from twoslab_fem.io.tables.stamps import DAY


def workbook_sheet(path: Path, name: str | None) -> Sheet:
    """Read the values stored in one sheet of .xlsx, .xls or .ods. Formulas are never evaluated."""
    try:
        if zipfile.is_zipfile(path):
            _refuse_large(path)
        cells = _cells(path.read_bytes())
        every = (cell for rows in cells.values() for row in rows for cell in row)
        has_fractions = any(getattr(c, "microsecond", getattr(c, "microseconds", 0)) for c in every)
        # The library rounds times to milliseconds. Without their styles they are exact numbers.
        days = _cells(_unstyled(path)) if has_fractions and zipfile.is_zipfile(path) else cells
        sheets = {
            title: [
                (number, list(map(_as_text, *pair)))
                for number, pair in enumerate(zip(cells[title], days[title], strict=True), start=1)
            ]
            for title in cells
        }
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # The library's panics are no Exception.
        raise InputError(
            f"this is not a whole workbook, or it is encrypted ({error}): save it again"
        ) from error
    numeric = [
        title
        for title, rows in sheets.items()
        if sum(sum(looks_numeric(tidy(c)) for c in cells) > 1 for _, cells in rows[:500]) > 1
    ]
    if name is None and len(numeric) > 1:
        raise InputError(f"sheets {', '.join(numeric)} all hold numbers: choose one with --sheet")
    if name is not None and name not in sheets:
        raise InputError(f"there is no sheet {name!r}, only {', '.join(sheets)}")
    chosen = sheets.get(name or next(iter(numeric or sheets), ""), [])
    return Sheet(lambda: iter(chosen), trims=True)


def _refuse_large(path: Path) -> None:
    """A sheet is held as one rectangle, so a single far cell would fill the memory."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"it unpacks past the limit of {MAX_BYTES / 1e6:.0f} MB: use CSV")
        for member in archive.namelist():
            is_sheet = "worksheets/" in member or member == "content.xml"
            if is_sheet and _span(archive.read(member)) > MAX_CELLS:
                raise InputError(f"a sheet spans more than {MAX_CELLS} cells, the limit")


def _span(content: bytes) -> int:
    columns = set(re.findall(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)', content))
    width = max((sum((c - 64) * 26**n for n, c in enumerate(x[::-1])) for x in columns), default=1)
    height = max(map(int, re.findall(rb'<(?:\w+:)?row [^>]*?r="(\d+)', content)), default=1)
    # OpenDocument writes a run of equal rows or cells once, and ends each line with an empty run.
    filled = content[: content.rfind(b"value-type")]
    height += sum(map(int, re.findall(rb'rows-repeated="(\d+)"', filled)))
    runs = re.findall(rb'-cell [^>]*columns-repeated="(\d+)"(?![^>]*/></table:table-row>)', filled)
    return max(width, *map(int, runs), 1) * height


def _cells(content: bytes) -> dict[str, Any]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = map(book.get_sheet_by_name, book.sheet_names)
    return {sheet.name: sheet.to_python(skip_empty_area=False) for sheet in sheets}


def _unstyled(path: Path) -> bytes:
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(content := io.BytesIO(), "w") as copy:
        for member in set(archive.namelist()) - {"xl/styles.xml"}:
            copy.writestr(member, archive.read(member))
    return content.getvalue()


def _as_text(cell: Any, days: Any) -> str:
    """Write a cell. `days` is the same cell, or the number that a time is stored as."""
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.16e}"
    if isinstance(cell, date) and cell.year == 1900:
        # A spreadsheet holds a time of more than 24 hours as one of the first days of its calendar.
        cell = datetime.fromisoformat(cell.isoformat()) - datetime(1899, 12, 31)
    if isinstance(cell, datetime) and isinstance(days, float):
        cell += timedelta(seconds=math.remainder(DAY * days - cell.microsecond / 1e6, 1))
    elif isinstance(cell, time | timedelta) and isinstance(days, float):
        cell = timedelta(days)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)
