"""What `forward` and `backward` return."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.model.checks import finite
from twoslab_fem.model.sides import Side
from twoslab_fem.modes import Modes
from twoslab_fem.parallel import same_everywhere, total


@dataclass(frozen=True, eq=False, kw_only=True)
class Evolution:
    """A temperature field from `start` to `start + duration`.

    Fields are DOLFINx functions on the FEM engine, and callables of x on the analytic one.
    Everything that returns a field or values is collective.

    Attributes:
        modes: The modes computed, which may be more than those kept.
        start: The time of `initial`.
        duration: The time from `initial` to `final`.
        cutoff: The bound on the decay rate.
        modes_kept: How many modes lie below it.
        residual: The root-mean-square difference between the data and this field.
        warnings: Every reason found to doubt the result. They are logged too.
    """

    modes: Modes = field(repr=False)
    start: float
    duration: float
    cutoff: float
    modes_kept: int
    residual: float
    warnings: tuple[str, ...]
    _free: Array = field(repr=False)
    _forcing: Forcing = field(repr=False)
    _settled: bool = field(repr=False)
    _side: Side = field(repr=False)

    @cached_property
    def initial(self) -> Any:
        """The field at the start."""
        return self.at(self.start)

    @cached_property
    def final(self) -> Any:
        """The field at the end."""
        return self.at(self.start + self.duration)

    def at(self, time: float) -> Any:
        """Return the field at a time in the interval."""
        return self.modes.field(self._state(self._agreed(time)))

    def sample(self, points: Any, time: float, *, side: Side = None) -> Array:
        """Return the temperature at points, one per row, at a time in the interval."""
        state = self._state(self._agreed(time))
        return self.modes.probe(points, self._side if side is None else side).values(state)

    def coefficients(self, time: float) -> Array:
        """Return ∫ ρc T φ for each mode φ, at a time in the interval. Not collective."""
        return self._state(time)[: len(self.modes)]

    def _agreed(self, time: float) -> float:
        same_everywhere(self.modes.comm, "times", (time,))
        return time

    def _state(self, time: float) -> Array:
        elapsed = self._elapsed(time)
        state = self._forcing.at(np.array([elapsed]), self._settled)[0]
        kept = len(self._free)
        state[:kept] += self._free * np.exp(-self.modes.eigenvalues[:kept] * elapsed)
        return state

    def _elapsed(self, time: float) -> float:
        elapsed = finite("time", time) - self.start
        slack = 1e-9 * self.duration + 1e-15 * abs(self.start)
        if not -slack <= elapsed <= self.duration + slack:
            raise InputError(
                f"time {time:g} is outside the interval from {self.start:g} "
                f"to {self.start + self.duration:g}"
            )
        return min(max(elapsed, 0.0), self.duration)


@dataclass(frozen=True, eq=False, kw_only=True)
class Reconstruction(Evolution):
    """An `Evolution` recovered from later data, with how far to trust it.

    Attributes:
        rule: The rule that chose the cut-off, or None if it was given.
        filter: "sharp" or "tikhonov".
        sigma: The standard deviation of a reading, given or estimated.
        sigma_estimated: Whether it was estimated.
        amplification: The most by which going back multiplies a coefficient, and its noise.
        smallest_feature_by_material: Half the shortest wavelength recovered, in the body's order.
        regularised: Whether the readings could not tell the modes apart by themselves.
        unseen_modes: The indices of modes that matter, but that the readings do not determine.
        error_bound: On (∫ ρc error²)^½ at the start, if the noise and `gradient_bound` were given.
        error_bound_l2: The same for the plain L2 norm.
    """

    rule: str | None
    filter: str
    sigma: float
    sigma_estimated: bool
    amplification: float
    smallest_feature_by_material: tuple[float, ...]
    regularised: bool
    unseen_modes: tuple[int, ...]
    error_bound: float | None
    error_bound_l2: float | None
    _noise: Array = field(repr=False)
    _blind: Array | None = field(repr=False)
    _normal: Array = field(repr=False)
    _picard: Array = field(repr=False)
    _misfit: Array | None = field(repr=False)

    @property
    def smallest_feature(self) -> float:
        """The finest detail that is recovered in every material."""
        return max(self.smallest_feature_by_material)

    def standard_deviation(self, points: Any, time: float, *, side: Side = None) -> Array:
        """Return the scatter that the noise causes. It leaves out detail beyond the cut-off."""
        return self._spread(self._noise, points, time, side)

    def unseen(self, points: Any, time: float, *, side: Side = None) -> Array:
        """Return the likely size of what a regularised fit could not see; otherwise zeros."""
        blind = np.zeros((1, 1)) if self._blind is None else self._blind
        return self._spread(blind, points, time, side)

    def _spread(self, factor: Array, points: Any, time: float, side: Side) -> Array:
        decay = np.exp(-self.modes.eigenvalues[: len(factor)] * self._elapsed(self._agreed(time)))
        factor = np.transpose(np.linalg.qr(factor.T * decay, mode="r"))
        probe = self.modes.probe(points, self._side if side is None else side)
        spread = np.zeros(probe.size)
        for rows, block in probe.blocks(len(factor)):
            spread[rows] = np.linalg.norm(block @ factor, axis=1)
        return total(probe.comm, spread)
