"""The temperature of a result over its interval, whatever has computed it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.basis.location import Location
from twoslab_fem.loads.skin import Skin
from twoslab_fem.model.readings import in_dimension
from twoslab_fem.model.sides import Side
from twoslab_fem.parallel import together
from twoslab_fem.projection.supply import Slowest
from twoslab_fem.projection.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class TemperatureField(ABC):
    """A temperature in space and time. Methods take the time since the start, and are collective.

    Attributes:
        modes: The body's modes. They place points, and make the engine's kind of field.
        side: The material to which a point on a contact belongs, unless a call says otherwise.
    """

    modes: Basis
    side: Side

    def locate(self, points: Any, side: Side = None) -> Location:
        """Check a user's points, and prepare them for `values`."""
        with together(self.modes.comm):
            points = in_dimension(points, self.modes.body.dimension)
        return Location(self.modes, points, self.side if side is None else side)

    def eigenmodes(self) -> Any:
        """Return the `Modes` that users get."""
        return self.modes.plain or self.modes

    def skins(self) -> list[Skin]:
        """Return the thin layers that abrupt changes heat first, and the cells that hold them."""
        return []

    @abstractmethod
    def values(self, location: Location, elapsed: float) -> Array:
        """Return the temperature at some points."""

    @abstractmethod
    def function(self, elapsed: float) -> Any:
        """Return the temperature as the engine's kind of field."""

    def coefficients(self, elapsed: float) -> Array:
        """Return ∫ ρc T φ for each of the modes φ that users get."""
        return self.modes.project(self.function(elapsed))


@dataclass(frozen=True, eq=False)
class ModalField(TemperatureField):
    """A sum of modes and residual modes.

    Attributes:
        trajectory: Their coefficients over time.
        slowest: Gives the modes that users get, if the field's own are Ritz vectors.
        picard: Going back, the size of each mode in the data and that of its error, for the report.
    """

    trajectory: Trajectory
    slowest: Slowest | None = None
    picard: Array | None = None

    def eigenmodes(self) -> Any:
        return self.slowest() if self.slowest else super().eigenmodes()

    def skins(self) -> list[Skin]:
        return self.trajectory.forcing.skins()

    def values(self, location: Location, elapsed: float) -> Array:
        if location.modes is not self.modes:
            # This is a variant of the result, and its body may be thinner.
            inside = np.clip(location.points, *self.modes.bulk.bounds.T)
            location = Location(self.modes, inside, location.side)
        return self.trajectory.values(location.probe, location.points, elapsed)

    def function(self, elapsed: float) -> Any:
        return self.trajectory.field(elapsed)

    def coefficients(self, elapsed: float) -> Array:
        if self.slowest:
            return self.slowest().project(self.function(elapsed))
        return self.trajectory.state(elapsed)[: len(self.modes)]


@dataclass(frozen=True, eq=False)
class SteppedField(TemperatureField):
    """A run by time steps. The modes are those of the frozen body.

    Attributes:
        run: The steps.
        extremes: The time of each step since the start, and its lowest and highest temperature.
    """

    run: Any
    extremes: tuple[Array, Array, Array]

    def values(self, location: Location, elapsed: float) -> Array:
        return self.run.sample(location.points, elapsed, location.side)

    def function(self, elapsed: float) -> Any:
        return self.run.function(elapsed)
