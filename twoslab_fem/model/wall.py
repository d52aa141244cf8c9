"""Conditions on the outer surface, and their values in time."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import (
    finite,
    finite_array,
    is_ufl,
    non_negative,
    one_of,
    or_unknown,
    settle,
)
from twoslab_fem.model.unknown import UNKNOWN_HISTORY

STEFAN_BOLTZMANN = 5.670374419e-8
"""In W/m²K⁴."""
ABSOLUTE_ZERO = {"celsius": -273.15, "kelvin": 0.0}
"""On the scale of each `temperature_unit`."""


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
    # Called with a time, a scalar Constant gives its value. A field would never return.
    is_constant = hasattr(value, "value") and getattr(value, "ufl_shape", None) == ()
    if is_ufl(value) and not is_constant:
        raise InputError(
            f"{name} cannot be a DOLFINx Function or a UFL expression: give a number, "
            "a Schedule or a callable of time"
        )
    if isinstance(value, Schedule | Column) or callable(value):
        return value
    return or_unknown(finite, name, value)


@dataclass(frozen=True, kw_only=True)
class Wall:
    """A wall with any of a flux, cooling and radiation; a held one; or an open one.

    `Wall()` is insulated.

    `ambient`, `temperature` and `flux` are each a number, a `Schedule`, a `Column` or a callable
    of time. For `fit`, the last two may be "unknown".

    Args:
        heat_transfer_coefficient: h in Newton's law of cooling.
        ambient: The temperature beyond a wall that is cooled or radiates. A body with a
            `temperature_unit` needs it to run. In any other it is zero if not given.
        temperature: The temperature at which the wall is held.
        flux: Heat per area and time, into the body.
        open: The body goes on beyond this wall, unseen. It serves as the right wall of a rod, a
            cylinder or a sphere, and for camera frames on flat layers.
        emissivity: ε, from 0 to 1: the wall loses ε σ (T⁴ − ambient⁴). It needs SI units, and the
            body's `temperature_unit`.
    """

    heat_transfer_coefficient: float | None = None
    ambient: TimeValue | None = None
    temperature: TimeValue | None = None
    flux: TimeValue | None = None
    open: bool = False
    emissivity: float | None = None

    def __post_init__(self) -> None:
        kinds = ("heat_transfer_coefficient", "temperature", "flux", "emissivity")
        given = [name for name in kinds if getattr(self, name) is not None]
        if not isinstance(self.open, bool):
            raise InputError(f"open must be true or false, not {self.open!r}")
        if self.open:
            given.append("open")
        if len(given) > 1 and {"temperature", "open"} & set(given):
            raise InputError(
                f"a wall has one condition, not {' and '.join(given)}: keep one. Only a flux, a "
                "heat_transfer_coefficient and an emissivity go together"
            )
        if self.heat_transfer_coefficient is not None:
            coefficient = or_unknown(non_negative, kinds[0], self.heat_transfer_coefficient)
            settle(self, heat_transfer_coefficient=coefficient)
        elif self.ambient is not None and self.emissivity is None:
            raise InputError("ambient needs a heat_transfer_coefficient or an emissivity")
        if self.emissivity is not None:
            if not 0 <= or_unknown(finite, "emissivity", self.emissivity) <= 1:
                raise InputError(f"emissivity must lie between 0 and 1, not {self.emissivity:g}")
            settle(self, emissivity=or_unknown(non_negative, "emissivity", self.emissivity))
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
            "an open wall serves as the right wall of a rod, a cylinder or a sphere, or for "
            f"backward and fit on camera frames with the default rule, but {reason}. In its "
            "place, let the body go on for four diffusion lengths, 4 (κt)^½"
        )


def require_above_zero(body: Any, name: str, lowest: float) -> None:
    """Raise if a body has a `temperature_unit`, and this temperature is below absolute zero."""
    if body.temperature_unit is not None and lowest < ABSOLUTE_ZERO[body.temperature_unit]:
        raise InputError(
            f"{name} is {lowest:g}, which is below absolute zero in {body.temperature_unit}: "
            "check temperature_unit"
        )


def checked_walls(walls: Any, temperature_unit: Any) -> dict[Any, Wall]:
    """Return a private copy of a mapping to walls, or refuse it."""
    if not isinstance(walls, Mapping) or not all(isinstance(w, Wall) for w in walls.values()):
        raise InputError("walls must map each wall's name or tag to a Wall")
    if temperature_unit is not None:
        one_of("temperature_unit", temperature_unit, ABSOLUTE_ZERO)
    elif any(wall.emissivity is not None for wall in walls.values()):
        raise InputError(
            'an emissivity needs absolute temperatures: add temperature_unit = "celsius" or '
            '"kelvin". In a case file it goes on the first line, above every table'
        )
    return dict(walls)
