"""Morozov's discrepancy principle."""

from twoslab_fem.projection.rules.stops import allowed_stops
from twoslab_fem.projection.weigh.posterior import Posterior


def discrepancy(posterior: Posterior, safety: float = 1) -> int:
    """Keep the fewest modes that leave the noise's sum of squares, plus two of its deviations.

    Or that leave `safety` times the user's bound on it, which is Morozov's τ.
    """
    observed, stops = posterior.observed, allowed_stops(posterior)
    allowed = posterior.white_noise**2 * (observed.size + 2 * (2 * observed.size) ** 0.5)
    fitting = stops[observed.misfits[stops] <= max(allowed, (safety * (posterior.bound or 0)) ** 2)]
    return int(fitting[0] if len(fitting) else stops[-1])
