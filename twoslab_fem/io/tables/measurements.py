"""Readings from a table of points, logger files or a camera frame."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.tables.camera.frames import Framing, frame_readings
from twoslab_fem.io.tables.clock import Clock, read_times
from twoslab_fem.io.tables.columns import columns_called, timed_columns
from twoslab_fem.io.tables.formats import Hints
from twoslab_fem.io.tables.logger import read_record
from twoslab_fem.io.tables.points import column_per_time, point_table
from twoslab_fem.io.tables.stamps import ORDERS
from twoslab_fem.io.tables.tracks import Paths, Track, open_tracks
from twoslab_fem.io.tables.units import Units
from twoslab_fem.io.tables.zones import zone_called
from twoslab_fem.model.checks import finite_array, one_of, positive
from twoslab_fem.model.log import Log, Sensor
from twoslab_fem.model.readings import Readings


def read_measurements(
    path: Paths,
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
    window: tuple[Any, Any] | None = None,
    reference: Any = None,
    reference_until: Any = None,
    mask: Any = None,
    crop: Sequence[int] | None = None,
    normal: str = "z",
    time_unit: str | None = None,
    temperature_unit: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
) -> Readings:
    """Read temperatures from delimited text, a workbook, arrays or images. Not collective.

    Args:
        path: The file. With `sensors` or `extent`, also several files, or their folder.
        dimension: The body's.
        columns: The column, by name or by number from 1, of any of x, y, z, T, t and sigma.
        scale: Multiplies the file's coordinates, or `extent`.
        extent: Reads a camera frame whose outer edges are (left, right, bottom, top). In 3D,
            add the z of its plane.
        first_row: Whether the frame's first row is its "top" or its "bottom".
        sensors: Reads a logger file: a time column, and these sensors' columns by name.
        decimal: "." or ",", if the numbers leave it open.
        missing: More marks for a missing reading, such as "-9999".
        sheet: The sheet of a workbook; or an array or a group in .mat, .npz or HDF5.
        step: The time between the rows of a logger file with no clock, or between frames.
        date_order: "dmy", "mdy" or "ymd", if the dates leave it open.
        pixels: A frame's columns and rows, if its empty edges leave them open.
        window: Of a sequence, read only the frames (from, until), as `backward` would use them.
        reference: Subtracted from each frame: an array, or the mean of a file or a folder.
        reference_until: Or that of the sequence's own frames until this time, which are not used.
        mask: The pixels to use: an array or a matrix that is 0 for the others, or a picture.
        crop: The part to use, in pixels: columns `left:right` and rows `top:bottom`, given as
            (left, right, top, bottom). `extent` is still that of the whole frame.
        normal: The axis along which a camera looks at a 3D body. The extent's first four numbers
            are on the other two, in their order, and the fifth is on this.
        time_unit: That of the case: "s", "ms", "min", "h", "d" and so on. Stamps, and times that
            name a unit, are converted to it. Without it they must be in seconds.
        temperature_unit: That of the case: "celsius" or "kelvin". Temperatures that name a unit
            are converted to it. Without it they must all name the same.
        timezone: Where stamps that name no zone were taken, such as "Europe/Berlin".
        encoding: Of text that is neither Unicode nor Western, such as "cp1251".

    Returns:
        The readings, with `dropped` set to the number that were empty or dead.
    """
    scale, sensors = positive("scale", scale), sensors or {}
    one_of("first_row", first_row, ["top", "bottom"])
    step = None if step is None else positive("step", step)
    hints, units = _hints(decimal, missing, sheet, encoding), Units(time_unit, temperature_unit)
    clock = _clock(units, date_order, timezone)
    framed = {
        "reference": reference,
        "reference_until": reference_until,
        "mask": mask,
        "crop": crop,
    }
    if extent is not None:
        edges = scale * finite_array("extent", extent)
        framing = Framing(edges, normal, first_row, pixels, step, window, **framed)
        framing.check(dimension)
        parts, log = frame_readings(path, framing, hints, units)
        return _kept(parts, log, units, reference is not None or reference_until is not None)
    for name in (name for name, given in framed.items() if given is not None):
        raise InputError(f"--{name.replace('_', '-')} is for camera frames: give their --extent")
    tracks = open_tracks(path, sensors, columns, hints, units)
    if sensors and (len(tracks) > 1 or _is_logger(tracks[0], sensors)):
        for name in (n for n, sensor in sensors.items() if np.size(sensor.position) != dimension):
            raise InputError(f"the position of sensor {name} needs {dimension} coordinates")
        parts, log = read_record(tracks, sensors, step, clock)
        with located(tracks[0].path):
            return _kept(parts, log, units)
    if len(tracks) > 1:
        raise InputError(
            "several files are read only as frames, with --extent, or as a logger's: "
            "add [sensor.NAME] for each"
        )
    (track,) = tracks
    column, log = None, None
    with located(track.path):
        if step is not None:
            raise InputError("--step is for a logger file or a sequence of frames, not for points")
        elif timed := timed_columns(track.names, track.chosen.get("T")):
            parts = column_per_time(track, dimension, scale, timed)
        else:
            parts, column = point_table(track, dimension, scale)
    if column is not None:
        (parts["times"],), clock = read_times([(track, column)], clock)
        log = Log(parts["times"], lambda name: track.column(track.place(name, True) or 0), clock)
    with located(track.path):
        return _kept(parts, log, units)


def read_log(path: Paths, options: Mapping[str, Any]) -> Log:
    """Read logger files for the walls' columns alone. The options are `read_measurements`'s."""
    step = None if options["step"] is None else positive("step", options["step"])
    hints = _hints(*(options[name] for name in ("decimal", "missing", "sheet", "encoding")))
    units = Units(options["time_unit"], options["temperature_unit"])
    tracks = open_tracks(path, None, options["columns"], hints, units)
    clock = _clock(units, options["date_order"], options["timezone"])
    return read_record(tracks, {}, step, clock)[1]


def _hints(
    decimal: str | None, missing: Iterable[str], sheet: str | None, encoding: str | None
) -> Hints:
    marks = frozenset(map(str, [missing] if isinstance(missing, str) else missing))
    return Hints(decimal, marks, sheet, encoding)


def _clock(units: Units, date_order: str | None, timezone: str | None) -> Clock:
    if date_order is not None:
        one_of("date order", date_order, ORDERS)
    return Clock(units.time, date_order, zone_called(timezone))


def _is_logger(track: Track, sensors: Mapping[str, Sensor]) -> bool:
    """A case with sensors may still be given a table of points, which has none of their columns."""
    roles = {name.role for name in track.names}
    if "x" in track.chosen or "x" not in roles:
        return "x" not in track.chosen
    is_numbered = all(name.isdigit() for name in sensors) and "t" in roles
    return is_numbered or any(columns_called(track.names, name) for name in sensors)


def _kept(
    parts: dict[str, Array], log: Log | None, units: Units, are_rises: bool = False
) -> Readings:
    keep = np.full(len(parts["values"]), True)
    for part in parts.values():
        keep &= ~np.isnan(part).reshape(len(keep), -1).any(axis=1)
    if not keep.any():
        raise InputError("every reading is empty or dead")
    kept = {name: part[keep] for name, part in parts.items()}
    return Readings(
        **kept, dropped=int((~keep).sum()), log=log, are_rises=are_rises, units=units.used
    )
