"""A picture or a matrix that marks the pixels to use."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.kinds import parsing
from twoslab_fem.io.tables.formats import Hints, read_table
from twoslab_fem.io.tables.formats.images import PICTURE_MARKS, TIFF_MARKS
from twoslab_fem.io.tables.formats.sheets import MAX_BYTES
from twoslab_fem.io.tables.picking import MAX_FRAME
from twoslab_fem.io.text import require_file


def read_mask(mask: Any) -> Array:
    """Return True for each pixel to use: white in a picture, and not 0 in a matrix or an array."""
    if not isinstance(mask, str | PathLike):
        with located("the mask"):
            return _marks(np.asarray(mask))
    path = Path(mask)
    with located(path):
        require_file(path, MAX_BYTES)
        with path.open("rb") as stream:
            head = stream.read(8)
        if head.startswith((*PICTURE_MARKS, *TIFF_MARKS, b"BM")):
            return _white(path)
        table = read_table(path, Hints())
        table.refuse_events()
        return _marks(np.column_stack([table.column(n) for n in table.block()]))


def _marks(values: Array) -> Array:
    if values.ndim != 2 or values.dtype.kind not in "biuf":
        raise InputError(f"it must be one matrix of numbers, not {values.dtype} of {values.shape}")
    values = np.nan_to_num(values.astype(float))
    if len(np.unique(values[values != 0])) > 1:
        raise InputError("it must hold 0 for a pixel to leave out, and 1 for each to use")
    return values != 0


def _white(path: Path) -> Array:
    """Soft edges are cut halfway."""
    from PIL import Image

    with parsing("a picture"):
        try:
            picture = Image.open(path)
        except Image.DecompressionBombError as error:
            raise InputError(f"it is past the limit of {MAX_FRAME} pixels") from error
        with picture:
            if picture.width * picture.height > MAX_FRAME:
                raise InputError(f"it is past the limit of {MAX_FRAME} pixels")
            if picture.mode[0] in "IF":
                brightness = np.nan_to_num(np.array(picture, float))
            else:
                brightness = np.array(picture.convert("RGBA").convert("LA"), float).prod(axis=2)
    return brightness > brightness.max() / 2
