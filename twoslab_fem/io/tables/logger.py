"""Logger files: a clock, and a column for each sensor. Several files make one record."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.tables.clock import Clock, read_times
from twoslab_fem.io.tables.columns import find_column
from twoslab_fem.io.tables.tracks import Track
from twoslab_fem.io.tables.units import seconds_in
from twoslab_fem.model.log import Log, Sensor
from twoslab_fem.model.readings import logged, require_all_or_no_sigma

log = logging.getLogger(__name__)
# Jitter repeats a stamp now and then. A clock that stands still more often has lost digits.
_MOST_REPEATED = 0.2


@dataclass(frozen=True, eq=False)
class _Timed:
    """A file on the record's clock.

    Attributes:
        places: The column of each sensor that it holds.
        times: Of its rows.
        shifts: How long after its row's time each column's value stands.
    """

    track: Track
    places: dict[str, int]
    times: Array
    shifts: Array

    @property
    def used_shifts(self) -> Array:
        """The distinct shifts of its sensors, or of all its columns if it has none."""
        return np.unique(self.shifts[list(self.places.values()) or slice(None)])


def read_record(
    tracks: list[Track], sensors: Mapping[str, Sensor], step: float | None, clock: Clock
) -> tuple[dict[str, Array], Log]:
    """Return one reading per row and sensor, less the sensor's offset, on the files' one clock."""
    require_all_or_no_sigma(sensors)
    places = [_places(track, sensors, len(tracks) == 1) for track in tracks]
    for name in (name for name in sensors if not any(name in held for held in places)):
        raise InputError(f"no file has a column {name}, or that in its own name: rename one")
    if step is None:
        files, clock = _timed(tracks, places, clock)
    else:
        files = [_stepped(*pair, step) for pair in zip(tracks, places, strict=True)]
    pieces = []
    for file in files:
        with located(file.track.path):
            pieces += [_readings(file, sensors, shift) for shift in file.used_shifts if file.places]
    parts = {
        key: np.concatenate([piece[key] for piece in pieces]) for key in next(iter(pieces), ())
    }
    times = np.concatenate([file.times + shift for file in files for shift in file.used_shifts])
    return parts, Log(times, partial(_column, files), clock, dict(sensors))


def _places(track: Track, sensors: Mapping[str, Sensor], is_alone: bool) -> dict[str, int]:
    with located(track.path):
        places = {name: track.place(name, is_alone) for name in sensors}
        held = {name: place for name, place in places.items() if place is not None}
        if not is_alone and len(set(held.values())) < len(held):
            raise InputError(f"one column could be {' or '.join(held)}: rename the file")
    for line, text in track.table.events[:1]:
        skipped = "%s: %d lines of text were skipped, the first being line %d: %r"
        log.warning(skipped, track.path.name, len(track.table.events), line, text)
    return held


def _stepped(track: Track, places: dict[str, int], step: float) -> _Timed:
    table = track.table
    # A row of separators alone is a sample that was lost.
    lines = np.union1d(table.lines, [n for n in table.blank if n > table.lines[0]])
    times = step * np.searchsorted(lines, table.lines)
    return _Timed(track, places, times, np.zeros(table.values.shape[1]))


def _timed(
    tracks: list[Track], places: list[dict[str, int]], clock: Clock
) -> tuple[list[_Timed], Clock]:
    """Time the files by their clocks. An average stands at the middle of its interval."""
    columns = [(t, t.time_column(list(p.values()))) for t, p in zip(tracks, places, strict=True)]
    stamped, clock = read_times(columns, clock, is_in_order=len(tracks) == 1)
    files = []
    for (track, column), held, times in zip(columns, places, stamped, strict=True):
        for place in held.values() or [column]:
            with located(track.path):
                _check_steps(track, times, place)
        halves = [-float(track.heading(n).is_average) for n in range(track.table.values.shape[1])]
        if edge := re.fullmatch(r"(?i)timestamp.?(start|(end))", track.heading(column).name):
            halves = [-1 if edge[2] else 1] * len(halves)
        steps = np.diff(np.unique(times[~np.isnan(times)]))
        interval = np.median(steps) if len(steps) else 0
        files.append(_Timed(track, held, times, interval / 2 * np.array(halves)))
    if clock.zero is None:
        return files, clock
    first = min(np.nanmin(file.times) + file.used_shifts[0] for file in files)
    files = [replace(file, shifts=file.shifts - first) for file in files]
    return files, replace(clock, zero=clock.zero + first * seconds_in(clock.unit))


def _check_steps(track: Track, times: Array, place: int) -> None:
    """Refuse a clock that turns back or stands still, over a column. It may run from new to old."""
    rows = np.flatnonzero(~np.isnan(times + track.table.values[:, place]))
    steps = np.diff(times[rows])
    steps *= -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    lines, remedy = track.table.lines[rows[1:]], "or give the time between rows with --step"
    if (steps == 0).sum() > max(_MOST_REPEATED * len(steps), 1):
        raise InputError(
            f"line {lines[np.argmax(steps == 0)]}: the clock stands still for several rows, so it "
            f"has lost its last digits or its time of day: export it whole, {remedy}"
        )
    # At half an hour's step or more, a repeated stamp is the hour that summer time gives back.
    is_slow = track.table.stamps and steps.sum() * seconds_in(track.units.time) > 1500 * len(steps)
    for back in np.flatnonzero(steps <= 0 if is_slow else steps < 0)[:1]:
        raise InputError(
            f"line {lines[back]}: the clock stops or runs backward, as at the end of summer time "
            f"or when a logger starts anew: name its zone with --timezone, split the file, {remedy}"
        )


def _readings(file: _Timed, sensors: Mapping[str, Sensor], shift: float) -> dict[str, Array]:
    track = file.track

    def values(name: str) -> Array:
        if np.isnan(column := track.column(file.places[name], sensors[name].measures)).all():
            log.warning("%s: sensor %s has no reading, and is left out", track.path.name, name)
        return column

    def sigmas(name: str, values: Array) -> Array:
        is_flux = any(s.sigma == name and s.measures == "flux" for s in sensors.values())
        place = find_column(track.names, track.table.values.shape[1], name)
        return track.sigma(place, values, is_flux)

    names = [name for name, place in file.places.items() if file.shifts[place] == shift]
    return logged(file.times + shift, sensors, names, values, sigmas)


def _column(files: list[_Timed], name: str) -> Array:
    """Return a column that a wall or a source names, at the times of the record's `Log`."""
    places = [file.track.place(name, len(files) == 1) for file in files]
    if all(place is None for place in places):
        raise InputError("no file has such a column, or that in its own name")
    parts = []
    for file, place in zip(files, places, strict=True):
        values = np.nan * file.times if place is None else file.track.column(place)
        rows = np.argsort(file.times)[: np.count_nonzero(~np.isnan(file.times))]
        for shift in file.used_shifts:
            late = 0 if place is None else shift - file.shifts[place]
            parts.append(
                np.interp(file.times + late, file.times[rows], values[rows]) if late else values
            )
    return np.concatenate(parts)
