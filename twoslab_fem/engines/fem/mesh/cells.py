"""The geometry of a rank's own cells."""

from contextlib import suppress
from typing import Any

import basix
import numpy as np

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.engines.fem import compat
from twoslab_fem.engines.fem.compat import shape_values
from twoslab_fem.model.shape import area
from twoslab_fem.parallel import largest

# This part of the way to a cell's centre is past the tolerance within which points are located.
_INSET = 1e-7


class Cells:
    """Maps between the reference cell and the cells that this rank owns. Collective to build."""

    def __init__(self, mesh: Any, power: int = 0) -> None:
        self.power = power
        self.mesh, self.comm, self.dimension = mesh, mesh.comm, mesh.topology.dim
        self.count = mesh.topology.index_map(self.dimension).size_local
        self.type = mesh.basix_cell()
        self.simplex = len(basix.geometry(self.type)) == self.dimension + 1
        mapping = compat.coordinate_element(mesh)
        self.degree = mapping.degree
        self._element = basix.create_element(
            basix.ElementFamily.P, self.type, self.degree, basix.LagrangeVariant(mapping.variant)
        )
        self._nodes = compat.geometry_dofmap(mesh)[: self.count]
        self._x = mesh.geometry.x[:, : self.dimension]
        self.bounds = np.array(
            [[-largest(self.comm, -axis), largest(self.comm, axis)] for axis in self._x.T]
        )

    @property
    def centre(self) -> Array:
        """The midpoint of the reference cell, as a list of one point."""
        return basix.geometry(self.type).mean(axis=0, keepdims=True)

    @property
    def face_middles(self) -> Array:
        """The midpoints of the reference cell's faces."""
        vertices, faces = basix.geometry(self.type), basix.topology(self.type)[self.dimension - 1]
        return np.array([vertices[face].mean(axis=0) for face in faces])

    @property
    def face_directions(self) -> Array:
        """Their outward normals, each as the gradient of a coordinate that spans the cell."""
        middles = self.face_middles
        outward = (middles == 1) * 1.0 - (middles == 0)
        # Only a simplex's first face lies in no coordinate plane.
        outward[~outward.any(axis=1)] = 1
        return outward

    def names(self) -> Array:
        """Return each cell's number in the input. A submesh has none, and gives its own numbers."""
        topology = self.mesh.topology
        # Each version of DOLFINx has its own way to say that there are none.
        with suppress(RuntimeError):
            if len(given := np.asarray(topology.original_cell_index)) >= self.count:
                return given[: self.count]
        return np.arange(*topology.index_map(self.dimension).local_range)

    def corners(self, cells: Array | slice = slice(None)) -> Array:
        """Return the coordinates of the cells' geometry nodes, vertices first."""
        return self._x[self._nodes[cells]]

    def just_inside(self, reference: Array) -> Array:
        """Move reference nodes off their cell's faces, so that a contact's sides read apart."""
        return reference * (1 - _INSET) + _INSET * self.centre

    def push(self, reference: Array, cells: Array | slice = slice(None)) -> Array:
        """Map the same reference points into each cell."""
        return shape_values(self._element, reference) @ self.corners(cells)

    def determinants(self, reference: Array) -> Array:
        """Return the signed Jacobian determinant at the same reference points in each cell."""
        if self.simplex and self.degree == 1 and len(reference) > 1:
            return np.repeat(self.determinants(self.centre), len(reference), axis=1)
        slopes = np.moveaxis(self._element.tabulate(1, reference)[1:, :, :, 0], 0, 1)
        result = np.empty((self.count, len(reference)))
        for rows in chunks(self.count, 9 * len(reference)):
            result[rows] = _determinant(slopes @ self.corners(rows)[:, None])
        return result

    def face_normals(self) -> tuple[Array, Array]:
        """Return each face's unit normal, pointing out of its cell, and about the cell's height."""
        middles = self.face_middles
        affine = self.simplex and self.degree == 1
        table = self._element.tabulate(1, self.centre if affine else middles)[1:, :, :, 0]
        inverses = np.linalg.inv(np.moveaxis(table, 0, 1) @ self.corners()[:, None])
        normals = (inverses @ self.face_directions[:, :, None])[..., 0]
        lengths = np.linalg.norm(normals, axis=2)
        return normals / lengths[..., None], 1 / lengths

    def inverse_jacobians(self, reference: Array, cells: Array) -> Array:
        """Return what takes a reference gradient to the true one, at one point in each cell."""
        return np.linalg.inv(self.mapped(reference, cells)[1])

    def mapped(self, reference: Array, cells: Array) -> tuple[Array, Array]:
        """Return the image of one reference point in each cell, and its slope along each axis."""
        table = compat.tabulate(self._element, 1, reference)
        mapped = np.moveaxis(table, 0, 1) @ self.corners(cells)
        return mapped[:, 0], mapped[:, 1:]

    def normals(self, reference: Array, cells: Array, faces: Array) -> Array:
        """Return the outward unit normal of a face of each cell, at a reference point on it.

        It comes from the face's tangents, since a cell may be degenerate at a vertex.
        """
        topology = np.array(basix.topology(self.type)[self.dimension - 1])
        corners = basix.geometry(self.type)[topology[faces, : self.dimension]]
        tangents = (corners[:, 1:] - corners[:, :1]) @ self.mapped(reference, cells)[1]
        if self.dimension == 2:
            normals = tangents[:, 0, ::-1] * [1, -1]
        else:
            normals = np.cross(tangents[:, 0], tangents[:, 1])
        inverses = self.inverse_jacobians(self.face_middles[faces], cells)
        outward = np.einsum("pi,pij,pj->p", normals, inverses, self.face_directions[faces])
        return normals * (np.sign(outward) / np.linalg.norm(normals, axis=1))[:, None]

    def measure(self, reference: Array) -> Array:
        """Return the volume per reference volume at the same points in each cell."""
        sizes = np.abs(self.determinants(reference))
        return sizes * self.area(self.push(reference)[..., 0]) if self.power else sizes

    def area(self, x: Any) -> Any:
        """Return the weight of a round body at x, as numbers or in UFL. All integrals use this."""
        return area(self.power, x)

    def pull(self, points: Array, cells: Array) -> tuple[Array, Array]:
        """Return a reference point in each cell, and the vector from its image to the point.

        The vector is zero, to rounding, if the point lies in that cell.
        """
        corners = self.corners(cells)
        points, corners = points - corners[:, 0], corners - corners[:, :1]
        reference = np.repeat(self.centre, len(points), axis=0)
        todo = np.arange(len(points))
        for _ in range(1 if self.simplex and self.degree == 1 else 25):
            table = self._element.tabulate(1, reference[todo])[..., 0]
            mapped = np.moveaxis(table, 0, 1) @ corners[todo]
            step = _solve_transposed(mapped[:, 1:], points[todo] - mapped[:, 0])
            moved = np.clip(reference[todo] + step, -0.5, 1.5)
            busy = np.abs(moved - reference[todo]).max(axis=1) > 1e-8
            reference[todo] = moved
            if not len(todo := todo[busy]):
                break
        reference = np.clip(reference, 0, 1)
        if self.simplex:
            reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
        table = shape_values(self._element, reference)
        return reference, points - np.einsum("pn,pnd->pd", table, corners)


def _determinant(m: Array) -> Array:
    if m.shape[-1] == 1:
        return m[..., 0, 0]
    if m.shape[-1] == 2:
        return m[..., 0, 0] * m[..., 1, 1] - m[..., 0, 1] * m[..., 1, 0]
    return (np.cross(m[..., 0, :], m[..., 1, :]) * m[..., 2, :]).sum(axis=-1)


def _solve_transposed(matrices: Array, right: Array) -> Array:
    """Solve many small systems by Cramer's rule. A singular one gives zero."""
    determinant = _determinant(matrices)
    solution = np.empty_like(right)
    for axis in range(right.shape[1]):
        swapped = matrices.copy()
        swapped[:, axis] = right
        solution[:, axis] = _determinant(swapped)
    return solution / np.where(determinant == 0, np.inf, determinant)[:, None]
