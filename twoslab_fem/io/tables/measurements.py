"""Readings from a table of points, a logger file or a camera frame."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.tables.clock import Clock, read_times
from twoslab_fem.io.tables.columns import Heading, assign_roles, headings, timed_columns
from twoslab_fem.io.tables.frames import frame_readings
from twoslab_fem.io.tables.logger import log_of, logger_readings, logger_times
from twoslab_fem.io.tables.numbers import as_missing_value
from twoslab_fem.io.tables.stamps import ORDERS
from twoslab_fem.io.tables.table import Table, read_table
from twoslab_fem.model.checks import finite_array, one_of, positive
from twoslab_fem.model.log import Sensor
from twoslab_fem.model.readings import Readings


def read_measurements(
    path: str | PathLike[str],
    dimension: int,
    *,
    columns: Mapping[str, str | int] | None = None,
    scale: float = 1.0,
    extent: Sequence[float] | None = None,
    first_row: str = "top",
    sensors: Mapping[str, Sensor] | None = None,
    decimal: str | None = None,
    missing: Iterable[str] = (),
    sheet: str | None = None,
    step: float | None = None,
    date_order: str | None = None,
    pixels: Sequence[int] | None = None,
) -> Readings:
    """Read temperatures from delimited text, a workbook, .npy or TIFF. Not collective.

    Args:
        path: The file.
        dimension: The body's.
        columns: The column, by name or by number from 1, of any of x, y, z, T, t and sigma.
        scale: Multiplies the file's coordinates, or `extent`.
        extent: Reads a camera frame whose outer edges are (left, right, bottom, top). In 3D,
            add the z of its plane.
        first_row: Whether the frame's first row is its "top" or its "bottom".
        sensors: Reads a logger file: a time column, and these sensors' columns by name.
        decimal: "." or ",", if the numbers leave it open.
        missing: More marks for a missing reading, such as "-9999".
        sheet: The sheet of a workbook.
        step: The time between the rows of a logger file with no clock, or between frames.
        date_order: "dmy", "mdy" or "ymd", if the dates leave it open.
        pixels: A frame's columns and rows, if its empty edges leave them open.

    Returns:
        The readings, with `dropped` set to the number that were empty or dead.
    """
    marks = {str(mark) for mark in ([missing] if isinstance(missing, str) else missing)}
    chosen = {role: str(column) for role, column in (columns or {}).items()}
    scale = positive("scale", scale)
    one_of("first_row", first_row, ["top", "bottom"])
    if decimal is not None:
        one_of("decimal mark", decimal, ".,")
    if date_order is not None:
        one_of("date order", date_order, ORDERS)
    step, sensors = None if step is None else positive("step", step), sensors or {}
    dead = [value for value in map(as_missing_value, marks) if value is not None]
    with located(path):
        table = read_table(Path(path), decimal, marks, sheet, [*sensors, *chosen.values()])
        names, timing = headings(table), None
        if extent is not None:
            edges = scale * finite_array("extent", extent)
            parts = frame_readings(table, names, dimension, edges, first_row, pixels, step)
        elif table.frames is not None:
            raise InputError("it holds camera frames: give their edges with --extent")
        elif sensors and "x" not in chosen and all(name.role != "x" for name in names):
            timing = logger_times(table, names, chosen, sensors, step, date_order)
            parts = logger_readings(table, names, dimension, sensors, timing[0])
        elif step is not None:
            raise InputError("--step is for a logger file or a sequence of frames, not for points")
        elif timed := timed_columns(names, chosen.get("T")):
            parts = _column_per_time(table, names, dimension, chosen, scale, timed)
        else:
            parts, timing = _point_table(table, names, dimension, chosen, scale, date_order)
        keep = ~np.isin(parts["values"], dead)
        for part in parts.values():
            keep &= ~np.isnan(part).reshape(len(keep), -1).any(axis=1)
        if not keep.any():
            raise InputError("every reading is empty or dead")
        if "sensor" in parts:
            offsets = np.array([sensor.offset for sensor in sensors.values()])
            parts["values"] = parts["values"] - offsets[parts["sensor"]]
        return Readings(
            **{name: part[keep] for name, part in parts.items()},
            dropped=int((~keep).sum()),
            log=timing and log_of(table, names, timing, sensors if "sensor" in parts else {}, dead),
        )


def read_points(path: Path, dimension: int, scale: float, decimal: str | None) -> Array:
    """Read a table of points, every row of which must be whole."""
    scale = positive("scale", scale)
    with located(path):
        table = read_table(path, decimal, set(), None)
        roles = assign_roles(table, headings(table), {}, list("xyz"[:dimension]))
        points = _points(table, roles, dimension) * scale
        if (gap := np.isnan(points).any(axis=1)).any():
            raise InputError(f"line {table.lines[np.argmax(gap)]} lacks a coordinate")
        return points


def _points(table: Table, roles: dict[str, int], dimension: int) -> Array:
    table.refuse_events()
    for axis in "xyz"[dimension:]:
        spare = table.column(roles[axis]) if axis in roles else np.zeros(1)
        if len(np.unique(spare[~np.isnan(spare)])) > 1:
            raise InputError(
                f"{axis} varies, but the body is {dimension}D: check the case's geometry, "
                "or remove that column"
            )
    return np.column_stack([table.column(roles[axis]) for axis in "xyz"[:dimension]])


def _column_per_time(
    table: Table,
    names: list[Heading],
    dimension: int,
    chosen: dict[str, str],
    scale: float,
    timed: dict[int, float],
) -> dict[str, Array]:
    """Read an export whose headings give the times, as COMSOL's do."""
    blank = [Heading("", "", "") if "@" in name.text else name for name in names]
    axes = {role: column for role, column in chosen.items() if role != "T"}
    points = _points(table, assign_roles(table, blank, axes, list("xyz"[:dimension])), dimension)
    return {
        "points": np.tile(points * scale, (len(timed), 1)),
        "values": np.concatenate([table.column(column) for column in timed]),
        "times": np.repeat(list(timed.values()), len(points)),
    }


def _point_table(
    table: Table,
    names: list[Heading],
    dimension: int,
    chosen: dict[str, str],
    scale: float,
    order: str | None,
) -> tuple[dict[str, Array], tuple[Array, Clock] | None]:
    roles = assign_roles(table, names, chosen, [*"xyz"[:dimension], "T"])
    parts = {"points": _points(table, roles, dimension) * scale, "values": table.column(roles["T"])}
    # COMSOL and ParaView write NaN for points off their mesh. Elsewhere it may be an accident.
    masks = [n for n, name in enumerate(names) if name.text == "vtkValidPointMask"]
    exported = masks or any("COMSOL" in " ".join(cells) for cells in table.above)
    for column in [] if exported else roles.values():
        if table.written_nan.get(column):
            raise InputError(
                f"line {table.written_nan[column]}, column {column + 1}: NaN is not a finite "
                "value. Correct it, empty the cell, or drop such readings with --missing nan"
            )
    if masks:
        parts["values"] = np.where(table.column(masks[0]) == 0, np.nan, parts["values"])
    timing = read_times(table, names, roles["t"], order) if "t" in roles else None
    if timing:
        parts["times"] = timing[0]
    # T_std is what this package writes beside a result. It is not the noise of a measurement.
    if "sigma" in roles and ("sigma" in chosen or names[roles["sigma"]].text != "T_std"):
        parts["sigma"] = table.sigma(roles["sigma"], parts["values"])
    return parts, timing
