"""Matching the user's materials and walls with a mesh file's groups."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.engines.fem.mesh.meshing import UNTAGGED
from twoslab_fem.errors import InputError
from twoslab_fem.io.meshes.mesh_cells import uniform_cells
from twoslab_fem.io.meshes.omissions import (
    account_for_loose_elements,
    require_no_needed_links,
    require_one_section,
)
from twoslab_fem.io.meshes.raw_mesh import WHOLE, Block, RawMesh
from twoslab_fem.io.meshes.tetrahedra import triangles_of
from twoslab_fem.io.meshes.topology import require_topology
from twoslab_fem.model.checks import one_of

# Past this, the squares of volumes overflow.
_HUGE = 1e50


@dataclass(frozen=True, eq=False)
class Layout:
    """What every rank needs to tag its part of a mesh.

    Attributes:
        shape: Of the cells.
        degree: Of the geometry.
        dimension: Of the cells and the points.
        cell_tags: Each cell's group.
        cell_groups: The name of every group of cells, by number.
        materials: The group of each material, in the user's order.
        walls: The group of each wall, in the user's order.
        wall_vertices: The vertices of the walls' facets, one row each; −1 if not in the mesh.
        wall_tags: Those facets' groups.
    """

    shape: str
    degree: int
    dimension: int
    cell_tags: Array
    cell_groups: dict[int, str]
    materials: list[int]
    walls: list[int]
    wall_vertices: Array
    wall_tags: Array


def group_number(kind: str, key: Any, groups: dict[int, str]) -> int:
    """Return the group that has this name or, failing that, this number."""
    for number, name in groups.items():
        if name == str(key):
            return number
    alike = [number for number, name in groups.items() if name.casefold() == str(key).casefold()]
    if len(alike) == 1:
        return alike[0]
    if str(key) not in map(str, groups):
        one_of(f"{kind} group", str(key), groups.values())
    return int(key)


def arrange(
    raw: RawMesh, materials: Iterable[Any], walls: Iterable[Any], scale: float
) -> tuple[Layout, Array, Array]:
    """Check a mesh against the materials and walls; return its layout, cells and points."""
    d, keys = raw.dimension, list(materials)
    require_one_section(raw)
    blocks, groups = _merged(raw.of_dimension(d)), raw.groups(d)
    if not groups and len(keys) != 1:
        raise InputError("the mesh has no groups, so it is one material: give exactly one")
    if len(keys) == 1 and _names_the_whole(str(keys[0]), raw, has_walls=bool(walls)):
        groups = {1: str(keys[0])}
        blocks = [replace(block, groups={1: np.arange(len(block.nodes))}) for block in blocks]
    _refuse_misplaced(raw, d, keys, groups)
    try:
        numbers = _numbers("cell", keys, groups)
    except InputError as error:
        hint = f'. For one material in every cell, call it "{WHOLE}"' if len(keys) == 1 else ""
        raise InputError(f"{error}{hint}") from None
    tags = [_tags(block, numbers, groups, "cells have two materials") for block in blocks]
    _refuse_bare(blocks, tags, groups)
    sizes = np.abs(raw.points[np.concatenate([block.nodes.ravel() for block in blocks])])
    if not sizes.max() < _HUGE / max(scale, 1):
        raise InputError("a node's coordinates are not finite, or huge: export the mesh again")
    shape, degree, points, cells, cell_tags = uniform_cells(raw.points, blocks, tags)
    require_topology(shape, degree, cells, points)

    used = np.unique(cells)
    renumber = np.full(len(points), -1)
    renumber[used] = np.arange(len(used))
    points = points[used] * scale
    account_for_loose_elements(raw, renumber >= 0)
    require_no_needed_links(raw, cells)
    # A flat mesh keeps the axes that it spans, in their order.
    spans = np.ptp(points, axis=0)
    axes = np.flatnonzero(spans > 1e-9 * spans.max())
    if len(axes) != d:
        raise InputError(
            f"its {d}D cells span {len(axes)} axes, and so lie along no coordinate "
            f"{'axis' if d == 1 else 'plane'}: turn them or, if the body has more dimensions, put "
            "its cells in a physical group"
        )

    facet_groups = raw.groups(d - 1)
    _refuse_misplaced(raw, d - 1, walls, facet_groups)
    wall_numbers = _numbers("facet", walls, facet_groups)
    width = {"hexahedron": 4}.get(shape, d)
    vertices, wall_tags = [np.zeros((0, width), int)], [np.zeros(0, int)]
    for block in _merged(raw.of_dimension(d - 1)) if wall_numbers else []:
        values = _tags(block, wall_numbers, facet_groups, "facets have two walls")
        faces = [block.vertices[values != UNTAGGED]]
        for corners in triangles_of(faces[0]) if shape == "tetrahedron" else faces:
            fits = corners.shape[1] == width
            vertices.append(renumber[corners] if fits else np.full((len(corners), width), -1))
            wall_tags.append(values[values != UNTAGGED])
    layout = Layout(
        *(shape, degree, d, cell_tags, groups, numbers, wall_numbers),
        *(np.concatenate(vertices), np.concatenate(wall_tags)),
    )
    return layout, renumber[cells], points[:, axes]


def _names_the_whole(key: str, raw: RawMesh, has_walls: bool) -> bool:
    """Tell whether the only material is for every cell."""
    groups = raw.groups(raw.dimension)
    # The file's own material is every facet's too, so beside a wall it more likely means a group.
    if key == raw.material and not has_walls:
        return [key] != list(map(str, groups))
    if key.casefold() in {*map(str.casefold, groups.values()), *map(str, groups)}:
        return False
    # MED's families have negative numbers. With no name, they only tell the mesher's patches apart.
    return key == WHOLE or all(number < 0 for number in groups)


def _refuse_misplaced(
    raw: RawMesh, dimension: int, keys: Iterable[Any], group_names: dict[int, str]
) -> None:
    """Say what a named group is, if it is not of the dimension needed."""
    known = {name.casefold() for name in group_names.values()} | set(map(str, group_names))
    others = dict(raw.unusable)
    for d in set(range(4)) - {dimension}:
        named = (raw.names.get((d, number)) for number in raw.groups(d))
        others |= dict.fromkeys(filter(None, named), f"a group of {d}D elements, not {dimension}D")
    reasons = {name.casefold(): reason for name, reason in others.items()}
    for key in map(str, keys):
        if key.casefold() in reasons.keys() - known:
            raise InputError(f"{key} is {reasons[key.casefold()]}")


def _numbers(kind: str, keys: Iterable[Any], groups: dict[int, str]) -> list[int]:
    numbers = [group_number(kind, key, groups) for key in keys]
    for number in numbers:
        if numbers.count(number) > 1:
            raise InputError(f"group {groups[number]} is given twice, by its name and its number")
    return numbers


def _merged(blocks: list[Block]) -> list[Block]:
    """Join blocks of one kind. Files list an element once per group, or once per grid."""
    merged = []
    for kind in dict.fromkeys((block.shape, block.nodes.shape[1]) for block in blocks):
        alike = [block for block in blocks if (block.shape, block.nodes.shape[1]) == kind]
        nodes = np.concatenate([block.nodes for block in alike])
        first, element = group_rows(np.sort(nodes, axis=1))
        place = np.argsort(np.argsort(first))[element]
        listed: dict[int, list[Array]] = defaultdict(list)
        offset = 0
        for block in alike:
            for number, rows in block.groups.items():
                listed[number].append(place[offset + rows])
            offset += len(block.nodes)
        groups = {number: np.unique(np.concatenate(rows)) for number, rows in listed.items()}
        merged.append(replace(alike[0], nodes=nodes[np.sort(first)], groups=groups))
    return merged


def _tags(block: Block, chosen: list[int], names: dict[int, str], fault: str) -> Array:
    tags = np.full(len(block.nodes), UNTAGGED)
    for number in chosen:
        rows = block.groups.get(number, np.zeros(0, int))
        if len(twice := tags[rows][tags[rows] != UNTAGGED]):
            raise InputError(
                f"{len(twice)} {fault}, {names[twice[0]]} and {names[number]}: "
                "make the groups disjoint, or leave one out"
            )
        tags[rows] = number
    return tags


def _refuse_bare(blocks: list[Block], tags: list[Array], names: dict[int, str]) -> None:
    if not (bare := sum(int((values == UNTAGGED).sum()) for values in tags)):
        return
    homes = {
        names[number]: None
        for block, values in zip(blocks, tags, strict=True)
        for number, rows in block.groups.items()
        if (values[rows] == UNTAGGED).any()
    }
    remedy = f"give a material for {', '.join(homes)}" if homes else "put them in a physical group"
    raise InputError(f"{bare} cells have no material: {remedy}")
