"""The arrays that .npz, .mat and HDF5 files hold, by their paths.

For the last two it runs as a script: `named_arrays.py FILE CHOSEN OUTPUT`.
"""

import sys
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.isolated import REFUSED
from twoslab_fem.io.tables.formats.sheets import MAX_CELLS
from twoslab_fem.model.checks import one_of

_TOO_MANY = (
    f"its arrays pass the limit of {MAX_CELLS} cells: choose some with --sheet, or thin them"
)


def from_npz(path: Path, chosen: str | None) -> dict[str, Array]:
    """Return the `chosen` array or group of NumPy's archive, or all."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > 8 * MAX_CELLS:
            raise InputError(_TOO_MANY)
    with np.load(path, allow_pickle=False) as stored:
        return _loaded(stored, chosen)


def _from_hdf5_or_matlab(path: Path, chosen: str | None) -> dict[str, Array]:
    import h5py
    import scipy.io

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            names: list[Any] = []
            file.visit(names.append)
            items = {str(name): file[name] for name in names if name[0] != "#"}
            arrays = _loaded({n: i for n, i in items.items() if hasattr(i, "dtype")}, chosen)
        with path.open("rb") as stream:
            if stream.read(6) != b"MATLAB":
                return arrays
        arrays = {name: array.T for name, array in arrays.items()}
    else:
        if sum(np.prod(size, dtype=float) for _, size, _ in scipy.io.whosmat(path)) > MAX_CELLS:
            raise InputError(_TOO_MANY)
        stored = scipy.io.loadmat(path, simplify_cells=True)
        arrays = _loaded({n: item for n, item in stored.items() if n[:2] != "__"}, chosen)
    # MATLAB's custom is to count frames along the last axis.
    return {n: np.moveaxis(a, 2, 0) if a.ndim == 3 else a for n, a in arrays.items()}


def _loaded(stored: Mapping[str, Any], chosen: str | None) -> dict[str, Array]:
    """Read the chosen array or group, or all. Single numbers are settings, and not readings."""
    items = dict(pair for name in stored for pair in flattened(name, stored[name]))
    if chosen is not None:
        groups = {name.rpartition("/")[0] for name in items} - {""}
        one_of("array", chosen := chosen.strip("/"), [*items, *groups])
        items = {n: item for n, item in items.items() if f"{n}/".startswith(f"{chosen}/")}
    items = {name: item for name, item in items.items() if (getattr(item, "size", 0) or 0) > 1}
    if sum(item.size for item in items.values()) > MAX_CELLS:
        raise InputError(_TOO_MANY)
    return {name: _unpacked(item).squeeze() for name, item in items.items()}


def flattened(name: str, item: Any) -> Iterator[tuple[str, Any]]:
    """Yield the arrays in a structure, by their paths."""
    fields = item if isinstance(item, dict) else getattr(getattr(item, "dtype", 0), "names", None)
    if not fields:
        yield name, item
    elif not isinstance(item, dict) and item.size > MAX_CELLS:
        raise InputError(_TOO_MANY)
    for key in fields or ():
        yield from flattened(f"{name}/{key}".lstrip("/"), item[key])


def _unpacked(item: Any) -> Array:
    """Apply NetCDF's marks for a gap, and its scale."""
    array, tags = np.asarray(item[()]), getattr(item, "attrs", {})
    marks = [np.ravel(tags[key]) for key in ("_FillValue", "missing_value") if key in tags]
    if array.dtype.kind not in "iuf" or not (marks or {"scale_factor", "add_offset"} & {*tags}):
        return array
    scaled = array * np.float64(tags.get("scale_factor", 1)) + tags.get("add_offset", 0)
    return np.where(np.isin(array, np.concatenate([[], *marks])), np.nan, scaled)


def _save(path: str, chosen: str, output: str) -> None:
    arrays = _from_hdf5_or_matlab(Path(path), chosen or None)
    # Objects would need a pickle. Blank text of their shape lets them be counted as not read.
    plain = (np.zeros(a.shape, "S1") if a.dtype.hasobject else a for a in arrays.values())
    np.savez(output, *plain, names=np.array(list(arrays), str))


if __name__ == "__main__":
    try:
        _save(*sys.argv[1:])
    except Exception as error:
        sys.stderr.write(str(error))
        sys.exit(REFUSED if isinstance(error, InputError) else 1)
