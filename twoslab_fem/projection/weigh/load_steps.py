"""Which loads stood otherwise before the start, in the diagonal form.

A wall that was switched to its temperature at the start, as in a quench, leaves a start that no
short series holds. So each load's steady shape is a term, with one random amount.
"""

from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.inference.diagonal import BandPosterior
from twoslab_fem.inference.learn import learn
from twoslab_fem.inference.problem import Hypothesis, probabilities
from twoslab_fem.inference.terms import Model
from twoslab_fem.observation.observation import Observation
from twoslab_fem.projection.weigh.whitening import Whitening

# Amounts and hyperparameters are fitted in turn. Each turn gains a digit of an exact quench.
_MOST_TURNS = 8


@dataclass(frozen=True, eq=False)
class LoadSteps:
    """The amplitudes of the loads' steps at the start: the amounts of their shapes in it.

    Attributes:
        gain: The map from the scores to them.
        covariance: Of their errors.
    """

    amounts: Array
    gain: Array
    covariance: Array


def find_load_steps(
    whitening: Whitening, observed: Observation, data: Array, like: Model
) -> LoadSteps:
    """Average over which loads were switched, from all of them, dropping the faintest in turn.

    `like` is a model of these scores, or of similar ones, in which none was.
    """
    forcing, shapes = observed.forcing, whitening.unmix @ observed.columns[:, :-1]
    # A wall's temperature may have been any that the data hold. A flux was on or off.
    size = max(np.linalg.norm(data) / observed.size**0.5, observed.spread, observed.rounding)
    priors = np.where(forcing.is_temperature, size, np.abs(forcing.first_values))
    priors = priors * shapes.any(axis=0) if forcing.drive.initial is None else 0 * priors
    candidates = [LoadSteps(0 * priors, 0 * shapes.T, np.diag(0 * priors))]
    hypotheses = [Hypothesis(like, 0.0)]
    while priors.any():
        steps = _regress(whitening, shapes, priors, data, hypotheses[0], 0 * priors)
        if _standing(steps).max() > 1:
            if len(candidates) == 1:
                hypotheses[0] = learn(whitening.problem(data), list(like), like=like)
            steps, hypothesis = _fit(whitening, shapes, priors, data, hypotheses[0], steps)
            candidates.append(steps)
            hypotheses.append(hypothesis)
        priors[np.argmin(np.where(priors, _standing(steps), np.inf))] = 0
    chances = probabilities(hypotheses)
    gain = np.tensordot(chances, [each.gain for each in candidates], 1)
    within = np.tensordot(chances, [each.covariance for each in candidates], 1)
    apart = np.array([each.amounts for each in candidates]) - gain @ data
    return LoadSteps(gain @ data, gain, within + apart.T * chances @ apart)


def _standing(steps: LoadSteps) -> Array:
    """Return each amount in its own deviations."""
    return np.abs(steps.amounts) / np.sqrt(np.diag(steps.covariance) + 1e-300)


def _regress(
    whitening: Whitening,
    shapes: Array,
    priors: Array,
    data: Array,
    hypothesis: Hypothesis,
    near: Array,
) -> LoadSteps:
    """Take one step of generalised least squares from the amounts `near`."""
    precision = BandPosterior.of(whitening.problem(data - shapes @ near), [hypothesis]).precision
    roots, unit = whitening.by_row(precision)[:, None] ** 0.5, np.eye(len(priors))
    factor, r_factor = np.linalg.qr(np.vstack([roots * shapes * priors, unit]))
    root = priors[:, None] * np.linalg.inv(r_factor)
    gain = root @ (roots * factor[: len(data)]).T
    return LoadSteps(gain @ data, gain, root @ root.T)


def _fit(
    whitening: Whitening,
    shapes: Array,
    priors: Array,
    data: Array,
    start: Hypothesis,
    steps: LoadSteps,
) -> tuple[LoadSteps, Hypothesis]:
    """Fit amounts and hyperparameters. Integrate the evidence over the amounts, as Laplace did."""
    hypothesis = start
    for _ in range(_MOST_TURNS):
        left = data - shapes @ steps.amounts
        problem, earlier = whitening.problem(left), hypothesis
        hypothesis = learn(problem, list(start.model), like=hypothesis.model)
        steps = _regress(whitening, shapes, priors, data, hypothesis, steps.amounts)
        if hypothesis.log_evidence < earlier.log_evidence + 0.3:
            break
    free = np.flatnonzero(priors)
    relative = steps.covariance[np.ix_(free, free)] / np.outer(priors[free], priors[free])
    occam = np.linalg.slogdet(relative)[1] - np.sum((steps.amounts[free] / priors[free]) ** 2)
    return steps, Hypothesis(hypothesis.model, hypothesis.log_evidence + occam / 2)
