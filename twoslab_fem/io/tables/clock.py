"""The times of the rows of some files, on one clock and in the case's unit."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.tables.digits import as_stamps, even_steps, spelled
from twoslab_fem.io.tables.stamps import DAY, ORDERS, STAMP, ZONE, Stamp
from twoslab_fem.io.tables.tracks import Track
from twoslab_fem.io.tables.units import TIME_UNITS, seconds_in, unit_of
from twoslab_fem.io.tables.zones import HOUR, OFFSET, is_change_of_clocks, steadiest, universal
from twoslab_fem.model.checks import finite

# The years 2001 to 2039 as Unix time, which computers write in any of these units.
_UNIX_LOW, _UNIX_HIGH, _UNIX_UNITS = 1e9, 2.2e9, ("s", "ms", "us", "ns")


@dataclass(frozen=True)
class Clock:
    """Turns a number or a stamp into a time on a record's clock.

    Attributes:
        unit: The case's unit of time, if it names one.
        order: Of day, month and year in the stamps, once that is known.
        zone: The user's time zone, for stamps that name none.
        label: Without that, the zone which the record names first, and which they then share.
        zero: The time that counts as 0, in seconds since `EPOCH` or midnight; None for numbers.
        dated: Whether the stamps have dates.
    """

    unit: str | None = None
    order: str | None = None
    zone: ZoneInfo | None = None
    label: str = ""
    zero: float | None = None
    dated: bool = False

    def __call__(self, when: Any) -> float:
        text = when.isoformat() if isinstance(when, datetime) else str(when).strip()
        if self.dated:
            text = spelled(text.removesuffix(".0")) or text
        if not STAMP.fullmatch(text):
            try:
                return finite("an end of the window", float(text))
            except ValueError:
                raise InputError(f"{text!r} is neither a number nor a time stamp") from None
        try:
            stamp = Stamp.of(text)
            wall = stamp.on_the_wall(self.order or "ymd")
        except (ValueError, OverflowError):
            raise InputError(f"{text!r} is no date and time in the order {self.order}") from None
        if self.zero is None or (stamp.date and not self.dated):
            raise InputError(f"the file has no stamps like {text!r}: give a number on its clock")
        if self.dated and not stamp.date:
            wall += (2 * self.zero - self.universal(np.array([self.zero]), [""])[0]) // DAY * DAY
        seconds = self.universal(np.array([wall]), [stamp.zone])[0] - self.zero + stamp.fraction
        if not stamp.date and seconds < -DAY / 2:
            seconds += DAY
        return finite(f"{text!r}, which summer time skips,", seconds / seconds_in(self.unit))

    def universal(self, walls: Array, zones: list[str]) -> Array:
        """Return the seconds on a wall, of stamps that name these zones or none, in UTC."""
        labels = [zone or self.label for zone in zones]
        return universal(walls, labels, self.zone if self.dated else None)


def read_times(
    columns: Sequence[tuple[Track, int]], clock: Clock, is_in_order: bool = False
) -> tuple[list[Array], Clock]:
    """Read a column of times in each file. Stamps count from the earliest of all.

    `clock` holds the user's options, and is returned with what the files have shown.
    `is_in_order` says that the rows follow one another in time, as those of one logger do.
    """
    files = []
    for track, column in columns:
        with located(track.path):
            files.append(_Stamps(track, column))
    if len({(not file.stamps, file.is_dated) for file in files}) > 1:
        raise InputError("the files' clocks differ in kind: give them all dates, or all numbers")
    if not files[0].stamps:
        return _numbers(columns), clock
    labels = list(dict.fromkeys(label for file in files for label in file.zones if label))
    if not clock.zone and len(labels) > 1 and not all(map(OFFSET.fullmatch, labels)):
        raise InputError(
            f"{files[0].track.path}: the record's stamps are in the time zones "
            f"{' and '.join(labels[:4])}: name the place, as in --timezone America/New_York"
        )
    label = labels[0] if labels and not clock.zone else ""
    clock = _with_order(files, replace(clock, label=label, dated=files[0].is_dated))
    seconds = [file.seconds(clock) for file in files]
    if not clock.dated:
        with located(files[0].track.path):
            seconds = [_past_midnight(part, is_in_order) for part in seconds]
    zero = min(part.min() for part in seconds)
    since = [part - zero + file.fractions for part, file in zip(seconds, files, strict=True)]
    first = min(part.min() for part in since)
    times = [np.full(len(track.table.values), np.nan) for track, _ in columns]
    for file, part, of_file in zip(files, since, times, strict=True):
        of_file[file.rows] = (part - first) / seconds_in(clock.unit)
    columns[0][0].units.used["time_unit"] = clock.unit or "s"
    return times, replace(clock, zero=float(zero + first))


def _numbers(columns: Sequence[tuple[Track, int]]) -> list[Array]:
    """Read plain times. Those of files that each say when they began count from the first."""
    origins = np.array([track.table.origin for track, _ in columns])
    times = []
    for (track, column), late in zip(columns, np.nan_to_num(origins - origins.min()), strict=True):
        values, unit = track.table.column(column) + late, track.unit(column, TIME_UNITS)
        # For a time, m can only be minutes.
        unit = "min" if unit == "m" else unit
        if unit not in TIME_UNITS:
            unit = _unix_unit(values[~np.isnan(values)], track.units.time)
        with located(track.path):
            times.append(track.units.times(values, unit, track.heading(column).text or "the time"))
    return times


def _unix_unit(times: Array, time_unit: str | None) -> str:
    """Return the unit in which these are all Unix times, if any.

    A case in units under a second is exempt, since its own times reach such numbers.
    """
    for unit in _UNIX_UNITS if len(times) and seconds_in(time_unit) >= 1 else ():
        if (
            _UNIX_LOW
            < times.min() * seconds_in(unit)
            <= times.max() * seconds_in(unit)
            < _UNIX_HIGH
        ):
            return unit
    return ""


def _past_midnight(seconds: Array, is_in_order: bool) -> Array:
    """Add a day wherever a time of day falls back by over half of one."""
    days = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY / 2) if seconds.max() < DAY else 0
    if np.any(days) and not is_in_order:
        raise InputError("the clock passes midnight: write dates too, or the elapsed time")
    return seconds + DAY * days


def _with_order(files: list["_Stamps"], clock: Clock) -> Clock:
    """Return the clock with the one order of day, month and year that gives a plausible record."""
    if clock.order:
        return clock
    dates = list({stamp.date: stamp for file in files for stamp in file.stamps}.values())
    readings: dict[tuple[int, ...], str] = {}
    for order in ORDERS:
        with suppress(ValueError, OverflowError):
            readings.setdefault(tuple(s.on_the_wall(order) - s.seconds for s in dates), order)
    if len(readings) < 2:
        return replace(clock, order=[*readings.values(), ORDERS[0]][0])
    merits: dict[bytes, tuple[tuple[bool, bool, int], str]] = {}
    for midnights, order in readings.items():
        days = np.diff(midnights) / DAY
        times = [file.seconds(replace(clock, order=order)) for file in files]
        # No record changes its year alone, turns back or has gaps, if it can be read otherwise.
        merit = bool((abs(days) < 360).all()), len({*(days > 0)}) < 2, sum(map(even_steps, times))
        merits.setdefault(np.diff(np.concatenate(times)).tobytes(), (merit, order))
    best = [order for merit, order in merits.values() if merit == max(merits.values())[0]]
    if len(best) > 1:
        with located(files[0].track.path):
            raise InputError(
                f"the dates, {dates[0].date} to {dates[-1].date}, leave the order of day and month "
                f"open: say which it is with --date-order {' or '.join(best)}"
            )
    return replace(clock, order=best[0])


class _Stamps:
    """The stamps in a column of times, if it has any.

    Attributes:
        rows: Of the table, for each stamp.
        zones: The zone that each names, by itself or by its heading.
        fractions: Of a second, for each.
    """

    def __init__(self, track: Track, column: int) -> None:
        self.track, self._cells, name = track, _joined(track, column), track.heading(column)
        form = re.search(r"(?i)(h|m):(mm?|ss?)\b", name.text)
        unit = {"h": "h", "min": "m", "s": "m"}.get(name.unit, form[1].lower() if form else "")
        self.rows, self.stamps = list(self._cells), []
        if (
            self.rows
            and not unit
            and all(re.fullmatch(r"\d+:\d\d", c) for c in self._cells.values())
        ):
            raise InputError(
                f"times such as {self._cells[self.rows[-1]]} may be minutes and seconds, or hours "
                "and minutes: add (mm:ss) or (hh:mm) to their heading, or give --step"
            )
        for row, cell in self._cells.items():
            try:
                self.stamps.append(Stamp.of(cell, unit == "m"))
            except ValueError:
                raise self._fault(row) from None
            if bool(self.stamps[-1].date) != bool(self.stamps[0].date):
                raise self._fault(row)
        self.is_dated = bool(self.stamps and self.stamps[0].date)
        headings = " ".join(h.text for n, h in enumerate(track.names) if n == column or h.is_date)
        named = re.search(rf"[(\[, ]({ZONE})\b(?!/)", headings)
        self.zones = [stamp.zone or (named[1] if named else "") for stamp in self.stamps]
        self.fractions = np.array([stamp.fraction for stamp in self.stamps])
        for place, heading in enumerate(track.names if self.rows else ()):
            # Some loggers write the parts of a second in a column of their own.
            if (small := unit_of(heading.name)) in ("ms", "us") and not self.fractions.any():
                parts = np.nan_to_num(track.table.values[self.rows, place]) * seconds_in(small)
                self.fractions = parts if 0 <= parts.min() <= parts.max() < 1 else self.fractions

    def seconds(self, clock: Clock) -> Array:
        """Return each stamp's whole seconds in universal time."""
        with located(self.track.path):
            walls = np.empty(len(self.stamps))
            for place, stamp in enumerate(self.stamps):
                try:
                    walls[place] = stamp.on_the_wall(str(clock.order))
                except (ValueError, OverflowError):
                    raise self._fault(self.rows[place]) from None
            times = clock.universal(walls, self.zones)
            if clock.zone:
                # Some programs put today's offset in the heading, and yet list local times.
                local = clock.universal(walls, [stamp.zone for stamp in self.stamps])
                times = steadiest([times, local])
            for place in np.flatnonzero(np.isnan(times))[:1]:
                raise self._fault(self.rows[place])
            if clock.dated and np.ptp(walls):
                self._refuse_summer_time(walls, times, clock)
            return times

    def _refuse_summer_time(self, walls: Array, times: Array, clock: Clock) -> None:
        """Refuse a step that is an hour off the usual one just when clocks change, unless known."""
        steps = np.diff(walls)
        usual = np.median(steps[steps != 0])
        way = -1 if usual < 0 else 1
        hours = np.round(way * (steps - usual) / HOUR, 2)
        for place in np.flatnonzero((np.abs(hours) == 1) & (steps == np.diff(times))):
            before, after = walls[place : place + 2][::way]
            gain = HOUR * hours[place]
            if not self.stamps[place].zone and is_change_of_clocks(before, after, gain, clock.zone):
                raise InputError(
                    f"line {self.track.table.lines[self.rows[place + 1]]}: the clock moves by an "
                    "hour just as summer time begins or ends: name its time zone, as in --timezone "
                    "Europe/Berlin, or give --timezone UTC if it is never changed"
                )

    def _fault(self, row: int) -> InputError:
        return InputError(
            f"line {self.track.table.lines[row]}: {self._cells[row][:40]!r} is not a time stamp "
            "like the rest, or no such moment exists: correct it"
        )


