"""Cutting a workbook into rows of cells."""

import io
import re
import zipfile
from collections.abc import Sequence
from datetime import date, time, timedelta
from pathlib import Path

from twoslab_fem.errors import InputError
from twoslab_fem.io.tables.formats.sheets import MAX_BYTES, MAX_CELLS, Row, Sheet
from twoslab_fem.io.tables.numbers import looks_numeric, tidy


def workbook_sheet(path: Path, name: str | None) -> Sheet:
    """Read the values stored in one sheet of .xlsx, .xls or .ods. Formulas are never evaluated."""
    from python_calamine import CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            _refuse_large(path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(path.read_bytes()))
        sheets = {
            title: _rows(book.get_sheet_by_name(title).to_python(skip_empty_area=False))
            for title in book.sheet_names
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


def _rows(table: Sequence[Sequence[object]]) -> list[Row]:
    return [(number, [_as_text(cell) for cell in row]) for number, row in enumerate(table, start=1)]


def _as_text(cell: object) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.16e}"
    return str(cell)
