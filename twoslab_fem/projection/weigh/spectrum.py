"""Splitting the coefficients' energy into noise, model error and signal.

Signal has decayed like exp(−λ lag), on top of a falling envelope. A wrong model or filtered noise
leaves a floor that falls like a power of λ. Both sit in a few modes of any band of rates, so the
likelihood is that of each band's energy, with few degrees of freedom. The result is the average
over a grid of envelopes and floors.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp, softmax

from twoslab_fem.arrays import Array
from twoslab_fem.projection.observe.observation import Observation
from twoslab_fem.projection.weigh.envelope import PLAUSIBLE, implausibility

# A band spans this much of λ × lag, and of ln λ, at most: the amplification varies little in it.
_BAND_GROWTH, _BAND_LOG = 0.25, 0.35
# Envelopes λ^−s exp(−γ λ / λ_last): from white through jumps and kinks to smooth bumps.
_ENVELOPES = list(product((0, 1, 2, 4), (0, 3, 8, 20)))
# The natural logarithm of the start's variance over the data's.
_LEVELS = np.r_[-40:16:1.0, 16:76:4.0]
# Chances that a band's signal is there, faint or absent: in a general start, in a symmetric one,
# and in a periodic one. Then the log odds of those.
_PRESENT = np.array([[0.97, 0.015, 0.015], [0.5, 0.25, 0.25], [0.05, 0.01, 0.94]])
_PRESENT_ODDS = np.array([0.0, -2, -2])
# The chance that a band holds the floor, which in 2D and 3D often sits in one family of modes.
_CROWDED = (1.0, 0.3)
# What is left in a band that symmetry has emptied.
_FAINT = 1e-4
# Floors λ^−p: 0 for correlated noise, ½ to 1 for jumps, and more for kinks and smoother faults.
_FLOOR_POWERS = (0, 0.5, 1, 1.5, 2, 3)
# Model error builds up over the run, so it stops growing towards modes with less λ × lag than this.
_BUILD_UP = 2.0
# Model error above this part of the data's variation needs evidence, as a large start does.
_USUAL_ERROR = 0.03
_FLOOR_STEPS = 2.0 ** np.arange(-2, 3)
# Degrees of freedom in a band at most, of the signal and of the floor.
_SIGNAL_FREEDOM, _FLOOR_FREEDOM = 4, 4
# And of the noise, which is never white to better than a tenth.
_NOISE_FREEDOM = 200
# The log odds against a floor, before the data are seen.
_DOUBT = 3.5
# Only past this λ × lag can a power be told from the decay.
_TELLING_GROWTH = 3.0
# The slowest modes follow no envelope, and need none: those below this part of the last one that
# stands out, and below this λ × lag, are taken as signal.
_SLOW_PART, _SLOW_GROWTH = 1 / 8, 0.4
# A floor shows in at least this many bands, each so many deviations above the noise. A lone peak is
# a wave.
_LEAST_BANDS, _STANDS = 4, 5
# The floors that a coarse search finds likeliest, and that are then averaged.
_FINALISTS = 3


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What each mode's entry of the data is made of.

    Attributes:
        floor: The variance of its model error.
        share: The part of its square that is expected to be signal.
        start: The expected square of its coefficient at the start.
        odds: The log odds that there is a floor at all.
    """

    floor: Array
    share: Array
    start: Array
    odds: float


