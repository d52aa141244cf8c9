"""A time-stepping solver for layered bodies, to make test data without using any mode."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from twoslab_fem.arrays import Array, as_x, grid_points
from twoslab_fem.basis.freezing import nonlinear_terms, refuse_nonlinear
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import positive, whole_number
from twoslab_fem.model.loads import require_ambients
from twoslab_fem.model.parameters import refuse_unknowns
from twoslab_fem.model.shape import POWERS, area, shell_volume
from twoslab_fem.model.stack import WALL_NAMES, Stack, capacities, conductivity_tensors
from twoslab_fem.model.wall import TimeValue, refuse_open, require_above_zero
from twoslab_fem.reference.rod import simulate_rod, value_at

_STAGE = 1 - 0.5**0.5


def simulate(
    stack: Stack,
    initial: Callable[[Array], Any],
    duration: float,
    *,
    cells: int | Sequence[int] = 200,
    steps: int = 50,
    source: Callable[[Array, float], Any] | None = None,
) -> tuple[Array, Array]:
    """Step a stack forward from t = 0 by finite volumes. Not collective.

    Second-order steps on two grids, one three times finer in space and time, are extrapolated to
    fourth order. A jump in the initial field should lie on a cell face.

    Args:
        stack: The body. Its conductivities must not couple the axes. In 1D it may have tables and
            radiation; the steps are then only the times of the result.
        initial: The temperature at t = 0, a callable of x with shape (3, n).
        duration: The time to cover.
        cells: Cells in each layer, and across; or one such number per axis.
        steps: Equal time steps.
        source: F(x, t), added to the layers' own sources.

    Returns:
        The cell centres, one per row, and their temperatures, one row after each step.
    """
    refuse_unknowns(stack)
    require_ambients(stack)
    refuse_open(stack, "a simulation needs the whole body")
    counts = [whole_number("cells", n) for n in np.broadcast_to(cells, stack.dimension)]
    step = positive("duration", duration) / whole_number("steps", steps)
    if nonlinear_terms(stack) and stack.dimension == 1:
        times = step * np.arange(1, steps + 1)
        points, states = simulate_rod(stack, initial, times, counts[0], source)
    else:
        points, states = _simulate_linear(stack, initial, source, counts, step, steps)
    require_above_zero(stack, "the lowest temperature of the run", states.min())
    return points, states


def _simulate_linear(
    stack: Stack, initial: Any, source: Any, counts: list[int], step: float, steps: int
) -> tuple[Array, Array]:
    refuse_nonlinear(stack, "simulate takes such layers in 1D only")
    coarse, fine = _Grid(stack, counts), _Grid(stack, [3 * n for n in counts])
    middles = np.arange(len(fine.points)).reshape(fine.shape)[(np.s_[1::3],) * len(counts)].ravel()
    rough = list(coarse.march(initial, source, step, steps))
    smooth = [state[middles] for state in fine.march(initial, source, step / 3, 3 * steps)][2::3]
    return coarse.points, (9 * np.array(smooth) - np.array(rough)) / 8


class _Grid:
    """Cell-centred finite volumes: capacities, conductances between cells, and to the walls."""

    def __init__(self, stack: Stack, counts: list[int]) -> None:
        layers = stack.layers
        tensors = conductivity_tensors(stack)
        if np.count_nonzero(tensors) > len(layers) * stack.dimension:
            raise InputError("simulate takes no conductivity tensor that couples the axes")
        widths = [np.repeat([layer.thickness / counts[0] for layer in layers], counts[0])]
        widths += [
            np.full(n, size / n) for n, size in zip(counts[1:], stack.bounds[1:, 1], strict=True)
        ]
        self.shape = tuple(map(len, widths))
        self.points = grid_points([np.cumsum(w) - w / 2 for w in widths]) + stack.bounds[:, 0]
        sizes = grid_points(widths)
        layer = np.arange(len(sizes)) // (len(sizes) // len(layers))
        power, inner = POWERS[stack.shape], self.points[:, 0] - sizes[:, 0] / 2
        across = sizes[:, 1:].prod(axis=1)
        self.volume = across * shell_volume(power, inner, sizes[:, 0])
        self.capacity = self.volume * capacities(stack)[layer]
        contacts = np.array([la.contact_resistance for la in layers])[layer]
        self.loads: list[tuple[Array, Array, TimeValue]] = []
        number, terms = np.arange(len(sizes)).reshape(self.shape), []
        for n, item in enumerate(layers):
            cells = np.flatnonzero(layer == n)
            loss = self.volume[cells] * item.material.loss_coefficient
            terms.append((loss, cells, cells))
            self.loads += [(cells, self.volume[cells], item.source)]
            self.loads += [(cells, loss, item.material.ambient or 0.0)]
        for axis, names in enumerate(WALL_NAMES[: stack.dimension]):
            half = sizes[:, axis] / 2 / tensors[layer, axis, axis]
            faces = [self.volume / sizes[:, axis]] * 2
            if axis == 0:
                faces = [across * area(power, r) for r in (inner, inner + sizes[:, 0])]
            along = np.moveaxis(number, axis, 0)
            low, high = along[:-1].ravel(), along[1:].ravel()
            link = faces[1][low] / (
                half[low] + half[high] + contacts[low] * (layer[low] != layer[high])
            )
            terms += [(link, low, low), (link, high, high), (-link, low, high), (-link, high, low)]
            ends = (along[0].ravel(), along[-1].ravel())
            for name, edge, face in zip(names, ends, faces, strict=True):
                if (wall := stack.walls.get(name)) and wall.conductance:
                    link = face[edge] / (half[edge] + 1 / wall.conductance)
                    terms.append((link, edge, edge))
                    self.loads.append((edge, link, wall.temperature or wall.ambient or 0.0))
                if wall and wall.flux:
                    # Cooling takes a part of the flux before it reaches the cell's centre.
                    reaching = face[edge] / (1 + wall.conductance * half[edge])
                    self.loads.append((edge, reaching, wall.flux))
        data, rows, columns = map(np.concatenate, zip(*terms, strict=True))
        self.conduction = sparse.csc_array((data, (rows, columns)), (len(sizes),) * 2)

    def march(self, initial: Any, source: Any, step: float, steps: int) -> Any:
        """Yield the state after each step of a two-stage, L-stable Runge–Kutta method."""
        x = as_x(self.points)
        matrix = sparse.csc_array(sparse.diags(self.capacity) + _STAGE * step * self.conduction)
        solve = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve

        def slope(state: Array, time: float) -> Array:
            heat = self.volume * (source(x, time) if source else 0)
            for edge, link, value in self.loads:
                heat[edge] += link * value_at(value, time)
            return solve(heat - self.conduction @ state)

        state = np.zeros(len(self.points)) + initial(x)
        for n in range(steps):
            state = state + (1 - _STAGE) * step * slope(state, (n + _STAGE) * step)
            state = state + _STAGE * step * slope(state, (n + 1) * step)
            yield state
