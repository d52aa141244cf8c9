"""VTK's XML files: an unstructured grid in any number of pieces, or a list of such files."""

import base64
import lzma
import re
import zlib
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.meshes.formats.vtk_grid import grid_mesh, joined
from twoslab_fem.io.meshes.raw_mesh import MAX_BYTES, MAX_TEXT_BYTES, RawMesh, require_count
from twoslab_fem.io.text import as_edited, parse_xml, require_file

_UNPACKERS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


def read_vtu(path: Path, lists: tuple[str, ...] = ("Collection", "PUnstructuredGrid")) -> RawMesh:
    """Read a grid, or a file of one of the kinds in `lists`. Of a series, read the first time."""
    head, mark, appended = as_edited(path.read_bytes()).partition(b"<AppendedData")
    # Appended data may be raw bytes, which are no XML.
    root = parse_xml(head + b"</VTKFile>" * bool(mark))
    kind = root.get("type", root.tag)
    if kind == "UnstructuredGrid":
        arrays = _Arrays(root, appended)
        is_old = float(root.get("version", 0)) < 2.1
        return joined([_piece(piece, arrays, is_old) for piece in root.iter("Piece")])
    if kind not in lists:
        raise InputError(
            f"it holds {kind[:30]}, which is not read: in ParaView, apply Append Datasets "
            "and save it as .vtu"
        )
    entries, pieces = [*root.iter("Piece"), *root.iter("DataSet")], []
    for entry in (e for e in entries if e.get("timestep") == entries[0].get("timestep")):
        with located(name := entry.get("Source") or entry.attrib["file"]):
            require_file(path.parent / name, MAX_TEXT_BYTES)
            pieces.append(read_vtu(path.parent / name, lists[lists.index(kind) + 1 :]))
    return joined(pieces)


def _piece(piece: Any, arrays: "_Arrays", is_old: bool) -> RawMesh:
    def named(section: str) -> dict[str, Array]:
        items = piece.findall(f"{section}/DataArray")
        return {item.get("Name", ""): arrays.read(item) for item in items if arrays.reads(item)}

    points = np.vstack([np.zeros((0, 3)), *named("Points").values()])
    cells = {name: array.ravel() for name, array in named("Cells").items()}
    types, ends, nodes = (cells.get(n, np.zeros(0)) for n in ("types", "offsets", "connectivity"))
    require_count("points", int(piece.attrib["NumberOfPoints"]), len(points))
    require_count("cells", int(piece.attrib["NumberOfCells"]), len(types))
    return grid_mesh(points, types, ends, nodes, named("CellData"), is_old)


class _Arrays:
    """Decodes a file's arrays: as text, in base 64 or appended, and packed or not."""

    def __init__(self, root: Any, appended: bytes) -> None:
        self._is_big_endian = root.get("byte_order") == "BigEndian"
        self._count = self._type(root.get("header_type", "UInt32"))
        self._packing = root.get("compressor")
        if self._packing and self._packing not in _UNPACKERS:
            raise InputError(f"data packed by {self._packing[:30]} are not read: save it with ZLib")
        opening, _, self._appended = appended.partition(b"_")
        self._is_raw = b"raw" in opening
        offsets = [int(item.get("offset", 0)) for item in root.iter() if "offset" in item.attrib]
        self._offsets = [*offsets, self._appended.rfind(b"</AppendedData")]
        if appended and self._offsets[-1] < 0:
            raise InputError("it is cut short: its appended data have no end")

    def reads(self, item: Any) -> bool:
        return bool(re.fullmatch(r"(U?Int|Float)\d\d?", item.get("type", "")))

    def read(self, item: Any) -> Array:
        kind, width = self._type(item.get("type")), int(item.get("NumberOfComponents") or 1)
        text = "".join([item.text or "", *(child.tail or "" for child in item)])
        if item.get("format", "ascii") == "ascii":
            return np.array(text.split(), float).reshape(-1, width)
        raw = text.encode()
        if item.get("format") == "appended":
            first = int(item.attrib["offset"])
            raw = self._appended[first : min((n for n in self._offsets if n > first), default=0)]
        if item.get("format") == "binary" or not self._is_raw:
            # The header and the data may each be padded.
            parts = re.findall(rb"[^=]+=*", b"".join(raw.split()))
            raw = b"".join(map(base64.b64decode, parts))
        return np.frombuffer(self._unpacked(raw) if raw else b"", kind).reshape(-1, width)

    def _unpacked(self, raw: bytes) -> bytes:
        """Plain data follow their size. Packed blocks follow their number, and their sizes."""
        first, step = int(np.frombuffer(raw, self._count, 1)[0]), self._count.itemsize
        if not self._packing:
            require_count("bytes in an array", first, len(raw[step : step + first]))
            return raw[step : step + first]
        if not first:
            return b""
        _, block_size, last, *sizes = np.frombuffer(raw, self._count, 3 + first).tolist()
        if not 0 < first * block_size <= MAX_BYTES:
            raise InputError(f"an array unpacks past the limit of {MAX_BYTES / 1e6:.0f} MB")
        ends = np.cumsum([step * (3 + first), *sizes]).tolist()
        blocks = (raw[low:high] for low, high in pairwise(ends))
        data = b"".join(
            _UNPACKERS[self._packing]().decompress(block, block_size) for block in blocks
        )
        require_count(
            "bytes in an array", (first - 1) * block_size + (last or block_size), len(data)
        )
        return data

    def _type(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(">" if self._is_big_endian else "<")
