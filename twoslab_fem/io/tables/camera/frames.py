"""Camera frames as readings: cropped, masked, less a reference, and placed on the body."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, grid_points
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.tables.camera.masks import read_mask
from twoslab_fem.io.tables.camera.matrix import fits, frame_of
from twoslab_fem.io.tables.camera.reels import Reel
from twoslab_fem.io.tables.formats import Hints
from twoslab_fem.io.tables.picking import Pick, Picked
from twoslab_fem.io.tables.tracks import Paths, data_files, natural
from twoslab_fem.io.tables.units import Units
from twoslab_fem.model.checks import one_of, real_array, whole_number
from twoslab_fem.model.log import Log
from twoslab_fem.model.readings import window_ends

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Framing:
    """What is said of some frames. `read_measurements` defines it, but `edges` are scaled."""

    edges: Array
    normal: str
    first_row: str
    pixels: Sequence[int] | None
    step: float | None
    window: Any
    reference: Any
    reference_until: Any
    mask: Any
    crop: Sequence[int] | None

    def check(self, dimension: int) -> None:
        """Refuse what is wrong whatever the frames are."""
        edges = self.edges
        if dimension == 1 or edges.shape != (dimension + 2,):
            raise InputError(
                "a camera frame needs a 2D body and the extent left, right, bottom, top; "
                "or a 3D body and its z as a fifth number"
            )
        one_of("normal", self.normal, "xyz" if dimension == 3 else "z")
        if edges[0] == edges[1] or edges[2] == edges[3]:
            raise InputError("the extent has no area")
        if self.pixels is not None and np.shape(self.pixels) != (2,):
            raise InputError("pixels must be two numbers: the columns, and the rows")
        if self.reference is not None and self.reference_until is not None:
            raise InputError("give either a reference or reference_until, not both")
        if (crop := self.crop) is None:
            return
        are_counts = np.shape(crop) == (4,) and all(isinstance(n, Integral) for n in crop)
        if not (are_counts and 0 <= crop[0] < crop[1] and 0 <= crop[2] < crop[3]):
            raise InputError(
                "the crop is left, right, top, bottom: the whole numbers of pixels from the "
                f"frame's first corner to each edge of the part to keep, not {crop!r}"
            )

    @property
    def size(self) -> tuple[int, ...] | None:
        """The rows and columns, if they are stated."""
        return (
            None
            if self.pixels is None
            else tuple(whole_number("pixels", n) for n in self.pixels[::-1])
        )

    @property
    def aspect(self) -> float:
        """The frame's width over its height."""
        return abs((self.edges[1] - self.edges[0]) / (self.edges[3] - self.edges[2]))


def frame_readings(
    path: Paths, framing: Framing, hints: Hints, units: Units
) -> tuple[dict[str, Array], Log | None]:
    """Return each pixel's centre, value and time, and the clock of a sequence."""
    matrix = partial(frame_of, size=framing.size, aspect=framing.aspect)
    # A shell lists shot10 before shot9.
    files = sorted(data_files(path), key=natural)
    # A folder may hold its own mask and reference.
    beside = {
        Path(given).resolve() for given in (framing.mask, framing.reference) if _is_path(given)
    }
    reel = Reel(
        [file for file in files if file.resolve() not in beside] or files, hints, matrix, units
    )
    until = -np.inf if framing.reference_until is None else reel.clock(framing.reference_until)
    crop = None if framing.crop is None else [int(n) for n in framing.crop]
    pick = Pick(
        framing.step, window_ends(framing.window, reel.clock), until, crop, hints.dead, units.time
    )
    picked = reel.read(pick)
    with located(reel.files[0]):
        _check_size(picked, framing)
    frames = picked.frames - picked.reference if picked.reference.size else picked.frames
    if _is_path(framing.reference):
        every = replace(pick, step=1.0, until=np.inf, crop=None)
        mean = Reel(data_files(framing.reference), hints, matrix, units).read(every).reference
        frames = frames - _beside("reference", mean, picked, pick)
    elif framing.reference is not None:
        frames = frames - _beside(
            "reference", real_array("reference", framing.reference), picked, pick
        )
    if framing.mask is not None:
        if not (used := _beside("mask", read_mask(framing.mask), picked, pick)).any():
            raise InputError("the mask leaves no pixel: white, or 1, marks those to use")
        frames = np.where(used, frames, np.nan)
    if np.isnan(frames).all():
        raise InputError(f"{reel.files[0]}: every reading is empty or dead")
    points = _centres(framing, picked, pick)
    parts = {"points": np.tile(points, (len(frames), 1)), "values": frames.ravel()}
    if len(picked.times) == 1:
        return parts, None
    times = np.repeat(picked.times[picked.used], len(points))
    return parts | {"times": times}, Log(picked.times, _no_column, reel.clock)


def _is_path(given: Any) -> bool:
    return isinstance(given, str | PathLike)


def _no_column(name: str) -> Array:
    raise InputError("camera frames have no columns: give a table of times and values instead")


def _check_size(picked: Picked, framing: Framing) -> None:
    (rows, columns), aspect = picked.shape.tolist(), framing.aspect
    if framing.size not in (None, (rows, columns)):
        raise InputError(f"it has {columns} by {rows} pixels, not those stated: correct --pixels")
    _, kept_rows, kept_columns = picked.frames.shape
    if fits(kept_rows, kept_columns, None, aspect) and not fits(rows, columns, None, aspect):
        log.warning("the extent has the shape of the crop, but was taken as the whole frame's")


def _beside(name: str, picture: Array, picked: Picked, pick: Pick) -> Array:
    """Return a mask or a reference over the pixels that are kept. It may be cropped already."""
    if picture.shape == picked.frames.shape[1:]:
        return picture
    if picture.shape != tuple(picked.shape):
        its_size, usual = (
            " by ".join(map(str, shape[::-1])) for shape in (picture.shape, picked.shape)
        )
        raise InputError(f"the {name} has {its_size} pixels, but the frames have {usual}")
    return pick.cropped(picture)


def _centres(framing: Framing, picked: Picked, pick: Pick) -> Array:
    edges, (rows, columns) = framing.edges, picked.shape
    left, right, top, bottom = pick.crop or (0, columns, 0, rows)
    x = edges[0] + (edges[1] - edges[0]) * (np.arange(columns) + 0.5) / columns
    y = edges[2] + (edges[3] - edges[2]) * (np.arange(rows) + 0.5) / rows
    y = y[::-1] if framing.first_row == "top" else y
    plane = grid_points([y[top:bottom], x[left:right]])[:, ::-1]
    return (
        np.insert(plane, "xyz".index(framing.normal), edges[4], axis=1) if edges[4:].size else plane
    )
