"""Conditions on the outer surface, and their values in time."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import finite, finite_array, non_negative, or_unknown, settle
from twoslab_fem.model.unknown import UNKNOWN_HISTORY


@dataclass(frozen=True)
class Schedule:
    """A table of times and values, linear in between. It must cover the times of a run.

    Its `scale` multiplies the values, and may be `Unknown`.
    """

    times: Sequence[float] | Array
    values: Sequence[float] | Array
    scale: float = 1.0

    def __post_init__(self) -> None:
        times, values = finite_array("times", self.times), finite_array("values", self.values)
        if times.ndim != 1 or times.shape != values.shape or len(times) < 2:
            raise InputError("times and values must be two lists of equal length, two or more")
        if (np.diff(times) <= 0).any():
            raise InputError("times must increase")
        settle(self, times=tuple(times.tolist()), values=tuple(values.tolist()))
        settle(self, scale=or_unknown(finite, "scale", self.scale))


@dataclass(frozen=True)
class Column:
    """A value in time that the logger file holds, linear between its rows.

    Args:
        column: The column's name.
        max_gap: The longest time without a value that is bridged. By default, ten usual steps.
        scale: Multiplies the values. It may be `Unknown`.
    """

    column: str
    max_gap: float | None = None
    scale: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.column, str):
            raise InputError(f"column must be a name in quotes, not {self.column!r}")
        gap: Any = self.max_gap
        if gap is not None and (type(gap) not in (int, float) or not gap > 0):
            raise InputError(f"max_gap must be a positive time, not {gap!r}")
        settle(self, scale=or_unknown(finite, "scale", self.scale))


TimeValue = float | Schedule | Column | Callable[[float], float] | str


def time_value(name: str, value: Any) -> Any:
    """Check a value that may vary in time."""
    if isinstance(value, Schedule | Column) or callable(value):
        return value
    return or_unknown(finite, name, value)


@dataclass(frozen=True, kw_only=True)
class Wall:
    """A wall that is heated, cooled or both; a held one; or an open one. `Wall()` is insulated.

    `ambient`, `temperature` and `flux` are each a number, a `Schedule`, a `Column` or a callable
    of time. For `fit`, the last two may be "unknown".

    Args:
        heat_transfer_coefficient: h in Newton's law of cooling.
        ambient: The temperature beyond a convective wall. Zero if not given.
        temperature: The temperature at which the wall is held.
        flux: Heat per area and time, into the body.
        open: The body goes on beyond this wall, unseen. It serves camera frames on layers.
    """

    heat_transfer_coefficient: float | None = None
    ambient: TimeValue | None = None
    temperature: TimeValue | None = None
    flux: TimeValue | None = None
    open: bool = False

    def __post_init__(self) -> None:
        kinds = ("heat_transfer_coefficient", "temperature", "flux")
        given = [name for name in kinds if getattr(self, name) is not None]
        if not isinstance(self.open, bool):
            raise InputError(f"open must be true or false, not {self.open!r}")
        if self.open:
            given.append("open")
        if len(given) > 1 and {"temperature", "open"} & set(given):
            raise InputError(
                f"a wall has one condition, not {' and '.join(given)}: keep one. Only a flux and a "
                "heat_transfer_coefficient go together"
            )
        if self.heat_transfer_coefficient is not None:
            coefficient = or_unknown(non_negative, kinds[0], self.heat_transfer_coefficient)
            settle(self, heat_transfer_coefficient=coefficient)
        elif self.ambient is not None:
            raise InputError("ambient needs a heat_transfer_coefficient")
        for name in ("ambient", "temperature", "flux"):
            value = getattr(self, name)
            sought = isinstance(value, str) and value == UNKNOWN_HISTORY and name != "ambient"
            if value is not None and not sought:
                settle(self, **{name: time_value(name, value)})

    @property
    def conductance(self) -> float:
        """h for a convective wall, infinity for a held one, and zero otherwise."""
        return math.inf if self.temperature is not None else self.heat_transfer_coefficient or 0.0


def refuse_open(body: Any, reason: str) -> None:
    """Raise if a body has an open wall, which cannot be served for this reason."""
    if any(wall.open for wall in body.walls.values()):
        raise InputError(
            f"an open wall serves backward and fit on camera frames, with the default rule, but "
            f"{reason}. In its place, let the body go on for four diffusion lengths, 4 (κt)^½"
        )


def checked_walls(walls: Any) -> dict[Any, Wall]:
    """Return a private copy of a mapping to walls, or refuse it."""
    if not isinstance(walls, Mapping) or not all(isinstance(w, Wall) for w in walls.values()):
        raise InputError("walls must map each wall's name or tag to a Wall")
    return dict(walls)
