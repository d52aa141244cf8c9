"""A temperature field over an interval: the loads' response, and a start that decays."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, decayed, require_finite
from twoslab_fem.basis import Basis
from twoslab_fem.basis.probe import Probe
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.model.sides import OWN_CELL, Side
from twoslab_fem.projection.estimate import Detail, InitialState


@dataclass(frozen=True, eq=False)
class Trajectory:
    """All methods take the time since the start. Those that evaluate fields are collective.

    Attributes:
        start: All but the loads' part. What a prior has put in it beyond the modes fades at the
            rate of the first mode left out.
    """

    forcing: Forcing
    start: InitialState

    def __post_init__(self) -> None:
        require_finite("the result's coefficients", self.start.free)

    @property
    def modes(self) -> Basis:
        """The modes and the residual modes."""
        return self.forcing.modes

    @property
    def detail(self) -> Detail | None:
        """The whole start, if a prior has put more in it than the modes hold."""
        return self.start.detail

    def states(self, times: Array, time_constant: float = 0.0) -> Array:
        """Return the coefficients of the modes and the residual modes, one row for each time.

        With a time constant, they are as such a sensor feels them.
        """
        forced = self.forcing.at(times, time_constant)
        return forced + self.start.state(self.forcing, times, time_constant)

    def state(self, elapsed: float) -> Array:
        """Return the coefficients of the modes and the residual modes at one time."""
        return self.states(np.array([elapsed]))[0]

    def fading(self, elapsed: float) -> float:
        """Return what is left of the first mode left out."""
        return decayed(self.forcing.next_rate * elapsed)

    def values(self, probe: Probe, points: Array, elapsed: float) -> Array:
        """Return the temperature at a probe's points."""
        if self.detail is None:
            return probe.values(self.state(elapsed))
        left = self.fading(elapsed)
        smooth = probe.values(self.state(elapsed) - left * self.state(0))
        return smooth + left * self.detail.values(points, probe.materials())

    def sample(self, points: Array, elapsed: float, side: Side = None) -> Array:
        """Return the temperature at points that are yet to be located."""
        return self.values(self.modes.probe(points, side), points, elapsed)

    def field(self, elapsed: float) -> Any:
        """Return the temperature as the engine's kind of field."""
        if self.detail is None:
            return self.modes.field(self.state(elapsed))
        sample = partial(self.sample, elapsed=elapsed, side=OWN_CELL)
        return self.modes.sampled_field(sample, self.detail.edges)
