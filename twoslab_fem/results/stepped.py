"""The temperature fields of a nonlinear body."""

from dataclasses import dataclass
from typing import Any

from twoslab_fem.arrays import Array
from twoslab_fem.basis.location import Location
from twoslab_fem.model.sides import OWN_CELL
from twoslab_fem.nonlinear.defect import Defect
from twoslab_fem.results.fields import ModalField, TemperatureField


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


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrectedField(ModalField):
    """The frozen body's sum of modes, plus the `defect`: what the true run has beyond that."""

    defect: Defect

    def values(self, location: Location, elapsed: float) -> Array:
        linear = super().values(location, elapsed)
        return linear + self.defect.at_points(location.points, elapsed, location.side)

    def function(self, elapsed: float) -> Any:
        def sample(points: Array) -> Array:
            return self.values(Location(self.modes, points, OWN_CELL), elapsed)

        if detail := self.trajectory.detail:
            return self.modes.sampled_field(sample, detail.edges)
        run = self.defect.run
        nodes = run.equation.nodes
        linear = super().values(Location(self.modes, nodes.points, OWN_CELL), elapsed)
        return run.operators.function(nodes.vectors(linear) + self.defect.vector(elapsed))

    def coefficients(self, elapsed: float) -> Array:
        defect = self.defect.run.operators.function(self.defect.vector(elapsed))
        return super().coefficients(elapsed) + self.modes.project(defect)
