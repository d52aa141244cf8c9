"""What the three forms of a linear problem have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import scipy

from twoslab_fem.arrays import Array
from twoslab_fem.inference.terms import Model, Term, noise_of

JITTER = 1e-13
"""This part of a covariance's trace, added to its diagonal, keeps it positive despite rounding."""


class Likelihood(NamedTuple):
    """The log marginal likelihood of a model, less a constant.

    Attributes:
        value: At the model's hyperparameters.
        derivatives: Returns the gradient by those hyperparameters, in the order of the terms; and
            Fisher's information, or None in a form that cannot afford it.
    """

    value: float
    derivatives: Callable[[], tuple[Array, Array | None]]


Conditioned = TypeVar("Conditioned")


class LinearProblem(ABC, Generic[Conditioned]):
    """Data that are a sum of random terms."""

    @abstractmethod
    def condition(self, model: Model) -> Conditioned:
        """Factor the data's covariance under a model. Likelihoods and posteriors rest on that."""

    @abstractmethod
    def log_marginal_likelihood(self, model: Model) -> Likelihood:
        """Return how likely the data are under some terms and their hyperparameters."""

    def compressed(self, terms: Sequence[Term]) -> tuple["LinearProblem", list[Term]]:
        """Return a problem and terms with the same likelihood, if that makes it cheaper."""
        return self, list(terms)


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A model at its most probable hyperparameters.

    Attributes:
        log_evidence: The log marginal likelihood there, plus the log priors.
        gain: What the search has added to the log evidence.
        deviations: Those of the hyperparameters, if the form gives Fisher's information.
    """

    model: Model
    log_evidence: float
    gain: float = 0.0
    deviations: Model | None = None

    @property
    def noise(self) -> float:
        """The standard deviation of the white noise."""
        return noise_of(self.model)


def probabilities(hypotheses: Sequence[Hypothesis]) -> Array:
    """Return the posterior chance of each. Those that no figure would feel get none."""
    chances = scipy.special.softmax([hypothesis.log_evidence for hypothesis in hypotheses])
    chances[chances < 1e-6] = 0
    return chances / chances.sum()
