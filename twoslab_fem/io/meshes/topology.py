"""Refusing cells that do not fit together, before DOLFINx sees them: some would crash it."""

import numpy as np

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.engines.fem.mesh.meshing import entities_of, facets_of
from twoslab_fem.errors import InputError


def collapsed(nodes: Array) -> Array:
    """Mark the rows that repeat a node."""
    return (np.diff(np.sort(nodes, axis=1)) == 0).any(axis=1)


def require_topology(shape: str, degree: int, cells: Array, points: Array) -> None:
    """Raise if over two cells share a face, or cells share an edge or face but not its nodes."""

    def refuse(nodes: Array, fault: str) -> None:
        place = ", ".join(f"{value:.4g}" for value in points[nodes].mean(axis=0))
        raise InputError(f"near ({place}), {fault}: mesh the body again, with its parts joined")

    if not len(cells):
        raise InputError("all its cells are collapsed: mesh the body again")
    if (bad := collapsed(cells)).any():
        refuse(cells[np.argmax(bad)], "a cell repeats a node")
    facets = np.sort(cells[:, facets_of(shape)], axis=2)
    facets = facets.reshape(-1, facets.shape[2])
    first, number = group_rows(facets)
    if (counts := np.bincount(number)).max() > 2:
        fault = f"{counts.max()} cells share a face, and so overlap or branch"
        refuse(facets[first[np.argmax(counts)]], fault)
    # A node belongs to one vertex, edge, face or cell, and each of those has a fixed number.
    entities, uses = entities_of(shape, degree), np.zeros(len(points), int)
    for size in np.unique(entities.sum(axis=1)) if degree > 1 else ():
        of_size = np.flatnonzero(entities.sum(axis=1) == size)
        corners = np.sort(cells[:, np.nonzero(entities[of_size])[1]].reshape(-1, size), axis=1)
        nodes, entity = cells[:, of_size].ravel(), group_rows(corners)[1]
        pairs = np.unique(entity * len(points) + nodes)
        uses += np.bincount(pairs % len(points), minlength=len(points))
        each = (entities == entities[of_size[0]]).all(axis=1).sum()
        if (wrong := (np.bincount(pairs // len(points)) != each)[entity] | (uses[nodes] > 1)).any():
            refuse(corners[np.argmax(wrong)], "cells disagree on the nodes between their corners")
