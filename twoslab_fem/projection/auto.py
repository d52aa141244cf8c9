"""The default rule: the cut-off with the least expected error."""

from itertools import product

import numpy as np
from scipy.special import softmax

from twoslab_fem.arrays import Array
from twoslab_fem.projection.fit import Fit

_POWERS = (0, 1, 2, 4)
_SMOOTHINGS = (0, 3, 15)
_LEVELS = np.r_[-9:12:1.0, 12:52:4.0]
_SHARES = np.array([0.95, 0.5, 0.1])
_FAINT = 1e-4
# Noise variances charged for each mode kept: one too many can cost far more than one too few.
_CAUTION = 2
# Error of the model, in units of the noise variance, that falls as a power of the rate.
_MODEL_ERRORS = [(0.0, 0), (2.0, 0), *product(10.0 ** np.arange(0, 13, 2), (2,))]


def least_risk(fit: Fit, sigma: float) -> int:
    """Return how many modes to keep.

    Each entry z of the data, in units of the noise, is noise plus signal. The signal's variance
    follows an envelope λ^−s exp(−γλ) times the decay, and some modes are all but absent. Averaging
    over envelopes by their likelihood gives the expected signal share w of each z. Keeping a mode
    then changes the squared error by z² (1 − 2w) times its squared amplification.
    """
    level, rates = fit.level_modes, fit.rates[:-1]
    reach = fit.reach(sigma)
    end = min(fit.clear, int(np.searchsorted(rates, reach)))
    if end <= level:
        return level
    strength = np.log(np.abs(np.diag(fit.triangle)[: fit.clear])) - rates[: fit.clear] * fit.lag
    squares = (fit.data[: fit.clear] / sigma) ** 2
    pivot = int(np.clip(fit.significant(sigma) - 1, level, end - 1))
    first = max(level, int(np.searchsorted(rates, rates[pivot] / 8)))
    window = slice(first, fit.clear)
    share = np.ones(fit.clear)
    share[window] = _signal_share(
        squares[window], rates[window] / rates[pivot], 2 * (strength[window] - strength[pivot])
    )
    amplification = np.exp(2 * (strength[:end].min() - strength[:end]))
    change = np.cumsum((amplification * (squares * (1 - 2 * share) + _CAUTION)[:end])[::-1])[::-1]
    risk = -np.append(change, 0)
    stops = fit.stops[(fit.stops >= level) & (fit.stops <= end)]
    return int(stops[np.argmin(risk[stops])])


def _signal_share(squares: Array, rates: Array, visibility: Array) -> Array:
    """Average w over the envelopes. `rates` and the log `visibility` are relative to a pivot."""
    likelihoods, shares = [], []
    for (power, smoothing), (error, fall) in product(product(_POWERS, _SMOOTHINGS), _MODEL_ERRORS):
        envelope = visibility - power * np.log(rates) - smoothing * (rates - 1)
        signal = np.exp(np.minimum(_LEVELS[:, None] + envelope, 200))
        noise = 1 + error * rates**-fall
        parts = np.stack([signal, _FAINT * signal, 0 * signal])
        density = -(squares / (noise + parts) + np.log(noise + parts)) / 2
        top = density.max(axis=0)
        density = np.exp(density - top)
        mix = np.column_stack([_SHARES, (1 - _SHARES) / 2, (1 - _SHARES) / 2])
        whole = np.tensordot(mix, density, 1)
        shares.append(np.tensordot(mix, density * parts / (noise + parts), 1) / whole)
        likelihoods.append((np.log(whole) + top).sum(axis=-1) - 3 * (error > 0))
    return np.tensordot(softmax(np.array(likelihoods)), np.array(shares), 3)
