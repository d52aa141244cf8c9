"""What lies behind a result. It serves reports and files, and is not public."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.basis import Basis
from twoslab_fem.basis.probe import Probe
from twoslab_fem.errors import InputError
from twoslab_fem.loads.skin import Skin
from twoslab_fem.model.readings import Readings, in_dimension
from twoslab_fem.model.sides import Side
from twoslab_fem.parallel import together
from twoslab_fem.projection.judge import Verdict
from twoslab_fem.projection.trajectory import Trajectory

# Draws need a few arrays of so many numbers, which is about 2 GB.
_MOST_DRAWN = 50_000_000
NO_BARS = (
    "a prior or a bound makes the result depend on the data in a way that is not linear, so it "
    "has no error bars. Those of a run without it are a cautious guide"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Workings(ABC):
    """A field over an interval, and its errors. Methods take the time since the start.

    Attributes:
        modes: They locate points, and make fields.
        side: Who owns a point on a contact.
        readings: The data, if they were readings.
        misfit: The readings less the field, if they were compared.
        checked: The times for which the cells have been checked.
    """

    modes: Basis
    side: Side
    readings: Readings | None
    misfit: Array | None = None
    fields: WeakValueDictionary[float, Any] = field(default_factory=WeakValueDictionary)
    checked: set[float] = field(default_factory=set)

    @property
    @abstractmethod
    def has_bars(self) -> bool:
        """Whether the field has error bars."""

    def skins(self) -> list[Skin]:
        """Return the skins of what is known, and the cells that hold them."""
        return []

    @abstractmethod
    def columns(self, points: Any, elapsed: float, wanted: list[str], side: Side) -> list[Array]:
        """Return any of T, T_std, T_unseen and T_error at points. Collective."""

    @abstractmethod
    def draws(self, points: Any, elapsed: float, count: int, seed: int, side: Side) -> Array:
        """Return T plus random errors with the deviation T_error, one row each. Collective."""

    @abstractmethod
    def temperature(self, elapsed: float) -> Any:
        """Return the engine's kind of field. Collective."""

    @abstractmethod
    def coefficients(self, elapsed: float) -> Array:
        """Return those of the modes that users get."""


def refuse_many_draws(count: int, size: int) -> None:
    """Raise if so many draws, of so many numbers each, would not fit in memory."""
    if count * size > _MOST_DRAWN:
        raise InputError(
            f"{count} draws at {size} points are past the limit of {_MOST_DRAWN} "
            "values: draw fewer at a time, each lot with its own seed"
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ModalWorkings(Workings):
    """Those of a sum of modes.

    Attributes:
        trajectory: The field.
        verdict: The errors of a reconstruction.
        variants: The same with each fitted unknown changed by its standard deviation.
        is_endless: Whether the field goes on beyond the modes' last wall, at its value there.
    """

    trajectory: Trajectory
    verdict: Verdict | None = None
    variants: tuple[Trajectory, ...] = ()
    is_endless: bool = False
    recent: dict[Any, dict[str, Array]] = field(default_factory=dict)

    @property
    def has_bars(self) -> bool:
        return self.verdict is not None and self.trajectory.detail is None

    def skins(self) -> list[Skin]:
        return self.trajectory.forcing.skins()

    def temperature(self, elapsed: float) -> Any:
        return self.trajectory.field(elapsed)

    def coefficients(self, elapsed: float) -> Array:
        return self.modes.true_coefficients(self.trajectory.state(elapsed))

    def columns(self, points: Any, elapsed: float, wanted: list[str], side: Side) -> list[Array]:
        modes, side = self.modes, self.side if side is None else side
        points = self._within_reach(points)
        probe = modes.probe(points, side)
        points = in_dimension(points, modes.body.dimension)
        # The table and the plot of a frame want the same.
        key, found = (zlib.crc32(points.tobytes()), points.shape, elapsed, repr(side)), {}
        if len(wanted) > 2:
            found = self.recent.pop(key, {})
            self.recent.clear()
            self.recent[key] = found
        if "T" not in found and ("T" in wanted or self.variants):
            found["T"] = self.mean(probe, points, elapsed, side)
        for name in (name for name in wanted if name not in found):
            assert self.verdict is not None
            if self.trajectory.detail is not None:
                raise InputError(NO_BARS)
            bars = self.verdict.bars
            spread = {"T_std": bars.noise, "T_unseen": bars.unseen, "T_error": bars.whole}[name]
            variance = spread.variance(probe, elapsed)
            for other in self.varied(points, elapsed, side) if name == "T_error" else ():
                variance += (other - found["T"]) ** 2
            found[name] = np.sqrt(np.maximum(variance, 0))
        require_finite("the result's values", *(found[name] for name in wanted))
        return [found[name] for name in wanted]

    def draws(self, points: Any, elapsed: float, count: int, seed: int, side: Side) -> Array:
        modes, side = self.modes, self.side if side is None else side
        if self.trajectory.detail is not None:
            raise InputError(NO_BARS)
        assert self.verdict is not None
        points = self._within_reach(points)
        probe, points = modes.probe(points, side), in_dimension(points, modes.body.dimension)
        refuse_many_draws(count, len(points))
        mean, rng = self.mean(probe, points, elapsed, side), np.random.default_rng(seed)
        draws = mean + self.verdict.bars.whole.draws(probe, elapsed, count, rng)
        for other in self.varied(points, elapsed, side):
            draws += np.outer(rng.standard_normal(count), other - mean)
        require_finite("the draws", draws)
        return draws

    def mean(self, probe: Probe, points: Array, elapsed: float, side: Side) -> Array:
        """Return T at a probe's points."""
        return self.trajectory.values(probe, points, elapsed)

    def varied(self, points: Array, elapsed: float, side: Side) -> Iterator[Array]:
        """Yield T in each of the variants."""
        for other in self.variants:
            inside = np.clip(points, *other.modes.bulk.bounds.T)
            yield other.values(other.modes.probe(inside, side), inside, elapsed)

    def _within_reach(self, points: Any) -> Any:
        """Move points of an endless body that heat cannot reach to the last wall. Collective."""
        if not self.is_endless:
            return points
        with together(self.modes.comm):
            points = in_dimension(points, self.modes.body.dimension)
        depths = np.minimum(points[:, 0], self.modes.bulk.bounds[0, 1])
        return np.column_stack([depths, points[:, 1:]])
