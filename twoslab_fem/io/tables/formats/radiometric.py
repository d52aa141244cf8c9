"""FLIR's JPEG, which holds the sensor's counts and their calibration beside the picture."""

import re
import struct
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import DependencyError, InputError
from twoslab_fem.io.kinds import parsing

JPEG_MARK = b"\xff\xd8\xff"
# The number of records, in the first of FLIR's segments, and the bytes that list each.
_RECORDS, _ENTRY = re.compile(rb"(?s)\xff\xe1..FLIR\0.\0..{28}(.{4})"), 32
_EXIF, _CHANGED, _TAKEN, _TAKEN_FRACTION = 0x8769, 306, 36867, 37521


def is_radiometric(path: Path) -> bool:
    """Tell whether a file is a JPEG with FLIR's records, which stand before the picture."""
    with path.open("rb") as stream:
        return stream.read(3) == JPEG_MARK and b"FLIR\0\1" in stream.read(1_000_000)


def read_radiometric(path: Path) -> Array:
    """Return the temperatures in °C, as the sensor lay, for the emissivity set in the camera."""
    try:
        import flyr
    except ImportError:
        raise DependencyError(
            f"{path.name} is a radiometric JPEG, which needs flyr: "
            "pip install 'twoslab-fem[camera]'"
        ) from None
    content = path.read_bytes()
    # flyr would step through any number of records, though they cannot be there.
    if any(_ENTRY * int.from_bytes(count) > len(content) for count in _RECORDS.findall(content)):
        raise InputError("this radiometric JPEG is damaged: it lists more records than it can hold")
    with parsing("a radiometric JPEG"), np.errstate(all="ignore"), path.open("rb") as stream:
        try:
            celsius = np.array(flyr.unpack(stream).celsius, float)
        except struct.error as error:
            raise InputError("this radiometric JPEG is cut short") from error
    # Counts below the calibration's range have no temperature.
    return np.where(np.isfinite(celsius) & (celsius > -273.15), celsius, np.nan)


def stamp_of(path: Path) -> datetime | None:
    """Return when a JPEG was taken, if it says."""
    from PIL import Image

    with parsing("a JPEG"), Image.open(path) as picture:
        tags = dict(picture.getexif()) | picture.getexif().get_ifd(_EXIF)
    fraction = str(tags.get(_TAKEN_FRACTION, "")).strip("\0 ")
    try:
        text = str(tags.get(_TAKEN, tags.get(_CHANGED))).strip("\0 ")
        to_the_second = datetime.strptime(text, "%Y:%m:%d %H:%M:%S")
    except ValueError:
        return None
    return to_the_second + timedelta(seconds=float(f"0.{fraction}") if fraction.isdecimal() else 0)
