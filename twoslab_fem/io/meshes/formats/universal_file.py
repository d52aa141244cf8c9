"""I-DEAS universal files, as Salome, NX and Gmsh write them."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.meshes.raw_mesh import OF_NODES, Labels, RawMesh, require_count, say_left_out
from twoslab_fem.io.meshes.vtk_cells import shape_with, vtk_block
from twoslab_fem.io.text import decode

log = logging.getLogger(__name__)
# By dataset, how many numbers describe a member of a group. The first two are its kind and label.
_GROUPS = dict.fromkeys([2435, 2452, 2467, 2477], 4) | dict.fromkeys([2417, 2429, 2430, 2432], 2)
_ELEMENT = 8
_LUMPED_MASS = "elements of type 161"
# A parabolic element lists its nodes ring by ring. Here is VTK's order, by dimension and size.
_ORDERS = {
    (1, 3): [0, 2, 1],
    (2, 6): [0, 2, 4, 1, 3, 5],
    (2, 8): [0, 2, 4, 6, 1, 3, 5, 7],
    (3, 10): [0, 2, 4, 9, 1, 3, 5, 6, 7, 8],
    (3, 13): [0, 2, 4, 6, 12, 1, 3, 5, 7, 8, 9, 10, 11],
    (3, 15): [0, 2, 4, 9, 11, 13, 1, 3, 5, 10, 12, 14, 6, 7, 8],
    (3, 20): [0, 2, 4, 6, 12, 14, 16, 18, 1, 3, 5, 7, 13, 15, 17, 19, 8, 9, 10, 11],
}


def read_universal(path: Path) -> RawMesh:
    """Read nodes, elements and groups. With no groups, the material table's numbers stand in."""
    datasets = _datasets(decode(path.read_bytes()))
    if old := {15, 71, 780, 752} & datasets.keys():
        raise InputError(f"its dataset {old.pop()} is of an old form: export 2411, 2412 and 2467")
    for body in datasets[164]:
        if (factor := _numbers(body.partition("\n")[2], float)[0]) != 1:
            log.warning("the mesh has %g units to the metre, which only scale converts", factor)
    numbers = _numbers(" ".join(datasets[2411] + datasets[781]), float)
    require_count("numbers for its nodes", -len(numbers) // 7 * -7, len(numbers))
    labels, points = Labels("node", numbers[::7]), numbers.reshape(-1, 7)[:, 4:]
    tables, left_out = _elements(_numbers(" ".join(datasets[2412]), np.int64).tolist())
    say_left_out(left_out)
    groups = [
        g for kind in _GROUPS for body in datasets[kind] for g in _groups(body, _GROUPS[kind])
    ]
    has_groups = any(len(members) for *_, members in groups)
    blocks, names = [], dict[tuple[int, int], str]()
    for (dimension, size), table in tables.items():
        nodes = labels.places(table[:, 3:])[:, _ORDERS.get((dimension, size), slice(None))]
        arrays = {} if has_groups else {"material table": table[:, 2]}
        element_labels, rows = Labels("element", table[:, 0]), dict[int, Array]()
        for number, name, members in groups:
            if (held := element_labels.holds(members)).any():
                # Some writers number the groups of each dimension apart, or not at all.
                while names.setdefault((dimension, number), name) != name:
                    number += 1
                rows[number] = np.append(
                    rows.get(number, members[:0]), element_labels.places(members[held])
                )
        blocks.append(replace(vtk_block(shape_with(dimension, size), nodes, arrays), groups=rows))
    every = Labels("element", np.concatenate([[], *(table[:, 0] for table in tables.values())]))
    for *_, members in groups if not left_out else ():
        every.places(members)
    of_nodes = {name: OF_NODES for _, name, members in groups if not len(members)}
    is_round = any(np.isin(table[:, 1], (81, 82, 84, 85)).any() for table in tables.values())
    materials = {str(number) for table in tables.values() for number in np.unique(table[:, 2])}
    material = materials.pop() if len(materials) == 1 else None
    links = tuple(kind for kind in left_out if kind != _LUMPED_MASS)
    return RawMesh(points, blocks, names, of_nodes, is_round, material, links=links)


def _datasets(text: str) -> dict[int, list[str]]:
    """Return the bodies of the datasets, which stand between lines of -1, by their numbers."""
    parts = re.split(r"(?m)^[ \t]{0,5}-1[ \t]*$", text)
    if len(parts) == 1:
        raise InputError("it is no universal file, whose datasets stand between lines of -1")
    if parts[-1].strip():
        raise InputError("it is cut short: its last dataset does not end with a line of -1")
    datasets = defaultdict(list)
    for part in filter(str.strip, parts[1:]):
        head, _, body = part.lstrip().partition("\n")
        datasets[int(head.split()[0].rstrip("b"))].append(body)
    return datasets


def _numbers(text: str, kind: type) -> Array:
    return np.array(text.upper().replace("D", "E").split(), kind)


def _elements(numbers: list[int]) -> tuple[dict[tuple[int, int], Array], Counter[str]]:
    """Return rows of label, descriptor, material and nodes, by dimension and size; and the rest."""
    rows, left_out, place = defaultdict(list), Counter[str](), 0
    while place < len(numbers):
        label, kind, _, material, _, size = numbers[place : place + 6]
        # A beam has three more numbers, for its section.
        first = place + (9 if kind < 40 else 6)
        place = first + max(size, 0)
        require_count(f"nodes for element {label}", size, len(numbers[first:place]))
        dimension = 1 if kind < 40 else 2 if kind < 100 else 3
        if 120 < kind < 300:
            left_out[f"elements of type {kind}"] += 1
        elif size > [2, 4, 8][dimension - 1] and (dimension, size) not in _ORDERS:
            raise InputError(f"elements of type {kind} are not read: export parabolic ones")
        else:
            rows[dimension, size].append([label, kind, material, *numbers[first:place]])
    return {key: np.array(members_of_group) for key, members_of_group in rows.items()}, left_out


def _groups(body: str, width: int) -> Iterator[tuple[int, str, Array]]:
    """Yield each group's number, name and elements."""
    lines = iter(body.split("\n"))
    for head in filter(str.strip, lines):
        number, *_, count = map(int, head.split())
        name, cells = next(lines, "").strip(), list[str]()
        while len(cells) < width * count and (line := next(lines, None)) is not None:
            cells += line.split()
        require_count(f"members of {name[:40]}", count, len(cells) // width)
        members = np.array(cells, np.int64).reshape(-1, width)
        yield number, name, members[members[:, 0] == _ELEMENT, 1]
