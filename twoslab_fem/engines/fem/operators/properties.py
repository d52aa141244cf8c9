"""K and ρc on the cells of a body."""

from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Bulk
from twoslab_fem.engines.fem.mesh.cells import Cells
from twoslab_fem.engines.fem.operators.functions import CellFunction, same_mesh
from twoslab_fem.errors import InputError
from twoslab_fem.model.body import Body
from twoslab_fem.model.checks import is_function
from twoslab_fem.model.material import conductivity_tensor
from twoslab_fem.parallel import largest, together, total


class Properties:
    """The materials, cell by cell, as numbers and as UFL expressions. Collective to build.

    Attributes:
        material: Each owned cell's place in `body.materials`.
        loss: Each owned cell's loss coefficient.
        bulk: The body's size and the range of its properties.
        phase_volume: ∫ (det K / C^d)^-½, from which Weyl's law estimates the eigenvalues.
        cell_phases: The same for each owned cell.
        wave_capacity: The mean ρc that fast modes see.
        mode_density: The part of all fast modes that a unit volume of each material holds.
        summary: A few numbers per cell that fix its properties.
    """

    def __init__(self, body: Body, cells: Cells) -> None:
        self._cells, self._materials = cells, list(body.materials.values())
        self.material = np.zeros(cells.count, np.int32)
        if body.cell_tags is not None:
            owned = body.cell_tags.indices < cells.count
            tags = np.array(list(body.materials))
            order = np.argsort(tags)
            places = np.searchsorted(tags[order], body.cell_tags.values[owned])
            self.material[body.cell_tags.indices[owned]] = order[places]
        self._conductivities = self._functions("conductivity", body.labels)
        self._capacities = self._functions("capacity", body.labels)
        self._tensors = np.array(
            [
                np.zeros((cells.dimension,) * 2)
                if is_function(material.conductivity)
                else conductivity_tensor(material, cells.dimension)
                for material in self._materials
            ]
        )
        self._constants = np.array(
            [0.0 if is_function(m.capacity) else m.capacity for m in self._materials]
        )
        self.loss = np.array([m.loss_coefficient for m in self._materials])[self.material]
        self._measure(body.labels)

    def capacity(self, reference: Array) -> Array:
        """Return ρc at the same reference points in each cell."""
        values = np.repeat(self._constants[self.material, None], len(reference), axis=1)
        for index, function in self._capacities.items():
            cells = np.flatnonzero(self.material == index)
            values[cells] = function.at(reference, cells)[..., 0]
        return values

    def capacity_at_each(self, reference: Array, cells: Array) -> Array:
        """Return ρc at one reference point per entry of `cells`."""
        values = self._constants[self.material[cells]]
        for index, function in self._capacities.items():
            mine = self.material[cells] == index
            values[mine] = function.at_each(reference[mine], cells[mine])
        return values

    def conductivity_at_each(self, reference: Array, cells: Array) -> Array:
        """Return the tensor K likewise, at a few points."""
        tensors, d = self._tensors[self.material[cells]], self._cells.dimension
        for n, index in enumerate(self.material[cells]):
            if function := self._conductivities.get(index):
                at_point = function.at(reference[[n]], cells[[n]])[0, 0]
                tensors[n] = (
                    at_point.reshape(d, d) if len(function.shape) == 2 else at_point * np.eye(d)
                )
        return tensors

    def expressions(self) -> tuple[Any, Any]:
        """Return K and ρc in UFL. K is a scalar if every material is isotropic. Collective."""
        identity = np.eye(self._cells.dimension)
        isotropic = (self._tensors == self._tensors[:, :1, :1] * identity).all()
        isotropic &= all(f.shape == () for f in self._conductivities.values())
        conductivity = self._piecewise(self._tensors[:, 0, 0] if isotropic else self._tensors)
        capacity = self._piecewise(self._constants)
        places = np.arange(len(self._materials))
        for index, function in self._conductivities.items():
            term = self._real_copy(function)
            if not isotropic and len(function.shape) < 2:
                term = ufl.diag(term) if function.shape else term * ufl.Identity(len(identity))
            conductivity += self._piecewise(places == index) * term
        for index, function in self._capacities.items():
            term = self._real_copy(function)
            capacity += self._piecewise(places == index) * term
        return conductivity, capacity

    def _functions(self, name: str, labels: list[str]) -> dict[int, CellFunction]:
        d = self._cells.dimension
        shapes = [(), (d,), (d, d)] if name == "conductivity" else [()]
        functions = {}
        for index, material in enumerate(self._materials):
            if is_function(given := getattr(material, name)):
                what = f"the {name} of material {labels[index]}"
                functions[index] = function = CellFunction(what, given)
                if not same_mesh(function.mesh, self._cells.mesh):
                    raise InputError(f"{what} is a Function on another mesh: interpolate it first")
                if function.shape not in shapes:
                    raise InputError(f"{what} has the shape {function.shape}, not one of {shapes}")
        return functions

    def _measure(self, labels: list[str]) -> None:
        cells, comm = self._cells, self._cells.comm
        varying = self._conductivities or self._capacities
        order = 4 if varying or cells.degree > 1 else 1 if cells.simplex and not cells.power else 2
        reference, weights = basix.make_quadrature(cells.type, order)
        jacobians = cells.determinants(reference)
        volumes, capacity = cells.measure(reference) * weights, self.capacity(reference)
        principal = np.linalg.eigvalsh(self._tensors)[self.material]
        principal = np.repeat(principal[:, None], len(reference), axis=1)
        entries = self._tensors[self.material].reshape(cells.count, cells.dimension**2)
        with together(comm):
            if (broken := jacobians.min(axis=1) * jacobians.max(axis=1) <= 0).any():
                where = cells.push(cells.centre, np.flatnonzero(broken))[0, 0].round(12).tolist()
                raise InputError(f"the cell at {where} is flat or folded over: mend the mesh")
            for index, function in self._conductivities.items():
                mine = np.flatnonzero(self.material == index)
                values = function.at(reference, mine)
                entries[mine, : values.shape[2]] = values.mean(axis=1)
                principal[mine] = _principal_values(values, function.shape)
            for name, values in (("conductivity", principal[..., 0]), ("capacity", capacity)):
                if (bad := (values <= 0).any(axis=1)).any():
                    label = labels[self.material[np.argmax(bad)]]
                    raise InputError(f"the {name} of material {label} must be positive everywhere")
        self.summary = np.column_stack([capacity.mean(axis=1), entries])
        slowness = np.sqrt((capacity[..., None] / principal).prod(axis=-1))
        sizes = np.abs(jacobians) * weights
        self.cell_phases = (sizes * slowness).sum(axis=1)
        self.phase_volume = comm.allreduce(float(self.cell_phases.sum()))
        self.wave_capacity = (
            comm.allreduce(float((sizes * slowness * capacity).sum())) / self.phase_volume
        )
        phases, rooms = (
            total(comm, np.bincount(self.material, part, len(labels)).astype(float))
            for part in (self.cell_phases, volumes.sum(axis=1))
        )
        self.mode_density = phases / rooms / self.phase_volume
        fastest = np.zeros(len(labels))
        np.maximum.at(fastest, self.material, (principal[..., -1] / capacity).max(axis=1))
        self.bulk = Bulk(
            cells.bounds,
            comm.allreduce(float(volumes.sum())),
            comm.allreduce(float((volumes * capacity).sum())),
            -largest(comm, -capacity),
            largest(comm, capacity),
            largest(comm, principal),
            np.max(comm.allgather(fastest), axis=0),
        )

    def _piecewise(self, per_material: Array) -> Any:
        mesh, shape = self._cells.mesh, per_material.shape[1:]
        element = basix.ufl.element("DG", self._cells.type, 0, shape=shape or None)
        function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element), dtype=np.float64)
        dofs = function.function_space.dofmap.list[: self._cells.count, 0]
        function.x.array.reshape(-1, *shape)[dofs] = per_material[self.material]
        return function

    @staticmethod
    def _real_copy(checked: CellFunction) -> Any:
        copy = dolfinx.fem.Function(checked.space, dtype=np.float64)
        copy.x.array[:] = checked.array.ravel()
        return copy


def _principal_values(values: Array, shape: tuple[int, ...]) -> Array:
    if len(shape) < 2:
        return np.sort(values, axis=-1)
    tensors = values.reshape(*values.shape[:2], *shape)
    if np.abs(tensors - tensors.swapaxes(2, 3)).max(initial=0) > 1e-12 * tensors.max(initial=0):
        raise InputError("the conductivity tensor must be symmetric")
    return np.linalg.eigvalsh(tensors)
