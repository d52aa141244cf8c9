"""The paper's rule, which needs no data."""

import math

from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import positive

BETA, GAMMA = 0.05, 0.5
"""The values in the paper's examples."""


def paper_cutoff(
    epsilon: float, duration: float, beta: float = BETA, gamma: float = GAMMA
) -> float:
    """Return the paper's N_ε = β γ ln(1/ε) / duration, a bound on the decay rate."""
    if positive("epsilon", epsilon) >= 1:
        raise InputError(
            f"the paper's rule needs an L2 noise level below 1, not {epsilon:g}: use rule auto"
        )
    if positive("beta", beta) >= 1 or positive("gamma", gamma) > 1:
        raise InputError("the paper's rule needs 0 < beta < 1 and 0 < gamma <= 1")
    return beta * gamma * math.log(1 / epsilon) / positive("duration", duration)
