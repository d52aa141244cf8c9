"""The default rule: the cut-off with the least expected error."""

import numpy as np

from twoslab_fem.projection.rules.discrepancy import discrepancy
from twoslab_fem.projection.rules.stops import allowed_stops
from twoslab_fem.projection.supply import EXPLAINED
from twoslab_fem.projection.weigh.diagonal import DiagonalErrors
from twoslab_fem.projection.weigh.errors import Errors

# Scatter this far under the user's bound leaves room for error that hides in any mode.
_HIDDEN = 0.25


def least_risk(errors: Errors) -> int:
    """Keeping a mode changes the expected squared error by c² (1 − 2h).

    Here c is its coefficient as measured and taken back, and h the signal fraction of that.
    """
    assert isinstance(errors, DiagonalErrors)
    observed, stops = errors.observed, allowed_stops(errors, plausible=False)
    stops = stops[stops <= max(observed.numerical_rank, stops[0])]
    change = errors.coefficients[: stops[-1]] ** 2 * (1 - 2 * errors.signal_fraction[: stops[-1]])
    risk = np.cumsum(np.r_[0, change[stops[0] :]])
    kept = int(stops[np.argmin(risk[stops - stops[0]])])
    hidden = errors.bound is not None and (observed.scatter or np.inf) < _HIDDEN * errors.sigma
    return min(kept, discrepancy(errors, EXPLAINED)) if hidden else kept
