"""The statistical model of frames: each term's covariance over time, in bands of waves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.engines.analytic.face import Face
from twoslab_fem.inference.hyperpriors import hyperprior
from twoslab_fem.inference.terms import Hyperparameter, Spectrum, matern_smooth
from twoslab_fem.observation.film.pixels import Samples

Priors = dict[str, tuple[Hyperparameter, ...]]
Thetas = Mapping[str, Array]
"""Each term's hyperparameters, by its name."""
START, FACE, BACKGROUND, DISCREPANCY = "start", "face", "background", "discrepancy"
LEVEL, CORRELATED, DRIFT = "level", "correlated noise", "drift"
HEAT = (START, FACE)
"""The terms that obey the heat equation."""
TEMPERATURE = (*HEAT, BACKGROUND, DISCREPANCY, LEVEL)
"""Those that belong in the result. The others are the camera's."""
# A heat term begins with the four hyperparameters of its spectrum. Then comes any age or loss.
_SPECTRUM = 4
# The ages of heat that came through the face, in their deviations, and the share of each.
_AGES = np.linspace(-2.4, 2.4, 7)
_SHARES = np.exp(-(_AGES**2) / 2) / np.exp(-(_AGES**2) / 2).sum()


@dataclass(frozen=True)
class Scales:
    """What sets the priors.

    Attributes:
        variation: The root-mean-square variation of the frames.
        level: The deviation of their level.
        noise: A first estimate of a reading's.
        lag: The time to the first frame.
        first: That, or the time between the first two if that is longer.
        last: The time to the last.
        has_loss: Whether the case gives the body a loss of its own.
    """

    variation: float
    level: float
    noise: float
    lag: float
    first: float
    last: float
    has_loss: bool

    @property
    def is_sequence(self) -> bool:
        """Whether there are several frames, some of which may be hidden."""
        return self.last > self.lag


def with_exact_rates(thetas: Thetas) -> Thetas:
    """Return these hyperparameters, but with no error in the rate of each mode."""
    return {n: np.r_[theta[:-1], -np.inf] if n in HEAT else theta for n, theta in thetas.items()}


def added_loss(thetas: Thetas) -> float:
    """Return the rate of a loss that the case lacks, times the time to the last frame."""
    return float(thetas[START][_SPECTRUM:-1].sum())


def nuisances(by_term: Mapping[str, Any]) -> Any:
    """Pick out any hyperparameter that imitates a body's parameters, as a list of one or none.

    In a block it is the age of the heat, and in a plate a loss that the case lacks. `by_term` may
    hold the hyperparameters' values, their deviations or their priors.
    """
    return by_term[FACE if FACE in by_term else START][_SPECTRUM:-1][:1]


def with_nuisance_moved(thetas: Thetas, change: float) -> Thetas:
    """Return these hyperparameters, but with the one that `nuisances` picks changed."""
    name = FACE if FACE in thetas else START
    return {**thetas, name: thetas[name] + change * np.eye(len(thetas[name]))[_SPECTRUM]}


def band_ends(count: int, width: float) -> Array:
    """Cut waves into bands that span this part of their number; the first ones stand alone."""
    ends = np.geomspace(1, count, int(np.log(count) / width) + 2)
    return np.unique(np.r_[0, ends.round().astype(int)])


