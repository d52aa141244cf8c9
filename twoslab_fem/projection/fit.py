"""A measurement reduced to a small triangular least-squares problem."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from twoslab_fem.arrays import Array
from twoslab_fem.modes import repeats_previous

_CLEAR = 0.1


@dataclass(frozen=True, eq=False)
class Fit:
    """`triangle` @ c ≈ `data`, where c holds the modal coefficients at the first reading.

    Noise of one unit on each reading is noise of one unit on each entry of `data`. Because the
    matrix is triangular, its leading block is the problem for the first modes alone.

    Attributes:
        rates: The eigenvalues, and then the next one.
        lag: The time from the start to the first reading.
        triangle: R of the design matrix's QR factorisation.
        data: Qᵀ times the readings.
        rest: The sum of squares that no mode explains.
        size: The number of readings.
        ideal: The norm that each column would have if the readings covered the body evenly.
        floor: The least noise that the data can have, from rounding or from quadrature.
    """

    rates: Array
    lag: float
    triangle: Array
    data: Array
    rest: float
    size: int
    ideal: Array
    floor: float

    @property
    def count(self) -> int:
        """The number of modes."""
        return len(self.data)

    @cached_property
    def decay(self) -> Array:
        """What is left of each mode at the first reading; never so little that it underflows."""
        return np.exp(-np.minimum(self.rates[:-1] * self.lag, 200))

    @cached_property
    def level_modes(self) -> int:
        """How many of the first modes set the temperature level, and are never held back."""
        return self.whole(max(1, int((self.rates[:-1] == 0).sum())))

    @cached_property
    def misfits(self) -> Array:
        """The residual sum of squares when the first 0, 1, 2, ... modes are fitted."""
        return self.rest + np.append(np.cumsum(self.data[::-1] ** 2)[::-1], 0)

    @cached_property
    def spread(self) -> float:
        """The root-mean-square variation of the readings about their level."""
        return float(np.sqrt(self.misfits[int((self.rates[:-1] == 0).sum())] / self.size))

    @cached_property
    def stops(self) -> Array:
        """The numbers of modes at which a cut-off splits no repeated eigenvalue."""
        return np.flatnonzero(~repeats_previous(self.rates))[1:]

    def whole(self, count: int) -> int:
        """Round a number of modes up to a stop, or down to the last one."""
        return int(self.stops[np.searchsorted(self.stops[:-1], count)])

    @cached_property
    def clear(self) -> int:
        """How many of the first modes the readings tell apart.

        Any mix of them shows at least a tenth as strongly as with evenly spread readings.
        """
        seen = self.triangle / self.ideal
        weak = np.flatnonzero(np.abs(np.diag(seen)) < _CLEAR)
        low, high = 0, int(weak[0]) if len(weak) else self.count
        trial = high
        while low < high:
            good = np.linalg.svd(seen[:trial, :trial], compute_uv=False)[-1] >= _CLEAR
            low, high = (trial, high) if good else (low, trial - 1)
            trial = (low + high + 1) // 2
        return low

    def significant(self, sigma: float) -> int:
        """Count the modes above the noise, by the Bayesian information criterion."""
        penalty = max(np.log(self.size), 6) * np.arange(self.count + 1)
        return int(np.argmin((self.misfits - self.rest) / sigma**2 + penalty))

    def reach(self, sigma: float) -> float:
        """The rate past which a mode ten times the size of the data has decayed into the noise."""
        ratio = max(10 * self.spread * self.size**0.5 / sigma, np.e)
        return float(np.log(ratio) / self.lag) if self.lag else np.inf

    def coefficients(self, count: int) -> Array:
        """Fit the first modes by plain least squares."""
        return solve_triangular(self.triangle[:count, :count], self.data[:count])
