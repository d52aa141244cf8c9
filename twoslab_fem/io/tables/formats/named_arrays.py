"""The arrays that .npy, .npz, .mat and HDF5 files hold, by their paths.

For the last two it runs as a script: `named_arrays.py FILE CHOSEN PICK OUTPUT`.
"""

import json
import math
import re
import sys
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.isolated import REFUSED
from twoslab_fem.io.tables.formats.hdf5 import as_column, datasets, units_of, unpacked
from twoslab_fem.io.tables.formats.sheets import MAX_CELLS
from twoslab_fem.io.tables.picking import EXPORT, NEEDS_EXTENT, Pick, Picked, check_frames
from twoslab_fem.io.tables.units import Units, unit_of
from twoslab_fem.model.checks import one_of
from twoslab_fem.model.readings import MAX_READINGS

Stored = dict[str, Array] | Picked
"""The arrays by name; or, of a stack, the frames that were wanted."""
_CLOCK = re.compile(r"(?i)(^|/)(t|times?)$")
# MATLAB's older format is read whole, and holds no larger array.
_MOST_FILM_CELLS = 500_000_000
_TOO_MANY = (
    f"its arrays pass the limit of {MAX_CELLS} cells: choose some with --sheet, or thin them"
)


def from_npy(path: Path, pick: Pick | None) -> Stored:
    """Return the array, or its fields."""
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, MemoryError) as error:
        raise InputError(f"it could not be mapped into memory ({error}): split it") from error
    except Exception as error:
        raise InputError(f"this .npy file is damaged or holds objects ({error})") from error
    items = dict(flattened("", stored))
    return _frames(items, pick, False) or items


def from_npz(path: Path, chosen: str | None, pick: Pick | None) -> Stored:
    """Return the `chosen` array or group of NumPy's archive, or all."""
    with zipfile.ZipFile(path) as archive:
        stacks = {
            member.name: member for member in map(partial(_Member, archive), archive.namelist())
        }
        stacks = {name: stack for name, stack in stacks.items() if stack.is_stack}
        others = (m for m in archive.infolist() if m.filename.removesuffix(".npy") not in stacks)
        if sum(member.file_size for member in others) > 8 * MAX_CELLS:
            raise InputError(_TOO_MANY)
        with np.load(path, allow_pickle=False) as stored:
            return _loaded({n: stacks.get(n) or stored[n] for n in stored}, chosen, pick, False)


class _Member:
    """An array in an archive. If it is a stack, each frame can be read by itself."""

    def __init__(self, archive: zipfile.ZipFile, member: str) -> None:
        self.name, self._stream = member.removesuffix(".npy"), archive.open(member)
        is_first = member.endswith(".npy") and np.lib.format.read_magic(self._stream) == (1, 0)
        header: Any = (
            np.lib.format.read_array_header_1_0(self._stream) if is_first else ((), 0, None)
        )
        self.shape, is_turned, self.dtype = header
        self.size, self._start = math.prod(self.shape), self._stream.tell()
        self.is_stack = len(self.shape) == 3 and not is_turned and self.dtype.kind == "f"
        self.is_stack &= self.size > MAX_READINGS

    def __getitem__(self, number: Any) -> Array:
        if not isinstance(number, int):
            raise InputError(_TOO_MANY)
        length = self.size // self.shape[0] * self.dtype.itemsize
        self._stream.seek(self._start + number * length)
        return np.frombuffer(self._stream.read(length), self.dtype).reshape(self.shape[1:])


def _from_hdf5_or_matlab(path: Path, chosen: str | None, pick: Pick | None) -> Stored:
    import h5py
    import scipy.io

    if not h5py.is_hdf5(path):
        cells = sum(np.prod(size, dtype=float) for _, size, _ in scipy.io.whosmat(path))
        if cells > (_MOST_FILM_CELLS if pick else MAX_CELLS):
            raise InputError(_TOO_MANY)
        stored = scipy.io.loadmat(path, simplify_cells=True)
        # MATLAB's custom is to count frames along the last axis.
        return _loaded({n: item for n, item in stored.items() if n[:2] != "__"}, chosen, pick, True)
    with h5py.File(path, "r") as file:
        with path.open("rb") as stream:
            # Its HDF5 holds every array transposed.
            is_turned = stream.read(6) == b"MATLAB"
        return _loaded(dict(datasets(file)), chosen, pick, False, is_turned)


