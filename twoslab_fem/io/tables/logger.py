"""Logger files: a clock, and a column for each sensor."""

import logging
from collections.abc import Mapping
from functools import partial

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.tables.clock import Clock, read_times, refuse_backward
from twoslab_fem.io.tables.columns import Heading, assign_roles, find_column
from twoslab_fem.io.tables.table import Table
from twoslab_fem.model.log import Log, Sensor

log = logging.getLogger(__name__)


def logger_times(
    table: Table,
    names: list[Heading],
    chosen: dict[str, str],
    sensors: Mapping[str, Sensor],
    step: float | None,
    order: str | None,
) -> tuple[Array, Clock]:
    """Return each row's time, from the file's clock or else from `step`."""
    places = [find_column(names, table.values.shape[1], name) for name in sensors]
    if table.events:
        line, text = table.events[0]
        count = len(table.events)
        log.warning("%d lines of text were skipped, the first being line %d: %r", count, line, text)
    if step is not None:
        # A row of separators alone is a sample that was lost.
        lines = np.union1d(table.lines, [n for n in table.blank if n > table.lines[0]])
        return step * np.searchsorted(lines, table.lines), Clock()
    others = [Heading("", "", "") if n in places else name for n, name in enumerate(names)]
    try:
        column = assign_roles(table, others, chosen, ["t"])["t"]
    except InputError as error:
        raise InputError(
            f"{error} If it has no clock, give the time between rows: --step"
        ) from None
    times, clock = read_times(table, names, column, order)
    refuse_backward(table, times, clock)
    return times, clock


def logger_readings(
    table: Table, names: list[Heading], dimension: int, sensors: Mapping[str, Sensor], times: Array
) -> dict[str, Array]:
    """Return one reading per row and sensor, less the sensor's offset."""
    width = table.values.shape[1]
    for name, sensor in sensors.items():
        if np.size(sensor.position) != dimension:
            raise InputError(f"the position of sensor {name} needs {dimension} coordinates")
    values = np.column_stack([table.column(find_column(names, width, name)) for name in sensors])
    parts = {
        "points": np.tile([sensor.position for sensor in sensors.values()], (len(times), 1)),
        "values": values.ravel(),
        "times": np.repeat(times, len(sensors)),
        "sensor": np.tile(np.arange(len(sensors)), len(times)),
    }
    levels = [sensor.sigma for sensor in sensors.values() if sensor.sigma is not None]
    if levels and len(levels) < len(sensors):
        raise InputError("either every sensor has a sigma, or none")
    if levels:
        sigmas = [
            table.sigma(find_column(names, width, level), column)
            if isinstance(level, str)
            else np.full(len(times), level)
            for level, column in zip(levels, values.T, strict=True)
        ]
        parts["sigma"] = np.column_stack(sigmas).ravel()
    return parts


def log_of(
    table: Table,
    names: list[Heading],
    timing: tuple[Array, Clock],
    sensors: Mapping[str, Sensor],
    dead: list[float],
) -> Log:
    """Keep the file's other columns at hand, for walls and sources that name them."""
    return Log(timing[0], partial(_named_column, table, names, dead), timing[1], dict(sensors))


def _named_column(table: Table, names: list[Heading], dead: list[float], name: str) -> Array:
    values = table.column(find_column(names, table.values.shape[1], name))
    return np.where(np.isin(values, dead), np.nan, values)
