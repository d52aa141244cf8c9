"""Test data for nonlinear layers in 1D: finite volumes about nodes, stepped by SciPy's LSODA."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from twoslab_fem.arrays import Array, as_x
from twoslab_fem.errors import SolverError
from twoslab_fem.model.log import resolve
from twoslab_fem.model.material import property_at
from twoslab_fem.model.shape import POWERS, area, shell_volume
from twoslab_fem.model.stack import Stack, wall_of
from twoslab_fem.model.wall import ABSOLUTE_ZERO, STEFAN_BOLTZMANN, Schedule, Wall

# Of a step, as a part of the temperatures.
_TOLERANCE = 1e-10
# No step is longer than this part of the run, so that none passes over a pulse.
_LONGEST = 0.005


def value_at(value: Any, time: float) -> float:
    """Return a load at a time."""
    value = resolve(value, None, time, time)
    if isinstance(value, Schedule):
        return float(np.interp(time, value.times, value.values))
    return value(time) if callable(value) else value or 0.0


class Rod:
    """Each layer has so many equal intervals. Layers share a node, unless a contact parts them.

    Attributes:
        x: The nodes.
        layers: Those of each layer.
    """

    def __init__(self, stack: Stack, intervals: int) -> None:
        self._stack, power = stack, POWERS[stack.shape]
        sizes = [intervals + bool(layer.contact_resistance) for layer in stack.layers]
        self.layers = [slice(first, first + intervals + 1) for first in np.cumsum([0, *sizes[:-1]])]
        self.x, self._volumes, self._links = np.zeros(sum(sizes) + 1), [], []
        for span, low, high in zip(self.layers, stack.edges, stack.edges[1:], strict=False):
            self.x[span] = nodes = np.linspace(low, high, intervals + 1)
            faces = np.r_[low, (nodes[1:] + nodes[:-1]) / 2, high]
            self._volumes.append(shell_volume(power, faces[:-1], np.diff(faces)))
            self._links.append(area(power, faces[1:-1]) / np.diff(nodes))
        self._areas = area(power, self.x) * np.ones(len(self.x))
        self._walls = {0: wall_of(stack, "left"), -1: wall_of(stack, "right")}
        self._points = as_x(self.x[:, None])

    def march(self, initial: Callable[[Array], Any], times: Array, source: Any = None) -> Array:
        """Return the nodes' temperatures at these times after 0, one row each."""
        first = np.zeros(len(self.x))
        for span in self.layers:
            inside = self._points[:, span].copy()
            inside[0] += 1e-12 * (inside[0].mean() - inside[0])
            first[span] = initial(inside)
        size = max(np.abs(first).max(), 1.0)
        options = {"rtol": _TOLERANCE, "atol": _TOLERANCE * size, "lband": 1, "uband": 1}
        solution = scipy.integrate.solve_ivp(
            lambda time, state: self._slope(time, state, source),
            (0, times[-1]),
            first,
            "LSODA",
            times,
            max_step=_LONGEST * times[-1],
            **options,
        )
        if not solution.success:
            raise SolverError(f"the simulation failed: {solution.message}")
        return np.array(list(map(self._held, times, solution.y.T)))

    def _held(self, time: float, state: Array) -> Array:
        state = state.copy()
        for node, wall in self._walls.items():
            if wall.temperature is not None:
                state[node] = value_at(wall.temperature, time)
        return state

    def _slope(self, time: float, state: Array, source: Any) -> Array:
        state, (heat, capacity) = self._held(time, state), np.zeros((2, len(state)))
        added = np.zeros(len(state)) + (source(self._points, time) if source else 0)
        parts = zip(self._stack.layers, self.layers, self._volumes, self._links, strict=True)
        for layer, span, volumes, links in parts:
            material, local = layer.material, state[span]
            conductivity = property_at(material, "conductivity", (local[1:] + local[:-1]) / 2)
            heat[span] += np.diff(np.r_[0, links * np.ravel(conductivity) * np.diff(local), 0])
            lost = material.loss_coefficient * (local - value_at(material.ambient, time))
            heat[span] += volumes * (value_at(layer.source, time) + added[span] - lost)
            capacity[span] += volumes * property_at(material, "capacity", local)
            if layer.contact_resistance:
                pair = slice(span.stop - 1, span.stop + 1)
                crossing = self._areas[span.stop] * np.diff(state[pair]) / layer.contact_resistance
                heat[pair] += np.r_[crossing, -crossing]
        for node, wall in self._walls.items():
            is_free = wall.temperature is None
            heat[node] += (
                self._areas[node] * self._inflow(wall, state[node], time) if is_free else 0
            )
            heat[node] *= is_free
        return heat / capacity

    def _inflow(self, wall: Wall, temperature: float, time: float) -> float:
        ambient = value_at(wall.ambient, time)
        inflow = value_at(wall.flux, time) + wall.conductance * (ambient - temperature)
        if wall.emissivity:
            zero = ABSOLUTE_ZERO[str(self._stack.temperature_unit)]
            powers = (ambient - zero) ** 4 - (temperature - zero) ** 4
            inflow += wall.emissivity * STEFAN_BOLTZMANN * powers
        return inflow


def simulate_rod(
    stack: Stack, initial: Any, times: Array, cells: int, source: Any = None
) -> tuple[Array, Array]:
    """Return the centres of so many cells in each layer, and their temperatures at these times.

    Two grids, one twice as fine, are extrapolated.
    """
    results = []
    for ratio in (1, 2):
        rod = Rod(stack, 2 * ratio * cells)
        centres = np.concatenate([np.r_[span][ratio :: 2 * ratio] for span in rod.layers])
        results.append(rod.march(initial, times, source)[:, centres])
    return rod.x[centres, None], (4 * results[1] - results[0]) / 3
