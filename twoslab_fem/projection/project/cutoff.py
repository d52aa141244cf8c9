"""The cut-off projection, and the least-squares fit that gives it its coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import diags_array

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.projection.choose import Cutoff, refuse_overflow
from twoslab_fem.projection.observe.observation import Observation
from twoslab_fem.projection.priors import Detail
from twoslab_fem.projection.project.filters import FILTERS
from twoslab_fem.projection.weigh.errors import Errors

# A level that shows more weakly than this is not seen at all, but for rounding.
_BLIND = 1e-8


@dataclass(frozen=True, eq=False)
class Start:
    """The recovered start, less the loads' part.

    Attributes:
        free: Its coefficients, of the modes and then of the loads' tails.
        gain: The map from the first entries of the data to the first coefficients.
        filter: The name of the filter used.
        detail: What a prior has added beyond the modes.
    """

    free: Array
    gain: Any
    filter: str
    detail: Detail | None = None


def cut_off_projection(coefficients: Any, rates: Array, elapsed: float, weights: Array) -> Any:
    """Equation (3.7) of the paper: c_n exp(λ_n elapsed) for the modes kept, and nothing else.

    The paper's weights are 1 up to N_ε. Its source terms are in `loads`, and were taken out of the
    coefficients. Any map onto the coefficients may stand in for them.
    """
    kept = len(weights)
    return diags_array(weights * np.exp(rates[:kept] * elapsed)) @ coefficients[:kept]


def linear_start(errors: Errors, cutoff: Cutoff, filter_: str) -> Start:
    """Fit the modes at the first reading, and take those that the filter passes back."""
    seen = errors.system
    refuse_overflow(seen.rates[cutoff.kept - 1] * bool(cutoff.kept), seen.lag)
    refuse_blind(seen)
    if cutoff.regularised:
        fit = regularised_fit(seen, errors.variance, errors.prior.sizes)
    else:
        # Modes that are dropped are still fitted, so that they do not leak into those kept.
        wanted = max(cutoff.kept, errors.significant, 1) if filter_ == "sharp" else seen.clear
        fit = seen.inverse(max(min(seen.whole(wanted), seen.clear), cutoff.kept))
    weights = FILTERS[filter_](seen, cutoff)[: fit.shape[0]]
    gain = cut_off_projection(fit, seen.rates, seen.lag, weights) if len(weights) else np.eye(0)
    free = errors.switches.amounts @ seen.forcing.shapes
    free[: len(weights)] += gain @ seen.data[: gain.shape[1]]
    return Start(free, gain, filter_)


def refuse_blind(seen: Observation) -> None:
    """Raise if the readings cannot tell the temperature level."""
    if (np.abs(seen.triangle.diagonal() / seen.ideal)[: seen.level_modes] < _BLIND).any():
        raise InputError(
            "the readings cannot determine the temperature level: each separate piece of the "
            "body needs a reading that is not on a held wall"
        )


def regularised_fit(seen: Observation, variance: Array, sizes: Array) -> Array:
    """Return the map from the data to the likeliest coefficients, given these sizes."""
    scale = variance**-0.5
    penalty = 1 / np.maximum(sizes * seen.decay, 1e-60 / (scale[0] * seen.ideal[0]))
    rotation, triangle = np.linalg.qr(np.vstack([scale[:, None] * seen.triangle, np.diag(penalty)]))
    return solve_triangular(triangle, rotation[: seen.count].T * scale)
