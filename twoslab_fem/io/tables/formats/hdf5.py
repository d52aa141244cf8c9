"""What HDF5 and NetCDF say of an array: its links, its gaps, its scale and its unit."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.tables.units import TIME_UNITS, seconds_in, unit_of

# What NetCDF writes in an array of floats, where nothing else was.
_DEFAULT_FILL = 9.969209968386869e36


def datasets(group: Any, path: str = "", visited: Any = None) -> Iterator[tuple[str, Any]]:
    """Yield each array under a group once, with its path. Links are followed, and come last."""
    import h5py

    visited = {group.id} if visited is None else visited
    links = {
        n for n in group if isinstance(n, str) and type(group.get(n, getlink=True)) is h5py.SoftLink
    }
    for name in sorted(group, key=links.__contains__):
        if (item := group.get(name)) is None:
            raise InputError(f"{path}{name} links to a file or an array that is not there")
        # MATLAB keeps its own records in groups that begin with #.
        if name[0] != "#" and item.id not in visited:
            visited.add(item.id)
            if isinstance(item, h5py.Group):
                yield from datasets(item, f"{path}{name}/", visited)
            elif isinstance(item, h5py.Dataset):
                yield f"{path}{name}", item


def units_of(item: Any) -> str:
    """Return an array's attribute `units`, or an empty text."""
    (units, *_) = np.ravel(getattr(item, "attrs", {}).get("units", ""))
    return units.decode(errors="replace") if isinstance(units, bytes) else str(units)


def as_column(name: str, item: Any) -> tuple[str, Array]:
    """Return an array's name with its unit, and its values. Times since a date become stamps."""
    from dateutil import parser

    values, (unit, _, origin) = unpacked(item).squeeze(), units_of(item).partition(" since ")
    if origin and (unit := unit_of(unit)) in TIME_UNITS:
        moment = parser.parse(re.sub(r" ?UTC$", "", origin))
        first = np.datetime64(moment.replace(tzinfo=None) - (moment.utcoffset() or moment - moment))
        return name, first + (1e6 * seconds_in(unit) * values.astype(float)).round().astype(
            "m8[us]"
        )
    return (f"{name} [{unit}]" if unit_of(unit) else name), values


def unpacked(item: Any, part: Any = ()) -> Array:
    """Return part of any array, under NetCDF's scale, and with NaN where it holds no reading."""
    array = np.asarray(item[part])
    if array.dtype.kind not in "iuf" or not hasattr(item, "attrs"):
        return array
    tags = item.attrs
    marks = [tags.get(key, []) for key in ("_FillValue", "missing_value")]
    marks += [_DEFAULT_FILL, item.fillvalue if item.fillvalue else []]
    # A mark may have been stored with more digits than the data.
    precision = array.dtype if array.dtype.kind == "f" else float
    is_gap = np.isin(array, np.hstack(marks).astype(precision))
    if _is_unfinished(item):
        # The fill is then 0, and so is the first time of many a clock.
        is_gap.flat[array.ndim == 1 :] |= array.flat[array.ndim == 1 :] == item.fillvalue
    low, high = tags.get(
        "valid_range", (tags.get("valid_min", -np.inf), tags.get("valid_max", np.inf))
    )
    scaled = array * np.float64(tags.get("scale_factor", 1)) + tags.get("add_offset", 0)
    return np.where(is_gap | (array < low) | (array > high), np.nan, scaled)


def _is_unfinished(item: Any) -> bool:
    """Tell whether some of a dataset was never written, or lies in a file that is not there."""
    if item.is_virtual:
        folder = Path(item.file.filename).parent
        return not all((folder / source.file_name).exists() for source in item.virtual_sources())
    if item.chunks is None:
        return not item.id.get_storage_size()
    return bool(item.id.get_num_chunks() < np.prod(np.ceil(np.divide(item.shape, item.chunks))))
