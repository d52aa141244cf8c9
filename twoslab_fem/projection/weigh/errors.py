"""What the user says of the errors, and what the data add."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import non_negative, positive
from twoslab_fem.model.readings import Readings
from twoslab_fem.projection.observe.observation import Observation
from twoslab_fem.projection.weigh.envelope import PLAUSIBLE, Prior, learn_prior
from twoslab_fem.projection.weigh.spectrum import Spectrum
from twoslab_fem.projection.weigh.switches import Switches

# Modes past the signal that must be seen too, or their absence proves nothing: a part, and a
# number.
_MARGIN, _LEAST_MARGIN = 0.25, 4


@dataclass(frozen=True)
class Stated:
    """What the user knows. `twoslab_fem.backward` defines the fields."""

    sigma: float | None = None
    epsilon: float | None = None
    gradient_bound: float | None = None

    @classmethod
    def checked(
        cls, data: object, sigma: float | None, epsilon: float | None, gradient_bound: float | None
    ) -> "Stated":
        """Check the arguments, and take in the readings' own sigma."""
        each = data.sigma if isinstance(data, Readings) else None
        if sum(level is not None for level in (epsilon, sigma, each)) > 1:
            raise InputError(
                "the noise is given twice: use one of epsilon, sigma, and a sigma per reading"
            )
        sigma = sigma if each is None else float(np.mean(each**-2.0) ** -0.5)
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


@dataclass(frozen=True, eq=False)
class Errors:
    """The data's errors, and the signal that stands above them.

    Attributes:
        system: The observation, with rows whose errors are independent.
        stated: What the user said.
        sigma: The noise of a reading, given or estimated.
        least: The least error that any row has: `sigma`, unless the data show more.
        spectrum: Each row's split into model error and signal.
        white: Takes unit noise on the readings to the rows; None for the identity.
        drift: Each sensor's slow error, as a root mean square; empty if there is none.
        switches: How the loads stood before the start.
    """

    system: Observation
    stated: Stated
    sigma: float
    least: float
    spectrum: Spectrum
    white: Array | None
    drift: Array
    switches: Switches = None  # type: ignore[assignment]

    @property
    def given(self) -> float | None:
        """The user's noise level, for a reading."""
        return self.stated.per_reading(self.system.modes.bulk.volume)

    @property
    def bound(self) -> float | None:
        """The user's bound on the norm of all the noise, in the system's units."""
        return self.stated.epsilon and self.stated.epsilon * self.system.per_l2

    @cached_property
    def variance(self) -> Array:
        """Of each row's error: noise and model error together."""
        return self.least**2 + self.spectrum.floor

    @cached_property
    def significant(self) -> int:
        """How many modes stand above their errors."""
        if self.spectrum.floor.any():
            return int(np.flatnonzero(self.spectrum.share > 0.5).max(initial=-1)) + 1
        return self.system.significant(self.variance)

    @property
    def underdetermined(self) -> bool:
        """Whether the readings fail to tell apart the modes that hold the signal."""
        needed = (1 + _MARGIN) * self.significant + _LEAST_MARGIN
        return self.system.clear < min(needed, self.system.count)

    @cached_property
    def prior(self) -> Prior:
        """The likely size of each mode at the start, for fits that need regularising."""
        return learn_prior(self.system, self.variance)

    def reach(self, sigma: float) -> float:
        """Return the rate past which any plausible start has decayed into this noise."""
        system = self.system
        slowest = system.rates[system.level_modes] * bool(self.significant > system.level_modes)
        ratio = max(PLAUSIBLE * system.spread * system.size**0.5 / sigma, np.e)
        return float(slowest + np.log(ratio) / system.lag) if system.lag else np.inf