def _joined(track: Track, column: int) -> dict[int, str]:
    """Return a column's stamps by row. Dates alone are joined to the nearest clock times alone."""

    def kind(stamps: dict[int, str]) -> tuple[bool, bool]:
        first = STAMP.fullmatch(next(iter(stamps.values()), ""))
        return bool(first and (first["date"] or first["after"])), bool(first and first["h"])

    cells = _written(track, column)
    has_date, has_clock = kind(cells)
    named = (n for n, name in enumerate(track.names) if name.is_date or name.role == "t")
    others = sorted({*track.table.stamps, *named} - {column}, key=lambda n: abs(n - column))
    for other in others if has_date != has_clock else ():
        if kind(half := _written(track, other)) == (has_clock, has_date):
            day, hour = (cells, half) if has_date else (half, cells)
            return {row: f"{day[row]} {hour[row]}" if row in day else hour[row] for row in hour}
    return cells


def _written(track: Track, column: int) -> dict[int, str]:
    """Return a column's stamps by row, even if they were saved as numbers."""
    table = track.table
    table.refuse_text(column)
    rows = np.flatnonzero(~np.isnan(table.values[:, column]))
    if column not in table.stamps:
        name = replace(track.heading(column), unit=track.unit(column, TIME_UNITS))
        is_beside_dates = any(other.is_date for other in track.names)
        stamps = as_stamps(table.column(column)[rows], name, is_beside_dates)
        return dict(zip(rows.tolist(), stamps, strict=False))
    for row in np.setdiff1d(rows, list(table.stamps[column]))[:1]:
        raise InputError(f"line {table.lines[row]}: a plain number stands among time stamps")
    return table.stamps[column]
