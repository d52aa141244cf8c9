"""The likely size of each mode, learnt from the readings, for fits that need regularising."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse import issparse
from scipy.special import softmax

from twoslab_fem.arrays import Array
from twoslab_fem.projection.observe.observation import Observation

PLAUSIBLE = 10
"""A start may well vary this many times more than the data do. More needs evidence."""
ENVELOPES = list(product((0, 1, 2, 4), (0, 1, 3)))
"""The s and γ of variances λ^−s exp(−γλ), from white to smooth."""
# The start's variation over the data's, from all but nothing to the limit of double precision.
_SIZES = 10.0 ** np.r_[-8:-2:0.25, -2:4:0.125, 4:15:0.5]
# Each factor of e past the plausible costs this much log likelihood.
_SURPRISE = 3.0
# And each factor of e below the data's own variation, this much.
_MODESTY = 0.5
# The doubt holds nothing against starts that vary up to this many times more than the data.
_MOST_HIDDEN = 3 * PLAUSIBLE
# Keeps a power of λ finite for modes that hardly decay.
_SLOWEST = 0.01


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


def implausibility(ratio: Array) -> Array:
    """Return the log odds against a start that varies `ratio` times more than the data."""
    return _SURPRISE * np.log(np.maximum(ratio / PLAUSIBLE, 1))


def _improbability(ratio: Array) -> Array:
    return implausibility(ratio) - _MODESTY * np.log(np.minimum(ratio, 1))


def shapes_of(seen: Observation, envelopes: Iterable[tuple[float, float]]) -> Array:
    """Return each envelope's sizes past the level, for a start that varies as the data do."""
    rates = seen.rates[seen.level_modes : -1]
    rates = rates / rates[(min(seen.size, seen.count) - seen.level_modes) // 3]
    logs = np.array([-s * np.log(rates + _SLOWEST) - g * rates for s, g in envelopes])
    root = seen.modes.bulk.heat_capacity**0.5
    return np.sqrt(softmax(logs, axis=1)) * seen.variation * root


def evidence(design: Array, data: Array) -> tuple[Array, Array]:
    """For data = size × design @ normal + unit noise, return each size's misfit and penalty.

    Their sum is −2 times the log of the marginal likelihood, with the prior on the size.
    """
    axes, strengths, _ = np.linalg.svd(design, full_matrices=False)
    parts = axes.T @ data
    variance = 1 + np.outer(_SIZES, strengths) ** 2
    misfit = np.sum((data - axes @ parts) ** 2) + (parts**2 / variance).sum(axis=1)
    return misfit, np.log(variance).sum(axis=1) + 2 * _improbability(_SIZES)


def learn_prior(seen: Observation, variance: Array | None) -> Prior:
    """Choose the envelope, and the noise if its variance is None, by the marginal likelihood."""
    level, rows = seen.level_modes, min(seen.size, seen.count)
    sizes, spread = np.full(seen.count, np.inf), seen.variation
    if rows <= level:
        sigma = spread if variance is None else float(variance.min() ** 0.5)
        sizes[level:] = max(spread, sigma) / seen.ideal[0]
        return Prior(sizes, sizes, sigma)
    triangle = seen.triangle.toarray() if issparse(seen.triangle) else seen.triangle
    design, data = (triangle * seen.decay)[level:rows, level:], seen.data[level:rows]
    shapes = shapes_of(seen, ENVELOPES)
    if variance is None:
        # The noise is whatever fits best, so each size stands for a ratio of signal to noise.
        misfits, penalties = np.stack([evidence(design * s / spread, data) for s in shapes], 1)
        free = seen.size - level
        noises = np.sqrt(np.maximum((seen.rest + misfits) / free, seen.rounding**2))
        amounts = _SIZES * noises / spread
        costs = 2 * free * np.log(noises) + penalties
        costs += 2 * (_improbability(amounts) - _improbability(_SIZES))
    else:
        scale = variance[level:rows] ** -0.5
        costs = np.array([sum(evidence(scale[:, None] * design * s, scale * data)) for s in shapes])
        amounts = np.broadcast_to(_SIZES, costs.shape)
        noises = np.full(costs.shape, variance.min() ** 0.5)
    # Few readings say little about their noise: take the most that they allow.
    allowed = np.where(costs <= costs.min() + 1, noises, 0)
    best = np.argmin(costs) if variance is not None else np.argmax(allowed)
    doubts = sizes.copy()
    sizes[level:] = amounts.flat[best] * shapes[best // len(_SIZES)]
    # Unclipped, the mean square would be ruled by the largest start that is not excluded.
    clipped = np.minimum(amounts, max(_MOST_HIDDEN, amounts.flat[best]))
    weights = softmax(implausibility(np.minimum(amounts, _MOST_HIDDEN)) - costs / 2)
    squares = (weights * clipped**2).sum(axis=1) @ shapes**2
    doubts[level:] = np.maximum(squares**0.5, sizes[level:])
    return Prior(sizes, doubts, float(noises.flat[best]))
