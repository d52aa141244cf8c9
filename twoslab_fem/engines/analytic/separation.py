"""Splitting a layered body into one `Line` per axis, and listing its eigenvalues."""

from dataclasses import dataclass, replace

import numpy as np

from twoslab_fem.arrays import Array, grid_points
from twoslab_fem.basis.modes import count_up_to
from twoslab_fem.engines.analytic.line import Line
from twoslab_fem.engines.analytic.roots import count_roots, find_roots
from twoslab_fem.errors import InputError, NotSeparableError
from twoslab_fem.model.body import Body
from twoslab_fem.model.material import Material
from twoslab_fem.model.shape import POWERS
from twoslab_fem.model.stack import (
    WALL_NAMES,
    Stack,
    capacities,
    conductivities,
    conductivity_tensors,
    wall_of,
)

MAX_ROOTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The lowest eigenvalues, and for each its index along every axis (one column per axis)."""

    eigenvalues: Array
    indices: Array
    next_eigenvalue: float


def separate(body: Stack | Body) -> list[Line]:
    """Return the problem along x, then the uniform ones along y and z."""
    if not isinstance(body, Stack):
        raise NotSeparableError("the analytic engine needs layers, not a mesh: use the fem engine")
    tensors = conductivity_tensors(body)
    diagonal = np.einsum("lii->li", tensors)
    if np.count_nonzero(tensors) > diagonal.size:
        raise NotSeparableError(
            "the analytic engine does not apply: a conductivity tensor couples the axes, "
            "so the modes do not separate. Use the fem engine"
        )
    left, right = (wall_of(body, name).conductance for name in WALL_NAMES[0])
    lines = [
        Line(
            np.array([layer.thickness for layer in body.layers]),
            diagonal[:, 0],
            capacities(body),
            diagonal[:, 1:],
            np.array([layer.contact_resistance for layer in body.layers]),
            left,
            right,
            loss=np.array([layer.material.loss_coefficient for layer in body.layers]),
            power=POWERS[body.shape],
            origin=body.origin,
        )
    ]
    for axis in range(1, body.dimension):
        low, high = (_side_conductance(body, name, diagonal[:, axis]) for name in WALL_NAMES[axis])
        one = np.ones(1)
        lines.append(Line(body.bounds[axis, 1:], one, one, np.zeros((1, 0)), 0 * one, low, high))
    return lines


def separates(body: Stack | Body) -> bool:
    """Tell whether a body is made of layers whose modes separate."""
    try:
        separate(body)
    except NotSeparableError:
        return False
    return True


def separable_kin(stack: Stack) -> Stack:
    """Return a like stack that separates, by which to guess its rates and to grade its mesh."""
    layers = []
    for layer, diagonal in zip(stack.layers, conductivities(stack), strict=True):
        material = Material(
            tuple(diagonal),
            volumetric_heat_capacity=layer.material.capacity,
            loss_coefficient=layer.material.loss_coefficient,
        )
        layers.append(replace(layer, material=material))
    walls = {
        name: wall
        for name, wall in stack.walls.items()
        if name in WALL_NAMES[0] or wall.conductance == np.inf
    }
    return replace(stack, layers=layers, walls=walls)


def _side_conductance(stack: Stack, name: str, conductivity: Array) -> float:
    conductance = wall_of(stack, name).conductance
    if 0 < conductance < np.inf and np.ptp(conductivity) > 0:
        raise NotSeparableError(
            f"the analytic engine does not apply: the convective {name} wall crosses layers of "
            "different conductivity, so the modes do not separate. Use the fem engine"
        )
    return conductance / conductivity[0]


def side_roots(line: Line, count: int) -> Array:
    """Return the first squared wavenumbers of a uniform axis."""
    return find_roots(line, np.arange(count), np.zeros((0, count)))


def lateral_squares(lines: list[Line], indices: Array) -> Array:
    """Return μ² (one row per axis) for rows of indices along y and z."""
    squares = [
        side_roots(line, column.max(initial=0) + 1)[column]
        for line, column in zip(lines[1:], indices.T, strict=True)
    ]
    return np.array(squares).reshape(len(squares), len(indices))


def spectrum(lines: list[Line], count: int | None, below: float | None) -> Spectrum:
    """Return the first `count` eigenvalues, or all up to the rate `below`."""
    if count is None:
        count = int(_census(lines, max(below or 0.0, 1e-200) * (1 + 1e-4))[1].sum())
    if count > MAX_ROOTS:
        raise _too_many()
    if len(lines) == 1:
        indices = np.arange(count + 1)[:, None]
    else:
        across, counts = _census(lines, _rate_past(lines, count))
        along = np.concatenate([np.arange(n) for n in counts])
        indices = np.column_stack([along, np.repeat(across, counts, axis=0)])
    lateral = lateral_squares(lines, indices[:, 1:])
    values = find_roots(lines[0], indices[:, 0], lateral)
    order = np.argsort(values, kind="stable")
    values, indices = values[order], indices[order]
    if below is not None:
        count = min(count, count_up_to(values, below))
    return Spectrum(values[:count], indices[:count], float(values[count]))


def _census(lines: list[Line], rate: float) -> tuple[Array, Array]:
    """List the indices along y and z that may lie below `rate`, and count each one's roots."""
    slowness = (lines[0].capacity[:, None] / lines[0].lateral).max(axis=0)
    sizes = [
        np.floor(line.thickness[0] * np.sqrt(rate * ratio) / np.pi) + 1
        for line, ratio in zip(lines[1:], slowness, strict=True)
    ]
    if np.prod(sizes) > 4 * MAX_ROOTS:
        raise _too_many()
    across = grid_points([np.arange(int(n)) for n in sizes]) if sizes else np.zeros((1, 0), int)
    counts = count_roots(lines[0], rate, lateral_squares(lines, across))
    if counts.sum() > 4 * MAX_ROOTS:
        raise _too_many()
    return across, counts.astype(int)


def _rate_past(lines: list[Line], count: int) -> float:
    """Return a rate with more than `count` eigenvalues below it, but not many times more."""
    diffusivity = (lines[0].lateral / lines[0].capacity[:, None]).min()
    widest = max(line.thickness[0] for line in lines[1:])
    rate = min(lines[0].delay ** -2, diffusivity / widest**2)
    while (count_below := _census(lines, rate)[1].sum()) <= count:
        rate *= 4 if 16 * count_below < count else 1.5
    return rate * (1 + 1e-9)


def _too_many() -> InputError:
    return InputError(f"that is past the limit of {MAX_ROOTS} modes: lower the rate or the count")
