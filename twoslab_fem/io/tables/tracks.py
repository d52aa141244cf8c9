"""The data files of a run, opened: their tables, their columns by name, and their clocks."""

import logging
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.tables.clock import Clock, read_times, refuse_backward
from twoslab_fem.io.tables.columns import (
    Heading,
    assign_roles,
    columns_called,
    find_column,
    headings,
)
from twoslab_fem.io.tables.formats import Hints, read_table
from twoslab_fem.io.tables.numbers import as_missing_value
from twoslab_fem.io.tables.table import Table
from twoslab_fem.model.log import Sensor

log = logging.getLogger(__name__)
Paths = str | PathLike[str] | Sequence[str | PathLike[str]]
# What instruments write for a channel that is open or out of range.
_OPEN_WORDS = frozenset(
    {"burnout", "open", "off", "error", "+++++++", "-------", "ovld", "overload"}
    | {sign + word for sign in ("", "+", "-") for word in ("over", "under", "ol")}
)
# And as numbers: SCPI instruments, HOBO, Campbell, and data archives. None is a temperature.
_OPEN_NUMBERS = [9.9e37, -9.9e37, 9.91e37, -888.88, 7999, -7999, -6999, -9999, -99999]
_NO_DATA = re.compile(r"(?i)\.toml$|^thumbs\.db$|^desktop\.ini$")
_BLANK = Heading("", "", "")


@dataclass(frozen=True, eq=False)
class Track:
    """One file of a record.

    Attributes:
        names: Of its columns.
        chosen: The columns that the user gave a role.
        dead: The user's numbers for a missing reading.
    """

    path: Path
    table: Table
    names: list[Heading]
    chosen: dict[str, str]
    dead: list[float]

    def place(self, name: str, is_alone: bool) -> int | None:
        """Return the column of this name or, if the file has the name, its only readings."""
        # A channel may have a column of stamps, under the same name.
        names = [_BLANK if n in self.table.stamps else name for n, name in enumerate(self.names)]
        stem, width = self.path.stem, self.table.values.shape[1]
        is_named = re.search(rf"(?i)(?<![^\W_]){re.escape(name)}(?![^\W_])", stem)
        if columns_called(names, name):
            return find_column(names, width, name)
        if is_alone:
            return find_column(self.names, width, name)
        return self._roles(["t", "T"], self.names)["T"] if is_named else None

    def column(self, place: int) -> Array:
        """Return a column, with NaN for each mark of a missing reading."""
        values, marks = self.table.values[:, place], [*self.dead, *_OPEN_NUMBERS]
        marks += np.array(_OPEN_NUMBERS, np.float32).tolist()
        if any("TOA5" in cells for cells in self.table.above):
            marks += [np.inf, -np.inf]
        values[np.isin(values, marks)] = np.nan
        return self.table.column(place)

    def times(self, taken: list[int], step: float | None, order: str | None) -> tuple[Array, Clock]:
        """Return each row's time, from a column that is not `taken`, or else from `step`."""
        table = self.table
        for line, text in table.events[:1]:
            skipped = "%s: %d lines of text were skipped, the first being line %d: %r"
            log.warning(skipped, self.path.name, len(table.events), line, text)
        if step is not None:
            # A row of separators alone is a sample that was lost.
            lines = np.union1d(table.lines, [n for n in table.blank if n > table.lines[0]])
            return step * np.searchsorted(lines, table.lines), Clock()
        others = [_BLANK if n in taken else name for n, name in enumerate(self.names)]
        try:
            is_pair = not others and taken == [1] and table.values.shape[1] == 2
            column = self._roles(["t", "T"] if is_pair else ["t"], others)["t"]
        except InputError as error:
            raise InputError(
                f"{error} If it has no clock, give the time between rows: --step"
            ) from None
        times, clock = read_times(table, self.names, column, order)
        refuse_backward(table, times, clock)
        return times, clock

    def _roles(self, needed: list[str], names: list[Heading]) -> dict[str, int]:
        chosen = {
            role: chosen for role, chosen in self.chosen.items() if role != "T" or "T" in needed
        }
        return assign_roles(self.table, names, chosen, needed)


def natural(file: Path) -> list[str]:
    """Return a key that puts shot9 before shot10."""
    parts = re.split(r"(\d+)", str(file).casefold())
    return [part.zfill(30) if part.isdigit() else part for part in parts]


def data_files(path: Paths) -> list[Path]:
    """List the files given. A folder stands for those in it, in their natural order."""
    files = []
    for given in map(Path, [path] if isinstance(path, str | PathLike) else path):
        if not os.path.isdir(given):
            files.append(given)
            continue
        inside = (f for f in given.glob("[!.~]*") if f.is_file() and not _NO_DATA.search(f.name))
        files += sorted(inside, key=natural)
    if not files:
        raise InputError(f"{path}: there is no data file there: check the path")
    return list(dict.fromkeys(files))


def missing_marks(missing: Iterable[str]) -> tuple[frozenset[str], list[float]]:
    """Return the user's marks for a missing reading, and the numbers among them."""
    marks = frozenset(map(str, [missing] if isinstance(missing, str) else missing))
    dead = [value for value in map(as_missing_value, marks) if value is not None]
    # A mark that was stored in single precision is no longer quite itself.
    return marks, dead + [float(np.float32(value)) for value in dead if abs(value) < 3.4028235e38]


def open_tracks(
    path: Paths,
    sensors: Mapping[str, Sensor] | None,
    columns: Mapping[str, str | int] | None,
    decimal: str | None,
    missing: Iterable[str],
    sheet: str | None,
) -> list[Track]:
    """Open each file. `sensors` is None for logger files of which no sensor is wanted."""
    marks, dead = missing_marks(missing)
    chosen = {role: str(column) for role, column in (columns or {}).items()}
    wanted = [*(sensors or ()), *chosen.values()]
    if sensors != {}:
        marks |= _OPEN_WORDS

    def count(table: Table) -> int:
        """Count the readings. Where a name is not a column's, take one for each row."""
        names = headings(table, wanted)
        columns = [n for name in sensors or () for n in columns_called(names, name)[:1]]
        columns += [int(name) - 1 for name in sensors or () if not columns and name.isdecimal()]
        columns = [n for n in columns if n < table.values.shape[1]]
        filled = ~np.isnan(table.values[:, columns])
        return int(filled.sum()) or len(table.values)

    files, tracks = data_files(path), []
    for file in files:
        with located(file):
            table = read_table(file, Hints(decimal, marks, sheet, wanted, None, count))
            tracks.append(Track(file, table, headings(table, wanted), chosen, dead))
    return tracks


def column_in(tracks: list[Track], name: str) -> Array:
    """Return a column that a wall or a source names, over the rows of all the files."""
    places = [track.place(name, len(tracks) == 1) for track in tracks]
    if all(place is None for place in places):
        raise InputError("no file has such a column, or that in its own name")
    columns = (
        np.full(len(track.table.values), np.nan) if place is None else track.column(place)
        for track, place in zip(tracks, places, strict=True)
    )
    return np.concatenate(list(columns))
