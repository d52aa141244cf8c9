"""Data that tell the modes apart, as one independent score for each, pooled in bands."""

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from twoslab_fem.arrays import Array
from twoslab_fem.inference.diagonal import Diagonal
from twoslab_fem.inference.hyperpriors import hyperprior
from twoslab_fem.inference.terms import Expansion, Term
from twoslab_fem.observation.observation import Observation
from twoslab_fem.projection.weigh.terms import (
    discrepancy_spectrum,
    initial_spectrum,
    observed_noise,
    reference_rate,
    size_near,
)

# Modes are pooled in bands of this part of their index. Up to its inverse, each is by itself.
_BAND = 0.01


class Whitening:
    """The data's rows past the level, with no leak of one mode into another's, and their bands.

    Attributes:
        rows: Which they are.
        unmix: Takes the observation's rows to them.
        responses: What a unit coefficient at the start causes in each.
        band: Each one's band.
        band_rates: The mean rate in each band.
        band_responses: The root mean square of the responses in each band.
    """

    def __init__(self, observed: Observation, given: float | None) -> None:
        self._observed, self.noise = observed, observed_noise(observed, given)
        self.rows = slice(observed.level_modes, min(observed.count, observed.size))
        standing = observed.next_stop(observed.significant(np.exp(2 * self.noise.size.mean)))
        self._last_seen = observed.rates[max(standing - 1, 0)]
        # Modes that stand out are fitted together. Those past them leak too little to matter.
        inverse = csr_array(observed.inverse(together := min(standing, observed.numerical_rank)))
        deviations = np.sqrt((inverse**2).sum(axis=1))
        diagonal = observed.r_factor.diagonal()[together:]
        signs = np.sign(diagonal) * eye_array(len(diagonal), format="csr")
        self.unmix = csr_array(block_diag([inverse / deviations[:, None], signs]))[self.rows]
        responses = np.append(1 / deviations, np.abs(diagonal))
        self.responses = (np.maximum(responses, 1e-20 * observed.ideal) * observed.decay)[self.rows]
        # A repeated eigenvalue's modes are any mix of each other, so they share a band.
        first_equal = observed.stops[
            np.searchsorted(observed.stops, np.arange(observed.count), "right") - 1
        ]
        index = first_equal // observed.pooled
        band = np.minimum(index, (1 + np.log(np.maximum(index * _BAND, 1))) / _BAND).astype(int)
        self.band = np.unique(band[self.rows], return_inverse=True)[1]
        self._counts = np.bincount(self.band, observed.counts[self.rows])
        self.band_rates = self._mean(observed.rates[self.rows])
        self.band_responses = self._mean(self.responses**2) ** 0.5

    def problem(self, scores: Array) -> Diagonal:
        """Pool scores in the bands."""
        members = np.maximum(np.bincount(self.band) / self._observed.pooled, 1)
        return Diagonal(np.bincount(self.band, scores**2) / self._counts, self._counts, members)

    def terms(self, scores: Array, discrepant: bool) -> list[Term]:
        """Return the noise, the initial condition and any discrepancy, for these scores."""
        observed, energy = self._observed, self.problem(scores).energy
        rates, design = self.band_rates, self.band_responses
        size = max(
            float(np.linalg.norm(scores)) / observed.size**0.5, np.exp(self.noise.size.lower)
        )
        weights = self._counts / observed.modes.bulk.heat_capacity
        # With no discrepancy, all that stands out must be signal.
        standing = (scores / self.responses)[observed.rates[self.rows] <= self._last_seen]
        first = (
            0 if discrepant else (standing @ standing / observed.modes.bulk.heat_capacity) ** 0.5
        )
        spectrum = initial_spectrum(
            size_near(size, first), rates, weights, reference_rate(observed, self.noise)
        )
        terms: list[Term] = [
            self.noise,
            Expansion("initial", design, spectrum, None, hyperprior("signal presence")),
        ]
        if discrepant:
            spectrum = discrepancy_spectrum(observed, rates, self._counts, energy)
            presence = hyperprior("discrepancy presence")
            terms.append(Expansion("discrepancy", np.ones_like(design), spectrum, None, presence))
        return terms

    def by_row(self, values: Array) -> Array:
        """Spread positive values from the bands. Pooled rows follow only what is smooth in λ."""
        rates = self._observed.rates[self.rows]
        if self._observed.pooled == 1:
            return values[self.band]
        return np.exp(np.interp(rates, self.band_rates, np.log(values)))

    def _mean(self, values: Array) -> Array:
        return np.bincount(self.band, values * self._observed.counts[self.rows]) / self._counts
