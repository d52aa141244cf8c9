"""The most probable hyperparameters of a model, for a linear problem in any form."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.inference.problem import Hypothesis, Likelihood, LinearProblem, probabilities
from twoslab_fem.inference.terms import Expansion, Model, Term

# A hyperparameter stays within so many of its prior's deviations, where nothing overflows.
_SCORE_LIMIT = 7
# L-BFGS ends when no step of one such deviation promises more log likelihood than this.
_SETTLED = 0.1
# Fisher scoring ends when a step has added less log likelihood than this, or after so many steps.
_SMALL_GAIN, _MOST_STEPS = 0.3, 30
# It tries each step at these lengths in turn.
_LENGTHS = 0.5 ** np.arange(6)


def learn(
    problem: LinearProblem,
    terms: Sequence[Term],
    log_odds: float = 0.0,
    like: Model | None = None,
) -> Hypothesis:
    """Maximise the marginal likelihood times the hyperparameters' priors.

    The search is Fisher scoring if the problem's form gives Fisher's information, and else L-BFGS.

    Args:
        problem: The data.
        terms: Their parts, the noise first.
        log_odds: For these terms, before the data are seen.
        like: A model whose terms of the same names say where to start.
    """
    posterior = _LogPosterior(problem, terms)
    first = posterior.scores([first_guess(term, like) for term in terms])
    at_first = posterior(first)
    gradient, information = at_first.derivatives()
    if information is None:
        best, deviations = _quasi_newton(posterior, first, at_first.value, gradient), None
        value = posterior(best).value
    else:
        best, value, information = _scoring(posterior, first, at_first.value, gradient, information)
        deviations = posterior.deviations(information)
    return Hypothesis(posterior.model(best), log_odds + value, value - at_first.value, deviations)


def first_guess(term: Term, like: Model | None = None) -> Array:
    """Return the hyperparameters of the term of the same name in `like`, or its usual first."""
    usual = np.array([p.mean if p.first is None else p.first for p in term.hyperparameters])
    return next((theta for other, theta in (like or {}).items() if other.name == term.name), usual)


def with_sigma_points(problem: LinearProblem, hypotheses: Sequence[Hypothesis]) -> list[Hypothesis]:
    """Share each hypothesis's evidence among models that sample the doubt in its start's spectrum.

    What the data do not see is told by extending that spectrum, so its doubt matters most.
    """
    sampled = []
    for hypothesis, chance in zip(hypotheses, probabilities(hypotheses), strict=True):
        sampled += _sigma_points(problem, hypothesis) if chance > 1e-3 else [hypothesis]
    return sampled


class _LogPosterior:
    """The log posterior of the terms' hyperparameters, as a function of their scores.

    A score is a hyperparameter's distance from its prior's mean, in its prior's deviations.
    """

    def __init__(self, problem: LinearProblem, terms: Sequence[Term]) -> None:
        self._terms = terms
        self._problem, self._shorter = problem.compressed(terms)
        priors = [(p.mean, p.std, p.lower) for term in terms for p in term.hyperparameters]
        self._mean, self._std, lower = np.array(priors).T
        self.lowest = np.maximum((lower - self._mean) / self._std, -_SCORE_LIMIT)
        self.highest = np.maximum(self.lowest, _SCORE_LIMIT)
        self.ends = np.cumsum([len(term.hyperparameters) for term in terms])

    def __call__(self, scores: Array) -> Likelihood:
        model = dict(zip(self._shorter, self.model(scores).values(), strict=True))
        likelihood = self._problem.log_marginal_likelihood(model)

        def derivatives() -> tuple[Array, Array | None]:
            gradient, information = likelihood.derivatives()
            if information is not None:
                information = np.eye(len(scores)) + self._std[:, None] * information * self._std
            return self._std * gradient - scores, information

        return Likelihood(likelihood.value - float(scores @ scores) / 2, derivatives)

    def clip(self, scores: Array) -> Array:
        return np.clip(scores, self.lowest, self.highest)

    def scores(self, thetas: list[Array]) -> Array:
        return self.clip((np.concatenate(thetas) - self._mean) / self._std)

    def model(self, scores: Array) -> Model:
        return self._by_term(self._mean + self._std * scores)

    def deviations(self, information: Array) -> Model:
        return self._by_term(self._std * np.diag(np.linalg.inv(information)) ** 0.5)

    def _by_term(self, values: Array) -> Model:
        return dict(zip(self._terms, np.split(values, self.ends[:-1]), strict=True))


def _quasi_newton(posterior: _LogPosterior, first: Array, level: float, gradient: Array) -> Array:
    """Return the best scores by L-BFGS, from `first`, where the posterior has this `level`."""
    # The optimiser's first step is the gradient itself, so that is scaled to one deviation.
    scale = max(float(np.linalg.norm(gradient)), 1)

    def cost(scores: Array) -> tuple[float, Array]:
        value, derivatives = posterior(scores)
        return (level - value) / scale, -derivatives()[0] / scale

    bounds = scipy.optimize.Bounds(posterior.lowest, posterior.highest)
    options = {"gtol": _SETTLED / scale, "ftol": 1e-4 / scale, "maxfun": 100}
    optimum = scipy.optimize.minimize(cost, first, jac=True, bounds=bounds, options=options)
    require_finite("the statistics of the data", optimum.fun, optimum.x)
    # Rounded, the result is the same for data that differ only by their own rounding.
    return posterior.clip(optimum.x.round(2))


def _scoring(
    posterior: _LogPosterior, scores: Array, value: float, gradient: Array, information: Any
) -> tuple[Array, float, Array]:
    """Return the best scores by Fisher scoring, the value there, and the last information.

    Some hyperparameters are known a million times better than others. SciPy's trust regions are
    spheres, and crawl there, so each step is searched along its line.
    """
    for step in range(1, _MOST_STEPS + 1):
        before = value
        for length in _LENGTHS:
            trial = posterior.clip(scores + length * _damped_step(gradient, information, length))
            at_trial = posterior(trial)
            if at_trial.value > value:
                scores, value = trial, at_trial.value
                break
        if value - before < _SMALL_GAIN or step == _MOST_STEPS:
            break
        gradient, information = at_trial.derivatives()
    require_finite("the statistics of the data", value, scores)
    return scores, value, information


def _damped_step(gradient: Array, information: Array, longest: float) -> Array:
    """Return Newton's step in the scores, damped until no entry is longer than `longest`."""
    curvatures, axes = np.linalg.eigh(information)
    dampings = np.r_[0, 2.0 ** np.arange(60)][:, None]
    steps = (gradient @ axes / (np.maximum(curvatures, 1) + dampings)) @ axes.T
    return steps[np.argmax(np.abs(steps).max(axis=1) <= longest)]


