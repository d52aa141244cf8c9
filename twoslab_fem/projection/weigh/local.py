"""A start whose variance has a local factor, which ties the coefficients together.

A hot spot ties the phases of many modes. So those that stand out tell whether one near the noise is
signal, which its own score cannot.
"""

import numpy as np
from scipy.linalg import polar

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.inference.local import local_mean
from twoslab_fem.model.shape import POWERS, area
from twoslab_fem.projection.weigh.diagonal import DiagonalPosterior

# The time grows as the cube of the modes. Among more, chance hardly moves the cut-off.
_MOST_MODES = 300
# A window holds about so many of the details that the data resolve.
_WINDOW = 3


def mean_coefficients(posterior: DiagonalPosterior) -> Array:
    """Return the posterior mean of each. Collective."""
    observed, rows = posterior.observed, posterior.whitening.rows
    mean = posterior.coefficients * posterior.signal_fraction
    # In near-exact data, a discrepancy that is all but ruled out can still fill the mean variance.
    noise = posterior.likely_variance[rows] ** 0.5 / posterior.whitening.responses
    signal_to_noise = posterior.envelope[rows] ** 0.5 / noise
    strong = posterior.signal_fraction[rows][signal_to_noise > 1]
    # A start of a few waves is in no one place, and leaves most modes empty.
    if np.sum(strong > 0.5) <= len(strong) / 2 or observed.has_ritz_rows:
        return mean
    # One window says nothing of place, and the mixture judges a lone score better.
    if (window_count := len(strong) // _WINDOW) < 2:
        return mean
    # Weaker modes are under a hundredth signal.
    end = observed.next_stop(rows.start + np.flatnonzero(signal_to_noise > 0.1)[-1] + 1)
    if end > min(_MOST_MODES, rows.stop):
        return mean
    if not (sample := _sampled(observed.modes, end)):
        return mean
    _, shapes = sample
    edge = observed.rates[max(window_count, rows.start)]
    windows = _squared_correlation(shapes * np.exp(-observed.rates[:end] / edge / 2))
    used, count = slice(rows.start, end), end - rows.start
    design = signal_to_noise[:count, None] * shapes[:, used].T
    scores = posterior.coefficients[used] / noise[:count]
    mean[used] = noise[:count] * (design @ local_mean(design, scores, windows))
    return mean


def radial_mixing(modes: Basis) -> Array | None:
    """Return the mixing under which a round body's start varies alike at all radii. Collective.

    Independent coefficients give it a variance that grows inward, as one over the area. So the
    local factor is the area.
    """
    power = POWERS[modes.body.shape]
    if not power or not (sample := _sampled(modes, len(modes))):
        return None
    points, shapes = sample
    areas = area(power, points[:, 0])
    # That is the symmetric root of the factor's matrix, ΦᵀaΦ.
    return polar((areas / areas.mean())[:, None] ** 0.5 * shapes)[1]


def _sampled(modes: Basis, count: int) -> tuple[Array, Array] | None:
    """Return random points, and the first modes (columns) there, made orthonormal. Collective."""
    if len(points := modes.random_points(4 * count + 40)) < count:
        return None
    probe = modes.probe(points, None)
    weights = probe.capacity() * area(POWERS[modes.body.shape], points[:, 0])
    return points, polar(weights[:, None] ** 0.5 * probe.matrix(count))[0]


def _squared_correlation(shapes: Array) -> Array:
    """Return the squared correlation between the points (rows) of a random sum of these columns."""
    unit = shapes / (np.linalg.norm(shapes, axis=1)[:, None] + 1e-300)
    return (unit @ unit.T) ** 2
