"""Thermal properties."""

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


@dataclass(frozen=True)
class Material:
    """A conductivity, and a heat capacity given in exactly one of three ways.

    Args:
        conductivity: K. A number, one number per axis, a symmetric tensor or, in a `Body`,
            a DOLFINx `Function` of any of those shapes.
        diffusivity: κ = K / ρc. Needs K to be one number.
        volumetric_heat_capacity: ρc. A number or, in a `Body`, a `Function`.
        density: ρ, with `specific_heat`.
        specific_heat: c, with `density`.
        loss_coefficient: Heat lost per volume, time and degree above `ambient`, through sides that
            the body leaves out: h P / A for a rod, and 2 h / thickness for a thin plate.
        ambient: The temperature beyond those sides, as for a `Wall`. Zero if not given.
    """

    conductivity: Any
    _: KW_ONLY
    diffusivity: float | None = None
    volumetric_heat_capacity: Any = None
    density: float | None = None
    specific_heat: float | None = None
    loss_coefficient: float = 0.0
    ambient: TimeValue | None = None

    def __post_init__(self) -> None:
        settle(self, conductivity=_conductivity(self.conductivity))
        loss = or_unknown(non_negative, "loss_coefficient", self.loss_coefficient)
        settle(self, loss_coefficient=loss)
        if self.ambient is not None:
            settle(self, ambient=time_value("ambient", self.ambient))
        names = ("diffusivity", "volumetric_heat_capacity", "density", "specific_heat")
        given = [name for name in names if getattr(self, name) is not None]
        ways = "give diffusivity, or volumetric_heat_capacity, or density and specific_heat"
        if given in ([], ["density"], ["specific_heat"]):
            raise InputError(f"the heat capacity is missing or incomplete: {ways}")
        if len(given) > 1 and given != ["density", "specific_heat"]:
            raise InputError(f"the heat capacity is given twice, by {' and '.join(given)}: {ways}")
        if not is_function(self.volumetric_heat_capacity):
            settle(self, **{key: or_unknown(positive, key, getattr(self, key)) for key in given})
        if self.diffusivity is not None and not isinstance(self.conductivity, float):
            raise InputError(
                "diffusivity is ambiguous unless conductivity is one number: "
                "give volumetric_heat_capacity instead"
            )

    @property
    def capacity(self) -> Any:
        """The volumetric heat capacity ρc, however it was given."""
        if self.diffusivity is not None:
            return self.conductivity / self.diffusivity
        if self.density is not None and self.specific_heat is not None:
            return self.density * self.specific_heat
        return self.volumetric_heat_capacity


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


def _conductivity(given: Any) -> Any:
    if is_function(given):
        return given
    if not isinstance(given, list | tuple | np.ndarray):
        return or_unknown(positive, "conductivity", given)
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
