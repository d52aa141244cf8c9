"""Thermal properties."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import (
    finite_array,
    is_function,
    non_negative,
    or_unknown,
    positive,
    settle,
)
from twoslab_fem.model.wall import TimeValue, time_value

_CAPACITY_KEYS = ("diffusivity", "volumetric_heat_capacity", "density", "specific_heat")
TABLE_KEYS = ("conductivity", *_CAPACITY_KEYS)
"""The properties that may be tables over temperature."""
# More rows than this are a mistaken column, not a data sheet.
_MOST_ROWS = 10_000


@dataclass(frozen=True)
class PropertyTable:
    """A property over temperature: linear between its rows, and constant beyond them.

    Any of its values may be `Unknown`.
    """

    temperatures: Sequence[float] | Array
    values: Sequence[float] | Array

    def __post_init__(self) -> None:
        temperatures = finite_array("temperatures", self.temperatures)
        given = self.values.tolist() if isinstance(self.values, np.ndarray) else self.values
        is_list = isinstance(given, list | tuple) and temperatures.shape == (len(given),)
        if not is_list or len(given) < 2:
            raise InputError(
                "temperatures and values must be two lists of equal length, two or more"
            )
        if len(given) > _MOST_ROWS:
            raise InputError(f"the table has {len(given)} rows, and the limit is {_MOST_ROWS}")
        if len(falls := np.flatnonzero(np.diff(temperatures) <= 0)):
            before, after = temperatures[falls[0] : falls[0] + 2]
            raise InputError(f"temperatures must rise, but {after:g} follows {before:g}")
        values = tuple(
            or_unknown(positive, f"the value at {temperature:g}", value)
            for temperature, value in zip(temperatures, given, strict=True)
        )
        settle(self, temperatures=tuple(temperatures.tolist()), values=values)


@dataclass(frozen=True)
class Material:
    """A conductivity, and a heat capacity given in exactly one of three ways.

    The first five arguments may each be a `PropertyTable`, which makes the body nonlinear.

    Args:
        conductivity: K. A number, one number per axis, a symmetric tensor or, in a `Body`,
            a DOLFINx `Function` of any of those shapes.
        diffusivity: κ = K / ρc. Needs K to be one number.
        volumetric_heat_capacity: ρc. A number or, in a `Body`, a `Function`.
        density: ρ, with `specific_heat`.
        specific_heat: c, with `density`.
        loss_coefficient: Heat lost per volume, time and degree above `ambient`, through sides that
            the body leaves out: h P / A for a rod, and 2 h / thickness for a thin plate.
        ambient: The temperature beyond those sides, as for a `Wall`.
    """

    conductivity: Any
    _: KW_ONLY
    diffusivity: Any = None
    volumetric_heat_capacity: Any = None
    density: Any = None
    specific_heat: Any = None
    loss_coefficient: float = 0.0
    ambient: TimeValue | None = None

    def __post_init__(self) -> None:
        settle(self, conductivity=_conductivity(self.conductivity))
        loss = or_unknown(non_negative, "loss_coefficient", self.loss_coefficient)
        settle(self, loss_coefficient=loss)
        if self.ambient is not None:
            settle(self, ambient=time_value("ambient", self.ambient))
        given = [name for name in _CAPACITY_KEYS if getattr(self, name) is not None]
        ways = "give diffusivity, or volumetric_heat_capacity, or density and specific_heat"
        if given in ([], ["density"], ["specific_heat"]):
            raise InputError(f"the heat capacity is missing or incomplete: {ways}")
        if len(given) > 1 and given != ["density", "specific_heat"]:
            raise InputError(f"the heat capacity is given twice, by {' and '.join(given)}: {ways}")
        if not is_function(self.volumetric_heat_capacity):
            settle(self, **{key: _scalar(key, getattr(self, key)) for key in given})
        is_isotropic = isinstance(self.conductivity, float | PropertyTable)
        if self.diffusivity is not None and not is_isotropic:
            raise InputError(
                "diffusivity is ambiguous unless conductivity is one number: "
                "give volumetric_heat_capacity instead"
            )

    @property
    def capacity(self) -> Any:
        """The volumetric heat capacity ρc, however it was given, unless a table makes it vary."""
        if tables_of(self, "capacity"):
            raise InputError("this heat capacity changes with temperature: it is no one number")
        return property_at(self, "capacity", None)


def tables_of(material: Material, kind: str | None = None) -> dict[str, PropertyTable]:
    """Return a material's tables by key; or those that its "conductivity" or "capacity" needs."""
    keys: Sequence[str] = TABLE_KEYS
    if kind == "conductivity":
        keys = keys[:1]
    elif kind == "capacity" and material.diffusivity is None:
        keys = keys[1:]
    values = {key: getattr(material, key) for key in keys}
    return {key: value for key, value in values.items() if isinstance(value, PropertyTable)}


def property_at(material: Material, kind: str, temperatures: Any) -> Any:
    """Return the "conductivity" K or the "capacity" ρc. Only a table needs the temperatures."""

    def value(given: Any) -> Any:
        if isinstance(given, PropertyTable):
            return np.interp(temperatures, given.temperatures, given.values)
        return given

    if kind == "conductivity":
        return value(material.conductivity)
    if material.diffusivity is not None:
        return value(material.conductivity) / value(material.diffusivity)
    if material.density is not None:
        return value(material.density) * value(material.specific_heat)
    return value(material.volumetric_heat_capacity)


def check_axes(material: Material, dimension: int) -> None:
    """Raise if a conductivity has axes, but not those of the body."""
    if isinstance(material.conductivity, tuple):
        conductivity_tensor(material, dimension)


def conductivity_tensor(material: Material, dimension: int) -> Array:
    """Return a constant conductivity as a square matrix."""
    given = np.asarray(material.conductivity)
    if given.ndim == 0:
        return given * np.eye(dimension)
    if len(given) != dimension:
        raise InputError(
            f"conductivity has {len(given)} axes but the body has {dimension}: "
            "give one number, or one per axis"
        )
    return np.diag(given) if given.ndim == 1 else given


def _scalar(name: str, given: Any) -> Any:
    return given if isinstance(given, PropertyTable) else or_unknown(positive, name, given)


def _conductivity(given: Any) -> Any:
    if is_function(given):
        return given
    if not isinstance(given, list | tuple | np.ndarray):
        return _scalar("conductivity", given)
    array = finite_array("conductivity", given)
    if array.shape in [(1,), (2,), (3,)]:
        return tuple(positive("conductivity", entry) for entry in given)
    if array.shape not in [(1, 1), (2, 2), (3, 3)]:
        raise InputError("conductivity must be a number, one number per axis, or a square tensor")
    if np.abs(array - array.T).max() > 1e-12 * np.abs(array).max():
        raise InputError("the conductivity tensor must be symmetric")
    if np.linalg.eigvalsh(array)[0] <= 0:
        raise InputError("the conductivity tensor must be positive definite")
    return tuple(map(tuple, ((array + array.T) / 2).tolist()))
