"""Generalised cross-validation."""

import numpy as np

from twoslab_fem.projection.rules.stops import allowed_stops
from twoslab_fem.projection.weigh.posterior import Posterior


def cross_validation(posterior: Posterior) -> int:
    """Keep the modes that would best predict a reading left out."""
    observed, stops = posterior.observed, allowed_stops(posterior)
    spare = np.maximum(observed.size - np.r_[0, np.cumsum(observed.counts)][stops], 1)
    return int(stops[np.argmin(observed.misfits[stops] / spare**2)])
