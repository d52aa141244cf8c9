"""A finished run: its field at any time, and the temperatures that each material went through."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from twoslab_fem.arrays import Array
from twoslab_fem.basis.freezing import Means, radiative_coefficient
from twoslab_fem.engines.fem.transient.bdf import Steps
from twoslab_fem.engines.fem.transient.equation import HeatEquation
from twoslab_fem.errors import Caveat
from twoslab_fem.model.loads import materials_of
from twoslab_fem.model.material import property_at, tables_of
from twoslab_fem.model.sides import Side
from twoslab_fem.parallel import largest, total

# Times at which means are taken.
_SAMPLES = 32
# A jump at the beginning rings on any mesh, for about this part of the run.
_RINGING = 0.01
# A table is left if the temperature passes its end by this part of the run's range.
_MARGIN = 0.005


class Run:
    """The steps of a `HeatEquation`. Times are since the start. All methods are collective."""

    def __init__(self, equation: HeatEquation, steps: Steps, tolerance: float) -> None:
        self.tolerance = tolerance
        self.equation, self.operators, self.comm = equation, equation.operators, equation.comm
        self.times, self.orders = np.array(steps.times), np.array(steps.orders)
        self.states = np.array(steps.states)

    def interpolation(self, times: Array) -> csr_array:
        """Return the map from the states to these times, by each step's own polynomial."""
        step = np.clip(np.searchsorted(self.times, times, "right"), 1, len(self.times) - 1)
        back = np.arange(self.orders.max() + 1)
        is_used = back <= self.orders[step, None]
        columns = np.maximum(step[:, None] - back, 0)
        nodes, weights = self.times[columns], is_used.astype(float)
        for other in back:
            counts = is_used & is_used[:, [other]] & (back != other)
            gaps = np.where(counts, nodes - nodes[:, [other]], 1)
            weights *= np.where(counts, (times - nodes[:, other])[:, None] / gaps, 1)
        starts = np.r_[0, np.cumsum(is_used.sum(axis=1))]
        return csr_array(
            (weights[is_used], columns[is_used], starts), (len(times), len(self.times))
        )

    def state(self, elapsed: float) -> Array:
        """Return the local vector at a time."""
        return (self.interpolation(np.array([elapsed])) @ self.states)[0]

    def sample(self, points: Any, elapsed: float, side: Side) -> Array:
        """Return its values at points."""
        return self.equation.probe(points, side).values(self.state(elapsed))

    def function(self, elapsed: float) -> Any:
        """Return it as a DOLFINx `Function`."""
        return self.operators.function(self.state(elapsed))

    @cached_property
    def range(self) -> float:
        """From the lowest temperature to the highest, or a small part of their size."""
        low, high = -largest(self.comm, -self.states), largest(self.comm, self.states)
        return max(high - low, 1e-4 * max(abs(low), abs(high)), 1e-100)

    def extremes(self) -> tuple[Array, Array, Array]:
        """Return the time of each state from the start on, and its lowest and highest value."""
        is_shown = self.times >= 0
        lows = self.comm.allgather(self.states.min(axis=1, initial=np.inf)[is_shown])
        highs = self.comm.allgather(self.states.max(axis=1, initial=-np.inf)[is_shown])
        return self.times[is_shown], np.min(lows, axis=0), np.max(highs, axis=0)

    def means(self) -> Means:
        """Average each nonlinear coefficient over its material or wall, and over the interval."""
        equation, means = self.equation, {}
        times = equation.drive.duration * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        states, materials = self.interpolation(times) @ self.states, materials_of(equation.body)
        for kind, place in equation.laws:
            if kind == "wall":
                ambient = np.array([[equation.ambients[place].at(time)] for time in times])
                values = radiative_coefficient(equation.body, place, states, ambient)
                sizes = equation.parts[kind, place].diagonal()
            else:
                values = property_at(materials[place], kind, states)
                sizes = self.operators.part("capacity", place).diagonal()
            sums = total(self.comm, np.array([values.mean(axis=0) @ sizes, sizes.sum()]))
            means[kind, place] = float(sums[0] / sums[1])
        return means

    def caveats(self) -> Iterator[Caveat]:
        """Warn of each table that the temperature has left."""
        body, operators, drive = self.equation.body, self.operators, self.equation.drive
        began = self.times[0] if drive.initial else 0.0
        states = self.states[self.times >= began + _RINGING * (drive.duration - began)]
        coldest, hottest, margin = states.min(axis=0), states.max(axis=0), _MARGIN * self.range
        for place, (material, label) in enumerate(
            zip(materials_of(body), body.labels, strict=True)
        ):
            nodes = operators.nodes[operators.properties.material == place]
            low, high = -largest(self.comm, -coldest[nodes]), largest(self.comm, hottest[nodes])
            for key, table in tables_of(material).items():
                first, last = table.temperatures[0], table.temperatures[-1]
                if low < first - margin or high > last + margin:
                    yield Caveat(
                        "beyond table",
                        f"material {label} is at {low:.4g} to {high:.4g}, beyond its table of "
                        f"{key}, which covers {first:g} to {last:g}. The end value was used "
                        "there",
                    )
