"""Choosing the degree and the cells for a layered body, from a rate and a tolerance."""

from dataclasses import dataclass
from math import ceil, exp, factorial, inf, prod

import basix
import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.engines.analytic.residual.grading import THINNEST, graded_radii
from twoslab_fem.engines.fem.memory import estimate_bytes, require_memory
from twoslab_fem.model.stack import (
    WALL_NAMES,
    Stack,
    capacities,
    conductivities,
    conductivity_tensors,
    diffusivities,
)
from twoslab_fem.parallel import Comm

CELL_NAMES = ("interval", "quadrilateral", "hexahedron")
# Few degrees, because DOLFINx compiles each once per machine; higher ones compile too slowly.
_DEGREES = ((8,), (6, 8, 10), (4, 6))
# With this ratio of a cell's radii, degree 6 holds log r to better than the default tolerance.
_RADIUS_RATIO = 1.6
# Graded cells stop at this part of the largest, where rounding would begin to show.
_FINEST = 1e-5
# An edge is added no closer to another than this part of its own cells.
_SLIVER = 0.3


@dataclass(frozen=True, eq=False)
class Plan:
    """A tensor mesh, as the cell edges along each axis, and the degree on it."""

    degree: int
    edges: list[Array]

    @property
    def nodes(self) -> int:
        """The number of the mesh's nodes, if it has no contacts."""
        return prod(self.degree * (len(axis) - 1) + 1 for axis in self.edges)


@dataclass(frozen=True)
class _Span:
    """A stretch of one axis, with cells that double in size from its ends up to `coarse`."""

    start: float
    end: float
    fine: float
    coarse: float

    def _layout(self) -> tuple[list[float], int]:
        length = self.end - self.start
        graded = [self.fine]
        while graded[-1] < self.coarse / 1.5 and 2 * sum(graded) + graded[-1] < length:
            graded.append(graded[-1] * (2 if len(graded) > 1 else 1))
        largest = min(self.coarse, 2 * graded.pop() if graded[1:] else self.fine)
        return graded, ceil((length - 2 * sum(graded)) / largest)

    def count(self) -> int:
        graded, middle = self._layout()
        return 2 * len(graded) + middle

    def edges(self) -> Array:
        """Return the cells' upper edges."""
        graded, middle = self._layout()
        steps = np.cumsum([0.0, *graded])
        inner = np.linspace(self.start + steps[-1], self.end - steps[-1], middle + 1)
        return np.concatenate([self.start + steps[:-1], inner, self.end - steps[-2::-1]])[1:]


def plan_mesh(
    stack: Stack,
    rate: float,
    count: int | None,
    tolerance: float,
    degree: int | None,
    corner_levels: int,
    comm: Comm,
) -> Plan:
    """Return the cheapest plan that resolves `count` modes up to `rate`. Collective.

    `corner_levels` halves the cells that often towards walls and interfaces.
    """
    cell = getattr(basix.CellType, CELL_NAMES[stack.dimension - 1])
    cheapest = inf
    for trial in [degree] if degree else _DEGREES[stack.dimension - 1]:
        trial_spans = _spans(stack, rate, _phase_per_cell(trial, tolerance), corner_levels)
        trial_cells = prod(sum(span.count() for span in axis) for axis in trial_spans)
        cost = estimate_bytes(cell, trial_cells, trial, count)[1]
        if cost < cheapest:
            cheapest, chosen, spans, cells = cost, trial, trial_spans, trial_cells
    require_memory(cell, cells, chosen, count, comm)
    return _plan(stack, chosen, spans)


def graded_plan(stack: Stack, time: float, min_cells: int, degree: int, comm: Comm) -> Plan:
    """Return cells that double from each face, where they resolve what diffuses in a time.

    Each layer, and each side, has `min_cells` cells or more. Collective.
    """
    depths = np.sqrt(time * diffusivities(stack))

    def span(start: float, end: float, depth: float) -> _Span:
        coarse = (end - start) / min_cells
        return _Span(start, end, min(max(depth * degree / 2, _FINEST * coarse), coarse), coarse)

    spans = [list(map(span, stack.edges[:-1], stack.edges[1:], depths[:, 0]))]
    for axis in range(1, stack.dimension):
        is_walled = any(name in stack.walls for name in WALL_NAMES[axis])
        low, high = stack.bounds[axis]
        spans.append([span(low, high, depths[:, axis].min() if is_walled else inf)])
    cells = prod(sum(segment.count() for segment in axis) for axis in spans)
    require_memory(getattr(basix.CellType, CELL_NAMES[stack.dimension - 1]), cells, degree, 1, comm)
    return _plan(stack, degree, spans)


