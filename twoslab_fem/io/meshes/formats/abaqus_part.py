"""One scope of an Abaqus deck, which has numbers and names of its own: a part, or the assembly."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.meshes.formats.decks import from_cylindrical, section_size
from twoslab_fem.io.meshes.raw_mesh import Block, Labels, within_limit
from twoslab_fem.io.meshes.vtk_cells import shape_with, vtk_block

_TYPE = re.compile(
    r"(?:(?P<line>T[23]D|DC1D|B[23])|(?P<solid>(?:D?C|F|AC|DCC)3D|SC)|(?P<round>D?CAX)"
    r"|(?P<shell>M3D|R3D|D?S(?:TRI|(?=\d)))|DCC?2D|AC2D|CP[SE]G?)(?P<size>\d+)"
)
_NO_VOLUME = re.compile(r"SPRING|DASHPOT|MASS|ROTARYI|HEATCAP|CONN|D?GAP|DCOUP|JOINT|D$")
SECTIONS = {"SOLIDSECTION", "SHELLSECTION", "SHELLGENERALSECTION", "MEMBRANESECTION"}
SECTIONS |= {"BEAMSECTION", "BEAMGENERALSECTION", "NODALTHICKNESS"}
# The corners of the faces S1, S2, ...
_FACES = {
    "triangle": ["01", "12", "20"],
    "quadrilateral": ["01", "12", "23", "30"],
    "tetrahedron": ["012", "031", "132", "230"],
    "pyramid": ["0123", "014", "124", "234", "304"],
    "prism": ["012", "354", "0341", "1452", "2530"],
    "hexahedron": ["0123", "4765", "0451", "1562", "2673", "3740"],
}


class Card(NamedTuple):
    """A keyword in capitals and without spaces, its parameters, and its data lines."""

    keyword: str
    options: dict[str, str]
    rows: list[list[str]]


@dataclass(eq=False)
class Group:
    """A set or a surface: labels of elements, by their part and, in a surface, their side."""

    name: str
    is_surface: bool
    members: dict[tuple["Part", str | None], set[int]] = field(default_factory=dict)
    fault: str | None = None


class Part:
    """Reads its cards. Those of an assembly refer to its `instances`, by names in capitals."""

    def __init__(self, cards: list[Card], instances: dict[str, "Part"] | None = None) -> None:
        self._instances = instances or {}
        self.sets: dict[str, Group] = {}
        self.surfaces: dict[str, Group] = {}
        self.node_sets = [card.options["NSET"] for card in cards if "NSET" in card.options]
        self.blocks: list[Block] = []
        self.left_out, self.axisymmetric, self._shells = Counter[str](), False, set[Block]()
        nodes = [card for card in cards if card.keyword == "NODE"]
        self.points = np.vstack([np.zeros((0, 3)), *map(_points, nodes)])
        self._nodes = Labels("node", [row[0] for card in nodes for row in card.rows])
        self._labels: list[int] = []
        steps = {
            "ELEMENT": self._add_elements,
            "ELSET": self._add_set,
            "SURFACE": self._add_surface,
        }
        for keyword, add in steps.items():
            for card in (card for card in cards if card.keyword == keyword and card.rows):
                add(card)
        self._elements = Labels("element", self._labels)
        self._starts = np.cumsum([0, *(len(block.nodes) for block in self.blocks)])
        self.sections: dict[int, set[str]] = defaultdict(set)
        for card in (card for card in cards if card.keyword in SECTIONS):
            self._add_section(card)

    def select(self, labels: set[int]) -> Iterator[tuple[Block, Array]]:
        """Yield the blocks that hold these elements, and their rows. A range may span gaps."""
        wanted = np.fromiter(labels, np.int64)
        places = np.sort(self._elements.places(wanted[self._elements.holds(wanted)]))
        owners = np.searchsorted(self._starts, places, "right") - 1
        numbers, firsts = np.unique(owners, return_index=True)
        for number, block_places in zip(numbers, np.split(places, firsts[1:]), strict=False):
            yield self.blocks[number], block_places - self._starts[number]

    def faces(self, block: Block, rows: Array, side: str) -> Block:
        """Return one side of some elements. In CalculiX, a shell's S1 and S2 are its two sheets."""
        number = int(side[1]) - (2 if block in self._shells and side[0] == "S" else 0)
        if block.dimension < 2 or number < 1:
            return vtk_block(block.shape, block.nodes[rows], {})
        if number > len(_FACES[block.shape]):
            raise InputError(f"a surface names the side {side}, which a {block.shape} lacks")
        corners = [int(corner) for corner in _FACES[block.shape][number - 1]]
        shape = shape_with(block.dimension - 1, len(corners))
        return vtk_block(shape, block.nodes[rows][:, corners], {})

    def _add_elements(self, card: Card) -> None:
        kind = card.options.get("TYPE", "").upper()
        if _NO_VOLUME.match(kind) or self._instances:
            self.left_out[f"{kind} elements"] += len(card.rows)
            return
        if not (family := _TYPE.match(kind)) or family["size"] == "27":
            raise InputError(f"elements of type {kind!r:.20} are not read: use continuum elements")
        size = len(card.rows[0]) - 1 if kind.startswith(("B", "STRI")) else int(family["size"])
        table = np.array(list(_records(card.rows, size + 1, kind)), np.int64)
        nodes = self._nodes.places(table[:, 1:])
        dimension = 1 if family["line"] else 3 if family["solid"] else 2
        if dimension == 1:
            # A beam may list one more node, which only turns its section.
            nodes = nodes[:, [0, 2, 1] if size > 2 and family["size"] != "1" else [0, 1]]
        self.blocks.append(vtk_block(shape_with(dimension, nodes.shape[1]), nodes, {}))
        self._labels += table[:, 0].tolist()
        self._shells |= {self.blocks[-1]} if family["shell"] else set()
        self.axisymmetric |= bool(family["round"])
        if name := card.options.get("ELSET"):
            self._set(name).members.setdefault((self, None), set()).update(table[:, 0].tolist())

    def _add_section(self, card: Card) -> None:
        """Note the thickness or the area of a set, under the dimension of its elements."""
        first = card.rows[0] if card.rows else []
        if card.keyword == "NODALTHICKNESS":
            sizes = [row[1:2] for row in card.rows]
        elif "NODALTHICKNESS" in card.options:
            sizes = []
        elif "COMPOSITE" in card.options:
            sizes = [[row[0] for row in card.rows]]
        elif card.keyword.startswith("BEAM"):
            sizes = [first]
        else:
            # A thickness that is left blank is 1.
            sizes = [[first[0] if first and first[0] else "1"]]
        blocks = self.blocks
        if group := self.sets.get(card.options.get("ELSET", "").upper()):
            blocks = [block for block, _ in self.select(group.members.get((self, None), set()))]
        for block in () if self.axisymmetric else blocks:
            self.sections[block.dimension] |= set(map(section_size, sizes))

    def _set(self, name: str) -> Group:
        return self.sets.setdefault(name.upper(), Group(name, False))

    def _add_set(self, card: Card) -> None:
        group = self._set(card.options["ELSET"])
        owner = self._instances.get(card.options.get("INSTANCE", "").upper(), self)
        if "GENERATE" not in card.options:
            for cell in (cell for row in card.rows for cell in row if cell):
                owner._add_members(group, cell, None)
            return
        ranges = [range(int(row[0]), int(row[1]) + 1, int([*row, "1"][2])) for row in card.rows]
        within_limit(sum(map(len, ranges)), "elements in a set")
        for listed in ranges:
            is_wide = len(listed) > len(owner._labels)
            members = (n for n in owner._labels if n in listed) if is_wide else listed
            group.members.setdefault((owner, None), set()).update(members)

    def _add_surface(self, card: Card) -> None:
        name = card.options["NAME"]
        group = self.surfaces.setdefault(name.upper(), Group(name, True))
        is_plain = card.options.get("TYPE", "E")[:1] in "Ee" and "COMBINE" not in card.options
        for row in card.rows:
            if is_plain and re.fullmatch(r"[SE][1-6]", side := row[-1].upper()):
                self._add_members(group, row[0], side)
            else:
                group.fault = "a surface that does not list the sides of its elements: list them"

    def _add_members(self, group: Group, cell: str, side: str | None) -> None:
        """Add an element or a set, whose number or name may follow that of an instance."""
        name = cell.replace('"', "").upper()
        instance, _, rest = name.partition(".")
        if instance in self._instances and name not in self.sets:
            self._instances[instance]._add_members(group, rest, side)
        elif name.isdigit():
            group.members.setdefault((self, side), set()).add(int(name))
        elif name in self.sets:
            for (owner, _), labels in list(self.sets[name].members.items()):
                group.members.setdefault((owner, side), set()).update(labels)
        else:
            group.fault = f"made from {cell[:40]}, which is no set of elements before it: define it"


def _points(card: Card) -> Array:
    rows = [[cell or "0" for cell in [*row[1:4], "0", "0", "0"][:3]] for row in card.rows]
    numbers = [float(cell.lower().replace("d", "e")) for row in rows for cell in row]
    points, system = np.reshape(numbers, (-1, 3)), card.options.get("SYSTEM", "R").upper()
    if system not in ("R", "C"):
        raise InputError(f"*NODE, SYSTEM={system[:9]} is not read: give rectangular coordinates")
    return from_cylindrical(points) if system == "C" else points


def _records(rows: list[list[str]], size: int, kind: str) -> Iterator[list[str]]:
    """Yield each element's label and nodes, which may run over several lines."""
    record: list[str] = []
    for row in rows:
        record += row
        if len(record) > size:
            break
        if len(record) == size:
            yield record
            record = []
    if record:
        raise InputError(f"element {record[0][:20]} does not have the {size - 1} nodes of {kind}")
