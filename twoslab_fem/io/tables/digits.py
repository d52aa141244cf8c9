"""Dates and clocks that were saved as plain numbers, and are told by the whole column."""

import re

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.tables.heading import Heading
from twoslab_fem.io.tables.stamps import DAY

_COMPACT = re.compile(
    r"((?:19|20|21)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:([0-2]\d)(?:([0-5]\d)([0-5]\d)?)?)?"
)
# Spreadsheets count days from the end of 1899. These are 1970 and 2100.
_SERIAL_LOW, _SERIAL_HIGH = 25_569, 73_051
# A logger keeps its usual step at least this often. Times that widen, as 10, 20, 50, 100, do not.
_EVEN = 0.9


def spelled(digits: str) -> str | None:
    """Return the stamp that digits such as 202503272330 stand for, if they do."""
    if not (parts := _COMPACT.fullmatch(digits)):
        return None
    date, clock = parts.groups("00")[:3], parts.groups("00")[3:]
    return "-".join(date) + (f" {':'.join(clock)}" if parts[4] else "")


def as_stamps(values: Array, name: Heading, is_beside_dates: bool) -> list[str]:
    """Return the stamps that a column of numbers stands for; none if it counts plain time."""
    if name.is_duration or not len(values):
        return []
    if _is_serial(values, name):
        return _of_serial(values)
    if (values % 1).any() or values.min() < 0:
        return []
    if spelled(f"{values[len(values) // 2]:.0f}"):
        stamps = [spelled(f"{value:.0f}") or f"{value:.0f}" for value in values]
        # Unix time has ten digits too, so up to that length every number must be a date.
        return stamps if values.max() > 1e11 or not any(map(str.isdigit, stamps)) else []
    hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
    if hours.max() > 23 or max(minutes.max(), seconds.max()) > 59:
        return []
    as_clock = even_steps(3600 * hours + 60 * minutes + seconds)
    is_more_even = as_clock > max(even_steps(values), _EVEN * (len(values) - 1))
    if is_more_even and not hours.any():
        raise InputError(
            f"{name.text or 'the time'} jumps as a clock does, from 59 to 100. It may be hours and "
            "minutes, or minutes and seconds: give the time between rows with --step"
        )
    if hours.any() and (is_more_even or is_beside_dates):
        return [re.sub(r"(..)(..)(..)", r"\1:\2:\3", f"{value:06.0f}") for value in values]
    return []


def even_steps(times: Array) -> int:
    """Count the steps of a record that are no gap, beside its usual step."""
    steps = np.abs(np.diff(times))
    steps = steps[steps > 0]
    return int(np.sum(steps < 1.5 * np.median(steps))) if len(steps) else 0


def _is_serial(values: Array, name: Heading) -> bool:
    """Tell a spreadsheet's days from elapsed times: by the heading, or by a logger's steps."""
    if len(values) < 2 or not _SERIAL_LOW < values.min() <= values.max() < _SERIAL_HIGH:
        return False
    if name.is_date:
        return True
    if len(values) < 4 or _are_whole(1000 * values, 1e-5):
        return False
    step = np.median(np.abs(np.diff(values))) * DAY
    if step < 59:
        return step < 1 or _are_whole(DAY * values, 0.05)
    # A frame rate of 30 or 60 a second looks like steps of 48 or 24 minutes, which no one logs at.
    minutes = round(step / 60)
    return _are_whole(1440 * values, 0.02) and (minutes % 5 == 0 or 60 % minutes == 0)


def _of_serial(days: Array) -> list[str]:
    # Few decimals leave the stamps a little off the whole minutes or seconds that were logged.
    for unit, ticks in ("D", 1), ("m", 1440), ("s", DAY), ("ms", 1000 * DAY):
        if unit == "ms" or (_are_whole(ticks * days, 0.05) and np.ptp(ticks * days) > 0.9):
            break
    counts = (ticks * days).round().astype(f"m8[{unit}]")
    return (np.datetime64("1899-12-30") + counts).astype(str).tolist()


def _are_whole(values: Array, tolerance: float) -> bool:
    return bool(np.abs(values - values.round()).max() < tolerance)
