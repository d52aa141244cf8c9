"""A forward run beside a record: where it starts, and how far it is from the readings."""

from dataclasses import replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import Caveat, InputError
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.checks import finite, positive
from twoslab_fem.model.initial import Initial
from twoslab_fem.model.log import Log
from twoslab_fem.model.readings import Readings, log_of, selected, thermometers, within
from twoslab_fem.model.sides import Side
from twoslab_fem.observation.measured import (
    Measured,
    beginning,
    measured_before,
    row_times,
    with_past,
)
from twoslab_fem.observation.points import misfit
from twoslab_fem.observation.sensors import probe_for
from twoslab_fem.projection.forward import at_start
from twoslab_fem.projection.trajectory import Trajectory

GUESSED_START = Caveat(
    "guessed start",
    "the run starts from a smooth guess through the first readings: if you know how the "
    "experiment began, declare [initial]",
)


def is_record(data: Any) -> bool:
    """Tell whether these are readings at several times."""
    return isinstance(data, Readings) and data.times is not None and bool(np.ptp(data.times))


def at_beginning(
    initial: Initial | None,
    record: Readings | Log | None,
    duration: float | None,
    start: float | None,
    source: Any,
    side: Side,
) -> Measured:
    """Place a run at a declared initial condition, or else at a record's first readings.

    By default it lasts until the record's last row.
    """
    times = np.zeros(1) if record is None else row_times(record)
    start = None if start is None else finite("start", start)
    if initial is None:
        later = within(thermometers(record), (start, None))
        first = selected(later, later.times == later.times.min())
        return at_start(first, _span(duration, first.times[0], times), None, source, side)
    if start is None:
        start = beginning(record, initial) or 0.0
    drive = Drive(start, _span(duration, start, times), source, log_of(record))
    return with_past(Measured(None, drive, side), record, initial)


def _span(duration: float | None, start: float, times: Any) -> float:
    if duration is None and np.nanmax(times) <= start:
        raise InputError("there is no record after the start to end the run: give a duration")
    return positive("duration", float(np.nanmax(times)) - start if duration is None else duration)


def during(drive: Drive, record: Any, side: Side) -> Measured | None:
    """Return a record's readings within a run, if it has any."""
    start, duration = drive.start, drive.duration
    if not isinstance(record, Readings):
        return None
    if not (inside := np.abs(record.times - start - duration / 2) <= duration * 0.5000000001).any():
        return None
    return replace(measured_before(selected(record, inside), duration, start), side=side)


def beside(trajectory: Trajectory, placed: Measured) -> Array:
    """Return the readings less the run. Collective."""
    return misfit(probe_for(trajectory.modes, placed), placed, trajectory.states)
