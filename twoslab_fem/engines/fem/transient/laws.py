"""The functions of temperature in which the heat equation is linear."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PPoly

from twoslab_fem.arrays import Array
from twoslab_fem.model.material import Material, property_at, tables_of
from twoslab_fem.model.wall import STEFAN_BOLTZMANN

# A ratio of tables is no polynomial. Cubics on so many parts of each row hold it to 1e-7, if its
# denominator doubles there.
_PARTS = 16
_NODES = np.linspace(0, 1, 4)


@dataclass(frozen=True, eq=False)
class Law:
    """A function of temperature, and its derivative."""

    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]


def integral_law(material: Material, kind: str, reference: float) -> Law:
    """Return Kirchhoff's transform ∫ K dT or the enthalpy ∫ ρc dT, over a `reference` K or ρc."""
    tables = tables_of(material, kind)
    edges = np.unique(np.concatenate([table.temperatures for table in tables.values()]))
    if "diffusivity" in tables:
        edges = np.unique(np.linspace(edges[:-1], edges[1:], _PARTS + 1))
    # One constant piece at each end is what the polynomial extrapolates.
    span = np.ptp(edges)
    edges = np.r_[edges[0] - span, edges, edges[-1] + span]
    widths = np.diff(edges)
    samples = property_at(material, kind, edges[:-1] + np.outer(_NODES, widths)) / reference
    coefficients = np.linalg.solve(np.vander(_NODES), samples)
    coefficients /= widths ** np.arange(len(_NODES))[::-1, None]
    coefficients[:-1, [0, -1]] = 0
    slope = PPoly(coefficients, edges)
    return Law(slope.antiderivative(), slope)


def radiation_law(emissivity: float, zero: float, frozen: float, conductance: float) -> Law:
    """Return what radiation takes beyond its `frozen` coefficient, over the wall's `conductance`.

    It is odd about absolute `zero`, so that an iterate below that is drawn back.
    """
    factor, linear = emissivity * STEFAN_BOLTZMANN / conductance, frozen / conductance

    def value(temperature: Array) -> Array:
        absolute = temperature - zero
        return factor * absolute * np.abs(absolute) ** 3 - linear * temperature

    def slope(temperature: Array) -> Array:
        return 4 * factor * np.abs(temperature - zero) ** 3 - linear

    return Law(value, slope)
