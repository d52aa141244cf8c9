"""Abaqus and CalculiX input: nodes and elements, with element sets and surfaces as groups."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.meshes.formats.abaqus_part import SECTIONS, Card, Part
from twoslab_fem.io.meshes.formats.decks import deck_text
from twoslab_fem.io.meshes.raw_mesh import FIRST_NAMED, OF_NODES, Block, RawMesh, say_left_out

_INCLUDE = re.compile(
    r"^[ \t]*(?:\*INCL[UDE]*[ \t]*|"
    r"(?P<kept>\*(?:NODE|ELEM[ENT]*|ELS[ET]*|SURF[ACE]*)[ \t]*(?:,.*?)?))"
    r",[ \t]*INP[UT]*[ \t]*=(?P<file>[^,\n]*)[, \t]*$",
    re.IGNORECASE | re.MULTILINE,
)
_CONTINUED = re.compile(r"[^\n]*=|\s*(GEN[ERAT]*|INTERNAL|UNSORTED)\b", re.IGNORECASE)
_MOVING = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "IMPERFECTION", "ADJUST"}
_MOVING |= {"IMPORT", "SYMMETRICMODELGENERATION", "PARAMETERSHAPEVARIATION", "INCLUDE"}
_JOINING = {"TIE", "CONTACTPAIR", "CONTACT", "EQUATION", "MPC", "EMBEDDEDELEMENT", "MODELCHANGE"}
_KEYWORDS = ["NODE", "ELEMENT", "ELSET", "SURFACE", "PART", "INSTANCE", "ENDPART", "ENDINSTANCE"]
_KEYWORDS += sorted(SECTIONS | _MOVING | _JOINING)
_PARAMETERS = [
    "GENERATE",
    "ELSET",
    "NSET",
    "NAME",
    "TYPE",
    "SYSTEM",
    "INSTANCE",
    "PART",
    "COMBINE",
    "COMPOSITE",
    "NODALTHICKNESS",
]
# Of what is left out, the first kinds store or carry heat, and the second join nothing.
_THERMAL = re.compile(r"HEATCAP|DGAP")
_NO_LINK = re.compile(r"MASS|ROTARYI|\*MODELCHANGE")
# Abaqus gives the temperature this number among a node's degrees of freedom.
_TEMPERATURE = "11"


def read_abaqus(path: Path) -> RawMesh:
    """Read a flat deck, or each instance of an assembly in its place."""
    cards = list(_cards(deck_text(path, _INCLUDE)))
    for card in cards:
        if card.keyword in _MOVING and (card.rows or card.options):
            raise InputError(
                f"*{card.keyword} is not followed here: write the deck with every node and "
                "element listed in its place, as Abaqus/CAE does"
            )
    assembly_cards, parts = _scopes(cards)
    joining = Counter(f"*{card.keyword}" for card in cards if card.keyword in _JOINING)
    mesh, left_out = _assemble(assembly_cards, parts)
    left_out = joining + left_out
    thermal = [kind for kind in left_out if _THERMAL.match(kind)]
    thermal += [f"*{card.keyword}" for card in cards if _ties_temperatures(card)]
    if thermal:
        raise InputError(
            f"its {thermal[0]} would carry or store heat, and only cells do that here: model that "
            "with cells and a contact resistance, or remove it from the file"
        )
    say_left_out(left_out)
    sections = {d: set().union(*(part.sections[d] for part in parts.values())) for d in (1, 2)}
    return replace(
        mesh,
        sections={d: sizes for d, sizes in sections.items() if sizes},
        links=tuple(kind for kind in left_out if not _NO_LINK.match(kind)),
    )


def _ties_temperatures(card: Card) -> bool:
    """An equation's terms are each a node, a degree of freedom and a factor."""
    return card.keyword == "EQUATION" and any(_TEMPERATURE in row[1::3] for row in card.rows)


def _cards(text: str) -> Iterator[Card]:
    for card in re.split(r"(?m)^[ \t]*\*", re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text))[1:]:
        head, *lines = card.split("\n")
        while head.rstrip().endswith(",") and lines and _CONTINUED.match(lines[0]):
            head += lines.pop(0)
        keyword, *options = head.split(",")
        named = (option.partition("=") for option in options)
        rows = ([cell.strip() for cell in line.rstrip(" \t,").split(",")] for line in lines)
        yield Card(
            _in_full(keyword, _KEYWORDS),
            {_in_full(key, _PARAMETERS): value.strip().strip('"') for key, _, value in named},
            [row for row in rows if any(row)],
        )


