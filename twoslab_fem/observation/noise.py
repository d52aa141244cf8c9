"""The noise of the readings: what the user states of it, and what neighbouring readings show."""

from dataclasses import dataclass, replace
from math import comb
from typing import Any

import numpy as np

from twoslab_fem.arrays import PAIRS, ROUNDING, Array, neighbours
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import non_negative, positive
from twoslab_fem.model.readings import Readings, selected
from twoslab_fem.observation.measured import Measured, typical_sigma

NEGLIGIBLE = 3e-5
"""Exact data have no noise to compare with, so this part of their variation is no fault."""
# Steep misfits are clipped at this quantile, which leaves this part of a Gaussian's variance.
_CLIP, _CLIPPED = 0.9, 0.8313
# Differences of this order leave little of a smooth signal. Their median is this part of their
# deviation.
_ORDER, _MEDIAN = 4, 0.6745
# They multiply white noise by this.
_GAIN = comb(2 * _ORDER, _ORDER) ** 0.5
# Nothing is read to a smaller part of its size.
_LEAST_NOISE = 1e-7


@dataclass(frozen=True)
class NoiseLevel:
    """What the user knows. `twoslab_fem.backward` defines the fields."""

    sigma: float | None = None
    epsilon: float | None = None
    gradient_bound: float | None = None

    @classmethod
    def checked(
        cls, data: object, sigma: float | None, epsilon: float | None, gradient_bound: float | None
    ) -> "NoiseLevel":
        """Check the arguments, and take in the readings' own sigma."""
        each = data.sigma if isinstance(data, Readings) else None
        if sum(level is not None for level in (epsilon, sigma, each)) > 1:
            raise InputError(
                "the noise is given twice: use one of epsilon, sigma, and a sigma per reading"
            )
        sigma = sigma if each is None else typical_sigma(each)
        if gradient_bound is not None and epsilon is None and sigma is None:
            raise InputError("an error bound needs the noise level too: give epsilon or sigma")
        return cls(
            None if sigma is None else positive("sigma", sigma),
            None if epsilon is None else positive("epsilon", epsilon),
            None if gradient_bound is None else non_negative("gradient_bound", gradient_bound),
        )

    def per_reading(self, volume: float) -> float | None:
        """Return the standard deviation of a reading, if it was given in either way."""
        return self.sigma if self.epsilon is None else self.epsilon / volume**0.5


def roughness(measured: Measured, left: Array) -> float:
    """Estimate the white noise, from how far each value is from the mean of two neighbours.

    `left` holds a value for each reading: what a fit has left of it, or the reading itself.
    """
    points, weights = measured.data.points, measured.weights
    times = (measured.elapsed - measured.lag) / (np.ptp(measured.elapsed) or 1)
    if len(measured.moments[0]) ** 2 > len(left):
        # Time counts for little, so that a sensor's own readings are each other's neighbours.
        times = times * 1e-4
    places = np.column_stack([points / (np.ptp(points) or 1), times])
    if measured.data.is_flux.any() or measured.data.time_constants.any():
        # Such sensors may share a point, and yet read otherwise.
        places = np.column_stack([places, measured.data.channels[1]])
    some = np.arange(0, len(left), 1 + len(left) // PAIRS)
    others = neighbours(places, some, 2)
    variance = weights[some] ** -2 + (weights[others] ** -2).sum(axis=1) / 4
    squares = (left[some] - left[others].mean(axis=1)) ** 2 / variance
    return float(np.sqrt(np.minimum(squares, np.quantile(squares, _CLIP)).mean() / _CLIPPED))


def first_noise(measured: Measured) -> float:
    """Return the `roughness` of the readings before any fit. Of a long record, take its middle."""
    moments, moment = measured.moments
    reach = max(len(moments) * PAIRS / len(moment), PAIRS**0.5) / 2
    is_used = np.abs(moment - len(moments) / 2) <= reach
    readings, elapsed = selected(measured.data, is_used), measured.elapsed[is_used]
    some = replace(measured, data=readings, elapsed=elapsed, weights=measured.weights[is_used])
    return roughness(some, readings.values)


def noise_by_differences(readings: Readings, kind: Array) -> float:
    """Estimate the white noise of some sensors; from too few readings, a part of their size.

    Unlike `roughness`, this leaves next to nothing of a smooth signal, so it needs no fit first.
    """
    values, differences = readings.values[kind], []
    for sensor in np.unique(readings.sensor[kind]):
        is_sensor = readings.sensor == sensor
        differences.append(
            np.diff(readings.values[is_sensor][np.argsort(readings.times[is_sensor])], _ORDER)
        )
    size, sizes = float(np.abs(values).max()) or 1.0, np.abs(np.concatenate(differences))
    if not len(sizes):
        return _LEAST_NOISE**0.5 * size
    # A logger that rounds coarsely repeats itself, so that the median may be zero.
    usual = np.median(sizes) or np.mean(sizes)
    return max(float(usual) / _MEDIAN / _GAIN, _LEAST_NOISE * size)


def noise_of_series(values: Array) -> float:
    """Estimate the white noise of one sensor's values, which are in order of time.

    A few values give infinity, since any noise may hide in them.
    """
    if len(values) <= _ORDER:
        return np.inf
    return float(np.median(np.abs(np.diff(values, _ORDER)))) / _MEDIAN / _GAIN


def robust_deviation(values: Array) -> Any:
    """Return the standard deviation of each row, from its median absolute deviation."""
    centres = np.median(values, axis=-1, keepdims=True)
    return np.median(np.abs(values - centres), axis=-1) / _MEDIAN


def least_noise(readings: Readings, rows: Array | slice) -> float:
    """Return the noise that is stated; or for exact data, the error that is no fault."""
    values = readings.values[rows]
    stated = 0.0 if readings.sigma is None else readings.sigma[rows].min()
    # The deciles are safe from the outliers themselves.
    low, high = np.quantile(values[:: 1 + len(values) // 1000], [0.1, 0.9])
    return max(stated, NEGLIGIBLE * (high - low), ROUNDING * max(abs(low), abs(high)), 1e-100)


def rounding_noise(values: Array) -> float:
    """Return the noise of rounding to the smallest step between the values."""
    steps = np.diff(np.unique(values))
    # One step alone may be that to a dead reading.
    return float(steps.min()) / 12**0.5 if len(steps) > 1 else 0.0
