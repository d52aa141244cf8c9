"""How far the modes left out lag behind a load that varies.

Under a load g, a mode of rate λ stands at its steady value times g − L(λ), for the lag
L(λ) = ∫₀ᵗ g′(s) exp(−λ(t − s)) ds. The static tail has the factor 1 in each such mode, and a lag
tail has σ / (λ + σ). So weights w with Σ w σ / (λ + σ) ≈ L(λ) make the lag out of those.
"""

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import TAIL_SHIFTS

LEFT_OUT = np.geomspace(1, 300, 10)
"""The rates at which the lag is fitted, in units of the first one left out."""
# The modes in each factor of λ hold λ^−¼ of a held wall's steady state, and less of other loads'.
_WEIGHTS = LEFT_OUT**-0.25
_FRACTIONS = TAIL_SHIFTS / (LEFT_OUT[:, None] + TAIL_SHIFTS)
_LEAST_SQUARES = np.linalg.pinv(_WEIGHTS[:, None] * _FRACTIONS) * _WEIGHTS


def fit_lag(lags: Array) -> tuple[Array, Array]:
    """For each row of lags at `LEFT_OUT`, return the weights, and the size of what they miss."""
    weights = lags @ _LEAST_SQUARES.T
    missed = _WEIGHTS * (lags - weights @ _FRACTIONS.T)
    return weights, np.linalg.norm(missed, axis=1)
