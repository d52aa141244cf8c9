"""The error of a modal estimate in one number: beside what was recovered, or as a bound."""

import numpy as np
from scipy.sparse import issparse

from twoslab_fem.projection.bars import Bars
from twoslab_fem.projection.estimate import Cutoff, InitialState
from twoslab_fem.projection.trajectory import Trajectory
from twoslab_fem.projection.weigh.posterior import Posterior


def relative_error(posterior: Posterior, start: InitialState, bars: Bars) -> float:
    """Return T_error over what was recovered: the start's shape, and its change until the data."""
    observed = posterior.observed
    times, modal = np.array([0, observed.lag]), slice(observed.count)
    first, later = Trajectory(observed.forcing, start).states(times)[:, modal]
    uniform = observed.modes.material_moments().sum(axis=0)
    shape = first - uniform * (uniform @ first) / (uniform @ uniform or 1)
    recovered = (shape @ shape + np.sum((first - later) ** 2)) / observed.modes.bulk.heat_capacity
    return (
        bars.total.mean_square(observed.weights) / max(recovered, posterior.white_noise**2)
    ) ** 0.5


def error_bound(posterior: Posterior, cutoff: Cutoff, start: InitialState) -> float | None:
    """Return (‖gain‖² ‖noise‖² + K_max ‖grad T‖² / λ_next)^½, where that holds."""
    observed, gradient, gain = posterior.observed, posterior.stated.gradient_bound, start.gain
    if gradient is None or cutoff.regularised or start.filter != "sharp" or start.detail:
        return None
    if issparse(gain):
        # The geometric mean of these two norms bounds the spectral one.
        norm = (abs(gain).sum(axis=0).max() * abs(gain).sum(axis=1).max()) ** 0.5
    else:
        norm = np.linalg.norm(gain, 2) if gain.size else 0.0
    size = posterior.bound or posterior.sigma * observed.size**0.5
    energy = observed.modes.bulk.most_conductivity * gradient**2
    return float(np.hypot(norm * size, (energy / observed.rates[cutoff.kept]) ** 0.5))