def _sigma_points(problem: LinearProblem, hypothesis: Hypothesis) -> list[Hypothesis]:
    """Step two deviations along the axes of Laplace's approximation, and weigh by importance."""
    terms = list(hypothesis.model)
    starts = [n for n, term in enumerate(terms) if isinstance(term, Expansion) and term.is_extended]
    if not starts:
        return [hypothesis]
    posterior = _LogPosterior(problem, terms)
    best = posterior.scores(list(hypothesis.model.values()))
    peak, derivatives = posterior(best)
    slope = derivatives()[0]
    axes = np.eye(len(best))[posterior.ends[starts[-1] - 1] :][:3]
    changes = [slope - posterior(best + axis / 20).derivatives()[0] for axis in axes]
    hessian = 20 * np.array(changes) @ axes.T
    curvatures, turn = np.linalg.eigh((hessian + hessian.T) / 2)
    steps = (2 * turn / np.sqrt(np.maximum(curvatures, 1))).T @ axes
    points = posterior.clip(np.array([best, *(best + steps), *(best - steps)]))
    # The approximation puts a cost of 2 on each step.
    logs = np.array([0, *(min(2 - peak + posterior(point).value, 1) for point in points[1:])])
    logs += hypothesis.log_evidence - scipy.special.logsumexp(logs)
    return [Hypothesis(posterior.model(p), log) for p, log in zip(points, logs, strict=True)]
