"""VTK's legacy files, text or binary: an unstructured grid, or a structured one."""

import re
from itertools import product
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from twoslab_fem.arrays import Array, grid_points
from twoslab_fem.errors import InputError
from twoslab_fem.io.kinds import kind_of
from twoslab_fem.io.meshes.formats.vtk_grid import PIXEL, VOXEL, grid_mesh
from twoslab_fem.io.meshes.raw_mesh import RawMesh, require_count, within_limit
from twoslab_fem.io.text import as_edited

_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "float": "f4", "double": "f8"}
_TYPES |= {f"unsigned_{name}": kind.replace("i", "u") for name, kind in _TYPES.items()}
_TYPES |= {f"vtktype{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)}
_TYPES |= {"vtkidtype": "i4", "signed_char": "i1", "vtktypefloat32": "f4", "vtktypefloat64": "f8"}
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_LINE = re.compile(rb"\s*([^\n]*)\n?")


class _Stream:
    """The lines of a file, and the arrays between them."""

    def __init__(self, content: bytes) -> None:
        if not (head := re.match(rb"(?i)\s*# vtk DataFile Version (\d+).*\n.*\n\s*(\w+)", content)):
            raise InputError(f"it is {kind_of(content) or 'no VTK file, which begins with # vtk'}")
        self._content, self._place = content, head.end()
        self.version, self._is_text = int(head[1]), head[2].upper() == b"ASCII"

    def words(self) -> list[str]:
        """Return the next line that is neither empty nor about the array before it."""
        line = _LINE.match(self._content, self._place)
        assert line
        self._place = line.end()
        if line[1].strip() != b"METADATA":
            return line[1].decode(errors="replace").split()
        end = re.compile(rb"\n\r?\n|\Z").search(self._content, self._place - 1)
        assert end
        self._place = end.end()
        return self.words()

    def array(self, rows: int | str, width: int | str, kind: str) -> Array:
        if kind.lower() not in _TYPES:
            raise InputError(f"arrays of {kind[:20]!r} are not read: remove them, or save as .vtu")
        count = within_limit(int(rows), "rows") * within_limit(int(width), "columns")
        if self._is_text:
            parts = self._content[self._place :].split(None, count)
            self._place = len(self._content) - len(b"".join(parts[count:]))
            values = np.array(parts[:count], float)
        else:
            item = np.dtype(f">{_TYPES[kind.lower()]}")
            raw = self._content[self._place : self._place + count * item.itemsize]
            self._place += len(raw)
            values = np.frombuffer(raw, item, len(raw) // item.itemsize)
        require_count("numbers in an array", count, len(values))
        return values.reshape(int(rows), int(width))


def read_vtk(path: Path) -> RawMesh:
    """Read the geometry, and the arrays on the cells."""
    stream = _Stream(as_edited(path.read_bytes()))
    parts: dict[str, Array] = {}
    arrays: dict[str, dict[str, Array]] = {"": {}, "POINT_DATA": {}, "CELL_DATA": {}}
    section, rows = "", 0
    while words := stream.words():
        key, *rest = words[0].upper(), *words[1:]
        if key in arrays:
            section, rows = key, int(rest[0])
        elif key in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            parts[key.replace("ASPECT_RATIO", "SPACING")] = np.array(rest, float).reshape(3)
        elif re.fullmatch(r"POINTS|[XYZ]_COORDINATES", key):
            parts[key] = stream.array(rest[0], 3 if key == "POINTS" else 1, rest[1])
        elif key == "CELLS":
            parts["ends"], parts["nodes"] = _cells(stream, int(rest[0]), int(rest[1]))
        elif key == "CELL_TYPES":
            parts[key] = stream.array(rest[0], 1, "int").ravel()
        elif key != "DATASET":
            arrays[section] |= _attributes(stream, key, rest, rows)
    if "DIMENSIONS" in parts:
        parts |= _structured(parts)
    for key in ("POINTS", "ends", "CELL_TYPES"):
        if key not in parts:
            raise InputError(f"it has no {key.replace('ends', 'CELLS')}: export the whole grid")
    grid = parts["POINTS"], parts["CELL_TYPES"], parts["ends"], parts["nodes"]
    return grid_mesh(*grid, arrays["CELL_DATA"], is_old=stream.version < 5)


def _cells(stream: _Stream, count: int, size: int) -> tuple[Array, Array]:
    """Since version 5 there are offsets. Before it, each cell's size stood before its nodes."""
    if stream.version >= 5:
        offsets, nodes = (stream.array(n, 1, stream.words()[1]).ravel() for n in (count, size))
        return offsets[1:], nodes
    listed = stream.array(size, 1, "int").ravel().astype(np.int64)
    numbers, heads = listed.tolist(), [0]
    while heads[-1] < size:
        heads.append(heads[-1] + 1 + max(numbers[heads[-1]], 0))
    require_count("cells", count, len(heads) - 1)
    return np.cumsum(listed[heads[:-1]]), np.delete(listed, heads[:-1])


def _attributes(stream: _Stream, key: str, rest: list[str], rows: int) -> dict[str, Array]:
    if key == "FIELD":
        heads = (stream.words() for _ in range(int(rest[1])))
        return {unquote(name): stream.array(n, width, kind) for name, width, n, kind in heads}
    if key == "SCALARS":
        if stream.words()[0].upper() != "LOOKUP_TABLE":
            raise InputError(f"SCALARS {rest[0][:20]} has no LOOKUP_TABLE line: add one")
        return {unquote(rest[0]): stream.array(rows, [*rest, "1"][2], rest[1])}
    if key in _WIDTHS:
        stream.array(rows, _WIDTHS[key], rest[1])
    elif key == "TEXTURE_COORDINATES":
        stream.array(rows, rest[1], rest[2])
    elif key == "COLOR_SCALARS":
        stream.array(rows, rest[1], "unsigned_char")
    elif key == "LOOKUP_TABLE":
        stream.array(rest[1], 4, "unsigned_char")
    else:
        raise InputError(
            f"its section {key[:20]!r} is not read: in ParaView, apply Append Datasets "
            "and save it as .vtu"
        )
    return {}


def _structured(parts: dict[str, Array]) -> dict[str, Array]:
    """Spell out a grid, in which x runs fastest."""
    counts = [within_limit(count, "points") for count in parts["DIMENSIONS"]]
    total = within_limit(np.prod(counts, dtype=float), "points")
    if (points := parts.get("POINTS")) is None:
        origin, spacing = parts.get("ORIGIN", np.zeros(3)), parts.get("SPACING", np.ones(3))
        even = [a + h * np.arange(n) for a, h, n in zip(origin, spacing, counts, strict=True)]
        axes = [parts.get(f"{a}_COORDINATES", x).ravel() for a, x in zip("XYZ", even, strict=True)]
        points = grid_points(axes[::-1])[:, ::-1]
    require_count("points", total, len(points))
    number = np.arange(total).reshape([count for count in counts[::-1] if count > 1])
    shifts = product([slice(-1), slice(1, None)], repeat=number.ndim)
    cells = np.column_stack([number[shift].ravel() for shift in shifts])
    types = np.full(len(cells), [1, 3, PIXEL, VOXEL][number.ndim])
    ends = cells.shape[1] * np.arange(1, len(cells) + 1)
    return {"POINTS": points, "CELL_TYPES": types, "ends": ends, "nodes": cells.ravel()}