class _Bands:
    """The bands' mean energies, in units of the noise, and what each envelope would put there."""

    def __init__(self, seen: Observation, sigma: float, first: int, last: float) -> None:
        rates, rows = seen.rates[first:-1], min(seen.count, seen.size) - first
        place = rates * seen.lag / _BAND_GROWTH + np.log(rates) / _BAND_LOG
        self.band = np.unique((place[:rows] - place[0] + 1e-6).astype(int), return_inverse=True)[1]
        if summary := seen.modes.summary:
            grouped = self.band[np.arange(rows) // summary.starts * summary.starts]
            self.band = np.unique(grouped, return_inverse=True)[1]
        counts = seen.counts[first:]
        self.size = np.bincount(self.band, counts[:rows])
        mean = csr_array((1 / self.size[self.band], (self.band, np.arange(rows))))
        self.rates = mean @ (rates * counts)[:rows]
        self.energy = mean @ (seen.data[first : first + rows] / sigma) ** 2
        own = self.energy
        if seen.known_inverse is None and seen.clear == seen.count:
            # Scattered readings leak a wave into all the rows before it, which looks like a floor.
            inverse = seen.inverse(seen.count)[first:]
            own = mean @ ((inverse @ seen.data / sigma) ** 2 / (inverse**2).sum(axis=1))
        self.standing = int((own > 1 + _STANDS * np.sqrt(2 / self.size)).sum())
        self.total = seen.size * max(seen.spread / sigma, 1) ** 2
        logs = np.array([-s * np.log(rates) - g * rates / last for s, g in _ENVELOPES])
        self.envelopes = softmax(logs + np.log(counts), axis=1) / counts
        self.envelopes *= max(seen.spread, sigma) ** 2 * seen.modes.bulk.heat_capacity
        shown = (self.envelopes * counts * (seen.decay[first:] / sigma) ** 2).T
        signal = (mean @ (seen.triangle[first : first + rows, first:] ** 2 @ shown)).T
        # Numbers near underflow are slow.
        self.signal = np.ascontiguousarray(signal + 1e-90)

    def floors(self, lag: float) -> Array:
        """List floors that pass near the energy of the last third, or of the one before."""
        excess, found = np.maximum(self.energy - 1, 0), []
        for power, part in product(_FLOOR_POWERS, np.array_split(np.arange(len(excess)), 3)[1:]):
            shape = (self.rates * lag + _BUILD_UP) ** -power
            found.append(np.outer(_FLOOR_STEPS * np.mean((excess / shape)[part]), shape))
        return np.vstack(found)

    def surprise(self, floors: Array) -> Array:
        """Return the log odds against floors of this size."""
        return implausibility(PLAUSIBLE * np.sqrt(floors @ self.size / self.total) / _USUAL_ERROR)

    def judge(self, signal: Array, floor: Array, shares: bool = True) -> tuple[Array, Array]:
        """Return the log likelihood of each band's energy, and the part expected to be signal.

        The energy is taken as gamma-distributed, with the variance of the three parts' sum.
        """
        size, mean = np.minimum(self.size, _NOISE_FREEDOM), 1 + floor + signal
        signal, floor = signal / mean, floor / mean
        rough_signal = signal * signal * (1 / np.minimum(size, _SIGNAL_FREEDOM) - 1 / size)
        looseness = floor * floor * (1 / np.minimum(size, _FLOOR_FREEDOM) - 1 / size)
        looseness += rough_signal + 1 / size
        ratio = np.maximum(self.energy, 1e-30) / mean
        # Stirling's series, to its second term, stands for ln Γ(1 / (2 looseness)).
        likelihood = (np.log(ratio) + 1 - ratio) / looseness - np.log(2 * looseness)
        likelihood = likelihood / 2 - looseness / 6
        if not shares:
            return likelihood, np.zeros(0)
        owed = (signal / size + rough_signal) / looseness
        return likelihood, np.clip(owed + (signal - owed) / ratio, 0, 1)


def split_spectrum(seen: Observation, sigma: float, floors: bool = True) -> Spectrum:
    """Split the data, whose noise is at least `sigma`. Without `floors`, it is no more."""
    level, rows, rates = seen.level_modes, min(seen.count, seen.size), seen.rates[:-1]
    floor, share, start = np.zeros((3, seen.count))
    share[:level] = 1
    if rows <= level:
        return Spectrum(floor, share, start, -np.inf)
    last = rates[np.clip(seen.significant(sigma**2) - 1, level, rows - 1)]
    slow = min(last * _SLOW_PART, _SLOW_GROWTH / max(seen.lag, 1e-100))
    first = max(level, int(np.searchsorted(rates, slow)))
    bands = _Bands(seen, sigma, first, last)
    candidates, chances = [(np.zeros(len(bands.size)), 1.0)], np.zeros(1)
    if floors and bands.standing >= _LEAST_BANDS and bands.rates[-1] * seen.lag > _TELLING_GROWTH:
        candidates += _likeliest(bands, bands.floors(seen.lag))
        chances = np.r_[0, [-_DOUBT - bands.surprise(f) for f, _ in candidates[1:]]]

    signal = np.exp(_LEVELS)[:, None, None] * bands.signal
    likelihoods, shares = zip(*(_mixed(bands, signal, *c) for c in candidates), strict=True)
    logs = np.array(likelihoods) + chances[:, None, None, None]
    logs += (
        _PRESENT_ODDS[:, None, None]
        - implausibility(np.sqrt(np.outer(_PRESENT[:, 0], np.exp(_LEVELS))))[..., None]
    )
    weights, evidence = softmax(logs), logsumexp(logs, axis=(1, 2, 3))
    odds = float(logsumexp(evidence[1:]) - evidence[0]) if len(evidence) > 1 else -np.inf

    share[:first] = 1
    share[first:rows] = np.tensordot(weights, np.array(shares), 4)[bands.band]
    if odds > 0:
        per_band = softmax(evidence[1:]) @ np.array([floor for floor, _ in candidates[1:]])
        floor = sigma**2 * np.interp(rates, bands.rates, per_band)
    present = np.einsum("fpls,p,l->s", weights, _PRESENT[:, 0], np.exp(_LEVELS))
    start[first:] = present @ bands.envelopes
    return Spectrum(floor, share, start, odds)


def _mixed(bands: _Bands, signal: Array, floor: Array, crowded: float) -> tuple[Array, Array]:
    """Judge with each chance that a band's signal is there, faint or absent."""
    signals = (signal, _FAINT * signal, np.zeros(len(floor)))
    floors = [(floor / crowded, crowded), (0 * floor, 1 - crowded)][: 1 + (crowded < 1)]
    parts = [bands.judge(s, f) for f, _ in floors for s in signals]
    logs, shares = (np.stack(np.broadcast_arrays(*part)) for part in zip(*parts, strict=True))
    top = logs.max(axis=0)
    densities = np.exp(np.maximum(logs - top, -200))
    mix = np.hstack([_PRESENT * chance for _, chance in floors])
    whole = np.tensordot(mix, densities, 1)
    return (np.log(whole) + top).sum(axis=-1), np.tensordot(mix, densities * shares, 1) / whole


def _likeliest(bands: _Bands, floors: Array) -> list[tuple[Array, float]]:
    """Rank floors on a coarse grid of envelopes, with signal in every band or in none."""
    levels = _LEVELS[(_LEVELS % 2 == 0) & (np.abs(_LEVELS) < 20)]
    signal = (np.exp(levels)[:, None, None] * bands.signal[4::3])[:, :, None]
    bare = bands.judge(signal, 0 * floors[0], shares=False)[0]
    scores, unlikely = [], implausibility(np.exp(levels / 2))[:, None, None]
    for crowded in _CROWDED:
        sums = []
        for own, alone in zip(signal, bare, strict=True):
            logs = bands.judge(own, floors / crowded, shares=False)[0] + np.log(crowded)
            logs = logs if crowded == 1 else np.logaddexp(logs, alone + np.log(1 - crowded))
            sums.append(logs.sum(axis=-1))
        logs = np.array(sums) - unlikely
        scores.append(logsumexp(logs, axis=(0, 1)) - bands.surprise(floors))
    ranked = np.concatenate(scores)
    best = np.argsort(-ranked, kind="stable")[:_FINALISTS]
    # A floor that fits no better than none cannot overcome the doubt against it.
    best = best[ranked[best] > logsumexp(bare.sum(axis=-1) - unlikely)]
    return [(floors[n % len(floors)], _CROWDED[n // len(floors)]) for n in best]
