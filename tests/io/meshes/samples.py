"""Small meshes in the dialects that no library here writes."""

import numpy as np

import twoslab_fem as ts
from tests.bodies import UNIT

HARD = ts.Material(4, volumetric_heat_capacity=1)
# The strip's first rate with one half hard is k², where tan k + 2 tan(k / 2) = 0.
TWO_MATERIALS = (2 * np.arctan(2**0.5)) ** 2


def strip(columns=4, rows=2):
    """Return the points and the quadrilaterals, counted from 1, of a strip of 2 by 1."""
    number = 1 + np.arange((columns + 1) * (rows + 1)).reshape(rows + 1, -1)
    points = [(2 * i / columns, j / rows, 0.0) for j in range(rows + 1) for i in range(columns + 1)]
    corners = [number[:-1, :-1], number[:-1, 1:], number[1:, 1:], number[1:, :-1]]
    return np.array(points), np.stack(corners, axis=-1).reshape(-1, 4)


def rates(path, materials=None, **options):
    body = ts.read_body(path, materials or {"all": UNIT}, **options)
    return ts.compute_modes(body, count=2, degree=4).eigenvalues


def salome(points, elements, groups):
    """Write a universal file. Elements are (descriptor, nodes); groups (kind, labels) by name."""

    def dataset(number, lines):
        return "\n".join(["    -1", f"{number:6d}", *lines, "    -1\n"])

    def whole(*numbers):
        return ["".join(f"{n:10d}" for n in numbers[k : k + 8]) for k in range(0, len(numbers), 8)]

    nodes, cells, sets = [], [], []
    for label, point in enumerate(points, 1):
        nodes += [*whole(label, 1, 1, 11), "".join(f"{x:25.16E}" for x in point).replace("E", "D")]
    for label, (kind, own) in enumerate(elements, 1):
        cells += whole(label, kind, 2, 1, 7, len(own)) + whole(0, 1, 1) * (kind < 40) + whole(*own)
    for number, (name, (kind, labels)) in enumerate(groups.items()):
        members = [n for label in labels for n in (kind, label, 0, 0)]
        sets += [*whole(number, 0, 0, 0, 0, 0, 0, len(labels)), name, *whole(*members)]
    units = ["         1  SI: Meter (newton)         2", "  1.0E+0  1.0E+0  1.0E+0", "  2.7315E+2"]
    return dataset(164, units) + dataset(2411, nodes) + dataset(2412, cells) + dataset(2467, sets)


def salome_strip(columns=4, rows=2):
    """The strip, with the groups soft and hard, the wall far at x = 2, and a group of nodes."""
    points, cells = strip(columns, rows)
    ends = cells[columns - 1 :: columns, 1:3]
    labels = rows + 1 + np.arange(len(cells)).reshape(rows, -1)
    groups = {"far": (8, range(1, rows + 1)), "corner": (7, [1])}
    groups |= {"soft": (8, labels[:, : columns // 2].ravel())}
    groups |= {"hard": (8, labels[:, columns // 2 :].ravel())}
    return salome(points, [*((11, end) for end in ends), *((44, cell) for cell in cells)], groups)


def nastran_card(name, fields, form):
    """Write a card in one of the ways that the format allows."""
    fields = list(map(str, fields))
    if form == "long":
        return ",".join([name, *fields])
    count = 4 if form == "large" else 8
    rows = [fields[n : n + count] for n in range(0, len(fields), count)]
    first, later = {"large": (f"{name}*", "*"), "marked": (name, "+A")}.get(form, (name, ""))
    lines = []
    for head, row in zip([first, *[later] * len(rows)], rows, strict=False):
        if form in ("free", "tabs"):
            lines.append((", " if form == "free" else "\t").join([head, *row]))
        else:
            line = f"{head:8}" + "".join(f"{cell:>{64 // count}}" for cell in row)
            lines.append(f"{line:72}{later}")
    return "\n".join(lines)


def abaqus(points, cells, kind="DC2D4", node="*Node"):
    nodes = [f"{n}, {x}, {y}, {z}" for n, (x, y, z) in enumerate(points, 1)]
    elements = [", ".join(map(str, [n, *cell])) for n, cell in enumerate(cells, 1)]
    return "\n".join([node, *nodes, f"*Element, type={kind}", *elements, ""])


def nastran(points, cells, name="CQUAD4"):
    cards = [f"GRID,{n},,{x},{y},{z}" for n, (x, y, z) in enumerate(points, 1)]
    cards += [nastran_card(name, [n, 1, *cell], "blank") for n, cell in enumerate(cells, 1)]
    return "\n".join(["BEGIN BULK", *cards, "ENDDATA", ""])
