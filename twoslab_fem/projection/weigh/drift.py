"""Errors that last from one reading of a sensor to the next: offsets, drift, and a wrong model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import exprel, logsumexp

from twoslab_fem.arrays import Array, triangular
from twoslab_fem.projection.observe.observation import Observation, Series
from twoslab_fem.projection.weigh.envelope import evidence, shapes_of

# How long an error lasts, in lengths of the record: from a wander to an offset.
_MEMORIES = (0.03, 0.5, 300)
# A rough and a smooth start are enough to weigh the errors by.
_ENVELOPES = ((1, 0), (2, 3))
# Each trial error has about three times the size of the one before.
_STEP = 0.5
# Past 1e7 times the noise, the noise is lost in the rounding of the covariance.
_MOST_DECADES = 7
# A record may have a sensor's fault and the model's at once.
_KINDS = 2
# The kernels match a real error only roughly, and understate it in what they take for clean.
_SAFETY = 2.5
# No wrong model errs in so pure a way: this part of its variance is left to each sensor.
_HEDGE = 0.01
# The log odds against a lasting error, before the data are seen.
_DOUBT = 3.0
# Modes that have decayed by more than e^−40 at the first reading explain nothing.
_GONE = 40


def without_drift(seen: Observation, sigma: float) -> tuple[Observation, Array | None, Array]:
    """Find the likeliest lasting error, and weigh the readings so that it acts as noise does.

    Returns:
        The observation, what unit noise on the readings does to its rows, and each sensor's error.
    """
    series, level = seen.series, seen.level_modes
    assert series is not None
    if min(len(series.times), seen.count) <= level:
        return seen, None, np.zeros(0)
    root = series.mass**0.5
    system = root[:, None] * series.system / sigma
    live = max(int((seen.rates[:-1] * seen.lag < _GONE).sum()), level + 1)
    shapes = (shapes_of(seen, _ENVELOPES) * seen.decay[level:])[:, : live - level]

    def likelihood(rows: Array, spreads: Array) -> float:
        triangle = triangular(rows[:, np.r_[:live, -1]] / spreads[:, None])
        design, data = triangle[level:, level:-1], triangle[level:, -1]
        costs = [sum(evidence(design * shape, data)) for shape in shapes]
        volume = np.log(np.abs(np.diag(triangle)[:level]) + 1e-300).sum() + np.log(spreads).sum()
        return float(logsumexp(-np.array(costs) / 2) - volume)

    score, whiten, variances = likelihood(system, np.ones(len(root))), np.eye(len(root)), 0 * root
    most = np.log10(max(np.abs(series.system[:, -1]).max() / sigma, 1))
    kernels = list(_kernels(series, seen.rates[:-1]))
    for _ in range(_KINDS):
        score, best = score + _DOUBT, None
        weighed, volume = whiten * root, np.linalg.slogdet(whiten)[1]
        for kernel in kernels:
            strengths, axes = np.linalg.eigh(weighed @ kernel @ weighed.T)
            turned, earlier = axes.T @ whiten @ system, -np.inf
            for size in 10 ** np.arange(min(most, _MOST_DECADES), -1, -_STEP):
                spreads = np.sqrt(1 + size**2 * np.maximum(strengths, 0))
                if (trial := likelihood(turned, spreads) + volume) > score:
                    score, best = trial, (axes.T / spreads[:, None], size**2 * np.diag(kernel))
                if trial < earlier - _DOUBT:
                    break
                earlier = max(trial, earlier)
        if best is None:
            break
        whiten, variances = best[0] @ whiten, variances + best[1]
    if not variances.any():
        return seen, None, np.zeros(0)
    drift = sigma * np.sqrt(np.bincount(series.sensor, variances) / np.bincount(series.sensor))
    return *_whitened(seen, series, whiten / _SAFETY), drift


def _kernels(series: Series, rates: Array) -> Iterator[Array]:
    """Yield correlations between the stretches, of at most one. First, the sensors' own errors."""
    times, same = series.times, series.sensor[:, None] == series.sensor
    apart = np.abs(times[:, None] - times) / np.ptp(times)
    wander = same * np.exp(-apart / _MEMORIES[1])
    for memory in _MEMORIES:
        yield same * np.exp(-apart / memory)
    # A wrong wall, loss or property acts as heat that the model lacks, and its effect builds up.
    response = series.modes * times[:, None] * exprel(-np.outer(times, rates))
    heat = response @ response.T
    for memory in _MEMORIES[1:]:
        yield heat * (1 - _HEDGE) * np.exp(-apart / memory) / heat.max() + _HEDGE * wander
    # A misplaced sensor errs most while the field still changes.
    data, order = series.system[:, -1], np.lexsort((times, series.sensor))
    last = np.zeros(series.sensor.max() + 1)
    last[series.sensor[order]] = data[order]
    ages = np.log(times + np.ptp(times) / len(times))
    near = np.exp(-np.abs(ages[:, None] - ages))
    left = np.sqrt(near**4 @ (data - last[series.sensor]) ** 2 / (near**4).sum(axis=1))
    left /= max(left.max(), 1e-100)
    for memory in _MEMORIES[1], 10 * _MEMORIES[1]:
        yield same * near ** (1 / np.ptp(ages) / memory) * np.outer(left, left)


def _whitened(seen: Observation, series: Series, whiten: Array) -> tuple[Observation, Array]:
    count, width = seen.count, series.system.shape[1]
    rows = whiten @ (series.mass[:, None] ** 0.5 * series.system)
    factor, triangle = np.linalg.qr(np.pad(rows, ((0, max(width - len(rows), 0)), (0, 0))))
    weighed = replace(
        seen,
        triangle=triangle[:count, :count],
        columns=triangle[:count, count:],
        leftover=triangle[count:, count:],
        ideal=seen.ideal * abs(triangle[0, 0] / (seen.triangle[0, 0] or 1)),
        known_spreads=(seen.spread, seen.variation),
        size=len(rows),
    )
    return weighed, factor[: len(rows), :count].T @ whiten
