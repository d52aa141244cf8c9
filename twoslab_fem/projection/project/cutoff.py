"""The cut-off projection, and the least-squares fit that gives it its coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy.sparse import diags_array, issparse

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.projection.choose import Cutoff, refuse_overflow
from twoslab_fem.projection.observe.observation import Observation
from twoslab_fem.projection.priors import Detail
from twoslab_fem.projection.project.filters import FILTERS
from twoslab_fem.projection.weigh.dense import DenseErrors
from twoslab_fem.projection.weigh.errors import Errors

# A level that shows more weakly than this is not seen at all, but for rounding.
_BLIND = 1e-8
# The heat that the model lacks is tabulated at so many times, for records of a million rows.
_TABLE_TIMES = 300


@dataclass(frozen=True, eq=False)
class InitialState:
    """The recovered start, less the loads' part.

    Attributes:
        free: Its coefficients, of the modes and then of the residual modes.
        gain: The map from the first entries of the data to the first coefficients.
        resolution: The part of each true coefficient that comes through.
        filter: The name of the filter used.
        discrepancy_mean: Gives the coefficients of heat that the model lacks, a row for each time.
        detail: What a prior has added beyond the modes.
    """

    free: Array
    gain: Any
    resolution: Array
    filter: str
    discrepancy_mean: Callable[[Array], Array] | None = None
    detail: Detail | None = None

    def state(self, forcing: Forcing, times: Array, time_constant: float = 0.0) -> Array:
        """Return the coefficients at times since the start, less the loads', one row each."""
        decayed = self.free * forcing.decay(times, time_constant)
        return decayed + self.discrepancy_mean(times) if self.discrepancy_mean else decayed


def cut_off_projection(coefficients: Any, rates: Array, elapsed: float, weights: Array) -> Any:
    """Equation (3.7) of the paper: c_n exp(λ_n elapsed) for the modes kept, and nothing else.

    The paper's weights are 1 up to N_ε. Its source terms are in `loads`, and were taken out of the
    coefficients. Any map onto the coefficients may stand in for them.
    """
    kept = len(weights)
    return diags_array(weights * np.exp(rates[:kept] * elapsed)) @ coefficients[:kept]


def linear_start(errors: Errors, cutoff: Cutoff, filter_: str) -> InitialState:
    """Fit the modes at the first reading, and take those that the filter passes back."""
    observed = errors.observed
    refuse_overflow(observed.rates[cutoff.kept - 1] * bool(cutoff.kept), observed.lag)
    refuse_blind(observed)
    weights = FILTERS[filter_](observed, cutoff)
    if cutoff.regularised:
        assert isinstance(errors, DenseErrors)
        return _posterior_start(
            errors, None if cutoff.cautious and filter_ == "sharp" else weights, filter_
        )
    # Modes that are dropped are still fitted, so that they do not leak into those kept.
    # On a grid, more of them add next to no noise.
    all_of_them = filter_ != "sharp" or issparse(observed.r_factor)
    wanted = observed.numerical_rank if all_of_them else max(cutoff.kept, errors.significant, 1)
    fit = observed.inverse(
        max(min(observed.next_stop(wanted), observed.numerical_rank), cutoff.kept)
    )
    weights = weights[: fit.shape[0]]
    gain = (
        cut_off_projection(fit, observed.rates, observed.lag, weights)
        if len(weights)
        else np.eye(0)
    )
    free = errors.amounts @ observed.forcing.shapes
    free[: len(weights)] += gain @ observed.data[: gain.shape[1]]
    return InitialState(free, gain, np.pad(weights, (0, observed.count - len(weights))), filter_)


def _posterior_start(errors: DenseErrors, weights: Array | None, filter_: str) -> InitialState:
    """Return the posterior mean: whole, or its free modes alone under a filter's `weights`."""
    observed, gain, data = errors.observed, errors.gain, errors.posterior.data
    shapes, discrepancy_mean, resolution = observed.forcing.shapes, None, errors.resolution
    if weights is not None:
        kept = np.pad(weights, (0, observed.count - len(weights)))
        switched = shapes.T @ observed.forcing.amounts(gain)
        gain = switched + np.pad(kept, (0, len(gain) - observed.count))[:, None] * (gain - switched)
        resolution = kept * resolution
    elif observed.series:
        # The mean bends at the rows' times, and is smooth between them.
        even = np.linspace(0, observed.forcing.duration, _TABLE_TIMES)
        times = np.union1d(even, observed.series.times)
        discrepancy_mean = scipy.interpolate.make_interp_spline(
            times, errors.posterior.process_means(times), 1
        )
    return InitialState(errors.offset + gain @ data, gain, resolution, filter_, discrepancy_mean)


def refuse_blind(observed: Observation) -> None:
    """Raise if the readings cannot tell the temperature level."""
    if (
        np.abs(observed.r_factor.diagonal() / observed.ideal)[: observed.level_modes] < _BLIND
    ).any():
        raise InputError(
            "the readings cannot determine the temperature level: each separate piece of the "
            "body needs a reading that is not on a held wall"
        )
