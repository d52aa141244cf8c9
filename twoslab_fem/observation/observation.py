"""A measurement reduced to a small triangular least-squares problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import eye_array, issparse

from twoslab_fem.arrays import ROUNDING, Array, decayed
from twoslab_fem.basis import Basis
from twoslab_fem.basis.modes import repeats_previous
from twoslab_fem.loads.forcing import Forcing

CLEAR = 0.1
"""Modes are told apart if any mix of them shows this strongly, beside evenly spread readings."""
ROUGHLY = 0.3
"""The doubt in a noise level that is not a plain least-squares residual."""
States = Callable[[Array, float], Array]
"""Takes times, and a sensor's time constant, to the coefficients that it feels: one row each."""
# With fewer readings to spare, their scatter is uncertain by over a fifth.
_LEAST_SPARE = 12
# The mean of fewer squares is often far too low, which no log-normal prior allows for.
_LEAST_FREEDOM = 4
# The slowest mode is fitted freely if going back multiplies it by e at most.
_FREE_GROWTH = 1.0


@dataclass(frozen=True, eq=False)
class Series:
    """A few sensors' readings, averaged into rows over stretches of time.

    Attributes:
        system: One row each: the modes, the loads' shapes, and the data.
        times: Each row's mean time since the start.
        unit: The rows that a temperature of one gives.
        shapes: Those that each mode (column) would give if it did not decay.
        residual: Those that each residual mode (column) gives, if it has the size one at the start.
    """

    system: Array
    times: Array
    unit: Array
    shapes: Array
    residual: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Observation:
    """`r_factor` @ c ≈ `data`, where c holds the modal coefficients at the first reading.

    Noise of one unit on each reading is noise of one unit on each entry of `data`. Because the
    matrix is triangular, its leading block is the problem for the first modes alone.

    Attributes:
        forcing: The loads' response, which has been taken out.
        lag: The time from the start to the first reading.
        size: The number of readings.
        r_factor: R of the design matrix's QR factorisation, dense or sparse.
        columns: Qᵀ times each of the loads' shapes, and last the data.
        leftover: The triangular factor of what no mode explains in those columns.
        ideal: The norm that each mode's column would have if the readings covered the body evenly.
        rounding: The least noise that the data can have, from rounding or from quadrature.
        roughness: The noise that fine detail alone shows, which a wrong model does not disturb.
        per_l2: The largest norm of noise, in these units, per unit of its L2 norm.
        misfit: Takes a state over time to the data less the model; None for a field.
        reduce: Takes other values at the same points, one row each, to their `data`.
        series: The readings by sensor, if a few were read at several times.
        r_inverse: Of `r_factor`, if that is known to tell all modes apart.
        counts: How many true modes each row stands for.
        pooled: So many neighbouring rows share their energy by chance, and count only together.
        noise_doubt: The part by which the noise in the rows may differ from what is left over.
    """

    forcing: Forcing
    lag: float
    size: int
    r_factor: Any
    columns: Array
    leftover: Array
    ideal: Array
    rounding: float
    per_l2: float
    roughness: float | None = None
    misfit: Callable[[States], Array] | None = None
    reduce: Callable[[Array], Array] | None = None
    series: Series | None = None
    r_inverse: Any = None
    counts: Array
    pooled: int = 1
    noise_doubt: float = 0.0

    @property
    def modes(self) -> Basis:
        """The modes, followed by the run's residual modes."""
        return self.forcing.modes

    @property
    def has_ritz_rows(self) -> bool:
        """Whether the rows are Ritz vectors, which stand for many modes each."""
        return bool(self.counts.max() > 1)

    @property
    def data(self) -> Array:
        """Qᵀ times the readings."""
        return self.columns[:, -1]

    @property
    def dense(self) -> Array:
        """The triangle, as a dense matrix."""
        return self.r_factor.toarray() if issparse(self.r_factor) else self.r_factor

    @property
    def rest(self) -> float:
        """The sum of squares that no mode explains."""
        return float(self.leftover[:, -1] @ self.leftover[:, -1])

    @property
    def count(self) -> int:
        """The number of modes."""
        return len(self.modes)

    @property
    def weights(self) -> Array:
        """What the square of each row's coefficient adds to the body's mean square."""
        return self.counts / self.modes.bulk.heat_capacity

    @cached_property
    def rates(self) -> Array:
        """The eigenvalues, and then the next one."""
        return np.append(self.modes.eigenvalues, self.modes.next_eigenvalue)

    @cached_property
    def decay(self) -> Array:
        """What is left of each mode at the first reading."""
        return decayed(self.rates[:-1] * self.lag)

    @property
    def zero_modes(self) -> int:
        """How many modes never decay: one for each insulated piece."""
        return int((self.modes.eigenvalues == 0).sum())

    @cached_property
    def level_modes(self) -> int:
        """How many of the first modes set the temperature level, and are never held back."""
        slow = self.rates[0] * self.lag <= _FREE_GROWTH
        return self.next_stop(max(int(slow), self.zero_modes))

    @cached_property
    def misfits(self) -> Array:
        """The residual sum of squares when the first 0, 1, 2, ... modes are fitted."""
        return self.rest + np.append(np.cumsum(self.data[::-1] ** 2)[::-1], 0)

    @cached_property
    def spread(self) -> float:
        """The root-mean-square variation of the readings about their level."""
        about_level = self.misfits[self.zero_modes]
        return (about_level / self.size) ** 0.5

    @cached_property
    def variation(self) -> float:
        """The readings' variation about the modes that set the level, to compare a start with."""
        about_level = (self.misfits[self.level_modes] / self.size) ** 0.5
        return max(about_level, self.rounding)

    @property
    def scatter(self) -> float | None:
        """The noise that is left when all modes are fitted, if enough readings are to spare."""
        spare = self.size - self.counts.sum()
        return float(self.rest / spare) ** 0.5 if spare >= _LEAST_SPARE else None

    @cached_property
    def skin_amounts(self) -> Array:
        """The amounts of the loads' shapes that best fit what no mode explains.

        A quench leaves much of itself past the last mode, and that is no noise. No shape is taken
        to be larger than the data, so one that the modes hold but for rounding gets no amount.
        """
        norms = np.linalg.norm(np.vstack([self.columns, self.leftover]), axis=0) + 1e-300
        ridge = np.diag(norms[:-1] / norms[-1] * (self.rest / self.size) ** 0.5)
        design, data = np.vstack([self.leftover[:, :-1], ridge]), self.leftover[:, -1]
        scaled = np.linalg.lstsq(design / norms[:-1], np.pad(data, (0, len(ridge))), rcond=None)[0]
        return scaled / norms[:-1]

    @property
    def noise_estimate(self) -> tuple[float, float] | None:
        """The white noise, and the part by which that is in doubt, if the readings tell it."""
        if (spare := self.size - self.counts.sum()) < _LEAST_FREEDOM and not self.roughness:
            return None
        if self.series and self.roughness:
            # A sensor's drift is in the scatter, but not between one reading and the next.
            return self.roughness, ROUGHLY
        spare, rest = max(spare, 1), self.less_shapes(self.skin_amounts).rest
        return (rest / spare) ** 0.5, max((2 * spare) ** -0.5, self.noise_doubt)

    @cached_property
    def stops(self) -> Array:
        """The numbers of modes, from 0, at which a cut-off splits no repeated eigenvalue."""
        return np.flatnonzero(~repeats_previous(self.rates))

    def next_stop(self, count: float) -> int:
        """Round a number of modes up to a stop, or down to the last one."""
        return int(self.stops[np.searchsorted(self.stops[:-1], count)])

    @cached_property
    def numerical_rank(self) -> int:
        """How many of the first modes the readings tell apart."""
        if self.r_inverse is not None:
            return self.count
        observed = self.r_factor / self.ideal
        weak = np.flatnonzero(np.abs(np.diag(observed)) < CLEAR)
        low, high = 0, int(weak[0]) if len(weak) else self.count
        trial = high
        while low < high:
            good = np.linalg.svd(observed[:trial, :trial], compute_uv=False)[-1] >= CLEAR
            low, high = (trial, high) if good else (low, trial - 1)
            trial = (low + high + 1) // 2
        return low

    def inverse(self, count: int) -> Any:
        """Return the plain least-squares map from the first `count` data to as many modes."""
        if self.r_inverse is not None:
            return self.r_inverse[:count, :count]
        if not count:
            return np.eye(0)
        return solve_triangular(self.r_factor[:count, :count], np.eye(count))

    def significant(self, variance: Array | float) -> int:
        """Count the modes that stand above the errors, by the Bayesian information criterion."""
        gains = self.data**2 / variance - (self.counts - 1)
        penalty = np.log(self.size) * np.sqrt(self.counts)
        return int(np.argmax(np.cumsum(np.r_[0, gains - penalty])))

    def less_shapes(self, amounts: Array) -> "Observation":
        """Take these amounts of the loads' shapes out of the data."""
        if not amounts.any():
            return self

        def shifted(matrix: Array) -> Array:
            shapes = matrix[:, -1 - len(amounts) : -1]
            return np.column_stack([matrix[:, :-1], matrix[:, -1] - shapes @ amounts])

        series = self.series and replace(self.series, system=shifted(self.series.system))
        changed = {"columns": shifted(self.columns), "leftover": shifted(self.leftover)}
        return replace(self, series=series, **changed)  # type: ignore[arg-type]


def rounding_of(norm: Any, data: Array) -> float:
    """Return the noise that rounding leaves in data that came from values of this norm."""
    return max(ROUNDING * float(max(norm, np.linalg.norm(data))), 1e-100)


def projected(
    forcing: Forcing,
    lag: float,
    *,
    size: int,
    scale: float,
    data: Array,
    rest: float,
    rounding: float,
    per_l2: float,
) -> Observation:
    """Return the observation whose `data` are the coefficients times `scale`, with no leak.

    `rest` is the norm of what no mode explains.
    """
    count, shapes = len(forcing.modes), forcing.shapes_at(lag)
    return Observation(
        forcing=forcing,
        lag=lag,
        size=size,
        r_factor=scale * eye_array(count, format="csr"),
        r_inverse=eye_array(count, format="csr") / scale,
        columns=np.column_stack([scale * shapes[:, :count].T, data]),
        leftover=np.append(np.zeros(len(shapes)), rest)[None],
        ideal=np.full(count, scale),
        counts=np.ones(count),
        noise_doubt=ROUGHLY,
        rounding=rounding,
        per_l2=per_l2,
    )
