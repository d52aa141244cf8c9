"""Values in time as piecewise polynomials, which decaying modes integrate exactly."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ive

from twoslab_fem.arrays import Array, chunks, gauss_points
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import finite, is_ufl
from twoslab_fem.model.wall import Schedule

_TERMS = 12
_LOBATTO = -np.cos(np.linspace(0, np.pi, _TERMS))
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_LOBATTO, _TERMS - 1))
# A wall's callable begins on so many panels. The most hold a century of daily waves.
_FIRST_PANELS, _USUAL_PANELS, _MOST_PANELS = 64, 4000, 50_000
# As parts of a function's integral: a panel's error that is rounding, the error of all panels that
# will do for a long history, and the one past which the function is refused.
_EXACT, _FAIR, _ROUGH = 1e-13, 1e-6, 1e-4
# A callable is compared with its fit at so many times; and if it seems constant, at so many more.
_SEARCHES = (20_000, 200_000)


@dataclass(frozen=True, eq=False)
class History:
    """One or more functions of the time since the start.

    Attributes:
        edges: The ends of the panels.
        series: Legendre coefficients by panel, order and function.
    """

    edges: Array
    series: Array

    @classmethod
    def constant(cls, values: Array | float, duration: float) -> "History":
        """Hold `values` throughout."""
        return cls(np.array([0, duration]), np.reshape(values, (1, 1, -1)))

    @classmethod
    def of(cls, name: str, value: Any, start: float, duration: float, age: float = 0) -> "History":
        """Follow a wall's value over a run, and from `age` before it."""
        if isinstance(value, Schedule):
            _require_cover(name, value, start, duration)
        start, duration = start - age, duration + age
        if is_ufl(value):
            # Called with any time, a Constant gives its value.
            return cls.constant(finite(name, np.asarray(value(start))[()]), duration)
        if callable(value):
            return cls._of_callable(name, value, start, duration)
        if not isinstance(value, Schedule):
            return cls.constant(value, duration)
        times = np.array(value.times) - start
        edges: Array = np.r_[0, times[(times > 0) & (times < duration)], duration]
        return cls.linear(edges, np.atleast_1d(np.interp(edges, times, value.values)))

    @classmethod
    def linear(cls, edges: Array, ends: Array) -> "History":
        """Join values at the edges (rows) by straight lines. A repeated edge makes a jump."""
        ends, lasts = ends.reshape(len(edges), -1), np.diff(edges) > 0
        series = np.stack([ends[1:] + ends[:-1], np.diff(ends, axis=0)], axis=1) / 2
        return cls(edges[np.append(True, lasts)], series[lasts])

    @classmethod
    def _of_callable(
        cls, name: str, function: Callable[[float], Any], start: float, duration: float
    ) -> "History":
        """Fit a function. Then look between the samples for pulses, and fit it again with those."""

        def values(times: Array) -> Array:
            clock = (start + times).tolist()
            given = [function(time) for time in clock]
            if not all(isinstance(value, float) and math.isfinite(value) for value in given):
                given = [
                    finite(f"the value of {name} at t = {time:g}", np.asarray(value)[()])
                    for time, value in zip(clock, given, strict=True)
                ]
            return np.array(given)[:, None]

        edges = np.linspace(0, duration, _FIRST_PANELS + 1)
        history = cls.sampled(name, values, edges, _USUAL_PANELS, _MOST_PANELS)
        for count in _SEARCHES:
            times = duration * (np.arange(count) + 0.5) / count
            given = values(times)
            is_missed = np.abs(history.at(times) - given)[:, 0] > _ROUGH * np.abs(given).max()
            if is_missed.any():
                pulses = times[np.diff(is_missed, prepend=False) & is_missed]
                return cls.sampled(
                    name, values, np.union1d(edges, pulses), _USUAL_PANELS, _MOST_PANELS
                )
            if np.ptp(given):
                break
        return history

    @classmethod
    def sampled(
        cls, name: str, function: Callable[[Array], Array], edges: Array, usual: int, most: int
    ) -> "History":
        """Fit a function of times (rows) between these edges, by halving the worst panel.

        Past `usual` panels less accuracy will do, and past `most` the function is refused.
        """

        def fit(low: float, high: float) -> tuple[float, float, float, Array]:
            series = _TO_LEGENDRE @ function(low + (high - low) * (_LOBATTO + 1) / 2)
            return -np.abs(series[-2:]).max() * (high - low) / edges[-1], low, high, series

        heap = sorted(map(fit, edges[:-1], edges[1:]), key=lambda panel: panel[:2])
        scale = max(np.abs(panel[3]).max() for panel in heap)
        while len(heap) < most:
            tolerance = _EXACT if len(heap) < usual else _FAIR / len(heap)
            if -heap[0][0] <= tolerance * scale:
                break
            _, low, high, _ = heapq.heappop(heap)
            for half in (fit(low, (low + high) / 2), fit((low + high) / 2, high)):
                scale = max(scale, np.abs(half[3]).max())
                heapq.heappush(heap, half)
        if -sum(panel[0] for panel in heap) > _ROUGH * scale:
            raise InputError(
                f"{name} varies too roughly in time to be integrated: smooth it, "
                "or give a wall's values as a Schedule"
            )
        heap.sort(key=lambda panel: panel[1])
        edges = np.array([panel[1] for panel in heap] + [edges[-1]])
        return cls(edges, np.array([panel[3] for panel in heap]))

    @property
    def varies(self) -> bool:
        """Whether it was given as anything but a constant."""
        return self.series.shape[1] > 1

    def at(self, times: Array) -> Array:
        """Return the values, one row per time."""
        panel = self._panel(times)
        place = 2 * (times - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        return self._evaluate(panel, place[:, None])[:, 0]

    def response(self, rates: Array) -> Callable[[Array], Array]:
        """Return t → ∫₀ᵗ g(s) exp(−λ(t − s)) ds, with one row per time and one column per λ."""
        count, terms, _ = self.series.shape
        widths = np.diff(self.edges)
        reached = np.zeros((count, len(rates)))
        for rows in chunks(count - 1, terms * len(rates)):
            gains = _integrate(self.series[rows], widths[rows], rates)
            decays = np.exp(-np.outer(widths[rows], rates))
            gains[0] += reached[rows.start] * decays[0]
            reached[rows.start + 1 : rows.stop + 1] = _accumulate(gains, decays)
        nodes = gauss_points(terms)[0]
        to_legendre = np.linalg.inv(legendre.legvander(nodes, terms - 1))

        def respond(times: Array) -> Array:
            result = np.empty((len(times), len(rates)))
            for rows in chunks(len(times), terms * len(rates)):
                panel = self._panel(times[rows])
                into = np.maximum(times[rows] - self.edges[panel], 0)
                places = np.outer(into / widths[panel], nodes + 1) - 1
                result[rows] = reached[panel]
                # A table from the logger has an edge at every reading, and leaves nothing to do.
                if (
                    inside := np.flatnonzero(
                        into > 1e-12 * np.minimum(widths, self.edges[:-1])[panel]
                    )
                ).size:
                    series = to_legendre @ self._evaluate(panel[inside], places[inside])
                    result[rows][inside] *= np.exp(-np.outer(into[inside], rates))
                    result[rows][inside] += _integrate(series, into[inside], rates)
            return result

        return respond

    def _panel(self, times: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], times * (1 + 1e-14), side="right")

    def _evaluate(self, panel: Array, places: Array) -> Array:
        return legendre.legvander(places, self.series.shape[1] - 1) @ self.series[panel]


