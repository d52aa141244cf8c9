"""Hyperparameters from the marginal likelihood, and the weight of one model beside others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.inference.likelihood import Dense, Diagonal
from twoslab_fem.inference.terms import Expansion, Model, Term, noise_of

SCORE_LIMIT = 7
"""A hyperparameter stays within so many of its prior's deviations, where nothing overflows."""
# The search ends when no step of one such deviation promises more log likelihood than this.
_SETTLED = 0.1


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A model at its most probable hyperparameters.

    Attributes:
        log_evidence: The log marginal likelihood there, plus the log priors.
    """

    model: Model
    log_evidence: float

    @property
    def noise(self) -> float:
        """The standard deviation of the white noise."""
        return noise_of(self.model)


def learn(
    problem: Dense | Diagonal,
    terms: Sequence[Term],
    log_odds: float = 0.0,
    like: Model | None = None,
) -> Hypothesis:
    """Maximise the marginal likelihood times the hyperparameters' priors, by L-BFGS.

    Args:
        problem: The data.
        terms: Their parts, the noise first.
        log_odds: For these terms, before the data are seen.
        like: A model whose terms of the same names say where to start.
    """
    posterior = _LogPosterior(problem, terms)
    first = posterior.scores([first_guess(term, like) for term in terms])
    bounds = scipy.optimize.Bounds(posterior.lowest, posterior.highest)
    # The optimiser's first step is the gradient itself, so that is scaled to one deviation.
    level, slope = posterior.cost(first)
    scale = max(float(np.linalg.norm(slope)), 1)

    def cost(scores: Array) -> tuple[float, Array]:
        value, gradient = posterior.cost(scores)
        return (value - level) / scale, gradient / scale

    options = {"gtol": _SETTLED / scale, "ftol": 1e-4 / scale, "maxfun": 100}
    optimum = scipy.optimize.minimize(cost, first, jac=True, bounds=bounds, options=options)
    require_finite("the statistics of the data", optimum.fun, optimum.x)
    # Rounded, the result is the same for data that differ only by their own rounding.
    best = np.clip(optimum.x.round(2), posterior.lowest, posterior.highest)
    return Hypothesis(posterior.model(best), log_odds - posterior.cost(best)[0])


def around(problem: Dense | Diagonal, hypotheses: Sequence[Hypothesis]) -> list[Hypothesis]:
    """Share each hypothesis's evidence among models that sample the doubt in its start's spectrum.

    What the data do not see is told by extending that spectrum, so its doubt matters most.
    """
    pairs = zip(hypotheses, probabilities(hypotheses), strict=True)
    return [one for own, p in pairs for one in (_sigma_points(problem, own) if p > 1e-3 else [own])]


def _sigma_points(problem: Dense | Diagonal, hypothesis: Hypothesis) -> list[Hypothesis]:
    """Step two deviations along the axes of Laplace's approximation, and weigh by importance."""
    posterior = _LogPosterior(problem, terms := list(hypothesis.model))
    starts = [n for n, term in enumerate(terms) if isinstance(term, Expansion) and term.is_extended]
    if not starts:
        return [hypothesis]
    best = posterior.scores(list(hypothesis.model.values()))
    least, slope = posterior.cost(best)
    axes = np.eye(len(best))[posterior.ends[starts[-1] - 1] :][:3]
    changes = [posterior.cost(best + axis / 20)[1] - slope for axis in axes]
    hessian = 20 * np.array(changes) @ axes.T
    curvatures, turn = np.linalg.eigh((hessian + hessian.T) / 2)
    steps = (2 * turn / np.sqrt(np.maximum(curvatures, 1))).T @ axes
    points = np.clip([best, *(best + steps), *(best - steps)], posterior.lowest, posterior.highest)
    # The approximation puts a cost of 2 on each step.
    logs = np.array([0, *(min(least + 2 - posterior.cost(point)[0], 1) for point in points[1:])])
    logs += hypothesis.log_evidence - scipy.special.logsumexp(logs)
    return [Hypothesis(posterior.model(p), log) for p, log in zip(points, logs, strict=True)]


class _LogPosterior:
    """That of the terms' hyperparameters, each scored in its prior's deviations from its mean."""

    def __init__(self, problem: Dense | Diagonal, terms: Sequence[Term]) -> None:
        self._problem, self._terms, self._shorter = problem, terms, terms
        if isinstance(problem, Dense):
            self._problem, self._shorter = problem.compressed(terms)
        priors = [(p.mean, p.std, p.least) for term in terms for p in term.hyperparameters]
        self._mean, self._std, least = np.array(priors).T
        self.lowest = np.maximum((least - self._mean) / self._std, -SCORE_LIMIT)
        self.highest = np.maximum(self.lowest, SCORE_LIMIT)
        self.ends = np.cumsum([len(term.hyperparameters) for term in terms])

    def scores(self, thetas: list[Array]) -> Array:
        return np.clip((np.concatenate(thetas) - self._mean) / self._std, self.lowest, self.highest)

    def model(self, scores: Array) -> Model:
        thetas = np.split(self._mean + self._std * scores, self.ends[:-1])
        return dict(zip(self._terms, thetas, strict=True))

    def cost(self, scores: Array) -> tuple[float, Array]:
        model = dict(zip(self._shorter, self.model(scores).values(), strict=True))
        value, gradient = self._problem.log_marginal_likelihood(model)
        return float(scores @ scores) / 2 - value, scores - self._std * gradient


def first_guess(term: Term, like: Model | None = None) -> Array:
    """Return the hyperparameters of the term of the same name in `like`, or its usual first."""
    usual = np.array([p.mean if p.first is None else p.first for p in term.hyperparameters])
    return next((theta for other, theta in (like or {}).items() if other.name == term.name), usual)


def probabilities(hypotheses: Sequence[Hypothesis]) -> Array:
    """Return the posterior chance of each. Those that no figure would feel get none."""
    chances = scipy.special.softmax([hypothesis.log_evidence for hypothesis in hypotheses])
    chances[chances < 1e-6] = 0
    return chances / chances.sum()
