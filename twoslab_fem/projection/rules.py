"""The rules that choose the cut-off N_ε."""

import math

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import positive
from twoslab_fem.projection.auto import least_risk
from twoslab_fem.projection.fit import Fit
from twoslab_fem.projection.noise import Noise

RULES = ("auto", "paper", "discrepancy", "gcv", "lcurve")
BETA, GAMMA = 0.05, 0.5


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


def modes_to_keep(rule: str, fit: Fit, noise: Noise) -> int:
    """Apply a rule that looks at the data."""
    # No rule may go where only noise is left, or fit as many modes as there are readings.
    useful = fit.rates[fit.stops - 1] <= fit.reach(noise.cautious)
    stops = fit.stops[(fit.stops >= fit.level_modes) & (fit.stops < fit.size) & useful]
    if not len(stops):
        return fit.level_modes
    misfits = fit.misfits[stops]
    if rule == "gcv":
        return int(stops[np.argmin(misfits / (fit.size - stops) ** 2)])
    if rule == "lcurve":
        return int(stops[np.argmin(misfits * _squared_norms(fit)[stops - 1])])
    # The noise's sum of squares, plus two of its standard deviations.
    allowed = noise.cautious**2 * (fit.size + 2 * (2 * fit.size) ** 0.5)
    fitting = stops[misfits <= max(allowed, (noise.bound or 0) ** 2)]
    discrepancy = int(fitting[0] if len(fitting) else stops[-1])
    if rule == "discrepancy":
        return discrepancy
    kept = least_risk(fit, noise.cautious)
    # Error that the user allows for, but that is not seen as scatter, may hide in any mode.
    hidden = noise.bound is not None and (noise.scatter or math.inf) < noise.sigma / 4
    return min(kept, discrepancy) if hidden else kept


def _squared_norms(fit: Fit) -> Array:
    """The L-curve's solution norm for 1, 2, ... modes, in units of the data's own variation."""
    growth = np.exp(np.minimum(fit.rates[:-1] * fit.lag, 50))
    sizes = fit.data * growth * fit.ideal[0] / np.maximum(np.abs(np.diag(fit.triangle)), 1e-50)
    return fit.size * fit.spread**2 + np.cumsum((sizes * (fit.rates[:-1] > 0)) ** 2)