def _require_cover(name: str, table: Schedule, start: float, duration: float) -> None:
    first, last = table.times[0], table.times[-1]
    if first - start > 1e-9 * duration or last - start < (1 - 1e-9) * duration:
        raise InputError(
            f"the table of {name} covers t = {first:g} to {last:g}, "
            f"but the run covers {start:g} to {start + duration:g}: extend the table"
        )


def _accumulate(gains: Array, decays: Array) -> Array:
    """Return y with y[n] = y[n − 1] decays[n] + gains[n], by pairing rows, in place."""
    if len(gains) > 1:
        even = slice(0, len(gains) - 1, 2)
        paired = gains[1::2] + decays[1::2] * gains[even]
        gains[1::2] = _accumulate(paired, decays[1::2] * decays[even])
        gains[2::2] += decays[2::2] * gains[1:-1:2]
    return gains


def _integrate(series: Array, widths: Array, rates: Array) -> Array:
    """Integrate each panel's polynomial against the decay to the panel's end.

    ½∫₋₁¹ Pₖ(x) exp(z(x − 1)) dx is the scaled modified spherical Bessel function exp(−z) iₖ(z).
    """
    widths, back = np.unique(widths, return_inverse=True)
    z = np.maximum(np.outer(widths, rates) / 2, 1e-200)[:, None]
    order = np.arange(series.shape[1])[:, None]
    if len(order) == 1:
        moments = -np.expm1(-2 * z) / (2 * z)
    elif len(order) == 2:
        mean = -np.expm1(-2 * z) / (2 * z)
        small = np.minimum(z, 0.1)
        series_ = small * (1 / 3 + small**2 * (1 / 30 + small**2 * (1 / 840 + small**2 / 45360)))
        slope = np.where(z < 0.1, series_ * np.exp(-small), (1 - mean) / z - mean)
        moments = np.concatenate([mean, slope], axis=1)
    else:
        large = (1 - order * (order + 1) / (2 * np.maximum(z, 1))) / (2 * z)
        bessel = np.sqrt(np.pi / (2 * z)) * ive(order + 0.5, np.minimum(z, 1e8))
        moments = np.where(z > 1e8, large, bessel)
    return widths[back, None] * (series * moments[back]).sum(axis=1)
