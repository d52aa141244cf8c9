"""A table's times: plain numbers, or stamps as seconds since the earliest."""

import logging
import re
from dataclasses import dataclass
from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.tables.columns import Heading
from twoslab_fem.io.tables.stamps import DAY, STAMP, clock_seconds, day_number, settle_order
from twoslab_fem.io.tables.table import Table
from twoslab_fem.model.checks import finite

log = logging.getLogger(__name__)
_COMPACT = re.compile(r"((?:19|20|21)\d\d)(\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?")
# Spreadsheets count days from 1899. These are 1970, 2000 and 2100.
_SERIAL_LOW, _SERIAL_2000, _SERIAL_HIGH = 25_569, 36_526, 73_051
# At this step or more, a repeated stamp is the hour that summer time gives back, not a fast logger.
_SLOW_STEP = 1800
_PER_SECOND = dict.fromkeys(["ms", "msec", "millisecond", "milliseconds"], 1e3)
_PER_SECOND |= dict.fromkeys(["us", "μs", "usec", "microsecond", "microseconds"], 1e6)


@dataclass(frozen=True)
class Clock:
    """Turns a number or a stamp into a time on a file's clock.

    Attributes:
        zero: The earliest stamp, in seconds since 2000 or since midnight; None for plain numbers.
        dated: Whether the file's stamps have dates.
        order: Of day, month and year in them.
        zone: Their lead over UTC, in seconds, which a stamp that names no zone is taken to share.
        zoned: Whether the file names that zone.
    """

    zero: float | None = None
    dated: bool = False
    order: str = "ymd"
    zone: float = 0.0
    zoned: bool = False

    def __call__(self, when: Any) -> float:
        text = when.isoformat() if isinstance(when, datetime) else str(when).strip()
        if self.dated and isinstance(when, Real | str) and len(text.removesuffix(".0")) >= 8:
            text = _spelled(text.removesuffix(".0")) or text
        if not (stamp := STAMP.fullmatch(text)):
            try:
                return finite("an end of the window", float(text))
            except ValueError:
                raise InputError(f"{text!r} is neither a number nor a time stamp") from None
        if self.zero is None or (stamp["date"] and not self.dated):
            raise InputError(f"the file has no stamps like {text!r}: give a number on its clock")
        try:
            day = day_number(stamp["date"], self.order) * DAY if stamp["date"] else None
            seconds = clock_seconds(stamp) - self.zone * (_zone(stamp) is None)
        except ValueError:
            raise InputError(f"{text!r} is no date and time in the order {self.order}") from None
        first_day = (self.zero + self.zone) // DAY * DAY * self.dated
        return (first_day if day is None else day) + seconds - self.zero


def read_times(
    table: Table, names: list[Heading], column: int, order: str | None
) -> tuple[Array, Clock]:
    """Read a column of times. A column of dates alone is joined to one of clock times alone."""
    name = names[column] if names else Heading("", "", "")
    cells = _joined(table, column) or ({} if name.is_duration else _compact(table, column))
    if not cells:
        times = table.column(column)
        if not _is_serial(times[~np.isnan(times)], name):
            return times, Clock()
        log.warning("%s was read as spreadsheet dates, and is now in seconds", name.text)
        seconds = np.round((times - _SERIAL_2000) * DAY, 1)
        return seconds - np.nanmin(seconds), Clock(float(np.nanmin(seconds)), True)
    stamps = {row: STAMP.fullmatch(cell) for row, cell in cells.items()}
    dates = dict.fromkeys(stamp["date"] for stamp in stamps.values() if stamp and stamp["date"])
    order = order or settle_order(dates)
    minutes_first = bool(re.search(r"(?<![h:])mm?:ss", name.text, re.IGNORECASE))
    times, days, zone, since = np.full(len(table.values), np.nan), {}, None, None
    for row, stamp in stamps.items():
        try:
            if not stamp or bool(stamp["date"]) != bool(dates):
                raise ValueError
            if (text := stamp["date"]) not in days:
                days[text] = day_number(text, order) * DAY if text else 0
            since = (
                days[text] + int(clock_seconds(stamp, minutes_first)) if since is None else since
            )
            times[row] = clock_seconds(stamp, minutes_first, since - days[text])
        except (ValueError, OverflowError):
            raise InputError(
                f"line {table.lines[row]}: {cells[row][:40]!r} is not a time stamp like the rest, "
                "or no such moment exists: correct it"
            ) from None
        zone = _zone(stamp) if zone is None else zone
    assert stamp is not None and since is not None
    if not any(stamp and stamp["part"] for stamp in stamps.values()):
        times += _fractions(table, names)
    if zone is None and (named := re.search(r"GMT ?([+-])(\d\d):?(\d\d)", name.text)) and dates:
        zone = 3600 * int(named[1] + named[2]) + 60 * int(named[1] + named[3])
        since -= zone
    if not (dates or stamp["s"] or stamp["part"] or stamp["half"] or minutes_first):
        log.warning("times such as %s were read as hours and minutes", stamp[0])
    known = times[~np.isnan(times)]
    if not dates and (np.diff(known) < -DAY / 2).any() and since + known.max() < DAY:
        raise InputError("the clock passes midnight: write dates too, or the elapsed time")
    clock = Clock(since + float(known.min()), bool(dates), order, zone or 0.0, zone is not None)
    return times - known.min(), clock


