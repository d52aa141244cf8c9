"""Frames from TIFF files, and arrays from .npy files."""

from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.readings import MAX_READINGS

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
PICTURE_MARKS = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8")
EXPORT = "export the temperatures from the camera's software, as text or a floating-point TIFF"


def read_tiff(path: Path) -> Array:
    """Return the pages of a floating-point TIFF, as one array."""
    import tifffile

    try:
        with tifffile.TiffFile(path) as file:
            pages: list[Array] = []
            for page in (entry.aspage() for entry in file.pages):
                if page.is_reduced:
                    continue
                # A short stack is often stored as the planes of one page.
                stacked = (
                    page.planarconfig == 2 and page.dtype is not None and page.dtype.kind == "f"
                )
                if not stacked and (page.photometric > 1 or len(page.shape) > 2):
                    raise InputError(f"it is a colour picture, and holds no temperatures: {EXPORT}")
                check_frames(page.dtype, (len(pages) + 1, *page.shape))
                pages.append(page.asarray().reshape(-1, *page.shape[-2:]))
            listed = (file.imagej_metadata or {}).get("images", 0)
            shaped = (file.shaped_metadata or [{}])[0].get("shape", ())
            frames = np.concatenate(pages).astype(float)
            if len(frames) < max(listed, np.prod(shaped[:-2]) if shaped[2:] else 0):
                raise ValueError("pages are missing")
            return frames
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"this TIFF is damaged, cut short or packed in a way that is not read ({error}): "
            "export it again, without compression"
        ) from error


def check_frames(dtype: Any, shape: tuple[int, ...]) -> None:
    """Refuse frames that are not temperatures, or are too many, before they are read."""
    if dtype is None or dtype.kind != "f":
        raise InputError(f"it holds raw counts ({dtype}), not temperatures: {EXPORT}")
    if not 0 < (pixels := np.prod(shape, dtype=float)) <= MAX_READINGS:
        raise InputError(
            f"it has {pixels:.0f} pixels or more in all, and the limit is {MAX_READINGS}: "
            "crop it, or keep fewer frames"
        )
