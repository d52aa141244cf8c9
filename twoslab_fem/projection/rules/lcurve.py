"""The corner of the L-curve."""

import numpy as np

from twoslab_fem.projection.rules.stops import allowed_stops
from twoslab_fem.projection.weigh.errors import Errors


def corner(errors: Errors) -> int:
    """Minimise the residual times the solution's norm, which starts from the data's variation."""
    seen, stops = errors.system, allowed_stops(errors)
    end = stops[-1]
    strength = np.maximum(np.abs(seen.triangle.diagonal()[:end]), 1e-50) * seen.decay[:end]
    sizes = seen.data[:end] * seen.ideal[0] / strength * (seen.rates[:end] > 0)
    norms = seen.size * seen.spread**2 + np.cumsum(np.r_[0, sizes**2])
    return int(stops[np.argmin(seen.misfits[stops] * norms[stops])])
