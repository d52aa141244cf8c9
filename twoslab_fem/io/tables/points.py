"""Tables of points: a row for each reading, or a column for each time."""

from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.tables.columns import (
    assign_roles,
    headings,
)
from twoslab_fem.io.tables.formats import Hints, read_table
from twoslab_fem.io.tables.heading import Heading
from twoslab_fem.io.tables.table import Table
from twoslab_fem.io.tables.tracks import Track
from twoslab_fem.model.checks import positive


def read_points(path: Path, dimension: int, scale: float, decimal: str | None) -> Array:
    """Read a table of points, every row of which must be whole."""
    scale = positive("scale", scale)
    with located(path):
        table = read_table(path, Hints(decimal))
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


def column_per_time(
    track: Track, dimension: int, scale: float, timed: dict[int, float]
) -> dict[str, Array]:
    """Read an export whose headings give the times, as COMSOL's do."""
    table, chosen = track.table, track.chosen
    blank = [Heading() if "@" in name.text else name for name in track.names]
    axes = {role: column for role, column in chosen.items() if role != "T"}
    points = _points(table, assign_roles(table, blank, axes, list("xyz"[:dimension])), dimension)
    return {
        "points": np.tile(points * scale, (len(timed), 1)),
        "values": np.concatenate([_temperatures(track, column) for column in timed]),
        "times": np.repeat(list(timed.values()), len(points)),
    }


def _temperatures(track: Track, column: int) -> Array:
    values = track.table.column(column)
    values = np.where(np.isin(values, track.dead), np.nan, values)
    return track.units.temperatures(values, track.unit(column), "the temperature")


def point_table(track: Track, dimension: int, scale: float) -> tuple[dict[str, Array], int | None]:
    """Return the readings' parts but for their times, and the column of those if there is one."""
    table, names, chosen = track.table, track.names, track.chosen
    roles = assign_roles(table, names, chosen, [*"xyz"[:dimension], "T"])
    parts = {
        "points": _points(table, roles, dimension) * scale,
        "values": _temperatures(track, roles["T"]),
    }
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
    # T_std is what this package writes beside a result. It is not the noise of a measurement.
    if "sigma" in roles and ("sigma" in chosen or names[roles["sigma"]].text != "T_std"):
        parts["sigma"] = track.sigma(roles["sigma"], parts["values"])
    return parts, roles.get("t")
