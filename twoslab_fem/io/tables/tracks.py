"""The data files of a run, opened: their columns by name, in the case's units."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.tables.columns import (
    assign_roles,
    columns_called,
    find_column,
    headings,
)
from twoslab_fem.io.tables.formats import Hints, read_table
from twoslab_fem.io.tables.heading import Heading
from twoslab_fem.io.tables.table import Table
from twoslab_fem.io.tables.units import TEMPERATURE_UNITS, Units, unit_in_settings
from twoslab_fem.model.log import Sensor

Paths = str | PathLike[str] | Sequence[str | PathLike[str]]
# What instruments write for a channel that is open or out of range.
_OPEN_WORDS = frozenset(
    {"burnout", "open", "off", "error", "+++++++", "-------", "ovld", "overload"}
    | {sign + word for sign in ("", "+", "-") for word in ("over", "under", "ol")}
)
# And as numbers: SCPI instruments, HOBO, Campbell, and data archives. None is a temperature.
_OPEN_NUMBERS = [9.9e37, -9.9e37, 9.91e37, -888.88, 7999, -7999, -6999, -9999, -99999]
_NO_DATA = re.compile(r"(?i)\.toml$|^thumbs\.db$|^desktop\.ini$")
_BLANK = Heading()


@dataclass(frozen=True, eq=False)
class Track:
    """One file of a record.

    Attributes:
        names: Of its columns.
        chosen: The columns that the user gave a role.
        dead: The user's numbers for a missing reading.
        units: Converts its columns. The files of a run share it.
    """

    path: Path
    table: Table
    names: list[Heading]
    chosen: dict[str, str]
    dead: list[float]
    units: Units

    def heading(self, place: int) -> Heading:
        """Return a column's heading, which is blank if the file has none."""
        return self.names[place] if self.names else _BLANK

    def unit(self, place: int, among: tuple[str, ...] = TEMPERATURE_UNITS) -> str:
        """Return the unit that a column's cells or its heading name, or else a line of settings."""
        return self._stated_unit(place) or unit_in_settings(self.table.above, among)

    def _stated_unit(self, place: int) -> str:
        return self.table.unit(place) or self.heading(place).unit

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

    def column(self, place: int, measures: str | None = None) -> Array:
        """Return a logger's column in the case's unit, with NaN for each missing reading.

        `measures` is that of its sensor. A wall's column has none, and may be of either kind.
        """
        values, heading = self.table.values[:, place].copy(), self.heading(place)
        is_mark = np.isin(values, [*_OPEN_NUMBERS, *np.array(_OPEN_NUMBERS, np.float32).tolist()])
        others = values[~is_mark & np.isfinite(values)]
        # A number that lies among the other readings is one of them.
        is_mark &= (values < others.min(initial=np.inf)) | (values > others.max(initial=-np.inf))
        if any("TOA5" in cells for cells in self.table.above):
            is_mark |= np.isinf(values)
        values[is_mark | np.isin(values, self.dead)] = np.nan
        values = self.table.column(place, values)
        if measures == "flux" or (measures is None and heading.is_flux):
            return values
        name, unit = heading.text or "a column", self.unit(place)
        converted = self.units.temperatures(values, unit, name)
        is_known = measures or self._stated_unit(place)
        if not (is_known or np.array_equal(converted, values, equal_nan=True)):
            raise InputError(
                f"{name} may be a flux, or a temperature in {unit} as the file's settings say: "
                f"add (W/m2) or ({unit}) to its heading"
            )
        return converted

    def sigma(self, place: int, values: Array, is_flux: bool = False) -> Array:
        """Return a column that holds the standard deviations of these values."""
        sigma = self.table.column(place)
        if (bad := ~(sigma > 0) & ~np.isnan(values)).any():
            raise InputError(
                f"line {self.table.lines[np.argmax(bad)]}, column {place + 1}: "
                "a standard deviation must be given and positive"
            )
        return sigma if is_flux else self.units.differences(sigma, self.unit(place))

    def time_column(self, taken: list[int]) -> int:
        """Return the column of a logger's clock, which is none of those `taken`."""
        others = [_BLANK if n in taken else name for n, name in enumerate(self.names)]
        is_pair = not others and taken == [1] and self.table.values.shape[1] == 2
        try:
            return self._roles(["t", "T"] if is_pair else ["t"], others)["t"]
        except InputError as error:
            raise InputError(
                f"{self.path}: {error} If it has no clock, give the time between rows: --step"
            ) from None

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


def open_tracks(
    path: Paths,
    sensors: Mapping[str, Sensor] | None,
    columns: Mapping[str, str | int] | None,
    hints: Hints,
    units: Units,
) -> list[Track]:
    """Open each file. `sensors` is None for logger files of which no sensor is wanted."""
    chosen = {role: str(column) for role, column in (columns or {}).items()}
    wanted = [*(sensors or ()), *chosen.values()]
    marks = hints.missing if sensors == {} else hints.missing | _OPEN_WORDS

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
            table = read_table(file, replace(hints, missing=marks, names=wanted, count=count))
            tracks.append(Track(file, table, headings(table, wanted), chosen, hints.dead, units))
    return tracks