def _loaded(
    stored: Mapping[str, Any],
    chosen: str | None,
    pick: Pick | None,
    last: bool,
    turned: bool = False,
) -> Stored:
    """Read the chosen array or group, or all. Single numbers are settings, and not readings."""
    every = dict(pair for name in stored for pair in flattened(name, stored[name]))
    items = every = {n: item for n, item in every.items() if (getattr(item, "size", 0) or 0) > 1}
    if chosen is not None:
        groups = {name.rpartition("/")[0] for name in items} - {""}
        one_of("array", chosen := chosen.strip("/"), [*items, *groups])
        items = {n: item for n, item in items.items() if f"{n}/".startswith(f"{chosen}/")}
    clocks = {n: item for n, item in every.items() if _CLOCK.search(n) and item.size in item.shape}
    # A group that holds other frames holds their clock too.
    rivals = {
        n.rpartition("/")[0] for n, item in every.items() if len(item.shape) > 2 and n not in items
    }
    rivals -= {name.rpartition("/")[0] for name in items}
    clocks = {n: item for n, item in clocks.items() if n.rpartition("/")[0] not in rivals}
    if frames := _frames(items | clocks, pick, last, turned):
        return frames
    if sum(item.size for item in items.values()) > MAX_CELLS:
        raise InputError(_TOO_MANY)
    arrays = dict(as_column(name, item) for name, item in items.items())
    return {name: array.T for name, array in arrays.items()} if turned else arrays


def _frames(
    items: dict[str, Any], pick: Pick | None, last: bool, turned: bool = False
) -> Picked | None:
    """Read the only stack, if there is one. Times beside it tell its axis of frames."""
    stacks = [name for name, item in items.items() if sum(n > 1 for n in item.shape) == 3]
    if not stacks or (pick is None and len(items) > 1):
        return None
    if pick is None:
        raise InputError(NEEDS_EXTENT)
    if len(stacks) > 1:
        raise InputError(f"{', '.join(stacks[:9])} could each be frames: choose with --sheet")
    stack = items[stacks[0]]
    axes = [axis for axis, size in enumerate(stack.shape) if size > 1]
    ends = [axes[-1], axes[0]] if last else [axes[0], axes[-1]]
    clocks = [item for name, item in items.items() if _CLOCK.search(name) and item is not stack]
    clock = clocks[0] if len(clocks) == 1 and clocks[0].dtype.kind in "iuf" else None
    matches = [axis for axis in ends if clock is not None and stack.shape[axis] == clock.size]
    axis = (matches or ends)[0]
    shape = [stack.shape[other] for other in axes if other != axis]
    if not matches and stack.shape[axes[-1]] in (3, 4) and axis != axes[-1] and shape[0] > 4:
        raise InputError(f"its shape, {stack.shape}, is that of a colour picture: {EXPORT}")
    is_scaled = "scale_factor" in getattr(stack, "attrs", ()) and stack.dtype.kind in "iu"
    check_frames(np.dtype(float) if is_scaled else stack.dtype, shape)

    def read(number: int) -> Array:
        frame = unpacked(stack, (*[slice(None)] * axis, number) if axis else number).reshape(shape)
        return frame.T if turned else frame

    times = None
    if matches and pick.step is None:
        unit = unit_of(units_of(clock).partition(" since ")[0])
        times = Units(pick.time_unit).times(unpacked(clock).astype(float).ravel(), unit, "the time")
    return replace(pick.gather(stack.shape[axis], read, times), unit=units_of(stack))


def flattened(name: str, item: Any) -> Iterator[tuple[str, Any]]:
    """Yield the arrays in a structure, by their paths."""
    fields = item if isinstance(item, dict) else getattr(getattr(item, "dtype", 0), "names", None)
    if not fields:
        yield name, item
    elif not isinstance(item, dict) and item.size > MAX_CELLS:
        raise InputError(_TOO_MANY)
    for key in fields or ():
        yield from flattened(f"{name}/{key}".lstrip("/"), item[key])


def _save(path: str, chosen: str, pick: str, output: str) -> None:
    arrays = _from_hdf5_or_matlab(
        Path(path), chosen or None, Pick(**json.loads(pick)) if pick else None
    )
    if isinstance(arrays, Picked):
        np.savez(output, **vars(arrays))
        return
    # Objects would need a pickle. Blank text of their shape lets them be counted as not read.
    plain = (np.zeros(a.shape, "S1") if a.dtype.hasobject else a for a in arrays.values())
    np.savez(output, *plain, names=np.array(list(arrays), str))


if __name__ == "__main__":
    try:
        _save(*sys.argv[1:])
    except Exception as error:
        sys.stderr.write(str(error))
        sys.exit(REFUSED if isinstance(error, InputError) else 1)
