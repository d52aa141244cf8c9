"""Reading Abaqus input files.

meshio knows no heat-transfer element, and misplaces sets when blocks share one or have none.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.meshes.raw_mesh import CUT_SHORT, FIRST_NAMED, MAX_NODES, Block, RawMesh
from twoslab_fem.io.meshes.vtk_cells import vtk_block
from twoslab_fem.io.text import decode

_TYPE = re.compile(
    r"(?P<line>T[23]D|DC1D|B[23])|(?P<solid>D?C3D)|DC2D|D?CAX|CP[SE]|M3D|R3D|D?S(?:TRI)?"
)
_SHAPES = {2: "edge", 3: "triangle", 6: "triangle"} | dict.fromkeys([4, 8, 9], "quadrilateral")
_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys([8, 20], "hexahedron")
# The corners of the faces S1, S2, ...
_FACES = {
    "triangle": ["01", "12", "20"],
    "quadrilateral": ["01", "12", "23", "30"],
    "tetrahedron": ["012", "031", "132", "230"],
    "prism": ["012", "354", "0341", "1452", "2530"],
    "hexahedron": ["0123", "4765", "0451", "1562", "2673", "3740"],
}
Card = tuple[str, dict[str, str], list[list[str]]]


def read_abaqus(path: Path) -> RawMesh:
    """Read one part's nodes and elements, with its element sets and surfaces as groups."""
    cards = list(_cards(decode(path.read_bytes())))
    kinds = [keyword for keyword, _, _ in cards]
    if "NODE" not in kinds or "ELEMENT" not in kinds:
        raise InputError(CUT_SHORT)
    moved = any(keyword in ("INSTANCE", "SYSTEM") and rows for keyword, _, rows in cards)
    if (
        moved
        or max(map(kinds.count, ("PART", "INSTANCE"))) > 1
        or {"INCLUDE", "NGEN", "ELGEN"} & {*kinds}
    ):
        raise InputError(
            "it has several parts, or moves, includes or generates nodes: write it without parts "
            "and assemblies, as one file"
        )
    try:
        return _assemble(cards)
    except (ValueError, LookupError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"it is damaged or cut short ({error!r:.80}): export it again") from error


def _cards(text: str) -> Iterator[Card]:
    for card in re.split(r"(?m)^ *\*", re.sub(r"(?m)^ *\*\*.*$", "", text))[1:]:
        head, *lines = card.split("\n")
        keyword, *options = (part.strip() for part in head.split(","))
        named = (option.partition("=") for option in options)
        rows = [[cell.strip() for cell in line.split(",") if cell.strip()] for line in lines]
        yield (
            keyword.upper(),
            {k.strip().upper(): v.strip(' "') for k, _, v in named},
            [*filter(None, rows)],
        )


def _assemble(cards: list[Card]) -> RawMesh:
    rows = [row for keyword, _, rows in cards if keyword == "NODE" for row in rows]
    place = {int(row[0]): number for number, row in enumerate(rows)}
    points = np.array([[*row[1:4], 0, 0][:3] for row in rows], float)
    if len(place) < len(rows):
        raise ValueError("a node is given twice")
    blocks: list[tuple[Array, Block]] = []
    sets: dict[str, list[int]] = defaultdict(list)
    spelled: dict[str, str] = {}
    for keyword, options, rows in cards:
        name = options.get("ELSET", "") if keyword in ("ELEMENT", "ELSET") else ""
        members = []
        if keyword == "ELEMENT":
            blocks.append(_elements(options["TYPE"].upper(), rows, place))
            members = blocks[-1][0].tolist()
        elif name:
            members = _members(rows, "GENERATE" in options, sets)
        if name:
            sets[name.upper()] += members
            spelled.setdefault(name.upper(), name)
    numbers = {key: number for number, key in enumerate(sets, FIRST_NAMED)}
    found = [
        replace(
            block,
            groups={numbers[k]: r for k in sets if len(r := np.flatnonzero(np.isin(ids, sets[k])))},
        )
        for ids, block in blocks
    ]
    names = {(d, numbers[key]): spelled[key] for key in sets for d in range(4)}
    surfaces = [
        card for card in cards if card[0] == "SURFACE" and card[1].get("TYPE", "E")[0] in "Ee"
    ]
    for number, (_, options, rows) in enumerate(surfaces, FIRST_NAMED + len(sets)):
        for block in _surface(rows, blocks, sets):
            found.append(replace(block, groups={number: np.arange(len(block.nodes))}))
            names[block.dimension, number] = options["NAME"]
    return RawMesh(points, found, names)


def _elements(kind: str, rows: list[list[str]], place: dict[int, int]) -> tuple[Array, Block]:
    if not (family := _TYPE.match(kind)) or not (digits := re.match(r"\d+", kind[family.end() :])):
        raise InputError(f"elements of type {kind} are not read")
    size = len(rows[0]) - 1 if kind.startswith(("B", "STRI")) else int(digits[0])
    table = np.array([cell for row in rows for cell in row], np.int64).reshape(-1, size + 1)
    nodes = np.array([place[node] for node in table[:, 1:].ravel().tolist()]).reshape(-1, size)
    if family["line"]:
        return table[:, 0], vtk_block("edge", nodes[:, [0, -1, 1][:size]], {})
    return table[:, 0], vtk_block((_SOLIDS if family["solid"] else _SHAPES)[size], nodes, {})


def _members(rows: list[list[str]], generate: bool, sets: dict[str, list[int]]) -> list[int]:
    if generate:
        ranges = [range(int(row[0]), int(row[1]) + 1, int([*row, "1"][2])) for row in rows]
        if sum(map(len, ranges)) > MAX_NODES:
            raise InputError(f"a set has more than {MAX_NODES} elements, the limit")
        return [number for listed in ranges for number in listed]
    # In an assembly, a name or a number follows that of the instance.
    cells = [cell.strip('"').upper().rpartition(".")[2] for row in rows for cell in row]
    return [n for cell in cells for n in ([int(cell)] if cell.isdigit() else dict(sets)[cell])]


def _surface(
    rows: list[list[str]], blocks: list[tuple[Array, Block]], sets: dict[str, list[int]]
) -> Iterator[Block]:
    for row in rows:
        if len(row) < 2 or not (side := re.fullmatch(r"[SE](\d)", row[1].upper())):
            continue
        for ids, block in blocks:
            if (chosen := np.isin(ids, _members([row[:1]], False, sets))).any():
                corners = [int(corner) for corner in _FACES[block.shape][int(side[1]) - 1]]
                yield vtk_block(_SHAPES[len(corners)], block.nodes[chosen][:, corners], {})
