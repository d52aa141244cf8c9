"""Residual modes: a few more columns that stand for all the modes past the last.

Eigenmodes suit an unknown initial condition, which decays. What is known has a skin at early
times, which a series holds only with every mode up to the rate 10/t. So each known input has a
remainder past the last mode: that of its steady state if it puts in heat or holds a wall, and its
own if it is a temperature field. The residual modes split each remainder into parts that decay at
one rate each. They then integrate any history exactly, as the eigenmodes do.

The residual modes of layers have fixed rates, and those of a mesh are Ritz pairs. Fixed rates need
a factorisation each, which only banded systems can afford. In return they need no
orthogonalisation, so their cells need not resolve the eigenmodes, of which there may be 60,000.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis.probe import Probe

# The fastest rate that is resolved, times the earliest time. What is faster has settled by then.
_SETTLED = 100.0
# The rates that are resolved span at least this factor, so that steady corners are resolved too.
_LEAST_SPAN = 1e3
# Where any time may be sampled, they span this factor, however long the run.
_SAMPLED_SPAN = 1e8
# What is faster than any resolved rate, such as the value of a held wall, is given this multiple.
_INSTANT = 1e8


@dataclass(frozen=True, eq=False)
class Known:
    """What a run knows beside the body's loads. The inputs are the loads, and then these in order.

    Attributes:
        duration: Of the run.
        earliest: The shortest time after an abrupt change that must be resolved.
        is_sampled: Whether users may ask for any time. If not, only the readings' times matter.
        sources: Heat per volume and time, as fields that each follow one value in time.
        flashes: The ends of a rod at which heat may be put in: 0 for the left, −1 for the right.
        jumps: Initial conditions that are uniform in each material, as a temperature for each.
        field: A given initial temperature.
    """

    duration: float
    earliest: float
    is_sampled: bool = True
    sources: tuple[Any, ...] = ()
    flashes: tuple[int, ...] = ()
    jumps: tuple[tuple[float, ...], ...] = ()
    field: Any = None

    @property
    def count(self) -> int:
        """The number of inputs beside the loads."""
        return len(self.sources) + len(self.flashes) + len(self.jumps) + (self.field is not None)

    def fastest_rate(self, next_rate: float) -> float:
        """Return the highest rate to resolve, if the first mode left out has `next_rate`."""
        span = _SAMPLED_SPAN if self.is_sampled else _LEAST_SPAN
        return max(_SETTLED / self.earliest, span * next_rate)

    def instant_rate(self, next_rate: float) -> float:
        """Return the rate of the residual mode that follows its input at once."""
        return _INSTANT * self.fastest_rate(next_rate)

    def is_like(self, other: "Known | None") -> bool:
        """Tell whether residual modes made for `other`, which had no fields, serve this too."""
        if other is None or self.sources or self.field is not None:
            return False
        return vars(self) == vars(other)


@dataclass(frozen=True, eq=False)
class ResidualModes:
    """Their rates and their amounts. A subclass holds their shapes.

    Attributes:
        rates: The decay rate of each.
        parts: The amount of each (column) in the remainder of each input (row).
        cell_times: For each input, h²/κ of the cells that hold its skin; 0 if it has no skin.
        degree: Of the elements in those cells.
        field_error: The part of a given field's variation that the cells do not hold.
    """

    rates: Array
    parts: Array
    cell_times: Array
    degree: int
    field_error: float

    def probe(self, modal: Probe, points: Array) -> Probe:
        """Add their columns to a probe of the modes, unless it has them already."""
        return modal

    def fluxes(self, modal: Array, placed: Probe, points: Array) -> Array:
        """Add their columns to what flux meters read of the modes, likewise. Collective."""
        return modal


NO_RESIDUAL_MODES = ResidualModes(np.zeros(0), np.zeros((0, 0)), np.zeros(0), 1, 0.0)
