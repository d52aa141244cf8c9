"""Exact solutions across cylindrical and spherical layers."""

from math import gamma

import numpy as np
from scipy.special import i0e, ive, j0, jv, k0e, kve, y0, yv

from twoslab_fem.analytic.line import Line
from twoslab_fem.analytic.profiles import Profiles
from twoslab_fem.arrays import Array, gauss_rule
from twoslab_fem.model.shape import area

# Below this argument x^−p J_p(x) is its limit at zero, to rounding.
_CENTRE = 1e-60


def profiles(line: Line, rates: Array, lateral: Array) -> Profiles:
    """Return the profiles of the line's own shape."""
    return (RoundProfiles if line.power else Profiles)(line, rates, lateral)


def _j_and_y(order: float, x: Array) -> Array:
    """Return J and Y. The orders of the modes' values have forms that are many times faster."""
    if order == 0:
        return np.array([j0(x), y0(x)])
    if order == 0.5:
        return np.sqrt(2 / (np.pi * x)) * [np.sin(x), -np.cos(x)]
    return np.array([jv(order, x), yv(order, x)])


def _scaled_i_and_k(order: float, x: Array) -> Array:
    """Do the same for I exp(−x) and K exp(x)."""
    return np.array([i0e(x), k0e(x)] if order == 0 else [ive(order, x), kve(order, x)])


class RoundProfiles(Profiles):
    """`Profiles` whose f is regular at the centre, and whose g is not. Both are of size one.

    They are x^−p J_p and x^−p Y_p of x = νr, or I_p and K_p where ν is imaginary. A solid core has
    no g: there it is given a flow at the centre alone, which the centre's condition sets to zero.
    """

    def integrals(self) -> Array:
        flows = self.ends[:, 1] * self._end_areas
        gentle = self.wavenumber * self.line.thickness <= 1
        exact = (flows[0] - flows[1]) / self.line.conductivity / np.where(gentle, 1, self.square)
        return np.where(gentle, self._by_gauss(1), exact)

    def _squares(self) -> Array:
        """Return ∫ u² over each layer, by Lommel's formula."""
        line, gentle = self.line, self.wavenumber * self.line.thickness <= 1
        value, slope = self.ends[:, 0], self.ends[:, 1] / line.conductivity
        radius = np.stack([line.radii[:-1], line.radii[1:]])[:, None]
        rest = (radius * slope + (line.power - 1) * value) * slope
        ends = self._end_areas * (radius * value**2 + rest / np.where(gentle, 1, self.square)) / 2
        return np.where(gentle, self._by_gauss(2), ends[1] - ends[0])

    def _by_gauss(self, power: int) -> Array:
        """Integrate in log r where the layer is hollow, since g is singular at the centre."""
        line, layers = self.line, np.arange(len(self.line.thickness))
        inner, hollow = line.radii[:-1], line.radii[:-1] > 0
        span = np.log1p(line.thickness / np.where(hollow, inner, np.inf))
        result = np.zeros_like(self.a)
        for s, weight in zip(*gauss_rule(np.linspace(0, 1, int(span.max()) + 2), 12), strict=True):
            offset = np.where(hollow, inner * np.expm1(s * span), s * line.thickness)
            stretch = np.where(hollow, span * (inner + offset), line.thickness)
            measure = weight * stretch * area(line.power, inner + offset)
            result += measure * self.values(layers, offset) ** power
        return result

    @property
    def _end_areas(self) -> Array:
        return np.stack([self.line.areas[:-1], self.line.areas[1:]])[:, None]

    def _pair(self, layer: Array, offset: Array, which: Array | slice) -> tuple[Array, Array]:
        return self._bessel(layer, offset, which, 0)

    def _bessel(
        self, layer: Array, offset: Array, which: Array | slice, step: int
    ) -> tuple[Array, Array]:
        """Return f and g; or, with a `step` of 1, their derivatives in x."""
        line, p = self.line, (self.line.power - 1) / 2
        nu, fades = self.wavenumber[which], self.square[which] < 0
        x0, x1 = (np.maximum(nu * r, _CENTRE) for r in (line.radii[:-1], line.radii[1:]))
        wave_f = gamma(p + 1) * 2**p * (1 + x0) ** (line.power / 2)
        f_scale = np.where(fades, x1**p / ive(p, x1), wave_f)
        g_size = np.where(fades, kve(p, x0), np.hypot(jv(p, x0), yv(p, x0)))
        g_scale = x0**p / g_size * (line.radii[:-1] > 0)
        nu, fades = nu[:, layer], np.broadcast_to(fades[:, layer], (len(nu), len(offset)))
        x = np.maximum(nu * (line.radii[layer] + offset), _CENTRE)
        f, g = np.empty((2, *x.shape))
        sign, waves = (-1) ** step, ~fades
        f[waves], g[waves] = sign * _j_and_y(p + step, x[waves])
        growing, decaying = _scaled_i_and_k(p + step, x[fades])
        f[fades] = growing * np.exp((nu * (offset - line.thickness[layer]))[fades])
        g[fades] = sign * decaying * np.exp(-(nu * offset)[fades])
        return f * f_scale[:, layer] / x**p, g * g_scale[:, layer] / x**p

    def _flow_pair(self, layer: Array, offset: Array, f: Array, g: Array) -> tuple[Array, Array]:
        impedance = (self.line.conductivity * self.wavenumber)[:, layer]
        f_flow, g_flow = impedance * np.array(self._bessel(layer, offset, slice(None), 1))
        centre = self.line.radii[layer] + offset == 0
        f_flow[:, centre], g_flow[:, centre] = 0, 1
        return f_flow, g_flow
