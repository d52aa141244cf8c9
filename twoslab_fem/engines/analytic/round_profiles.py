"""Exact solutions across cylindrical and spherical layers."""

from functools import cached_property
from math import gamma

import numpy as np

from twoslab_fem.arrays import Array, gauss_rule
from twoslab_fem.engines.analytic.bessel import j_and_y, scaled_i_and_k
from twoslab_fem.engines.analytic.line import Line
from twoslab_fem.engines.analytic.profiles import Profiles
from twoslab_fem.model.shape import area

# Below this argument x^−p J_p(x) is its limit at zero, to rounding.
_CENTRE = 1e-60


def profiles(line: Line, rates: Array, lateral: Array) -> Profiles:
    """Return the profiles of the line's own shape."""
    return (RoundProfiles if line.power else Profiles)(line, rates, lateral)


class RoundProfiles(Profiles):
    """`Profiles` whose f is regular at the centre, and whose g is not. Both are of size one.

    They are x^−p J_p and x^−p Y_p of x = νr, or I_p and K_p where ν is imaginary. A solid core has
    no g: there it is given a flow at the centre alone, which the centre's condition sets to zero.
    """

    def _integrals(self) -> Array:
        flows = self.ends[:, 1] * self._end_areas
        gentle = self.wavenumber * self.line.thickness <= 1
        exact = (flows[0] - flows[1]) / self.line.conductivity / np.where(gentle, 1, self.square)
        return np.where(gentle, self._by_gauss(1), exact)

    def integrals_of_squares(self) -> Array:
        """Return ∫ u² over each layer, by Lommel's formula."""
        line, gentle = self.line, self.wavenumber * self.line.thickness <= 1
        value, slope = self.ends[:, 0], self.ends[:, 1] / line.conductivity
        radius = np.stack([line.radii[:-1], line.radii[1:]])[:, None]
        rest = (radius * slope + (line.power - 1) * value) * slope
        ends = self._end_areas * (radius * value**2 + rest / np.where(gentle, 1, self.square)) / 2
        return np.where(gentle, self._by_gauss(2), ends[1] - ends[0])

    def _rule(self) -> tuple[Array, Array]:
        """Integrate in log r where the layer is hollow, since g is singular at the centre."""
        line = self.line
        inner, length = line.radii[:-1, None], line.thickness[:, None]
        span = np.log1p(length / np.where(inner > 0, inner, np.inf))
        places, weights = gauss_rule(np.linspace(0, 1, int(span.max()) + 2), 12)
        offsets = np.where(inner > 0, inner * np.expm1(places * span), places * length)
        stretch = np.where(inner > 0, span * (inner + offsets), length)
        return offsets, weights * stretch * area(line.power, inner + offsets)

    @cached_property
    def _scales(self) -> tuple[Array, Array]:
        """The factors that give f and g the size one in each layer."""
        line, p, fades = self.line, (self.line.power - 1) / 2, self.square < 0
        x0, x1 = (
            np.maximum(self.wavenumber * r, _CENTRE) for r in (line.radii[:-1], line.radii[1:])
        )
        f_scale = gamma(p + 1) * 2**p * (1 + x0) ** (line.power / 2)
        f_scale[fades] = x1[fades] ** p / scaled_i_and_k(p, x1[fades])[0]
        g_size = np.hypot(*j_and_y(p, x0))
        g_size[fades] = scaled_i_and_k(p, x0[fades])[1]
        return f_scale, x0**p / g_size * (line.radii[:-1] > 0)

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
        f_scale, g_scale = (scale[which] for scale in self._scales)
        nu, fades = nu[:, layer], np.broadcast_to(fades[:, layer], (len(nu), len(offset)))
        x = np.maximum(nu * (line.radii[layer] + offset), _CENTRE)
        f, g = np.empty((2, *x.shape))
        sign, waves = (-1) ** step, ~fades
        f[waves], g[waves] = sign * j_and_y(p + step, x[waves])
        growing, decaying = scaled_i_and_k(p + step, x[fades])
        f[fades] = growing * np.exp((nu * (offset - line.thickness[layer]))[fades])
        g[fades] = sign * decaying * np.exp(-(nu * offset)[fades])
        return f * f_scale[:, layer] / x**p, g * g_scale[:, layer] / x**p

    def _flow_pair(self, layer: Array, offset: Array, f: Array, g: Array) -> tuple[Array, Array]:
        impedance = (self.line.conductivity * self.wavenumber)[:, layer]
        f_flow, g_flow = impedance * np.array(self._bessel(layer, offset, slice(None), 1))
        centre = self.line.radii[layer] + offset == 0
        f_flow[:, centre], g_flow[:, centre] = 0, 1
        return f_flow, g_flow
