"""What the user says of the errors, and what the data add."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import non_negative, positive
from twoslab_fem.model.readings import Readings
from twoslab_fem.projection.measured import typical_sigma
from twoslab_fem.projection.observe.observation import Observation

# A start may well vary this many times more than the data do. Modes are sought no further.
_PLAUSIBLE = 10


@dataclass(frozen=True)
class NoiseLevel:
    """What the user knows. `twoslab_fem.backward` defines the fields."""

    sigma: float | None = None
    epsilon: float | None = None
    gradient_bound: float | None = None

    @classmethod
    def checked(
        cls, data: object, sigma: float | None, epsilon: float | None, gradient_bound: float | None
    ) -> "NoiseLevel":
        """Check the arguments, and take in the readings' own sigma."""
        each = data.sigma if isinstance(data, Readings) else None
        if sum(level is not None for level in (epsilon, sigma, each)) > 1:
            raise InputError(
                "the noise is given twice: use one of epsilon, sigma, and a sigma per reading"
            )
        sigma = sigma if each is None else typical_sigma(each)
        if gradient_bound is not None and epsilon is None and sigma is None:
            raise InputError("an error bound needs the noise level too: give epsilon or sigma")
        return cls(
            None if sigma is None else positive("sigma", sigma),
            None if epsilon is None else positive("epsilon", epsilon),
            None if gradient_bound is None else non_negative("gradient_bound", gradient_bound),
        )

    def per_reading(self, volume: float) -> float | None:
        """Return the standard deviation of a reading, if it was given in either way."""
        return self.sigma if self.epsilon is None else self.epsilon / volume**0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Errors(ABC):
    """What the posterior says of the data's errors, in either form.

    Attributes:
        observed: The observation, less `amounts` of the loads' shapes.
        stated: What the user said.
        white_noise: The white noise of a reading: as stated, unless the data show more.
        amounts: Those that the start holds, and that are not cut off.
        switched: Whether any of them stands out from its error.
        significant: How many modes stand above their errors.
        discrepancy: Its variance in each row of `observed`, if it is told by mode.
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

    def unexplained(self, free: Array) -> Array:
        """Return the rows of `observed`, less the start with these coefficients."""
        observed = self.observed
        own = (free - self.amounts @ observed.forcing.shapes)[: observed.count]
        return observed.data - observed.r_factor @ (own * observed.decay)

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
        """Of each row's error: noise and discrepancy together."""
        return self.white_noise**2 + self.discrepancy

    def reach(self, sigma: float) -> float:
        """Return the rate past which any plausible start has decayed into this noise."""
        observed = self.observed
        slowest = observed.rates[observed.level_modes] * bool(
            self.significant > observed.level_modes
        )
        ratio = max(_PLAUSIBLE * observed.spread * observed.size**0.5 / sigma, np.e)
        return float(slowest + np.log(ratio) / observed.lag) if observed.lag else np.inf
