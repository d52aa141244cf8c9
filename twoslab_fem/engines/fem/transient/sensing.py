"""What thermometers and flux meters read of a run."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.engines.fem.fields.fluxes import flux_sampler
from twoslab_fem.engines.fem.transient.equation import HeatEquation
from twoslab_fem.engines.fem.transient.run import Run
from twoslab_fem.loads import inertia
from twoslab_fem.loads.history import History
from twoslab_fem.model.readings import Readings, in_dimension
from twoslab_fem.model.sides import Side
from twoslab_fem.parallel import total

# A slow sensor follows a straight line over each of so many parts of a step.
_PARTS = 8


class Sensors:
    """Instruments at points. A meter reads the slope of Kirchhoff's transform. Collective.

    Args:
        is_flux: Marks the meters.
    """

    def __init__(
        self, equation: HeatEquation, points: Array, side: Side, is_flux: Array | None = None
    ) -> None:
        operators, body, self._comm = equation.operators, equation.body, equation.comm
        points, probe = in_dimension(points, body.dimension), equation.probe(points, side)
        self._plain, self._meters = probe.sampler(), []
        if is_flux is not None and is_flux.any():
            materials = probe.materials()
            spread = eye_array(len(points), format="csc")[:, np.flatnonzero(is_flux)]
            meters = spread @ flux_sampler(operators, body, points[is_flux], side)
            is_plain = np.ones(len(points))
            for (kind, place), law in equation.laws.items():
                if kind == "conductivity":
                    self._meters.append((diags_array(1.0 * (materials == place)) @ meters, law))
                    is_plain[materials == place] = 0
            self._plain = diags_array(1.0 * ~is_flux) @ self._plain + diags_array(is_plain) @ meters

    def read(self, states: Array, some: Array | slice = slice(None)) -> Array:
        """Return this rank's share of what some of them (rows) read of each state (column)."""
        values = csr_array(self._plain)[some] @ states.T
        for sampler, law in self._meters:
            values += csr_array(sampler)[some] @ law.value(states.T)
        return values

    def linearised(self, mixing: Any, vectors: Array) -> Callable[[Array], Array]:
        """Return a state → what these mixes of them read of small changes along some vectors."""
        plain = mixing @ self._plain @ vectors
        meters = [(mixing @ sampler, law) for sampler, law in self._meters]

        def table(state: Array) -> Array:
            parts = (sampler @ (law.slope(state)[:, None] * vectors) for sampler, law in meters)
            return total(self._comm, sum(parts, plain))

        return table


def felt(times: Array, values: Array, time_constant: float, wanted: Array) -> Array:
    """Return what a sensor reads at the `wanted` times, of columns that are straight in between."""
    return inertia.felt(History.linear(times - times[0], values), wanted - times[0], time_constant)


def read_run(run: Run, readings: Readings, elapsed: Array, side: Side) -> Array:
    """Return the run's value for each reading, at these times since the start. Collective."""
    first, channel = readings.channels
    sensors = Sensors(run.equation, readings.points[first], side, readings.is_flux[first])
    moments, moment = np.unique(elapsed, return_inverse=True)
    weights = run.interpolation(moments)
    used, values = np.unique(weights.indices), np.zeros(len(elapsed))
    states, weights = run.states[used], weights[:, used]
    for some in chunks(len(first), len(used)):
        table = sensors.read(states, some)
        rows = np.flatnonzero((channel >= some.start) & (channel < some.stop))
        entries = weights[moment[rows]].tocoo()
        terms = entries.data * table[channel[rows][entries.row] - some.start, entries.col]
        values[rows] = np.bincount(entries.row, terms, len(rows))
    if len(slow := np.flatnonzero(readings.time_constants[first])):
        times = np.unique(np.linspace(run.times[:-1], run.times[1:], _PARTS + 1))
        series = run.interpolation(times) @ sensors.read(run.states, slow).T
        for number, column in zip(slow, series.T, strict=True):
            rows, lag = channel == number, readings.time_constants[first[number]]
            values[rows] = felt(times, column[:, None], lag, elapsed[rows])[:, 0]
    return total(run.comm, values)
