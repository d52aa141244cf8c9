"""The search for a fit's parameters, whether the data are a record or camera frames.

The data are linear in the start and in any history, so an `Objective` integrates those out. What is
left is a problem of nonlinear least squares in a few parameters θ, with a determinant beside it.
"""

import itertools
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np
import scipy

from twoslab_fem.arrays import Array
from twoslab_fem.calibration.parameters import Parameters
from twoslab_fem.errors import OutsideError, SolverError

log = logging.getLogger(__name__)
SCAN_STEPS = np.log([0.1, 0.32, 3.2, 10])
"""The steps in θ of a coordinate scan, since a guess may be ten times off."""
MOST_ROUNDS, MOST_TRIALS = 12, 40
"""A search gives up after so many rounds of learning, and a round ends after so many trials."""
# The search has converged when moving the parameters adds less than this to the log posterior.
_SETTLED = 0.05


@dataclass(frozen=True, eq=False)
class Trial(ABC):
    """The data y, set against the body at θ. K is their covariance there.

    Attributes:
        theta: θ.
        scores: θ, in its prior's deviations.
        is_rough: Whether the hyperparameters were learnt only in part. No search ends there.
    """

    theta: Array
    scores: Array
    is_rough: bool = field(default=False, kw_only=True)

    @property
    @abstractmethod
    def white(self) -> Array:
        """The whitened data, whose squares add up to yᵀK⁻¹y."""

    @property
    @abstractmethod
    def half_log_determinant(self) -> float:
        """½ ln |K|."""

    @property
    def cost(self) -> float:
        """Minus the log posterior of θ, less a constant."""
        squares = self.white @ self.white + self.scores @ self.scores
        return float(squares / 2 + self.half_log_determinant)


T = TypeVar("T", bound=Trial)


class Objective(ABC, Generic[T]):
    """The marginal likelihood of θ, for one kind of data. All methods are collective.

    Attributes:
        parameters: The entries of θ.
        steps_per_round: The hyperparameters are learnt again after at most so many steps in θ.
        shortest_step: The cost is too inexact to compare trials that are closer than this in θ.
    """

    parameters: Parameters
    steps_per_round: float = np.inf
    shortest_step: float = 1e-9

    @abstractmethod
    def value(self, theta: Array, like: T) -> T:
        """Return the trial at θ, with the hyperparameters of another."""

    @abstractmethod
    def linearise(self, trial: T) -> tuple[Array, Array]:
        """Return the derivatives by θ of a trial's `white`, and of its `half_log_determinant`.

        The first is Kaufman's Jacobian for variable projection: it holds the start at its mean.
        """

    @abstractmethod
    def learn(self, trial: T, is_first: bool) -> T:
        """Return the trial with its most probable hyperparameters, and the best modes for its θ.

        Unless this `is_first`, the trial's hyperparameters come from an earlier round.
        """


def descend(objective: Objective[T], trial: T) -> tuple[T, bool]:
    """Alternate between the hyperparameters and θ. Tell also whether that has converged."""
    for number in range(MOST_ROUNDS):
        before = objective.learn(trial, is_first=not number)
        trial, finished = minimise(objective, before, _SETTLED / 10)
        if finished and not before.is_rough and before.cost - trial.cost < _SETTLED:
            return trial, True
    return trial, False


def minimise(objective: Objective[T], first: T, gain: float = 1) -> tuple[T, bool]:
    """Move θ until a step lowers the cost by less than `gain`. Tell also whether that came about.

    The hyperparameters stay those of `first`.
    """
    parameters, rows = objective.parameters, len(first.white)
    if not len(parameters):
        return first, True
    # The determinant enters as one more residual, which is large enough to stay real.
    floor = first.half_log_determinant - 10 * rows
    # The optimiser's first step is as long as its start is far from zero, so it starts at one.
    start = np.full(len(parameters), len(parameters) ** -0.5)
    latest, steps_taken = {start.tobytes(): first}, itertools.count()

    def trial_at(x: Array) -> T:
        if x.tobytes() not in latest:
            latest.clear()
            latest[x.tobytes()] = objective.value(first.theta + (x - start), first)
        return latest[x.tobytes()]

    def determinant(trial: T) -> float:
        return (2 * max(trial.half_log_determinant - floor, 1)) ** 0.5

    def residual(x: Array) -> Array:
        try:
            trial = trial_at(x)
        except (SolverError, OutsideError):
            return np.full(rows + len(x) + 1, np.inf)
        shown = ", ".join(f"{value:.4g}" for value in parameters.values(trial.theta).values())
        log.info("fitting: trying %s", shown)
        return np.r_[trial.white, trial.scores, determinant(trial)]

    def jacobian(x: Array) -> Array:
        trial = trial_at(x)
        # The optimiser asks for this at its start, and after each step that it accepts.
        if next(steps_taken) == objective.steps_per_round:
            raise StopIteration(trial)
        slopes, by_determinant = objective.linearise(trial)
        prior = np.diag(1 / parameters.stds)
        return np.vstack([slopes, prior, by_determinant / determinant(trial)])

    low, high = parameters.bounds - first.theta + start
    bounds = np.minimum(low, start), np.maximum(high, start)
    options = {"ftol": gain / (10 * rows), "xtol": objective.shortest_step, "max_nfev": MOST_TRIALS}
    try:
        solution = scipy.optimize.least_squares(residual, start, jacobian, bounds, "trf", **options)
    except StopIteration as stop:
        return stop.value, True
    return trial_at(solution.x), solution.status > 0


def coordinate_scan(
    parameters: Parameters, attempt: Callable[[Array], tuple[float, Array]]
) -> Array:
    """Move each positive parameter in turn from its guess to the best of a few far values.

    Args:
        parameters: Those of the fit.
        attempt: Takes θ to a cost, and to θ with any other parameters adjusted to suit.
    """
    lowest, best = attempt(np.zeros(len(parameters)))
    low, high = parameters.bounds
    for n in np.flatnonzero(parameters.logarithmic):
        centre = best
        for step in SCAN_STEPS[(low[n] < SCAN_STEPS) & (high[n] > SCAN_STEPS)]:
            cost, theta = attempt(centre + step * np.eye(len(parameters))[n])
            if cost < lowest - 1:
                lowest, best = cost, theta
    return best
