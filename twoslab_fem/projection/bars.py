"""Error bars: the posterior's spread about the start that was returned."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis.location import Location
from twoslab_fem.projection.error_covariance import ErrorCovariance


@dataclass(frozen=True, eq=False)
class Bars:
    """The errors of a start.

    Attributes:
        noise: What white noise of the reading's size causes.
        unseen: What a regularised fit could not see.
        total: Noise, discrepancy and lost detail together.
        unseen_modes: Those that matter, but do not come through.
    """

    noise: ErrorCovariance
    unseen: ErrorCovariance
    total: ErrorCovariance
    unseen_modes: tuple[int, ...] = ()

    def variances(
        self, location: Location, elapsed: float, parts: Collection[str]
    ) -> dict[str, Array]:
        """Return the variance of each of these parts, as `ErrorBars` names them. Collective."""
        covariances = {"T_std": self.noise, "T_unseen": self.unseen, "T_error": self.total}
        return {part: covariances[part].variance(location.probe, elapsed) for part in parts}

    def draws(
        self, location: Location, elapsed: float, count: int, rng: np.random.Generator
    ) -> Array:
        """Return random errors with the variance of T_error, one row each. Collective."""
        return self.total.draws(location.probe, elapsed, count, rng)
