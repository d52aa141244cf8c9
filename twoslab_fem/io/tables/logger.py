"""Logger files: a clock, and a column for each sensor. Several files make one record."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.tables.clock import Clock
from twoslab_fem.io.tables.columns import find_column
from twoslab_fem.io.tables.stamps import STAMP, settle_order
from twoslab_fem.io.tables.tracks import Track, column_in
from twoslab_fem.model.log import Log, Sensor
from twoslab_fem.model.readings import logged, require_all_or_no_sigma


def read_record(
    tracks: list[Track], sensors: Mapping[str, Sensor], step: float | None, order: str | None
) -> tuple[dict[str, Array], Log]:
    """Return one reading per row and sensor, less the sensor's offset, on the files' one clock."""
    require_all_or_no_sigma(sensors)
    if len(tracks) > 1 and order is None:
        columns = (stamps for track in tracks for stamps in track.table.stamps.values())
        stamps = (STAMP.fullmatch(cell) for column in columns for cell in column.values())
        order = settle_order(dict.fromkeys(s["date"] for s in stamps if s and s["date"]))
    places, timings, pieces = [], [], []
    for track in tracks:
        with located(track.path):
            in_track = {name: track.place(name, len(tracks) == 1) for name in sensors}
            places.append({name: place for name, place in in_track.items() if place is not None})
            if len(tracks) > 1 and len(set(places[-1].values())) < len(places[-1]):
                raise InputError(f"one column could be {' or '.join(places[-1])}: rename the file")
            timings.append(track.times(list(places[-1].values()), step, order))
    placed = set().union(*places)
    for name in (name for name in sensors if name not in placed):
        raise InputError(f"no file has a column {name}, or that in its own name: rename one")
    times, clock = _aligned(timings)
    for track, own_places, own_times in zip(tracks, places, times, strict=True):
        with located(track.path):
            pieces += [_readings(track, own_places, sensors, own_times)] if own_places else []
    parts = {
        key: np.concatenate([piece[key] for piece in pieces]) for key in next(iter(pieces), ())
    }
    return parts, Log(np.concatenate(times), partial(column_in, tracks), clock, dict(sensors))


def _aligned(timings: list[tuple[Array, Clock]]) -> tuple[list[Array], Clock]:
    """Count from the earliest stamp of all. A file that names no zone shares the others'."""
    clocks = [clock for _, clock in timings]
    if len({(clock.zero is None, clock.dated) for clock in clocks}) > 1:
        raise InputError("the files' clocks differ in kind: give them all dates, or all numbers")
    main = next((clock for clock in clocks if clock.zoned), clocks[0])
    if main.zero is None:
        return [times for times, _ in timings], main
    zeros = [(clock.zero or 0) - (0 if clock.zoned else main.zone) for clock in clocks]
    shifted = [times + (zero - min(zeros)) for (times, _), zero in zip(timings, zeros, strict=True)]
    return shifted, replace(main, zero=min(zeros))


def _readings(
    track: Track, places: dict[str, int], sensors: Mapping[str, Sensor], times: Array
) -> dict[str, Array]:
    def sigmas(name: str, values: Array) -> Array:
        place = find_column(track.names, track.table.values.shape[1], name)
        return track.table.sigma(place, values)

    return logged(times, sensors, list(places), lambda name: track.column(places[name]), sigmas)