def _fractions(table: Table, names: list[Heading]) -> Array | float:
    """Return the parts of a second that a logger writes in a column of their own."""
    for column, heading in enumerate(names):
        if (per_second := _PER_SECOND.get(heading.name.lower())) and column not in table.stamps:
            parts = np.nan_to_num(table.column(column)) / per_second
            if parts.min() >= 0 and parts.max() < 1:
                return parts
    return 0.0


def refuse_backward(table: Table, times: Array, clock: Clock) -> None:
    """Name the place where a logger's clock turns back. A file may run from new to old."""
    known = np.flatnonzero(~np.isnan(times))
    steps = np.diff(times[known])
    steps *= -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    slow = clock.dated and len(steps) > 2 and np.median(steps) >= _SLOW_STEP
    if not (back := np.flatnonzero(steps <= 0 if slow else steps < 0)).size:
        return
    step = steps[back[0]]
    what = f"runs backward by {-step:g}" if step else "stands still, or runs backward"
    message = f"line {table.lines[known[back[0] + 1]]}: the clock {what}"
    if clock.zero is None:
        log.warning("%s. The times were taken as they stand", message)
        return
    raise InputError(
        f"{message}, as at the end of summer time: write the stamps with their zone or in UTC, "
        "or give the time between rows with --step"
    )


def _zone(stamp: re.Match[str]) -> float | None:
    if not stamp["zone"]:
        return 0.0 if stamp[0].lower().endswith(("z", "utc", "gmt")) else None
    return 3600 * int(stamp["zone"]) + 60 * int(stamp["zone"][0] + (stamp["zone_m"] or "0"))


def _joined(table: Table, column: int) -> dict[int, str]:
    """Return a column's stamps by row, completed from the one column that has their other half."""
    if not (cells := table.stamps.get(column)):
        return {}
    table.refuse_text(column)
    if (
        plain := np.setdiff1d(np.flatnonzero(~np.isnan(table.values[:, column])), list(cells))
    ).size:
        raise InputError(f"line {table.lines[plain[0]]}: a plain number stands among time stamps")
    kinds = {n: {":" in cell for cell in other.values()} for n, other in table.stamps.items()}
    firsts = {n: STAMP.fullmatch(next(iter(c.values()))) for n, c in table.stamps.items()}
    dated = {n: bool(first and first["date"]) for n, first in firsts.items()}
    dates = [n for n in kinds if kinds[n] == {False}]
    clocks = [n for n in kinds if kinds[n] == {True} and not dated[n]]
    if not (dates and clocks and column in dates + clocks):
        return cells
    day, hour = (table.stamps[min(c, key=lambda n: abs(n - column))] for c in (dates, clocks))
    return {row: f"{day[row]} {hour[row]}" if row in day else hour[row] for row in hour}


def _compact(table: Table, column: int) -> dict[int, str]:
    """Spell out stamps such as 202503272330. Shorter forms must all be dates, or are numbers."""
    values = table.column(column)
    rows = np.flatnonzero(~np.isnan(values))
    known = values[rows]
    if not len(rows) or (known % 1).any() or not 1.9e7 < np.median(known) < 2.2e13:
        return {}
    if not _COMPACT.fullmatch(f"{np.median(known):.0f}"):
        return {}
    cells = {row: _spelled(f"{value:.0f}") for row, value in zip(rows.tolist(), known, strict=True)}
    if not all(cells.values()) and (np.median(known) < 1e11 or not cells[rows[0]]):
        return {}
    return {row: cell or f"{values[row]:.0f}" for row, cell in cells.items()}


def _spelled(digits: str) -> str | None:
    if not (parts := _COMPACT.fullmatch(digits)):
        return None
    year, month, day, hour, minute, second = parts.groups("00")
    exists = "01" <= month <= "12" and "01" <= day <= "31" and hour <= "24"
    text = f"{year}-{month}-{day} {hour}:{minute}:{second}"
    return text if exists and max(minute, second) < "60" else None


def _is_serial(values: Array, name: Heading) -> bool:
    """Tell days since 1899 from elapsed times: by the heading, or by steps of whole minutes."""
    if len(values) < 2 or not _SERIAL_LOW < values.min() <= values.max() < _SERIAL_HIGH:
        return False
    if re.search("date|datum", name.name, re.IGNORECASE):
        return True
    minutes, thousandths = values * 1440, values * 1000
    on_minutes = np.abs(minutes - minutes.round()).max() < 0.02
    decimal = np.abs(thousandths - thousandths.round()).max() < 1e-5
    # A frame rate of 30 or 60 a second looks like steps of 48 or 24 minutes, which no one logs at.
    step = round(np.abs(np.diff(minutes)).min())
    is_usual = step % 5 == 0 or 60 % step == 0
    is_bare = not (name.unit or name.is_duration)
    return is_bare and len(values) > 3 and on_minutes and is_usual and not decimal
