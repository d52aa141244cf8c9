"""Bringing a file's cells to one shape, with their nodes in Basix's order."""

from itertools import product

import numpy as np

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.engines.fem.mesh.meshing import reference_nodes
from twoslab_fem.errors import InputError
from twoslab_fem.io.meshes.omissions import require_nearly_straight
from twoslab_fem.io.meshes.raw_mesh import Block
from twoslab_fem.io.meshes.tetrahedra import tetrahedra_of
from twoslab_fem.io.meshes.topology import collapsed
from twoslab_fem.io.meshes.vtk_cells import SIZES

# The two ways to halve the unit square, as each triangle's vertices.
_HALVES = np.array(
    [
        [[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]],
        [[(0, 0), (1, 0), (0, 1)], [(1, 0), (1, 1), (0, 1)]],
    ]
)


def uniform_cells(
    points: Array, blocks: list[Block], tags: list[Array]
) -> tuple[str, int, Array, Array, Array]:
    """Return the shape, degree, points, cells and tags. A mixed mesh becomes simplices."""
    shapes, degrees = {block.shape for block in blocks}, {block.degree for block in blocks}
    if odd := shapes - SIZES.keys():
        raise InputError(f"cells of the kind {odd.pop()} are not read")
    # Meshers make wedges and triangles by repeating a corner of a hexahedron or a quadrilateral.
    is_mixed = len(shapes) > 1 or any(
        block.shape in ("hexahedron", "quadrilateral") and collapsed(block.vertices).any()
        for block in blocks
    )
    if blocks[0].dimension == 3 and (is_mixed or shapes <= {"prism", "pyramid"}):
        if degrees != {1}:
            reason = "prisms, pyramids and mixed cells are split into straight tetrahedra"
            shaped = [(block.shape, block.nodes) for block in blocks]
            require_nearly_straight(points, shaped, reason, "use tetrahedra or hexahedra alone")
        parts = [tetrahedra_of(block.shape, block.nodes) for block in blocks]
        solids = np.concatenate([solids for solids, _ in parts])
        split_tags = np.concatenate([t[homes] for t, (_, homes) in zip(tags, parts, strict=True)])
        is_sound = ~collapsed(solids)
        return "tetrahedron", 1, points, solids[is_sound], split_tags[is_sound]
    if len(degrees) > 1:
        raise InputError("it mixes cells of different orders: mesh it with one")
    shape, degree = "triangle" if is_mixed else blocks[0].shape, blocks[0].degree
    wanted = reference_nodes(shape, degree)
    cells, cell_tags = [], []
    for block, values in zip(blocks, tags, strict=True):
        points, reference, nodes = _completed(points, block)
        if block.shape == shape:
            cells.append(nodes[:, _places(reference, wanted)])
            cell_tags.append(values)
            continue
        way = _better_diagonal(points[nodes[:, _places(reference, _HALVES.reshape(-1, 2))]])
        for choice, half in product(range(2), range(2)):
            origin, *ends = _HALVES[choice, half]
            inside = origin + wanted @ (np.array(ends) - origin)
            halves = nodes[:, _places(reference, inside)]
            kept = (way == choice) & ~collapsed(halves[:, :3])
            cells.append(halves[kept])
            cell_tags.append(values[kept])
    return shape, degree, points, np.concatenate(cells), np.concatenate(cell_tags)


def _places(reference: Array, wanted: Array) -> Array:
    return np.abs(wanted[:, None] - reference).sum(axis=2).argmin(axis=1)


def _better_diagonal(corners: Array) -> Array:
    """Pick the halving whose smaller triangle is larger, so that a concave cell stays whole."""
    triangles = corners.reshape(-1, 2, 2, 3, corners.shape[-1])
    u, v = (triangles[..., n, :2] - triangles[..., 0, :2] for n in (1, 2))
    areas = u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]
    return (areas * np.sign(areas.sum(axis=2, keepdims=True))).min(axis=2).argmax(axis=1)


def _completed(points: Array, block: Block) -> tuple[Array, Array, Array]:
    """Add the face and centre nodes that 8-node quadrilaterals and 20-node hexahedra lack."""
    full, reference, nodes = (
        reference_nodes(block.shape, block.degree),
        block.reference,
        block.nodes,
    )
    if len(reference) == len(full):
        return points, reference, nodes
    if block.degree != 2:
        raise InputError(
            "incomplete elements above second order are not read: export complete ones"
        )
    absent = full[np.abs(full - reference[_places(reference, full)]).sum(axis=1) > 1e-6]
    halves = (reference == 0.5).sum(axis=1)
    added = []
    for place in absent:
        # At the middle of a face or cell, the serendipity map weighs its edges' nodes and corners.
        span = int((place == 0.5).sum())
        within = ((reference == place) | (place == 0.5)).all(axis=1)
        weights = within * np.where(halves, 2.0 ** (1 - span), (1 - span) / 2**span)
        corners = np.sort(nodes[:, within & (halves == 0)], axis=1)
        keys = np.pad(corners, ((0, 0), (0, 8 - corners.shape[1])), constant_values=-1)
        added.append((keys, weights @ points[nodes]))
    keys, places = map(np.concatenate, zip(*added, strict=True))
    first, number = group_rows(keys)
    nodes = np.hstack([nodes, len(points) + number.reshape(len(absent), -1).T])
    return np.vstack([points, places[first]]), np.vstack([reference, absent]), nodes
