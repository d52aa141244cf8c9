"""Starts that are sums of one to three modes, as in textbooks, each standing out of the noise."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

import twoslab_fem as ts
from benchmarks import FRESH_SEEDS
from benchmarks.imperfect import rms

STANDING = 10
"""The weakest mode's coefficient in the data, in standard deviations of its error."""
# The fastest mode decays by e^−1 to e^−14, and is among the first so many.
_DECAYS, _AMONG = (1, 14), 14


@dataclass(frozen=True, eq=False)
class Waves:
    """A rod or a plate of one material, whose modes are sines or cosines.

    Attributes:
        shapes: The first modes (columns) at the points, with a mean square of one.
        rates: Their decay rates.
        start: The true start at the points.
    """

    stack: ts.Stack
    points: np.ndarray
    shapes: np.ndarray
    rates: np.ndarray
    start: np.ndarray
    values: np.ndarray
    duration: float

    @classmethod
    def drawn(cls, seed: int, standing: float = STANDING) -> "Waves":
        """The modes are of like sizes at the start; or for odd seeds, when they are read."""
        rng = np.random.default_rng([seed, 45])
        is_held, dimension = rng.random() < 0.5, 1 + (rng.random() < 0.3)
        sides = np.array([np.pi, rng.uniform(1.5, 3)])[:dimension]
        count = 400 * dimension**2
        points = rng.uniform(0, sides, (count, dimension))
        if rng.random() < 0.6:
            lines = [(np.arange(n := round(count ** (1 / dimension))) + 0.5) / n * s for s in sides]
            points = np.stack(np.meshgrid(*lines), -1).reshape(-1, dimension)
        numbers = np.indices((30,) * dimension).reshape(dimension, -1).T + is_held
        wavenumbers = np.pi * numbers / sides
        wavenumbers = wavenumbers[np.argsort(np.sum(wavenumbers**2, axis=1))[:30]]
        rates = np.sum(wavenumbers**2, axis=1)
        shapes = (np.sin if is_held else np.cos)(points[:, None] * wavenumbers).prod(axis=2)
        shapes /= rms(shapes, 0)
        chosen = rng.choice(np.flatnonzero(rates)[:_AMONG], rng.integers(1, 4), replace=False)
        duration = rng.uniform(*_DECAYS) / rates[chosen].max()
        decay = np.exp(-rates[chosen] * duration)
        sizes = rng.choice([-1, 1], len(chosen)) * rng.uniform(1, 2, len(chosen))
        sizes = sizes * decay.min() / decay if seed % 2 else sizes
        sigma = np.abs(sizes * decay).min() * count**0.5 / standing
        values = rng.normal(shapes[:, chosen] @ (sizes * decay), sigma)
        names = ("left", "right", "bottom", "top")[: 2 * dimension] if is_held else ()
        stack = ts.Stack(
            [ts.Layer(np.pi, ts.Material(1.0, diffusivity=1.0))],
            walls=dict.fromkeys(names, ts.Wall(temperature=0.0)),
            width=sides[1] if dimension == 2 else None,
        )
        return cls(stack, points, shapes, rates, shapes[:, chosen] @ sizes, values, duration)

    def best_error(self) -> float:
        """Return the least error that any cut-off leaves."""
        coefficients = np.linalg.lstsq(self.shapes, self.values, rcond=None)[0]
        terms = self.shapes * coefficients * np.exp(np.minimum(self.rates * self.duration, 100))
        return rms(np.cumsum(terms, axis=1) - self.start[:, None], 0).min()

    def figures(self, **options: Any) -> tuple[float, float]:
        """Return the error over the best cut-off's, and T_error over the error."""
        options = {"engine": "analytic"} | options
        result = ts.backward(self.stack, (self.points, self.values), self.duration, **options)
        error = rms(result.sample(self.points, 0) - self.start)
        return error / self.best_error(), rms(result.error(self.points, 0)) / error


def run(quick: bool) -> None:
    """Print the figures, for modes that stand out by 10 deviations and by 200."""
    logging.disable(logging.WARNING)
    seeds = FRESH_SEEDS[: 2 if quick else 200]
    for standing in (STANDING, 20 * STANDING):
        for name, some in (("at the start", seeds[::2]), ("when read", seeds[1::2])):
            errors, widths = np.array([Waves.drawn(n, standing).figures() for n in some]).T
            print(
                f"{standing} deviations, of like sizes {name}: error over the best cut-off's "
                f"{np.median(errors):.2f} median, {errors.max():.3g} worst, "
                f"{np.sum(errors > 2)} of {len(errors)} over 2; T_error over the error "
                f"{np.median(widths):.2g} median, {np.sum(widths > 4)} over 4",
                flush=True,
            )
    logging.disable(logging.NOTSET)
