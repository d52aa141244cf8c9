"""Sampling a field with its errors, for a result and for its reports and files."""

import zlib
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.basis import Basis
from twoslab_fem.basis.location import Location
from twoslab_fem.errors import InputError
from twoslab_fem.loads.possible import Sampler
from twoslab_fem.model.sides import Side
from twoslab_fem.results.fields import TemperatureField

# Draws need a few arrays of so many numbers, which is about 2 GB.
_MOST_DRAWN = 50_000_000
NO_BARS = (
    "a prior or a bound makes the result depend on the data in a way that is not linear, so it "
    "has no error bars. Those of a run without it are a cautious guide"
)


class ErrorBars(Protocol):
    """The posterior's spread about a field. Methods take the time since the start.

    The parts of the error are named as the columns of a result's table: T_std is the noise's part,
    T_unseen is what the readings could not see, and T_error is the whole.
    """

    def variances(
        self, location: Location, elapsed: float, parts: Collection[str]
    ) -> dict[str, Array]:
        """Return the variance of each of these parts at some points. Collective."""

    def draws(
        self, location: Location, elapsed: float, count: int, rng: np.random.Generator
    ) -> Array:
        """Return random errors with the variance of T_error, one row each. Collective."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldSampler:
    """A temperature field with its errors, as the columns of a table.

    Attributes:
        temperature: The field.
        bars: The field's errors. A forward run has none, nor has a result with a prior.
        variants: The field again, with each uncertain number changed by its standard deviation.
            Their differences from the field add to T_error.
        is_endless: Whether the field goes on beyond the modes' last wall, at its value there.
    """

    temperature: TemperatureField
    bars: ErrorBars | None = None
    variants: tuple[TemperatureField, ...] = ()
    is_endless: bool = False
    _last_table: dict[Any, dict[str, Array]] = field(default_factory=dict)

    @property
    def modes(self) -> Basis:
        """The modes that place points in the body."""
        return self.temperature.modes

    def columns(
        self, points: Any, elapsed: float, names: list[str], side: Side = None
    ) -> list[Array]:
        """Return any of T, T_std, T_unseen and T_error at points. Collective."""
        location, table = self._locate(points, side), {}
        if len(names) > 2:
            # The table and the plot of a frame ask for the same points, so the last are kept.
            checksum = zlib.crc32(location.points.tobytes())
            key = (checksum, location.points.shape, elapsed, repr(location.side))
            table = self._last_table.pop(key, {})
            self._last_table.clear()
            self._last_table[key] = table
        if "T" not in table and ("T" in names or self.variants):
            table["T"] = self.temperature.values(location, elapsed)
        if parts := [name for name in names if name not in table]:
            variances = self._required_bars().variances(location, elapsed, parts)
            if "T_error" in parts:
                for variant in self.variants:
                    variances["T_error"] += (variant.values(location, elapsed) - table["T"]) ** 2
            table |= {part: np.sqrt(np.maximum(variances[part], 0)) for part in parts}
        columns = [table[name] for name in names]
        require_finite("the result's values", *columns)
        return columns

    def column(self, name: str) -> Sampler:
        """Return one of the `columns`, as a function of points and the time since the start."""
        return lambda points, elapsed: self.columns(points, elapsed, [name])[0]

    def draws(self, points: Any, elapsed: float, count: int, seed: int, side: Side) -> Array:
        """Return T plus random errors with the deviation T_error, one row each. Collective."""
        bars, location = self._required_bars(), self._locate(points, side)
        if count * len(location.points) > _MOST_DRAWN:
            raise InputError(
                f"{count} draws at {len(location.points)} points are past the limit of "
                f"{_MOST_DRAWN} values: draw fewer at a time, each lot with its own seed"
            )
        mean, rng = self.temperature.values(location, elapsed), np.random.default_rng(seed)
        draws = mean + bars.draws(location, elapsed, count, rng)
        for variant in self.variants:
            draws += np.outer(rng.standard_normal(count), variant.values(location, elapsed) - mean)
        require_finite("the draws", draws)
        return draws

    def _required_bars(self) -> ErrorBars:
        if self.bars is None:
            raise InputError(NO_BARS)
        return self.bars

    def _locate(self, points: Any, side: Side) -> Location:
        """Points of an endless body that heat cannot reach are moved to the modes' last wall."""
        location = self.temperature.locate(points, side)
        if not self.is_endless:
            return location
        depths = np.minimum(location.points[:, 0], self.modes.bulk.bounds[0, 1])
        return replace(location, points=np.column_stack([depths, location.points[:, 1:]]))
