"""The cut-off projection, and the least-squares fit that gives it its coefficients."""

from typing import Any

import numpy as np
from scipy.sparse import diags_array, issparse

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.observation.observation import Observation
from twoslab_fem.projection.choose import refuse_overflow
from twoslab_fem.projection.estimate import Cutoff, InitialState
from twoslab_fem.projection.project.filters import FILTERS
from twoslab_fem.projection.weigh.dense import DensePosterior
from twoslab_fem.projection.weigh.posterior import Posterior

# A level that shows more weakly than this is not seen at all, but for rounding.
_BLIND = 1e-8


def cut_off_projection(coefficients: Any, rates: Array, elapsed: float, weights: Array) -> Any:
    """Equation (3.7) of the paper: c_n exp(λ_n elapsed) for the modes kept, and nothing else.

    The paper's weights are 1 up to N_ε. Its source terms are in `loads`, and were taken out of the
    coefficients. Any map onto the coefficients may stand in for them.
    """
    kept = len(weights)
    return diags_array(weights * np.exp(rates[:kept] * elapsed)) @ coefficients[:kept]


def linear_start(posterior: Posterior, cutoff: Cutoff, filter_: str) -> InitialState:
    """Fit the modes at the first reading, and take those that the filter passes back."""
    observed = posterior.observed
    refuse_overflow(observed.rates[cutoff.kept - 1] * bool(cutoff.kept), observed.lag)
    refuse_blind(observed)
    weights = FILTERS[filter_](observed, cutoff)
    if cutoff.regularised:
        assert isinstance(posterior, DensePosterior)
        return posterior.mean(None if cutoff.cautious and filter_ == "sharp" else weights, filter_)
    # Modes that are dropped are still fitted, so that they do not leak into those kept.
    # On a grid, more of them add next to no noise.
    all_of_them = filter_ != "sharp" or issparse(observed.r_factor)
    wanted = observed.numerical_rank if all_of_them else max(cutoff.kept, posterior.significant, 1)
    fitted = min(observed.next_stop(wanted), observed.numerical_rank)
    fit = observed.inverse(max(fitted, cutoff.kept))
    weights = weights[: fit.shape[0]]
    gain = (
        cut_off_projection(fit, observed.rates, observed.lag, weights)
        if len(weights)
        else np.eye(0)
    )
    free = posterior.amounts @ observed.forcing.shapes
    free[: len(weights)] += gain @ observed.data[: gain.shape[1]]
    return InitialState(free, gain, np.pad(weights, (0, observed.count - len(weights))), filter_)


def refuse_blind(observed: Observation) -> None:
    """Raise if the readings cannot tell the temperature level."""
    if (
        np.abs(observed.r_factor.diagonal() / observed.ideal)[: observed.level_modes] < _BLIND
    ).any():
        raise InputError(
            "the readings cannot determine the temperature level: each separate piece of the "
            "body needs a reading that is not on a held wall"
        )
