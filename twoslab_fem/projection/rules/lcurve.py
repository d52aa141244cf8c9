"""The corner of the L-curve."""

import numpy as np

from twoslab_fem.projection.rules.stops import allowed_stops
from twoslab_fem.projection.weigh.posterior import Posterior


def corner(posterior: Posterior) -> int:
    """Minimise the residual times the solution's norm, which starts from the data's variation."""
    observed, stops = posterior.observed, allowed_stops(posterior)
    end = stops[-1]
    strength = np.maximum(np.abs(observed.r_factor.diagonal()[:end]), 1e-50) * observed.decay[:end]
    sizes = observed.data[:end] * observed.ideal[0] / strength * (observed.rates[:end] > 0)
    norms = observed.size * observed.spread**2 + np.cumsum(np.r_[0, sizes**2])
    return int(stops[np.argmin(observed.misfits[stops] * norms[stops])])