def _in_full(word: str, known: list[str]) -> str:
    """Abaqus ignores spaces, and lets a keyword or a parameter be cut to its first letters."""
    short = "".join(word.upper().split())
    return next((name for name in known if len(short) > 1 and name.startswith(short)), short)


def _scopes(cards: list[Card]) -> tuple[list[Card], dict[str, Part]]:
    """Return the assembly's cards, and each instance by name. A flat deck is one, with no name."""
    assembly_cards: list[Card] = []
    definitions: dict[str, list[Card]] = {}
    instances, scope = [], assembly_cards
    for card in cards:
        if card.keyword == "PART":
            scope = definitions[card.options.get("NAME", "").upper()] = []
        elif card.keyword == "INSTANCE":
            scope = [*definitions.get(card.options.get("PART", "").upper(), [])]
            instances.append((card, scope))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            scope = assembly_cards
        else:
            scope.append(card)
    if not instances and len(definitions) > 1:
        raise InputError("it has several parts, and no *INSTANCE that places them: add an assembly")
    if not instances:
        return [], {"": Part([*next(iter(definitions.values()), []), *assembly_cards])}
    parts: dict[str, Part] = {}
    for card, scope in instances:
        if (name := card.options.get("NAME", "I")).upper() in map(str.upper, parts):
            raise InputError(f"two instances are called {name}: rename one")
        parts[name] = Part(scope)
        parts[name].points = _placed(parts[name].points, card.rows)
    return assembly_cards, parts


def _placed(points: Array, rows: list[list[str]]) -> Array:
    """Shift an instance by the first row, and then turn it about the axis in the second."""
    numbers = [np.array([cell or 0 for cell in [*row, *"0" * 7][:7]], float) for row in rows]
    points = points + (numbers[0][:3] if numbers else 0)
    for first, second, angle in (np.split(row, [3, 6]) for row in numbers[1:2]):
        axis = (second - first) / np.linalg.norm(second - first)
        points = first + Rotation.from_rotvec(angle * axis, degrees=True).apply(points - first)
    return points


def _assemble(assembly_cards: list[Card], parts: dict[str, Part]) -> tuple[RawMesh, Counter[str]]:
    """Return the mesh, and the counts of the elements that were left out.

    Where the names of groups clash, a part's set and the assembly's surface keep theirs.
    """
    starts = np.cumsum([0, *(len(part.points) for part in parts.values())])
    offsets = dict(zip(parts.values(), starts, strict=False))
    assembly = Part(assembly_cards, {name.upper(): part for name, part in parts.items()})
    scopes = [*parts.items(), ("Assembly", assembly)]
    rows_of: dict[Block, dict[int, Array]] = defaultdict(dict)
    names: dict[tuple[int, int], str] = {}
    unusable, faces = {}, []
    groups = [(scope, part, group) for scope, part in scopes for group in part.sets.values()]
    groups += [(scope, part, group) for scope, part in scopes for group in part.surfaces.values()]
    rivals = defaultdict(list)
    for _, part, group in groups:
        rivals[group.name.upper(), group.is_surface].append(part)
    for number, (scope, part, group) in enumerate(groups, FIRST_NAMED):
        others = [other for other in rivals[group.name.upper(), group.is_surface] if other != part]
        wins = part is assembly if group.is_surface else others == [assembly]
        name = group.name if wins or not others else f"{scope}.{group.name}"
        if group.fault:
            unusable[name] = group.fault
            continue
        names |= {(dimension, number): name for dimension in range(4)}
        for (owner, side), labels in group.members.items():
            for block, rows in owner.select(labels):
                if side is None:
                    rows_of[block][number] = rows
                else:
                    face = owner.faces(block, rows, side)
                    faces.append((owner, replace(face, groups={number: np.arange(len(rows))})))
    cells = [(p, replace(b, groups=rows_of[b])) for p in parts.values() for b in p.blocks]
    blocks = [replace(block, nodes=block.nodes + offsets[part]) for part, block in cells + faces]
    of_nodes = dict.fromkeys((name for _, part in scopes for name in part.node_sets), OF_NODES)
    points = np.vstack([part.points for part in parts.values()])
    axisymmetric = any(part.axisymmetric for part in parts.values())
    left_out = sum((part.left_out for _, part in scopes), Counter[str]())
    return RawMesh(points, blocks, names, of_nodes | unusable, axisymmetric), left_out
