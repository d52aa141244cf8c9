"""How well a fit is known, once a discrepancy and other explanations of the start are allowed.

The numbers are fitted under white noise. Weighted for a discrepancy, they would rest on the fastest
changes, which a real model gets most wrong. So it is learnt afterwards, at the optimum.
"""

from dataclasses import replace

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.calibration.records.explanations import Start
from twoslab_fem.calibration.records.objective import RecordObjective, RecordTrial
from twoslab_fem.inference.dense import Dense, Factorisation
from twoslab_fem.inference.learn import first_guess, learn
from twoslab_fem.inference.posterior import CoefficientPosterior
from twoslab_fem.inference.problem import Hypothesis, probabilities
from twoslab_fem.inference.terms import FLAT, Expansion, Term, fixed
from twoslab_fem.projection.weigh.terms import SURE

PARAMETERS = "numbers"
"""The name of the term that θ is when linearised, in its prior's deviations."""


class Optimum:
    """Where a search ended. Collective to build.

    Attributes:
        slopes: The change of the rows' misfit with each entry of θ, per deviation of its prior.
        is_white: Whether the misfit passes for white noise. No discrepancy is then sought.
        best: The likelier of white noise and a discrepancy beside it, in the merged rows.
        discrepancy: The root mean square of what noise does not explain, if that is sure.
    """

    def __init__(self, objective: RecordObjective, trial: RecordTrial, converged: bool) -> None:
        self.trial, self.converged, self._merge = trial, converged, objective.designer.merge
        self.slopes = objective.slopes(trial, central=True)[0] * objective.parameters.stds
        self.is_white = objective.is_white(trial)
        self._discrepant = white = self._hypothesis([])
        self._chance = 0.0
        if not self.is_white:
            # A discrepancy needs modes near the sensors, as an arbitrary start does.
            design = objective.design(trial.theta, Start.ARBITRARY)
            self._discrepant = self._hypothesis(objective.explanations.discrepancy(design))
            self._chance = probabilities([white, self._discrepant])[1]
        self.best = self._discrepant if self._chance > 0.5 else white
        excess = max(white.noise**2 - self._discrepant.noise**2, 0) * self._merge.shape[0]
        size = excess**0.5 / np.linalg.norm(objective.designer.rows.unit)
        self.discrepancy = float(size) if self._chance > SURE else 0.0

    def moments(self, *names: str) -> tuple[Array, Array]:
        """Return the estimate of these terms' coefficients, and the covariance of its error.

        The estimate is G times the data. Errors of covariance K give it the sandwich G K Gᵀ.
        """
        trial, term = self.trial, Expansion(PARAMETERS, -self.slopes, fixed(self.slopes.shape[1]))
        model = trial.model | {term: first_guess(term)}
        posterior = CoefficientPosterior(model, len(trial.data), *names)
        gain, merged = posterior.gain, (self._merge @ posterior.gain.T).T
        factors = Factorisation(self._discrepant.model, merged.shape[1])
        more = (factors.noise**2 - trial.factors.noise**2) * gain @ gain.T
        more += merged @ factors.process_covariance() @ merged.T
        mean = (
            trial.scores
            if PARAMETERS in names
            else gain @ (trial.data - self.slopes @ trial.scores)
        )
        # A history imitates any discrepancy at a sensor, so only one that is sure widens its band.
        chance = self._chance if PARAMETERS in names or self.discrepancy else 0
        covariance = posterior.covariance
        if PARAMETERS in names and trial.start is Start.ARBITRARY:
            # What only the prior of such a start fixes is not known.
            wider = {t: theta + _widening(t, theta) for t, theta in model.items()}
            covariance = CoefficientPosterior(wider, len(trial.data), *names).covariance
        return mean, covariance + chance * more

    def _hypothesis(self, discrepancy: list[Term]) -> Hypothesis:
        """Learn a model. Its evidence is integrated over θ too, by Laplace's approximation."""
        trial, merge = self.trial, self._merge
        terms = [
            replace(t, design=merge @ t.design) if isinstance(t, Expansion) else t
            for t in trial.model
        ]
        like = None if discrepancy else trial.model
        learnt = learn(Dense(merge @ trial.data), terms + discrepancy, like=like)
        whitened = Factorisation(learnt.model, merge.shape[0]).whiten(merge @ self.slopes)
        singular_values = np.linalg.svd(whitened, compute_uv=False)
        occam = np.log(np.hypot(1, singular_values)).sum() + trial.scores @ trial.scores / 2
        return Hypothesis(learnt.model, learnt.log_evidence - occam)


def _widening(term: Term, theta: Array) -> Array:
    """Return what makes the prior of the free modes `FLAT` times as wide."""
    is_free = isinstance(term, Expansion) and term.is_extended
    return np.log(FLAT if is_free else 1) * np.eye(len(theta))[0]


def mean_square_error(optima: list[Optimum], *names: str) -> Array:
    """Return the spread of these terms about the first optimum's, over all of them."""
    means, covariances = map(np.array, zip(*(each.moments(*names) for each in optima), strict=True))
    chances, apart = probabilities([each.best for each in optima]), means - means[0]
    return np.tensordot(chances, covariances, 1) + apart.T * chances @ apart
