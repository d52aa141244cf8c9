"""The likely size of each mode, learnt from the readings, for fits that need regularising."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.projection.fit import Fit

_POWERS = (0, 1, 2, 4)
_SMOOTHINGS = (0, 1, 3)
_SIGNAL_TO_NOISE = 10.0 ** np.arange(-2, 26, 0.25)
# In −2 log likelihood.
_ALLOWED = 9
# How many times more the field may vary than the readings do.
_MOST_HIDDEN = 30


@dataclass(frozen=True, eq=False)
class Prior:
    """Standard deviations.

    Attributes:
        sizes: Of each coefficient at the start, under the likeliest envelope.
        doubts: The same, averaged over all envelopes that the readings allow.
        sigma: Of the noise.
    """

    sizes: Array
    doubts: Array
    sigma: float


def learn_prior(fit: Fit, sigma: float | None) -> Prior:
    """Choose sizes² ∝ λ^−s exp(−γλ), and the noise if unknown, by the marginal likelihood."""
    level, rows = fit.level_modes, min(fit.size, fit.count)
    rates = fit.rates[level:-1]
    sizes = np.full(fit.count, np.inf)
    if rows <= level:
        sizes[level:] = max(fit.spread, sigma or 0, fit.floor) / fit.ideal[0]
        return Prior(sizes, sizes, sigma or max(fit.spread, fit.floor))
    middle = rates[(rows - level) // 3]
    decay, trials = np.exp(-(rates - rates[0]) * fit.lag), []
    for power, smoothing in product(_POWERS, _SMOOTHINGS):
        shape = (rates / middle + 0.01) ** (-power / 2) * np.exp(-smoothing * rates / middle / 2)
        seen = fit.triangle[level:rows, level:] * shape * decay
        axes, strengths, _ = np.linalg.svd(seen, full_matrices=False)
        strongest = max(strengths[0], 1e-100)
        variance = 1 + np.outer(_SIGNAL_TO_NOISE, (strengths / strongest) ** 2)
        misfit = fit.rest + ((axes.T @ fit.data[level:rows]) ** 2 / variance).sum(axis=1)
        free = fit.size - level
        noise = np.maximum(misfit / free, fit.floor**2) if sigma is None else sigma**2 + 0 * misfit
        cost = misfit / noise + free * np.log(noise) + np.log(variance).sum(axis=1)
        scale = np.sqrt(_SIGNAL_TO_NOISE * noise) / strongest
        # A wrong model could otherwise be fitted by huge modes that cancel at the sensors.
        size = scale * np.linalg.norm(shape * decay) * fit.ideal.max() / fit.size**0.5
        cost[size > max(_MOST_HIDDEN * fit.spread, size[0])] = np.inf
        trials += [(*row, shape) for row in zip(cost, noise**0.5, scale, strict=True)]
    best = min(trials, key=lambda trial: trial[0])
    allowed = [trial for trial in trials if trial[0] <= best[0] + _ALLOWED]
    squares = np.average(
        [(scale * shape) ** 2 for _, _, scale, shape in allowed],
        axis=0,
        weights=[np.exp((best[0] - trial[0]) / 2) for trial in allowed],
    )
    if sigma is None:
        # Few readings say little about their noise: take the most that they allow.
        best = max((t for t in trials if t[0] <= best[0] + 1), key=lambda trial: trial[1])
    _, noise, scale, shape = best
    growth, doubts = np.exp(min(rates[0] * fit.lag, 30)), sizes.copy()
    sizes[level:] = growth * scale * shape
    doubts[level:] = np.maximum(growth * squares**0.5, sizes[level:])
    return Prior(sizes, doubts, float(noise))
