"""What lies behind the result for a nonlinear body."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.basis.probe import Probe
from twoslab_fem.model.sides import OWN_CELL, Side
from twoslab_fem.nonlinear.defect import Defect
from twoslab_fem.results.workings import ModalWorkings, Workings


@dataclass(frozen=True, eq=False, kw_only=True)
class SteppedWorkings(Workings):
    """Those of time steps. The modes are the frozen body's.

    Attributes:
        run: The steps.
        extremes: The time of each since the start, and its lowest and highest temperature.
    """

    run: Any
    extremes: tuple[Array, Array, Array]

    @property
    def has_bars(self) -> bool:
        return False

    def columns(self, points: Any, elapsed: float, wanted: list[str], side: Side) -> list[Array]:
        values = self.run.sample(points, elapsed, self.side if side is None else side)
        require_finite("the result's values", values)
        return [values]

    def draws(self, points: Any, elapsed: float, count: int, seed: int, side: Side) -> Array:
        raise TypeError("a forward run has no posterior")

    def temperature(self, elapsed: float) -> Any:
        return self.run.function(elapsed)

    def coefficients(self, elapsed: float) -> Array:
        return self.modes.project(self.temperature(elapsed))


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrectedWorkings(ModalWorkings):
    """Those of the frozen body, with the true run's difference added to every field.

    Attributes:
        defects: That difference: of the result, and then of each variant.
    """

    defects: tuple[Defect, ...]

    def mean(self, probe: Probe, points: Array, elapsed: float, side: Side) -> Array:
        linear = super().mean(probe, points, elapsed, side)
        return linear + self.defects[0].at_points(points, elapsed, side)

    def varied(self, points: Array, elapsed: float, side: Side) -> Iterator[Array]:
        linears = super().varied(points, elapsed, side)
        for linear, defect in zip(linears, self.defects[1:], strict=True):
            yield linear + defect.at_points(points, elapsed, side)

    def temperature(self, elapsed: float) -> Any:
        defect, detail = self.defects[0], self.trajectory.detail
        if detail is None:
            nodes = defect.run.equation.nodes
            probe = self.modes.probe(nodes.points, OWN_CELL)
            linear = nodes.vectors(self.trajectory.values(probe, nodes.points, elapsed))
            return defect.run.operators.function(linear + defect.vector(elapsed))

        def sample(points: Array) -> Array:
            return self.mean(self.modes.probe(points, OWN_CELL), points, elapsed, OWN_CELL)

        return self.modes.sampled_field(sample, detail.edges)

    def coefficients(self, elapsed: float) -> Array:
        defect = self.defects[0].run.operators.function(self.defects[0].vector(elapsed))
        return super().coefficients(elapsed) + self.modes.project(defect)
