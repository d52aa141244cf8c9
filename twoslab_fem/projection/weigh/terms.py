"""The model's terms for a body: their columns, and the priors of their hyperparameters.

A size has a log-normal prior, whose mean comes from the data, so that no unit matters.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.inference.hyperpriors import hyperprior
from twoslab_fem.inference.terms import (
    FLAT,
    Expansion,
    Hyperparameter,
    Noise,
    Process,
    Spectrum,
    Term,
    fixed,
    matern_rough,
    matern_smooth,
)
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.observation.observation import Observation

USUAL_DISCREPANCY = 0.01
"""A discrepancy's size, as a part of the data's variation."""
SURE = 0.999
"""A discrepancy is reported once it is this probable. Clean data seldom make it so."""
# Measured data seldom show a mode past this λ × lag as well as the slower ones.
_REFERENCE_GROWTH = 4


def size_near(guess: float, first: float | None = None) -> Hyperparameter:
    """Return the prior of a size of which only the order is known."""
    return replace(hyperprior("size", np.log(guess)), first=np.log(first) if first else None)


def noise_term(estimate: float, doubt: float, floor: float) -> Noise:
    """Return noise near an estimate that is in `doubt` by this part, and no less than `floor`."""
    return Noise(Hyperparameter(np.log(max(estimate, floor)), doubt, np.log(floor)))


def observed_noise(observed: Observation, given: float | None) -> Noise:
    """Return the noise, with what no mode explains as its prior. A stated level is the least."""
    floor = max(given or 0, observed.rounding)
    if observed.noise_estimate is None:
        return noise_term(
            given or USUAL_DISCREPANCY * observed.variation, 0.3 if given else 3, floor
        )
    return noise_term(*observed.noise_estimate, floor)


def reference_rate(observed: Observation, noise: Noise) -> float:
    """Return λ_ref: the last rate that stands out of the noise, unless it has decayed far."""
    standing = observed.next_stop(observed.significant(np.exp(2 * noise.size.mean)))
    return min(observed.rates[max(standing - 1, 0)], _REFERENCE_GROWTH / max(observed.lag, 1e-100))


def initial_spectrum(
    size: Hyperparameter, rates: Array, weights: Array, reference: float
) -> Spectrum:
    """Return an initial condition's spectrum. `weights` take squares to the body's mean square."""
    priors = size, hyperprior("power"), hyperprior("smoothness")
    return Spectrum(priors, rates / max(reference, rates[0]), weights)


def discrepancy_spectrum(
    observed: Observation, rates: Array, counts: Array, energy: Array
) -> Spectrum:
    """Return the spectrum of a snapshot's discrepancy, for data whose mean squares are `energy`."""
    growth = 1 + rates * observed.lag
    late = slice(len(rates) // 2, None)
    shape = 1 / growth / np.sum(counts / growth / observed.size)
    first = float(np.mean(energy[late] / shape[late])) ** 0.5 + observed.rounding
    size = size_near(USUAL_DISCREPANCY * observed.variation, first)
    return Spectrum((size, hyperprior("power")), growth, counts / observed.size)


@dataclass(frozen=True, eq=False)
class DenseRows:
    """Data in rows of equal noise, and the terms that may explain them.

    Attributes:
        design: What each coefficient of a start (column) causes in them.
        size: How far the data are from the loads' response, as a temperature.
    """

    modes: Basis
    forcing: Forcing
    design: Array
    size: float

    @property
    def lead(self) -> float:
        """How long before the start the record began."""
        return self.forcing.drive.past

    def expansion(self, name: str, states: Array, spectrum: Spectrum | None = None) -> Expansion:
        """Return random amounts of these states (rows). By default they share one size."""
        spectrum = spectrum or Spectrum((size_near(self.size),), np.ones(len(states)))
        return Expansion(name, self.design @ states.T, spectrum, states.T)

    def level(self, size: float) -> list[Expansion]:
        """Return the undeclared modes that never decay, under a prior far wider than `size`."""
        states = np.eye(self.forcing.width)[self.forcing.has_free_level]
        spectrum = fixed(len(states), FLAT * size * self.modes.bulk.heat_capacity**0.5)
        return [self.expansion("level", states, spectrum)] if len(states) else []

    def load_steps(self, name: str, ages: Array) -> list[Expansion]:
        """Return a term for each load that may have stood otherwise until so long before."""
        shapes, root = self.forcing.shapes, self.modes.bulk.heat_capacity**0.5
        sizes = np.linalg.norm(shapes[:, : len(self.modes)], axis=1) / root
        left = shapes * self.forcing.decay(ages)
        return [self.expansion(f"{name} {n}", left[[n]] / sizes[n]) for n in np.flatnonzero(sizes)]

    def free_modes(
        self, name: str, age: float, size: Hyperparameter, reference: float, mixing: Array | None
    ) -> Expansion:
        """Return an arbitrary initial condition, that held so long before the start."""
        rates = self.modes.eigenvalues
        # The level's power of λ must be finite, so a part of the next rate is added.
        rates = rates + 0.3 * rates[rates > 1.01 * rates[0]][:1].sum() + 1e-100
        weights = np.full(len(rates), 1 / self.modes.bulk.heat_capacity)
        spectrum = initial_spectrum(size, rates, weights, reference)
        states = np.eye(len(rates), self.forcing.width) * self.forcing.left_after(age)
        return replace(self.expansion(name, states, spectrum), mixing=mixing)

    def processes(
        self, shapes: Array, times: Array, unit: Array, size: float, local: Array | None = None
    ) -> list[Term]:
        """Return heat that the model lacks: a part that is smooth in time, and a rough one.

        Args:
            shapes: The rows that each mode (column) would give if it did not decay.
            times: Of the rows, since the start.
            unit: The rows that a temperature of one gives.
            size: That of the heat, at a guess.
            local: A square root of the rows' covariance, if the sensors' temperatures are
                independent and of variance one. It stands for the modes that are left out.
        """
        # It is as rough as a field with jumps, over the length that heat spreads in the run.
        power = (self.modes.body.dimension + 1) / 2
        if (log := self.forcing.drive.log) and any(
            s.measures == "flux" for s in log.sensors.values()
        ):
            # A flux meter sees its slope, so there the slope is that rough.
            power += 1
        weights = (1 + self.modes.eigenvalues * times.max()) ** -power
        at_sensors = np.sum(shapes**2 @ weights) / (unit @ unit)
        weights /= max(at_sensors, 1e-6 * weights[0] / self.modes.bulk.heat_capacity)
        if local is not None:
            held = _held_by_modes(self.modes, float(times.max()))
            shapes = np.hstack([shapes, local])
            weights = np.r_[held * weights, np.full(local.shape[1], 1 - held)]
        age = self.lead + max(times.min(), times.max() / 100) / 2
        priors = size_near(size), hyperprior("time scale", np.log(np.log1p(times.max() / age)))
        kernels = {"smooth": matern_smooth, "rough": matern_rough}
        return [Process(n, priors, k, shapes, weights, times, age) for n, k in kernels.items()]


def _held_by_modes(modes: Basis, duration: float) -> float:
    """Return the part of a discrepancy's variance that lies in the modes.

    By Weyl's law, the sum of (1 + λT)^−(d+1)/2 up to the next rate is an incomplete beta function.
    It is small in a thick body, whose modes are too long to tell one sensor from another.
    """
    upper_limit = 1 - 1 / (1 + modes.next_eigenvalue * duration)
    return float(betainc(modes.body.dimension / 2, 0.5, upper_limit))
