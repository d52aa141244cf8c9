"""A block of numbers, with what stood round it in its file."""

from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.tables.picking import Picked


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
        units: For each column whose cells have units, those by row.
        origin: When a clock of plain numbers began, in seconds since `EPOCH`, if the file says.
        events: The lines of text between the rows, and that text.
        left_out: Says which other numbers were not read.
        blank: The lines that hold separators alone.
        cells: How many cells the usual row has, empty ones included.
        frame_labels: The lines that are labelled "Frame N".
        frames: In place of all the rest, the images of a TIFF or of a 3D array.
    """

    values: Array
    lines: Array
    above: list[list[str]] = field(default_factory=list)
    text: dict[int, tuple[int, str]] = field(default_factory=dict)
    written_nan: dict[int, int] = field(default_factory=dict)
    stamps: dict[int, dict[int, str]] = field(default_factory=dict)
    units: dict[int, dict[int, str]] = field(default_factory=dict)
    origin: float = np.nan
    events: list[tuple[int, str]] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    blank: list[int] = field(default_factory=list)
    cells: int = 0
    frame_labels: list[int] = field(default_factory=list)
    frames: Picked | None = None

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

    def unit(self, index: int) -> str:
        """Return the unit in a column's cells, if they have one. All must have the same."""
        if not (units := self.units.get(index)):
            return ""
        row, unit = next(iter(units.items()))
        if [*units.values()].count(unit) < np.count_nonzero(~np.isnan(self.values[:, index])):
            raise InputError(
                f"line {self.lines[row]}, column {index + 1}: this cell is in {unit}, and others "
                "are not. Give them all one unit"
            )
        return unit

    def column(self, index: int, values: Array | None = None) -> Array:
        """Return a column, or these `values` of it, if it holds only finite numbers and gaps."""
        self.refuse_text(index)
        for row, cell in islice(self.stamps.get(index, {}).items(), 1):
            raise InputError(
                f"line {self.lines[row]}, column {index + 1}: {cell[:40]!r} is a date or a time, "
                "where a number is needed. A spreadsheet may have changed it"
            )
        values = self.values[:, index] if values is None else values
        if (huge := np.abs(values) > 1e60).any():
            raise InputError(
                f"line {self.lines[np.argmax(huge)]}, column {index + 1}: "
                f"{values[np.argmax(huge)]} is not a finite reading. Correct it, or empty the cell"
            )
        return values
