"""Nastran bulk data, in small, large or free fields. An element's property is its group."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.meshes.formats.decks import deck_text, from_cylindrical, section_size
from twoslab_fem.io.meshes.raw_mesh import Block, Labels, RawMesh, say_left_out
from twoslab_fem.io.meshes.vtk_cells import SIZES, vtk_block

log = logging.getLogger(__name__)
_INCLUDE = re.compile(r"(?im)^(?P<kept>) *INCLUDE\s+(?P<file>'[^']{1,999}'|\S+)")
# Each element's shape, and the fields after its property that may hold nodes.
_ELEMENTS = {
    name: kind
    for names, kind in {
        "CROD CONROD CBAR CBEAM CTUBE": ("interval", 2),
        "CTRIA3 CTRIAR CPLSTN3 CPLSTS3 CTRAX3": ("triangle", 3),
        "CTRIA6 CPLSTN6 CPLSTS6 CTRAX6 CTRIAX": ("triangle", 6),
        "CQUAD4 CQUADR CSHEAR CPLSTN4 CPLSTS4 CQUADX4": ("quadrilateral", 4),
        "CQUAD8 CPLSTN8 CPLSTS8 CQUADX8": ("quadrilateral", 8),
        "CQUAD CQUAD9 CQUADX": ("quadrilateral", 9),
        "CTETRA": ("tetrahedron", 10),
        "CPYRAM CPYRA": ("pyramid", 13),
        "CPENTA": ("prism", 15),
        "CHEXA": ("hexahedron", 20),
    }.items()
    for name in names.split()
}
_HEXAHEDRON = [*range(12), *range(16, 20), *range(12, 16)]
_NOT_READ = re.compile(
    r"C(TRI|TRA[XP]|QUAD|QAXI|TAXI|TET|PENT|I?HEX|PYR|PLST|IF|RAC|CONEAX)|GRID[BFS]|[=*(]"
)
# Any other card that begins with C is an element too, unless it defines coordinates.
_JOINING = re.compile(r"C(?!ORD)|RB[AE]|MPC|TIE|B[CG]")
_NO_LINK = re.compile(r"CONM|CMASS|CHBDY|CONV")
# The fields of each property that hold a thickness, an area or a section's dimensions.
_PROPERTIES = dict.fromkeys(["PSHELL", "PSHEAR", "PPLANE", "PROD", "PBAR", "PBEAM"], slice(2, 3))
_PROPERTIES |= {"PTUBE": slice(2, 4), "PBARL": slice(8, 16), "PBEAML": slice(8, 12)}
_PROPERTIES |= {"PCOMP": slice(9, None, 4)}
_THIN = {"interval": 1, "triangle": 2, "quadrilateral": 2}
_SHELLS = {"CTRIA3", "CTRIAR", "CTRIA6", "CQUAD4", "CQUADR", "CQUAD8"}
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])|[dD]")


def read_nastran(path: Path) -> RawMesh:
    """Read grid points, in any system that a CORD2 card defines, and elements."""
    cards: dict[str, list[list[str]]] = defaultdict(list)
    for card in _cards(deck_text(path, _INCLUDE)):
        cards[card[0]].append(card[1:] + [""] * (9 - len(card)))
    others = {name: len(entries) for name, entries in cards.items() if name not in _ELEMENTS}
    for name in filter(_NOT_READ.match, others):
        raise InputError(f"{name[:20]} cards are not read: export plain grids and elements")
    left_out = {name: count for name, count in others.items() if _JOINING.match(name)}
    say_left_out(left_out)
    labels = Labels("grid point", [fields[0] for fields in cards["GRID"]])
    kinds = [name for name in _ELEMENTS if name in cards]
    blocks = [block for name in kinds for block in _blocks(name, cards[name], labels)]
    is_round = any(re.match(r"C(TRAX|TRIAX|QUADX)", name) for name in kinds)
    links = tuple(name for name in left_out if not _NO_LINK.match(name))
    sections = _sections(cards, kinds)
    return RawMesh(_points(cards), blocks, axisymmetric=is_round, sections=sections, links=links)


def _sections(cards: dict[str, list[list[str]]], kinds: list[str]) -> dict[int, set[str]]:
    """Return the thicknesses of the shells, and the areas or dimensions of the beams."""
    properties = {
        int(fields[0]): fields[where]
        for name, where in _PROPERTIES.items()
        for fields in cards[name]
    }
    sections: dict[int, set[str]] = defaultdict(set)
    for name in kinds:
        shape = _ELEMENTS[name][0]
        for fields in cards[name] if shape in _THIN else ():
            size = fields[4:5] if name == "CONROD" else properties.get(int(fields[1] or 0), [])
            # A shell may have a thickness of its own at each corner.
            at_corners = fields[10 : 10 + SIZES[shape][0]] if name in _SHELLS else []
            sizes = [[thickness] for thickness in at_corners if thickness] or [size]
            for given in filter(any, sizes):
                numbers = map(_with_exponent, filter(None, given))
                sections[_THIN[shape]].add(section_size(numbers))
    return dict(sections)


def _blocks(name: str, cards: list[list[str]], labels: Labels) -> Iterator[Block]:
    """Yield the elements of one name, by their number of nodes."""
    shape, most = _ELEMENTS[name]
    # This one alone has no property.
    cards = [[card[0], "", *card[1:]] for card in cards] if name == "CONROD" else cards
    fields = (field for card in cards for field in (card + [""] * most)[1 : 2 + most])
    table = np.fromiter((int(field or 0) for field in fields), np.int64).reshape(-1, 1 + most)
    sizes = np.count_nonzero(table[:, 1:], axis=1)
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        nodes = table[rows, 1 : 1 + size]
        if size not in SIZES[shape] or not nodes.all():
            label = cards[rows[np.argmin(nodes.all(axis=1))]][0]
            raise InputError(
                f"{name} {label} has {size} nodes: give its corners, and all or none of the others"
            )
        nodes = labels.places(nodes)[:, _HEXAHEDRON if size == 20 else slice(None)]
        yield vtk_block(shape, nodes, {"nastran:ref": table[rows, 0]})


def _cards(text: str) -> Iterator[list[str]]:
    """Yield each card's name and data fields, with those of its continuation lines."""
    text = re.sub(r"\$.*", "", text).upper()
    # A file that holds a mesh alone need not say where that begins.
    bulk = re.split(r"(?m)^ *BEGIN +BULK *$", text, maxsplit=1)[-1]
    bulk, *after = re.split(r"(?m)^ *ENDDATA", bulk, maxsplit=1)
    if more := re.search(r"(?m)^ *BEGIN .{0,30}", bulk):
        raise InputError(f"{more[0].strip()} is not read: export one model, with no superelements")
    card: list[str] = []
    for line in filter(str.strip, bulk.expandtabs(8).split("\n")):
        is_free = "," in line[:72]
        name = (line.split(",")[0] if is_free else line[:8]).strip()
        count = 4 if "*" in name else 8
        if is_free:
            fields = [cell.strip() for cell in line.split(",")[1:]]
            if len(fields) == count + 1 and not fields[-1].isdigit():
                fields.pop()
            fields += [""] * (-len(fields) % count)
        else:
            fields = [line[n : n + 64 // count].strip() for n in range(8, 72, 64 // count)]
        if name[:1] in ("", "+", "*") and card:
            card += fields
            continue
        if card:
            yield card
        if " " in name.rstrip("* ") and name.split()[0].rstrip("*") in ("GRID", *_ELEMENTS):
            raise InputError(f"{line[:30]!r} is neither in fields of 8 letters, nor has commas")
        card = [name.rstrip("*_ "), *fields]
    if not after and (not card or card[0] in ("GRID", *_ELEMENTS) or text[-1] != "\n"):
        raise InputError("it has no ENDDATA, so some may be missing. If it is whole, add that line")
    if not after:
        log.warning("the mesh has no ENDDATA, and was taken to be whole")
    yield card or [""]


def _reals(fields: list[str]) -> list[float]:
    """Read numbers, of which an empty one is zero and 1.5-3 is 0.0015."""
    return [float(_with_exponent(field) or 0) for field in fields]


def _with_exponent(field: str) -> str:
    return _BARE_EXPONENT.sub("e", field.replace(" ", ""), 1)


def _points(cards: dict[str, list[list[str]]]) -> Array:
    default = next((fields[1] for fields in cards["GRDSET"]), "")
    systems = np.array([int(fields[1] or default or 0) for fields in cards["GRID"]], np.int64)
    points = np.reshape([_reals(fields[2:5]) for fields in cards["GRID"]], (-1, 3))
    defined = {int(f[0]): (kind, f) for kind in "RCS" for f in cards[f"CORD2{kind}"]}
    for system in np.unique(systems).tolist():
        points[systems == system] = _in_basic(points[systems == system], system, defined)
    return points


def _in_basic(points: Array, system: int, defined: dict[int, tuple[str, list[str]]]) -> Array:
    """A system has its origin at A, its z axis through B, and C in its xz plane."""
    if not system:
        return points
    if system not in defined:
        raise InputError(
            f"no CORD2R, CORD2C or CORD2S card defines the coordinate system {system} of its "
            "nodes (CORD1 is not read): export them in the basic system"
        )
    kind, fields = defined[system]
    others = {number: card for number, card in defined.items() if number != system}
    corners = np.reshape(_reals([*fields, "", "", ""][2:11]), (3, 3))
    a, b, c = _in_basic(corners, int(fields[1] or 0), others)
    z, y = b - a, np.cross(b - a, c - a)
    axes = np.array([axis / np.linalg.norm(axis) for axis in (np.cross(y, z), y, z)])
    if kind == "S":
        radius, polar = points[:, 0], np.radians(points[:, 1])
        points = np.column_stack([radius * np.sin(polar), points[:, 2], radius * np.cos(polar)])
    return a + (points if kind == "R" else from_cylindrical(points)) @ axes