class Terms:
    """The terms, in bands of a face's waves.

    Attributes:
        counts: The number of waves in each band.
        rates: Their mean rate.
        priors: Each term's hyperparameters, by its name.
    """

    def __init__(self, face: Face, ends: Array, depths: int, scales: Scales, rows: Samples) -> None:
        self.counts, self._scales, self.rows = np.diff(ends), scales, rows
        self.rates = np.add.reduceat(face.rates, ends[:-1]) / self.counts
        apart = face.rates - np.repeat(self.rates, self.counts)
        self._spread = (np.add.reduceat(apart**2, ends[:-1]) / self.counts)[:, None]
        self.depth = face.depth(self.rates, depths)
        # A wave's number is in proportion to its rate, and stays the same when the body changes.
        self._places = (ends[:-1] + ends[1:]) / 2 / ends[-1]
        deeper = (self.depth.rates - self.depth.rates[:, :1]) / np.ptp(face.rates)
        self._places_in_depth = self._places[:, None] + deeper
        self._decays = lru_cache(6)(self._decay)
        self.priors = _priors(scales, len(rows.times), depths > 1)
        # The sign of a mode is a matter of rounding, so each is made positive on the face.
        self._signs = np.where(self.depth.values(rows.depth) < 0, -1, 1)
        self._entry = self._signs * self.depth.values(rows.depth)
        self._uniform = self._signs[0] * self.depth.uniform()
        self._terms: dict[str, Callable[[Array, Samples, Samples], Array]] = {
            START: partial(self._heat, START),
            FACE: partial(self._heat, FACE),
            BACKGROUND: self._background,
            DISCREPANCY: self._discrepancy,
            LEVEL: self._level,
            CORRELATED: self._correlated,
            DRIFT: self._drift,
        }

    def formula(self, name: str, theta: Array) -> Array:
        """Return a term's covariance between the rows; or for the heat, its `columns`."""
        if name in HEAT:
            return self.columns(name, theta, self.rows)
        return self._terms[name](theta, self.rows, self.rows)

    def covariance(
        self, thetas: Thetas, first: Samples, second: Samples, names: tuple[str, ...] | None = None
    ) -> Array:
        """Return the covariance of the named terms, or of all: [band, first, second]."""
        total = np.zeros((len(self.counts), len(first.times), len(second.times)))
        for name in (name for name in self.priors if name in thetas and name in (names or thetas)):
            total += self._terms[name](thetas[name], first, second)
        return total

    def columns(self, name: str, theta: Array, samples: Samples) -> Array:
        """Return what independent unit variables give in a `HEAT` term: [band, sample, variable].

        Each mode's rate has a random error. The logarithm of its relative size ends `theta`.
        """
        loss = added_loss({START: theta}) / self._scales.last if name == START else 0.0
        decay, slope = self._decays(samples, loss)
        scale = np.hypot(self.depth.rates, 1 / self._scales.last)
        slope = slope * np.sqrt(self._spread + (np.exp(theta[-1]) * scale) ** 2)[:, None]
        if name == FACE:
            states = self._came_through(theta[:-1])
            return np.concatenate([decay @ states, slope @ states], axis=2)
        counts = np.broadcast_to(self.counts[:, None], self._places_in_depth.shape)
        sizes = _spectrum(theta[:_SPECTRUM], self._places_in_depth, counts)[:, None] ** 0.5
        level = np.zeros((*decay.shape[:2], 1))
        level[0, :, 0] = self._scales.level * self._decays(samples, 0.0)[0][0] @ self._uniform
        return np.concatenate([decay * sizes, slope * sizes, level], axis=2)

    def _heat(self, name: str, theta: Array, first: Samples, second: Samples) -> Array:
        left = self.columns(name, theta, first)
        right = left if second is first else self.columns(name, theta, second)
        return left @ right.swapaxes(1, 2)

    def _came_through(self, theta: Array) -> Array:
        """Return the modes' coefficients for heat that came in through the filmed face.

        Its ages are log-normal. They hold the same picture, but for a part that each has by itself.
        The picture has an even part, of a size of its own.
        """
        *spectrum, age, spread, apart, even = theta
        ages = np.exp(age + np.exp(spread) * _AGES)
        states = self._entry[:, :, None] * _faded(self.depth.rates[:, :, None] * ages)
        # Each age gives the same mean temperature on the face, when the frames begin.
        later = self._entry[0] * _faded(self.depth.rates[0] * self._scales.first)
        states /= np.maximum(later @ states[0], 1e-30)
        mixing = np.column_stack([_SHARES, np.exp(apart) * np.diag(_SHARES**0.5)])
        variances = self._variances(np.array(spectrum)) + self._in_level(np.array([even]))
        return variances**0.5 / np.hypot(1, np.exp(apart)) * states @ mixing

    def _background(self, theta: Array, first: Samples, second: Samples) -> Array:
        """A picture that does not change."""
        return self._variances(theta) * np.ones((len(first.times), len(second.times)))

    def _discrepancy(self, theta: Array, first: Samples, second: Samples) -> Array:
        """Heat that the model lacks: Matérn's process in ln t, which fades as a power of t."""
        left, right = self._log_times(first)[:, None], self._log_times(second)
        correlation = matern_smooth(np.abs(left - right) / np.exp(theta[-2]))[0]
        return self._variances(theta[:-2]) * np.exp(-theta[-1] * (left + right)) * correlation

    def _level(self, theta: Array, first: Samples, second: Samples) -> Array:
        """A smooth change of the level, such as a loss or a camera that warms up."""
        apart = np.abs(self._log_times(first)[:, None] - self._log_times(second))
        return self._in_level(theta) * matern_smooth(apart)[0]

    def _correlated(self, theta: Array, first: Samples, second: Samples) -> Array:
        """Noise that neighbouring pixels share, and no two frames. Each row has its own size."""
        return self._variances(theta[:3]) * np.diag(np.exp(2 * theta[3:]) / first.frames)

    def _drift(self, theta: Array, first: Samples, second: Samples) -> Array:
        """An offset of whole rows: a random walk, which takes a jump at a recalibration."""
        rows = np.arange(len(first.times))
        return self._in_level(theta) * np.minimum.outer(rows, rows)

    def _in_level(self, theta: Array) -> Array:
        return np.where(np.arange(len(self.counts)) == 0, np.exp(2 * theta[0]), 0)[:, None, None]

    def _log_times(self, samples: Samples) -> Array:
        return np.log1p((samples.times * samples.weights).sum(axis=1) / self._scales.first)

    def _variances(self, theta: Array) -> Array:
        return _spectrum(theta, self._places, self.counts)[:, None, None]

    def _decay(self, samples: Samples, loss: float) -> tuple[Array, Array]:
        """Return what each mode gives [band, sample, mode], and the slope of that by its rate."""
        nodes = _faded(samples.times[:, :, None] * (self.depth.rates[:, None, None] + loss))
        shapes = self._signs * self.depth.values(samples.depth)
        nodes *= samples.weights[:, :, None] * shapes[:, None, None]
        return nodes.sum(axis=2), -(nodes * samples.times[:, :, None]).sum(axis=2)


