"""The default rule: the cut-off with the least expected error."""

import numpy as np

from twoslab_fem.projection.rules.discrepancy import discrepancy
from twoslab_fem.projection.rules.stops import allowed_stops
from twoslab_fem.projection.weigh.errors import Errors

# Among the modes this much λ × lag past the signal, some are large by chance: one must be certain.
_APART, _CERTAIN = 1.5, 5
# Scatter this far under the user's bound leaves room for error that hides in any mode.
_HIDDEN = 0.25


def least_risk(errors: Errors) -> int:
    """Keeping a mode changes the squared error by z² (1 − 2w) times its squared amplification.

    Here z is its entry of the data, and w the share of z² that is expected to be signal.
    """
    seen, stops = errors.system, allowed_stops(errors)
    stops = stops[stops <= max(seen.clear, stops[0])]
    end = stops[-1]
    strength = np.log(np.abs(seen.triangle.diagonal()[:end]) + 1e-300) + np.log(seen.decay[:end])
    amplification = np.exp(2 * (strength.min(initial=np.inf) - strength))
    squares = seen.data**2 / errors.variance
    apart = (seen.rates[:-1] - seen.rates[errors.significant]) * seen.lag > _APART
    share = errors.spectrum.share * ~(apart & (squares < _CERTAIN**2))
    change = (seen.data / errors.least) ** 2 * (1 - 2 * share)
    risk = np.cumsum(np.r_[0, (amplification * change[:end])[stops[0] :]])
    kept = int(stops[np.argmin(risk[stops - stops[0]])])
    hidden = errors.bound is not None and (seen.scatter or np.inf) < _HIDDEN * errors.sigma
    return min(kept, discrepancy(errors)) if hidden else kept
