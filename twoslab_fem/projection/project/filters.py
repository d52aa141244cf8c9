"""The weights that a filter gives to the first modes."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from twoslab_fem.arrays import Array
from twoslab_fem.observation.observation import Observation
from twoslab_fem.projection.estimate import Cutoff

# Weights below this change no digit of the result.
_NEGLIGIBLE = 1e-20


def sharp(observed: Observation, cutoff: Cutoff) -> Array:
    """Keep the modes up to the cut-off whole."""
    return np.ones(cutoff.kept)


def tikhonov(observed: Observation, cutoff: Cutoff, power: float = 2) -> Array:
    """Return 1 / (1 + α a²) for each mode's amplification a, with α set to halve at the cut-off.

    The level is left alone, so that the result does not depend on the zero of temperature.
    """
    rates, logs = observed.rates[:-1], np.log(observed.ideal)
    excess = (rates - cutoff.rate) * observed.lag - logs + np.interp(cutoff.rate, rates, logs)
    weights = expit(-power * excess)
    weights[: observed.level_modes] = 1
    return weights[weights > _NEGLIGIBLE]


def smooth(observed: Observation, cutoff: Cutoff) -> Array:
    """Return 1 / (1 + α a⁴). Ritz values can follow its edge, about one unit of λD wide."""
    return tikhonov(observed, cutoff, 4)


FILTERS: dict[str, Callable[[Observation, Cutoff], Array]] = {
    "sharp": sharp,
    "tikhonov": tikhonov,
    "smooth": smooth,
}
