"""FLIR's JPEG, which holds the sensor's counts and their calibration beside the picture.

The library flyr is not used. It reads one byte order, and applies the air's transmission twice over
half the distance, which FLIR's software does not. The records' layout is in ExifTool's manual.
"""

import struct
from datetime import datetime, timedelta
from io import BytesIO
from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.kinds import parsing
from twoslab_fem.io.tables.picking import check_frames

JPEG_MARK = b"\xff\xd8\xff"
_COUNTS, _CAMERA = 1, 32
_EXIF, _CHANGED, _TAKEN, _TAKEN_FRACTION = 0x8769, 306, 36867, 37521
# The logarithm of the water in saturated air, as FLIR's polynomial in its temperature in °C.
_WATER = [6.8455e-7, -2.7816e-4, 6.939e-2, 1.5587]


def is_radiometric(path: Path) -> bool:
    """Tell whether a file is a JPEG with FLIR's records, which stand before the picture."""
    with path.open("rb") as stream:
        return stream.read(3) == JPEG_MARK and b"FLIR\0\1" in stream.read(1_000_000)


def read_radiometric(path: Path) -> Array:
    """Return the temperatures in °C, as the sensor lay, for the settings made in the camera.

    The sensor sees the body through the air and any window, what the body reflects, and what the
    air and the window emit. Pixels that are saturated or outside the calibration are NaN.
    """
    with parsing("a radiometric JPEG"), np.errstate(all="ignore"):
        records = _records(path)
        counts, camera = _counts(records[_COUNTS]), records[_CAMERA]
        emissivity, distance, reflected, air, window, clear, humidity = _at(camera, 32, "6f4xf")
        r1, b, f, *alphas, beta1, beta2, share = _at(camera, 88, "3f12x5f")
        offset, r2, lowest, highest = _at(camera, 776, "ifHH")
        # Some cameras store the humidity in percent.
        water = humidity / (100 if humidity > 2 else 1) * np.exp(np.polyval(_WATER, air - 273.15))
        bands = np.exp(-np.sqrt(distance) * (alphas + np.sqrt(water) * np.array([beta1, beta2])))
        through = clear * (bands @ [share, 1 - share])
        radiances = r1 / r2 / (np.exp(b / np.array([reflected, air, window])) - f)
        stray = radiances @ [(1 - emissivity) * through, clear - through, 1 - clear]
        kelvins = b / np.log(r1 / r2 * emissivity * through / (counts + offset - stray) + f)
    is_in_range = (lowest < counts) & (counts < highest) if lowest < highest else True
    return np.where(is_in_range & np.isfinite(kelvins) & (kelvins > 0), kelvins - 273.15, np.nan)


def stamp_of(path: Path) -> datetime | None:
    """Return when a JPEG was taken, if it says. FLIR's record has milliseconds, and Exif may."""
    from PIL import Image

    with parsing("a radiometric JPEG"), Image.open(path) as picture:
        seconds, milliseconds, zone = _at(_records(path)[_CAMERA].ljust(910, b"\0"), 900, "IIh")
        tags = dict(picture.getexif()) | picture.getexif().get_ifd(_EXIF)
    if seconds:
        since = timedelta(seconds=seconds, minutes=-zone, milliseconds=milliseconds % 65536)
        return datetime(1970, 1, 1) + since
    text = f"{tags.get(_TAKEN, tags.get(_CHANGED))}.{tags.get(_TAKEN_FRACTION, 0)}"
    try:
        return datetime.strptime(text.replace("\0", "").strip(), "%Y:%m:%d %H:%M:%S.%f")
    except ValueError:
        return None


def _records(path: Path) -> dict[int, bytes]:
    """Return FLIR's records by their kinds. They are cut into the JPEG's segments."""
    from PIL import JpegImagePlugin

    with JpegImagePlugin.JpegImageFile(path) as picture:
        block = b"".join(part[8:] for _, part in picture.applist if part.startswith(b"FLIR\0"))
    # The directory begins with its version, which is 100 or a little more.
    start, count = struct.unpack_from(f"{'<' if block[20] else '>'}2I", block, 24)
    if start + 32 * count > len(block):
        raise InputError("this radiometric JPEG is damaged: it lists more records than it can hold")
    entries = struct.iter_unpack(
        f"{'<' if block[20] else '>'}H10x2I12x", block[start:][: 32 * count]
    )
    return {
        kind: block[first : first + size]
        for kind, first, size in entries
        if kind in (_COUNTS, _CAMERA)
    }


def _at(record: bytes, place: int, form: str) -> tuple:
    """Unpack some of a record. Each begins with a 2 in its own byte order."""
    return struct.unpack_from((">" if record[1] else "<") + form, record, place)


def _counts(record: bytes) -> Array:
    from PIL import PngImagePlugin

    shape = _at(record, 2, "2H")[::-1]
    check_frames(np.dtype(float), shape)
    if not record.startswith(b"\x89PNG", 32):
        return np.reshape(_at(record, 32, f"{np.prod(shape)}H"), shape)
    with PngImagePlugin.PngImageFile(BytesIO(record[32:])) as picture:
        check_frames(np.dtype(float), picture.size)
        counts = np.array(picture).astype(np.uint16).reshape(shape)
    # Most cameras write a PNG's bytes in the wrong order, which makes the picture look like noise.
    both = counts.astype(float), counts.byteswap().astype(float)
    return min(both, key=lambda picture: np.abs(np.diff(picture)).mean())
