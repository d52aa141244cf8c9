"""Frames from TIFF files."""

import math
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import DependencyError, InputError
from twoslab_fem.io.kinds import parsing
from twoslab_fem.io.tables.picking import EXPORT, MAX_FRAME, Pick, Picked, check_frames

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
PICTURE_MARKS = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8")
_ORIENTATION, _GDAL_METADATA, _GDAL_NODATA = 274, 42112, 42113
# ImageJ shows no more channels than this. Writers that are given no axes call frames channels.
_MOST_CHANNELS = 7


def read_tiff(path: Path, pick: Pick) -> Picked:
    """Return the frames of a floating-point TIFF, upright, with NaN where it marks no data."""
    import tifffile

    with parsing("a TIFF"), np.errstate(all="ignore"):
        try:
            with tifffile.TiffFile(path) as file:
                return _frames(file, pick)
        except (tifffile.TiffFileError, struct.error) as error:
            raise InputError(f"this TIFF is damaged or cut short ({error})") from error
        except (ImportError, ValueError, NotImplementedError) as error:
            if "imagecodecs" not in str(error):
                raise
            raise DependencyError(
                f"{path.name} is compressed in a way that needs imagecodecs: "
                "pip install 'twoslab-fem[tiff]'"
            ) from error


def _frames(file: Any, pick: Pick) -> Picked:
    # Counting the pages first finds a chain of them that runs in a circle.
    pages = [file.pages[number].aspage() for number in range(len(file.pages))]
    pages = [page for page in pages if not (page.is_reduced or page.is_mask)]
    if not pages or _goes_on(file):
        raise InputError(f"this TIFF is damaged or cut short: its pages end after {len(pages)}")
    for number, page in enumerate(pages, start=1):
        # A short stack is often stored as the planes of one page.
        stacked = page.planarconfig == 2 and page.dtype is not None and page.dtype.kind == "f"
        if not stacked and (page.photometric > 1 or len(page.shape) > 2):
            raise InputError(f"it is a colour picture, and holds no temperatures: {EXPORT}")
        check_frames(page.dtype, page.shape)
        if page.shape != pages[0].shape:
            raise InputError(f"its page {number} differs in size from the first: remove it")
        ends = np.add(page.dataoffsets, page.databytecounts)
        if ends.max(initial=0) > file.filehandle.size:
            raise InputError(f"this TIFF is damaged: it is cut short in page {number}")
        if re.search(r'role="(scale"[^>]*>(?!1<)|offset"[^>]*>(?!0<))', _tag(page, _GDAL_METADATA)):
            raise InputError("its GDAL_METADATA scales its values: use gdal_translate -unscale")
    series = file.series[0]
    axes = {a: n for a, n in zip(series.axes[:-2], series.shape, strict=False) if n > 1}
    if len(axes) > 1 or 0 < axes.get("C", 0) <= (np.inf if file.is_ome else _MOST_CHANNELS):
        listed = ", ".join(f"{axis} = {count}" for axis, count in axes.items())
        raise InputError(f"it has channels or slices ({listed}): save the temperature's alone")
    stack = _lone_stack(file) if len(pages) == 1 else None
    planes = math.prod(pages[0].shape[:-2])
    count = len(pages) * planes if stack is None else len(stack)
    shaped = (file.shaped_metadata or [{}])[0].get("shape", ())
    if count < max((file.imagej_metadata or {}).get("images", 0), math.prod(shaped[:-2])):
        raise InputError(f"this TIFF is damaged or cut short: it holds only {count} frames")

    def read(number: int) -> Array:
        if stack is not None:
            return _upright(stack[number], pages[0])
        page = pages[number // planes]
        return _upright(_as_stack(page)[number % planes], page)

    return pick.gather(count, read)


def _lone_stack(file: Any) -> Array:
    """Return the frames that one page describes. A large stack is mapped, and not read."""
    series = file.series[0]
    check_frames(series.dtype, series.shape)
    if series.dataoffset is None or series.size <= MAX_FRAME:
        return _as_stack(series)
    shape = (math.prod(series.shape[:-2]), *series.shape[-2:])
    return file.filehandle.memmap_array(
        series.dtype.newbyteorder(file.byteorder), shape, series.dataoffset
    )


def _as_stack(part: Any) -> Array:
    if part.size > MAX_FRAME:
        raise InputError(f"one page packs over {MAX_FRAME} pixels, the limit: save a frame a page")
    return part.asarray().reshape(-1, *part.shape[-2:])


def _goes_on(file: Any) -> bool:
    """Tell whether the last page that could be read points to another."""
    file.filehandle.seek(file.pages.next_page_offset or 0)
    return any(file.filehandle.read(file.tiff.offsetsize))


def _tag(page: Any, code: int) -> str:
    return str(page.tags.valueof(code, ""))


def _upright(frame: Array, page: Any) -> Array:
    """Orientations 1 to 4 put the first pixel in each corner; 5 to 8 do so with rows as columns."""
    frame, mark = frame.astype(float), float(_tag(page, _GDAL_NODATA).strip() or "nan")
    # The mark may be written with only six digits.
    frame[np.isclose(frame, mark, rtol=5e-6, atol=0)] = np.nan
    turned, corner = divmod(int(page.tags.valueof(_ORIENTATION) or 1) - 1, 4)
    frame = frame.T if turned else frame
    return frame[:: -1 if corner > 1 else 1, :: -1 if corner in (1, 2) else 1]
