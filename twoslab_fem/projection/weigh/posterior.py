"""What the data imply of the start and of their own errors, in either form."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.observation.noise import NoiseLevel
from twoslab_fem.observation.observation import Observation
from twoslab_fem.projection.bars import Bars
from twoslab_fem.projection.error_covariance import TruncationError
from twoslab_fem.projection.estimate import Cutoff, InitialState

PLAUSIBLE = 10
"""A start may well be this many times larger than the data. Modes are sought no further."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior(ABC):
    """The posterior of the statistical model, given an observation.

    Attributes:
        observed: The observation, less `amounts` of the loads' shapes.
        stated: What the user has stated of the noise.
        white_noise: The white noise of a reading: as stated, unless the data show more.
        amounts: Those of the loads' shapes in the start, which are not cut off.
        switched: Whether any of those amounts stands out from its error.
        significant: How many modes stand above their errors.
        discrepancy: The discrepancy's variance in each row of `observed`, if it is told by mode.
        discrepancy_size: Its root mean square over the readings.
        is_discrepant: Whether the posterior is sure that there is one.
    """

    observed: Observation
    stated: NoiseLevel
    white_noise: float
    amounts: Array
    switched: bool
    significant: int
    discrepancy: Array
    discrepancy_size: float
    is_discrepant: bool

    @abstractmethod
    def standardised(self, free: Array) -> tuple[Array, Array]:
        """Return the modes' design, and the data less this start, in rows of unit errors."""

    @abstractmethod
    def error_about(self, start: InitialState, cutoff: Cutoff) -> Bars:
        """Return the posterior's spread about an estimate, which need not be its mean."""

    def truncation_error(
        self, deviations: Array, variances: Array, pattern: Array | None
    ) -> TruncationError:
        """Return the error from detail that an estimate has cut off.

        Past the last mode, the `variances` are taken to fall as at a jump, by Weyl's law.
        """
        observed = self.observed
        has_more_modes = np.isfinite(observed.rates[-1])
        last = np.median(variances[-max(observed.count // 20, 1) :]) if has_more_modes else 0.0
        beyond = last * observed.weights.sum() * observed.modes.body.dimension
        return TruncationError(
            observed.forcing, deviations, observed.weights, float(beyond), pattern
        )

    def unexplained(self, free: Array) -> Array:
        """Return the rows of `observed`, less the start with these coefficients."""
        observed = self.observed
        modal = (free - self.amounts @ observed.forcing.shapes)[: observed.count]
        return observed.data - observed.r_factor @ (modal * observed.decay)

    @property
    def undisturbed_for(self) -> float:
        """For how long before the start the body is known to have obeyed the model."""
        return 0.0

    @property
    def sigma(self) -> float:
        """The noise of a reading, given or learnt."""
        observed = self.observed
        # Rows that stand for many modes do not have quite the noise of a reading.
        learnt = (
            observed.roughness if observed.noise_doubt and observed.roughness else self.white_noise
        )
        return max(self.given or learnt, observed.rounding)

    @property
    def given(self) -> float | None:
        """The user's noise level, for a reading."""
        return self.stated.per_reading(self.observed.modes.bulk.volume)

    @property
    def bound(self) -> float | None:
        """The user's bound on the norm of all the noise, in the units of the rows."""
        return self.stated.epsilon and self.stated.epsilon * self.observed.per_l2

    @cached_property
    def variance(self) -> Array:
        """The variance of each row's error: noise and discrepancy together."""
        return self.white_noise**2 + self.discrepancy

    def reach(self, sigma: float) -> float:
        """Return the rate past which any plausible start has decayed into this noise."""
        observed = self.observed
        slowest = observed.rates[observed.level_modes] * bool(
            self.significant > observed.level_modes
        )
        ratio = max(PLAUSIBLE * observed.spread * observed.size**0.5 / sigma, np.e)
        return float(slowest + np.log(ratio) / observed.lag) if observed.lag else np.inf
