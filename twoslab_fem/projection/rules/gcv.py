"""Generalised cross-validation."""

import numpy as np

from twoslab_fem.projection.rules.stops import allowed_stops
from twoslab_fem.projection.weigh.errors import Errors


def cross_validation(errors: Errors) -> int:
    """Keep the modes that would best predict a reading left out."""
    observed, stops = errors.observed, allowed_stops(errors)
    spare = np.maximum(observed.size - np.r_[0, np.cumsum(observed.counts)][stops], 1)
    return int(stops[np.argmin(observed.misfits[stops] / spare**2)])