def _faded(exponents: Array) -> Array:
    """Return e^−x. Numbers near underflow are slow."""
    return np.exp(-np.minimum(exponents, 100))


def _spectrum(theta: Array, places: Array, counts: Array) -> Array:
    """Return variances ∝ (x + x₀)^−s e^(−γx) that add up to a², from ln x₀, ln a, ln s, ln γ."""
    spectrum = Spectrum((), places.ravel() + np.exp(theta[0]), counts.ravel())
    variances, _ = spectrum.variances(np.r_[theta[1], np.exp(theta[2]), theta[3:]])
    return variances.reshape(places.shape)


def _priors(scales: Scales, rows: int, is_block: bool) -> Priors:
    """Return the terms that these frames can tell apart, each with its hyperparameters' priors."""
    size, knee = np.log(scales.variation), hyperprior("knee")
    heat = knee, hyperprior("size", size), hyperprior("heat power"), hyperprior("heat smoothness")
    error = knee, hyperprior("error size", size), hyperprior("error power")
    rate_error = hyperprior("rate error")
    priors: Priors = {
        START: (*heat, rate_error),
        DISCREPANCY: (*error, hyperprior("time scale"), hyperprior("fading")),
    }
    if is_block:
        suffix = "" if scales.is_sequence else ", one frame"
        age = hyperprior("age", np.log(scales.first))
        ages = hyperprior("spread of ages" + suffix), hyperprior("difference of ages" + suffix)
        priors[FACE] = (*heat, age, *ages, hyperprior("size", size), rate_error)
    elif scales.is_sequence and not scales.has_loss:
        priors[START] = (*heat, hyperprior("missing loss"), rate_error)
    if scales.is_sequence:
        priors[BACKGROUND] = error
        priors[LEVEL] = (hyperprior("level change", size),)
        priors[CORRELATED] = (*error, *[hyperprior("row size")] * rows)
        priors[DRIFT] = (replace(hyperprior("drift", np.log(scales.noise)), first=size - 3),)
    return priors
