"""Arrays as a table or as frames: .npy, and those that .npz, .mat and HDF5 files hold by name."""

import json
import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.isolated import arrays_from
from twoslab_fem.io.kinds import parsing
from twoslab_fem.io.tables.formats import named_arrays
from twoslab_fem.io.tables.formats.sheets import MAX_CELLS
from twoslab_fem.io.tables.picking import Pick, Picked
from twoslab_fem.io.tables.table import Table

log = logging.getLogger(__name__)
_NPY, _HDF5, _MAT = b"\x93NUMPY", b"\x89HDF", b"MATLAB "


def is_store(path: Path, head: bytes) -> bool:
    """Tell such a file by its first bytes. MATLAB's oldest format has only its ending."""
    if head.startswith(b"PK\3\4"):
        with path.open("rb") as stream:
            return b".npy" in stream.read(400)
    is_old = path.suffix.lower() == ".mat" and b"\0\0" in head
    return is_old or head.startswith((_NPY, _MAT + b"5.0 MAT")) or _is_hdf5(path)


def _is_hdf5(path: Path) -> bool:
    """Its mark may follow a block of the user's, of 512 bytes times a power of two."""
    with path.open("rb") as stream:
        places = (0, *(512 << power for power in range(12)))
        return any(stream.seek(place) == place and stream.read(4) == _HDF5 for place in places)


def stored_table(
    path: Path, head: bytes, chosen: str | None, wanted: Sequence[str], pick: Pick | None
) -> Table:
    """Return a lone matrix or stack as it is, and otherwise the arrays of one length as columns."""
    with parsing("a file of arrays"):
        arrays, is_frame = _named(path, head, chosen, pick), pick is not None
    if isinstance(arrays, Picked):
        return Table(np.zeros((0, 0)), np.zeros(0), frames=arrays)
    pictures = [name for name, array in arrays.items() if array.ndim > 1]
    if len(pictures) == 1 and (is_frame or len(arrays) == 1):
        return _matrix(arrays[pictures[0]], pictures[0].partition(" [")[2][:-1])
    if is_frame and len(pictures) > 1:
        raise InputError(f"{', '.join(pictures[:9])} could each be frames: choose with --sheet")
    return _columns(arrays, wanted, path.name)


def _named(path: Path, head: bytes, chosen: str | None, pick: Pick | None) -> named_arrays.Stored:
    if head.startswith(_NPY):
        return named_arrays.from_npy(path, pick)
    if head.startswith(b"PK"):
        return named_arrays.from_npz(path, chosen, pick)
    library = "HDF5" if _is_hdf5(path) else "SciPy's MATLAB reader"
    stored = arrays_from(
        named_arrays, library, path, chosen or "", json.dumps(vars(pick)) if pick else ""
    )
    if "names" not in stored:
        return Picked(**stored)
    return {name: stored[f"arr_{n}"] for n, name in enumerate(stored["names"].tolist())}


def _matrix(stored: Array, unit: str) -> Table:
    if stored.ndim == 3 and len(stored) == 1:
        stored = stored[0]
    if stored.ndim != 2 or stored.dtype.kind not in "biuf":
        raise InputError(
            f"it holds {stored.dtype} of shape {stored.shape}: a table of real numbers is needed"
        )
    return _table([stored], [[f"Unit = {unit}"]])


def _columns(arrays: dict[str, Array], wanted: Sequence[str], file: str) -> Table:
    """A matrix T gives the columns T.1, T.2 and so on. A short name stands for its whole path."""
    units = {name.partition(" [")[0]: name.partition(" [")[2][:-1] for name in arrays}
    arrays = dict(zip(units, arrays.values(), strict=False))
    vectors = {name: len(a) for name, a in arrays.items() if a.ndim == 1 and name}
    asked = {n: size for n, size in vectors.items() if {n, n.rpartition("/")[2]} & {*wanted}}
    if not vectors or len(set(asked.values())) > 1:
        shapes = "; ".join(f"{n} {a.dtype} of shape {a.shape}" for n, a in list(arrays.items())[:9])
        raise InputError(
            f"it holds {shapes.strip() or 'no arrays'}: a table of real numbers is needed, or "
            "arrays of one length. Choose an array or a group with --sheet"
        )
    sizes = Counter(size for array in arrays.values() for size in array.shape)
    length = max((asked or vectors).values(), key=sizes.__getitem__)
    columns, unread = {}, []
    for name, array in arrays.items():
        if array.dtype.kind not in "iufM" or array.ndim > 2 or length not in array.shape:
            unread.append(name)
        elif array.ndim == 1:
            columns[name] = array
        else:
            by_column = array.T if len(array) == length else array
            columns |= {f"{name}.{n}": column for n, column in enumerate(by_column, start=1)}
    if unread:
        listed = ", ".join(unread[:9])
        log.warning(
            "%s: %s were not read, since they are not %d real numbers", file, listed, length
        )
    short = Counter(name.rpartition("/")[2] for name in columns)
    names = [end if short[end := name.rpartition("/")[2]] == 1 else name for name in columns]
    paths = [
        [name, full_name]
        for name, full_name in zip(names, columns, strict=True)
        if name != full_name
    ]
    below = [f"[{units.get(name, units.get(name.rpartition('.')[0]))}]" for name in columns]
    return _table(list(columns.values()), [*paths, names, below])


def _table(parts: list[Array], above: list[list[str]]) -> Table:
    if not 0 < (size := sum(part.size for part in parts)) <= MAX_CELLS:
        raise InputError(f"a table needs from 1 to {MAX_CELLS} cells, and this has {size}")
    dated = {n: part for n, part in enumerate(parts) if part.dtype.kind == "M"}
    parts = [np.where(np.isnat(p), np.nan, 0) if n in dated else p for n, p in enumerate(parts)]
    with np.errstate(invalid="ignore", over="ignore"):
        values = np.column_stack(parts).astype(float)
    gaps = dict.fromkeys(np.flatnonzero(np.isnan(values).any(axis=0)).tolist(), 0)
    stamps = {
        n: {row: text for row, text in enumerate(part.astype(str).tolist()) if text != "NaT"}
        for n, part in dated.items()
    }
    return Table(values, np.arange(1, len(values) + 1), above, written_nan=gaps, stamps=stamps)
