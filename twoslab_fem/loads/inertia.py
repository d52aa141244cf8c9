"""What a sensor with a time constant τ reads of a value u: the y for which τ y′ + y = u.

It begins in equilibrium, with y = u.
"""

import numpy as np
from scipy.special import exprel

from twoslab_fem.arrays import Array
from twoslab_fem.loads.history import History

# A sensor's rate is kept this part away from every mode's. Their difference divides a response.
_APART = 1e-7
# Exponentials that underflow are slow, and past this exponent they are zero to all purposes.
_FADED = 300


def decay(rates: Array, times: Array, time_constant: float = 0.0) -> Array:
    """Return the reading of exp(−λt), for each time (row) and rate λ (column).

    For μ = 1/τ it is exp(−μt) + μ (exp(−λt) − exp(−μt)) / (μ − λ).
    """
    if not time_constant:
        return np.exp(-np.minimum(np.outer(times, rates), _FADED))
    sensor_rate = 1 / time_constant
    slower = decay(np.minimum(rates, sensor_rate), times)
    between = exprel(-np.outer(times, np.abs(rates - sensor_rate)))
    return decay(np.array([sensor_rate]), times) + sensor_rate * times[:, None] * slower * between


def rate_beside(rates: Array, time_constant: float) -> float:
    """Return μ = 1/τ, moved a little if it is one of these rates."""
    sensor_rate = 1 / time_constant
    while np.abs(rates - sensor_rate).min(initial=np.inf) < _APART * sensor_rate:
        sensor_rate *= 1 + 3 * _APART
    return sensor_rate


def felt(history: History, times: Array, time_constant: float) -> Array:
    """Return the readings of a history g itself: g(0) exp(−μt) + μ R(μ), for its response R."""
    if not time_constant:
        return history.at(times)
    rates = np.full(history.series.shape[2], 1 / time_constant)
    return history.at(np.zeros(1)) * decay(rates, times) + rates * history.response(rates)(times)


def driven(
    history: History, times: Array, rates: Array, response: Array, time_constant: float
) -> Array:
    """Return the readings of a history's `response` R(λ) at these times and rates.

    They are μ (R(λ) − R(μ)) / (μ − λ).
    """
    if not time_constant:
        return response
    sensor_rate = rate_beside(rates, time_constant)
    at_own = history.response(np.full(history.series.shape[2], sensor_rate))(times)
    return sensor_rate * (response - at_own) / (sensor_rate - rates)
