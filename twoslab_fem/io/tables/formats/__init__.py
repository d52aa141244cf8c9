"""One reader for each format of tables and frames. `read_table` chooses among them."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from twoslab_fem.errors import InputError
from twoslab_fem.io.kinds import kind_of
from twoslab_fem.io.tables.formats.block import SAMPLE_ROWS, parse_sheet
from twoslab_fem.io.tables.formats.images import PICTURE_MARKS, TIFF_MARKS, read_tiff
from twoslab_fem.io.tables.formats.labview import LABVIEW_MARK, labview_sheet
from twoslab_fem.io.tables.formats.layout import is_data
from twoslab_fem.io.tables.formats.radiometric import is_radiometric
from twoslab_fem.io.tables.formats.sheets import MAX_BYTES, MAX_CELLS, Sheet, text_sheet
from twoslab_fem.io.tables.formats.stores import is_store, stored_table
from twoslab_fem.io.tables.formats.workbooks import workbook_sheet
from twoslab_fem.io.tables.numbers import MISSING, as_missing_value
from twoslab_fem.io.tables.picking import EXPORT, MAX_FILM_BYTES, NEEDS_EXTENT, Pick
from twoslab_fem.io.tables.table import Table
from twoslab_fem.io.text import decode, require_file
from twoslab_fem.model.checks import one_of
from twoslab_fem.model.readings import MAX_READINGS

log = logging.getLogger(__name__)
_WORKBOOKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Hints:
    """What is known of a file before it is opened.

    Attributes:
        decimal: Its decimal mark.
        missing: More marks for a gap.
        sheet: Its sheet, or its array or group of arrays.
        encoding: Of its text.
        names: Some that it should hold.
        pick: The frames that are wanted, if it is a camera's.
        count: Says how many readings a table holds.
    """

    decimal: str | None = None
    missing: frozenset[str] = frozenset()
    sheet: str | None = None
    encoding: str | None = None
    names: Sequence[str] = ()
    pick: Pick | None = None
    count: Callable[[Table], int] = lambda table: len(table.values)

    def __post_init__(self) -> None:
        if self.decimal is not None:
            one_of("decimal mark", self.decimal, ".,")

    @property
    def dead(self) -> list[float]:
        """The numbers among the marks for a gap, also as single precision would store them."""
        dead = [value for value in map(as_missing_value, self.missing) if value is not None]
        return dead + [float(np.float32(value)) for value in dead if abs(value) < 3.4028235e38]


def read_table(path: Path, hints: Hints) -> Table:
    """Read text, a workbook, arrays or a TIFF, told apart by content."""
    require_file(path, MAX_FILM_BYTES)
    head = _head(path)
    if hints.pick is None and (head.startswith(TIFF_MARKS) or is_radiometric(path)):
        raise InputError(NEEDS_EXTENT)
    if hints.pick is not None and head.startswith(TIFF_MARKS):
        return Table(np.zeros((0, 0)), np.zeros(0), frames=read_tiff(path, hints.pick))
    if head.startswith(PICTURE_MARKS):
        raise InputError(f"it is a picture, whose colours are not temperatures: {EXPORT}")
    if is_store(path, head):
        return stored_table(path, head, hints.sheet, hints.names, hints.pick)
    if kind := not head.startswith(_WORKBOOKS) and kind_of(head):
        raise InputError(f"it is {kind}")
    require_file(path, MAX_BYTES)
    if head.startswith(_WORKBOOKS):
        sheet = workbook_sheet(path, hints.sheet)
    else:
        text = decode(path.read_bytes(), hints.encoding)
        sheet = (labview_sheet if LABVIEW_MARK.match(text) else text_sheet)(text)
    return table_of(sheet, hints, path.name)


def is_text(path: Path) -> bool:
    """Tell whether a file is of no other kind that is read."""
    head = _head(path)
    return not (head.startswith((*TIFF_MARKS, *PICTURE_MARKS, *_WORKBOOKS)) or is_store(path, head))


def table_of(sheet: Sheet, hints: Hints, name: str) -> Table:
    """Read the numbers in the rows of a file of this name."""
    missing = MISSING | {mark.lower() for mark in hints.missing}
    _refuse_long(sheet, hints, missing)
    table = parse_sheet(sheet, hints.decimal, missing, hints.pick is not None)
    table.origin = sheet.origin
    if table.left_out:
        log.warning("%s: %s", name, "; ".join(table.left_out[-5:]))
    if unread := sum(is_data(cells, missing) for cells in table.above):
        lost = "%s: %d rows of numbers above line %d were not read, since they are unlike the rest"
        log.warning(lost, name, unread, table.lines[0])
    if (rows := len(table.lines)) < sheet.declared:
        log.warning("%s declares %d rows, and holds only %d", name, sheet.declared, rows)
    return table


def _head(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(32)


def _refuse_long(sheet: Sheet, hints: Hints, missing: set[str]) -> None:
    """Judge by the first rows and the number of lines, since reading them all takes a minute."""
    if sheet.size <= 10 * SAMPLE_ROWS:
        return
    first = replace(sheet, rows=lambda: islice(sheet.rows(), SAMPLE_ROWS))
    sample = parse_sheet(first, hints.decimal, missing)
    times = (sheet.size - SAMPLE_ROWS) / (sample.lines[-1] - sample.lines[0] + 1) + 1
    for what, count, limit in (
        ("readings", hints.count(sample), MAX_READINGS),
        ("cells", sample.values.size, MAX_CELLS),
    ):
        if round(count * times) > limit:
            raise InputError(
                f"it has about {count * times:.0f} {what}, and the limit is {limit}: "
                "thin the rows out, or keep fewer of them"
            )
