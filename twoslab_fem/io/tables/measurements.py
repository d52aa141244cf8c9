"""Readings from a table of points, a logger file or a camera frame."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array, grid_points
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.tables.columns import Heading, assign_roles, find_column, headings
from twoslab_fem.io.tables.numbers import as_missing_value
from twoslab_fem.io.tables.table import Table, read_table
from twoslab_fem.model.checks import finite_array, one_of, positive, settle
from twoslab_fem.model.readings import Readings


@dataclass(frozen=True)
class Sensor:
    """Where a logger's column was measured.

    Args:
        position: Its coordinates, in the body's units.
        sigma: The standard deviation of its readings, or the name of the column that holds it.
    """

    position: float | Sequence[float]
    sigma: float | str | None = None

    def __post_init__(self) -> None:
        position = np.atleast_1d(finite_array("position", self.position))
        if position.shape not in [(1,), (2,), (3,)]:
            raise InputError("position must be one, two or three coordinates")
        settle(self, position=tuple(position.tolist()))
        if not isinstance(self.sigma, str | None):
            settle(self, sigma=positive("sigma", self.sigma))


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
) -> Readings:
    """Read temperatures from delimited text, .xlsx or .npy. Not collective.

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

    Returns:
        The readings, with `dropped` set to the number that were empty or dead.
    """
    marks = {str(mark) for mark in ([missing] if isinstance(missing, str) else missing)}
    chosen = {role: str(column) for role, column in (columns or {}).items()}
    scale = positive("scale", scale)
    one_of("first_row", first_row, ["top", "bottom"])
    if decimal is not None:
        one_of("decimal mark", decimal, ".,")
    with located(path):
        table = read_table(Path(path), decimal, marks, sheet)
        names = headings(table)
        if extent is not None:
            edges = scale * finite_array("extent", extent)
            parts = _frame(table, names, dimension, edges, first_row)
        elif sensors and "x" not in chosen and all(name.role != "x" for name in names):
            parts = _logger(table, names, dimension, chosen, sensors)
        else:
            parts = _point_table(table, names, dimension, chosen, scale)
        dead = [value for value in map(as_missing_value, marks) if value is not None]
        keep = ~np.isin(parts["values"], dead)
        for part in parts.values():
            keep &= ~np.isnan(part).reshape(len(keep), -1).any(axis=1)
        if not keep.any():
            raise InputError("every reading is empty or dead")
        return Readings(**{k: part[keep] for k, part in parts.items()}, dropped=int((~keep).sum()))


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
    for axis in "xyz"[dimension:]:
        spare = table.column(roles[axis]) if axis in roles else np.zeros(1)
        if len(np.unique(spare[~np.isnan(spare)])) > 1:
            raise InputError(
                f"{axis} varies, but the body is {dimension}D: check the case's geometry, "
                "or remove that column"
            )
    return np.column_stack([table.column(roles[axis]) for axis in "xyz"[:dimension]])


def _times(table: Table, column: int) -> Array:
    times = table.column(column)
    if column not in table.stamped:
        return times
    known = times[~np.isnan(times)]
    if (np.diff(known) < -43_200).any() and known.max() < 86_400:
        raise InputError("the clock passes midnight: write dates too, or the elapsed time")
    return times - known.min()


def _sigma(table: Table, column: int, values: Array) -> Array:
    sigma = table.column(column)
    if (bad := ~(sigma > 0) & ~np.isnan(values)).any():
        raise InputError(
            f"line {table.lines[np.argmax(bad)]}, column {column + 1}: "
            "a standard deviation must be given and positive"
        )
    return sigma


def _point_table(
    table: Table, names: list[Heading], dimension: int, chosen: dict[str, str], scale: float
) -> dict[str, Array]:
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
    if "t" in roles:
        parts["times"] = _times(table, roles["t"])
    # T_std is what this package writes beside a result. It is not the noise of a measurement.
    if "sigma" in roles and ("sigma" in chosen or names[roles["sigma"]].text != "T_std"):
        parts["sigma"] = _sigma(table, roles["sigma"], parts["values"])
    return parts


def _logger(
    table: Table,
    names: list[Heading],
    dimension: int,
    chosen: dict[str, str],
    sensors: Mapping[str, Sensor],
) -> dict[str, Array]:
    width = table.values.shape[1]
    places = [find_column(names, width, name) for name in sensors]
    others = [Heading("", "", "") if n in places else name for n, name in enumerate(names)]
    times = _times(table, assign_roles(table, others, chosen, ["t"])["t"])
    for name, sensor in sensors.items():
        if np.size(sensor.position) != dimension:
            raise InputError(f"the position of sensor {name} needs {dimension} coordinates")
    values = np.column_stack([table.column(place) for place in places])
    parts = {
        "points": np.tile([sensor.position for sensor in sensors.values()], (len(times), 1)),
        "values": values.ravel(),
        "times": np.repeat(times, len(places)),
    }
    levels = [sensor.sigma for sensor in sensors.values() if sensor.sigma is not None]
    if levels and len(levels) < len(sensors):
        raise InputError("either every sensor has a sigma, or none")
    if levels:
        sigmas = [
            _sigma(table, find_column(names, width, level), column)
            if isinstance(level, str)
            else np.full(len(times), level)
            for level, column in zip(levels, values.T, strict=True)
        ]
        parts["sigma"] = np.column_stack(sigmas).ravel()
    return parts


def _frame(
    table: Table, names: list[Heading], dimension: int, edges: Array, first_row: str
) -> dict[str, Array]:
    if dimension == 1 or edges.shape != (dimension + 2,):
        raise InputError(
            "a camera frame needs a 2D body and the extent left, right, bottom, top; "
            "or a 3D body and its z as a fifth number"
        )
    if edges[0] == edges[1] or edges[2] == edges[3]:
        raise InputError("the extent has no area")
    if {"x", "y"} <= {name.role for name in names}:
        raise InputError("this is a table of points, not a camera frame: leave out --extent")
    pixels = np.column_stack([table.column(n) for n in table.block()])
    for line, word in ((pixels[0, 1:], "row"), (pixels[1:, 0], "column")):
        if len(line) > 3 and (np.diff(line) == 1).all() and line[0] in (0, 1, 2):
            raise InputError(f"the first {word} counts the pixels rather than measuring: remove it")
    rows, columns = pixels.shape
    x = edges[0] + (edges[1] - edges[0]) * (np.arange(columns) + 0.5) / columns
    y = edges[2] + (edges[3] - edges[2]) * (np.arange(rows) + 0.5) / rows
    plane = grid_points([y[::-1] if first_row == "top" else y, x])[:, ::-1]
    points = np.column_stack([plane, np.tile(edges[4:], (len(plane), 1))])
    return {"points": points, "values": pixels.ravel()}
