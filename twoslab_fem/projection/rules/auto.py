"""The default rule: the cut-off with the least expected error."""

import numpy as np

from twoslab_fem.projection.rules.discrepancy import discrepancy
from twoslab_fem.projection.rules.stops import allowed_stops
from twoslab_fem.projection.supply import EXPLAINED
from twoslab_fem.projection.weigh.diagonal import DiagonalPosterior
from twoslab_fem.projection.weigh.local import mean_coefficients
from twoslab_fem.projection.weigh.posterior import Posterior

# Scatter this far under the user's bound leaves room for error that hides in any mode.
_HIDDEN = 0.25


def least_risk(posterior: Posterior) -> int:
    """Keeping a mode changes the expected squared error by c (c − 2m).

    Here c is its coefficient as measured and taken back, and m the posterior mean of the true one.
    """
    assert isinstance(posterior, DiagonalPosterior)
    observed, stops = posterior.observed, allowed_stops(posterior, plausible=False)
    stops = stops[stops <= max(observed.numerical_rank, stops[0])]
    measured, mean = posterior.coefficients[: stops[-1]], mean_coefficients(posterior)[: stops[-1]]
    change = measured * (measured - 2 * mean)
    risk = np.cumsum(np.r_[0, change[stops[0] :]])
    kept = int(stops[np.argmin(risk[stops - stops[0]])])
    hidden = (
        posterior.bound is not None and (observed.scatter or np.inf) < _HIDDEN * posterior.sigma
    )
    return min(kept, discrepancy(posterior, EXPLAINED)) if hidden else kept
