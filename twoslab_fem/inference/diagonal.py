"""The diagonal form: data that tell the modes apart, so that each mode is independent."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import expit

from twoslab_fem.arrays import Array, decayed
from twoslab_fem.inference.problem import Hypothesis, Likelihood, LinearProblem, probabilities
from twoslab_fem.inference.terms import Expansion, Model, noise_of

# A coefficient that is present has one of these factors on its variance, by these chances. Such
# heavy tails are what tells a moved joint from signal.
_FACTORS, _CHANCES = np.array([1e-30, 0.15, 1, 7]), np.array([0.35, 0.5, 0.15])
# Squares that are measured at once are right to no better than the scatter of so many.
_MOST_FREEDOM = 6


@dataclass(frozen=True, eq=False)
class Diagonal(LinearProblem["Mixture"]):
    """Independent bands of data, each a scale mixture of Gaussians.

    Attributes:
        energy: Each band's mean square.
        counts: How many squares that is the mean of.
        members: How many of them were measured apart. Ritz values measure many at once.
    """

    energy: Array
    counts: Array
    members: Array

    @cached_property
    def freedom(self) -> Array:
        """The degrees of freedom that each band counts for."""
        return np.minimum(self.counts, _MOST_FREEDOM * self.members)

    @cached_property
    def factors(self) -> Array:
        """The factors (rows) in each band. In a mean of many squares, they mostly cancel."""
        return _FACTORS[:, None] ** self.members**-0.5

    def condition(self, model: Model) -> "Mixture":
        return Mixture(self, model)

    def log_marginal_likelihood(self, model: Model) -> Likelihood:
        """Return the sum over the bands of ln Σ_k p_k (v_k exp(energy / v_k))^(−freedom / 2)."""
        mixture = self.condition(model)
        return Likelihood(mixture.log_likelihood, lambda: (self._gradient(model, mixture), None))

    def _gradient(self, model: Model, mixture: "Mixture") -> Array:
        by_variance = (self.energy / mixture.variances - 1) / mixture.variances
        by_variance *= mixture.responsibilities * self.freedom / 2
        gradient = [2 * mixture.noise * by_variance.sum()]
        for number, term in enumerate(mixture.terms):
            shown = mixture.priors[number] * term.design**2
            by_logarithm = np.einsum("cb,cb->b", mixture.factors[number], by_variance) * shown
            present = mixture.responsibilities[mixture.choices[number] > 0].sum()
            gradient += list(mixture.slopes[number] @ by_logarithm)
            gradient.append(present - len(self.energy) * expit(model[term][-1]))
        return np.array(gradient)


class Mixture:
    """Every combination (row) of the factors on the expansions, in every band (column).

    Attributes:
        priors: Each expansion's variances, before its factor.
        variances: Of the data.
        responsibilities: The posterior chance of each combination.
    """

    def __init__(self, problem: Diagonal, model: Model) -> None:
        self.noise = noise_of(model) ** 2
        self.terms = [term for term in model if isinstance(term, Expansion)]
        spectra = [term.spectrum.variances(model[term][:-1]) for term in self.terms]
        self.priors, self.slopes = zip(*spectra, strict=True)
        self.choices = np.array(list(product(range(len(_FACTORS)), repeat=len(self.terms)))).T
        self.factors = problem.factors[self.choices]
        chances = np.ones(1)
        for term in self.terms:
            present = expit(model[term][-1])
            chances = np.outer(chances, np.append(1 - present, present * _CHANCES)).ravel()
        shown = np.array([term.design**2 for term in self.terms]) * self.priors
        self.variances = self.noise + np.einsum("tcb,tb->cb", self.factors, shown)
        logs = (problem.energy / self.variances + np.log(self.variances)) * -problem.freedom / 2
        top = logs.max(axis=0)
        joint = chances[:, None] * decayed(top - logs)
        marginal = joint.sum(axis=0)
        self.responsibilities = joint / marginal
        self.log_likelihood = float(np.sum(top + np.log(marginal)))


@dataclass(frozen=True, eq=False)
class BandPosterior:
    """Expectations in each band of the diagonal form, whose first expansion is the signal.

    Attributes:
        signal_fraction: The part of the data that is signal.
        second_moment: The mean square of the signal's coefficient.
        envelope: Its variance before the band's own data are seen.
        discrepancy: The variance that the other expansions have in the data.
        precision: One over the data's variance.
    """

    signal_fraction: Array
    second_moment: Array
    envelope: Array
    discrepancy: Array
    precision: Array

    @classmethod
    def of(cls, problem: Diagonal, hypotheses: Sequence[Hypothesis]) -> "BandPosterior":
        """Average over the mixture in each band, and over the hypotheses."""
        sums = np.zeros((5, len(problem.energy)))
        for hypothesis, chance in zip(hypotheses, probabilities(hypotheses), strict=True):
            mixture = problem.condition(hypothesis.model)
            prior = mixture.factors[0] * mixture.priors[0]
            fraction = prior * mixture.terms[0].design ** 2 / mixture.variances
            unexplained = np.maximum(1 - fraction, 0)
            moment = prior * (unexplained + fraction * problem.energy / mixture.variances)
            others = np.zeros_like(prior)
            for number, term in enumerate(mixture.terms[1:], start=1):
                others += mixture.factors[number] * mixture.priors[number] * term.design**2
            envelope = np.broadcast_to(mixture.priors[0], prior.shape)
            parts = np.array([fraction, moment, envelope, others, 1 / mixture.variances])
            sums += chance * (parts * mixture.responsibilities).sum(axis=1)
        return cls(*sums)