def refined(plan: Plan, more: dict[int, Array], most_nodes: int) -> Plan:
    """Add edges to the axes with these numbers. The closest give way to keep to `most_nodes`."""
    gap = THINNEST
    while gap < 1:
        edges = [
            _merged(old, more[n], gap * np.ptp(old)) if n in more else old
            for n, old in enumerate(plan.edges)
        ]
        if list(map(len, edges)) == list(map(len, plan.edges)):
            break
        if (finer := Plan(plan.degree, edges)).nodes <= most_nodes:
            return finer
        gap *= 1.5
    return plan


def _merged(old: Array, new: Array, gap: float) -> Array:
    """Add the new edges that lie over `gap` from the others, and that cut no sliver off a cell."""
    after = np.searchsorted(old, new[1:-1])
    nearest = np.minimum(old[after] - new[1:-1], new[1:-1] - old[after - 1])
    spacing = np.minimum(np.diff(new)[:-1], np.diff(new)[1:])
    kept = [-inf]
    for edge in new[1:-1][nearest > np.maximum(gap, _SLIVER * spacing)]:
        if edge - kept[-1] > gap:
            kept.append(edge)
    return np.sort(np.r_[old, kept[1:]])


def _plan(stack: Stack, degree: int, spans: list[list[_Span]]) -> Plan:
    edges = [np.concatenate([[axis[0].start], *(span.edges() for span in axis)]) for axis in spans]
    if stack.shape != "slab":
        edges[0] = graded_radii(edges[0], _RADIUS_RATIO)
    return Plan(degree, edges)


def dispersion(degree: int, phase: Array) -> Array:
    """Return about the relative error of a rate whose wave turns by `phase` in a cell."""
    constant = (factorial(degree) / factorial(2 * degree)) ** 2 / (2 * degree + 1)
    return constant * phase ** (2 * degree)


def _phase_per_cell(degree: int, tolerance: float) -> float:
    """Invert the dispersion error of degree p for z = kh.

    It is that of a Padé approximant: z^2p (p!/(2p)!)² / (2p + 1) × exp(−z² / (8p + 4)).
    """
    leading = (tolerance / 2 / dispersion(degree, np.ones(1))[0]) ** (0.5 / degree)
    return min(leading * exp(leading**2 / (8 * degree + 4) / (2 * degree)), 1.5 * degree)


def _spans(stack: Stack, rate: float, phase: float, corner_levels: int) -> list[list[_Span]]:
    tensors, capacity = conductivity_tensors(stack), capacities(stack)
    waves = np.sqrt(rate * capacity[:, None] * np.einsum("lii->li", np.linalg.inv(tensors)))
    across = waves[:, 1:].max(axis=0)
    # A wave that travels across in a slow layer dies out along x in a fast one.
    diagonal = conductivities(stack)
    loss = (diagonal[:, 1:] * across**2).max(axis=1, initial=0) - rate * capacity
    loss += [layer.material.loss_coefficient for layer in stack.layers]
    fading = np.sqrt(np.maximum(loss, 0) / diagonal[:, 0])
    smallest = min(np.ptp(stack.bounds, axis=1).min(), phase / waves.max()) / 2**corner_levels

    def span(start: float, end: float, wave: float, fade: float) -> _Span:
        fine = min(phase / max(wave, fade), smallest if corner_levels else inf)
        return _Span(start, end, fine, phase / wave)

    edges = stack.edges
    along = [span(*item) for item in zip(edges[:-1], edges[1:], waves[:, 0], fading, strict=True)]
    sides = zip(stack.bounds[1:], across, strict=True)
    return [along, *([span(low, high, wave, 0)] for (low, high), wave in sides)]
