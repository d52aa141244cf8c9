"""The search for the numbers: by least squares, from a designed start and from an arbitrary one."""

import logging
from dataclasses import replace
from operator import attrgetter

import numpy as np
import scipy

from twoslab_fem.arrays import Array
from twoslab_fem.calibration.numbers import LEAPS
from twoslab_fem.calibration.trials import Trial, Trials
from twoslab_fem.calibration.uncertainty import Optimum
from twoslab_fem.errors import OutsideError, SolverError
from twoslab_fem.inference.learn import learn
from twoslab_fem.inference.likelihood import Dense

log = logging.getLogger(__name__)
# A false valley looks like model error. While that shows, one random guess is tried for each number
# of the body, up to so many.
_RESTARTS = 4
_MOST_ROUNDS, _MOST_TRIALS = 12, 40
# The search has converged when moving the numbers adds less than this to the log evidence.
_SETTLED = 0.05
_cost = attrgetter("cost")


def search(trials: Trials) -> list[Optimum]:
    """Return the optimum under each explanation of the start, the likeliest first. Collective."""
    numbers, guess = trials.numbers, np.zeros(len(trials.numbers))
    # One number may make up for another's error, and lead into a false valley.
    has_valleys = numbers.logarithmic.any() and trials.in_body.sum() > 1
    firsts = [_leap(trials, guess, False)]
    if has_valleys and firsts[0].theta.any():
        firsts.append(trials.at(guess, False))
    rough = [min((_minimise(trials, first)[0] for first in firsts), key=_cost)]
    optima = [_descend(trials, rough[0])]
    if trials.designer.measured.drive.initial is None:
        firsts = [_leap(trials, guess, True), trials.at(optima[0].trial.theta, True)]
        rough.append(_minimise(trials, min(firsts, key=_cost))[0])
        optima.append(_descend(trials, rough[1]))
    restarts = min(trials.in_body.sum(), _RESTARTS)
    others = np.random.default_rng(0).uniform(-1, 1, (restarts, len(guess))) * LEAPS[-1]
    for other in np.clip(others * numbers.logarithmic, *numbers.bounds) if has_valleys else ():
        best = int(np.argmax([optimum.best.log_evidence for optimum in optima]))
        if not optima[best].discrepancy:
            break
        trial = _minimise(trials, trials.at(other, rough[best].arbitrary))[0]
        if trial.cost < rough[best].cost - 1:
            rough[best], optima[best] = trial, _descend(trials, trial)
    return sorted(optima, key=lambda optimum: -optimum.best.log_evidence)


def _leap(trials: Trials, theta: Array, arbitrary: bool) -> Trial:
    """Move each positive number in turn to the best of a few far values."""
    best, (low, high) = trials.at(theta, arbitrary), trials.numbers.bounds
    for n in np.flatnonzero(trials.numbers.logarithmic):
        centre = best.theta
        for leap in LEAPS[(low[n] < LEAPS) & (high[n] > LEAPS)]:
            trial = trials.at(centre + leap * np.eye(len(theta))[n], arbitrary)
            best = trial if trial.cost < best.cost - 1 else best
    return best


def _descend(trials: Trials, trial: Trial) -> Optimum:
    """Alternate between the hyperparameters and the numbers."""
    for number in range(_MOST_ROUNDS):
        like = trial.model if number else None
        before = replace(trial, model=learn(Dense(trial.data), list(trial.model), like=like).model)
        trial, finished = _minimise(trials, before, _SETTLED / 10)
        if finished and before.cost - trial.cost < _SETTLED:
            return Optimum(trials, trial, converged=True)
    return Optimum(trials, trial, converged=False)


def _minimise(trials: Trials, first: Trial, gain: float = 1) -> tuple[Trial, bool]:
    """Move the numbers until a step adds less than `gain`. Return whether that came about too."""
    if not len(first.theta):
        return first, True
    numbers, rows = trials.numbers, len(first.data)
    # The determinant enters as one more residual, which is large enough to stay real.
    floor = first.factors.half_log_determinant - 10 * rows
    # The optimiser's first step is as long as its start is far from zero, so it starts at one.
    start = np.full(len(numbers), len(numbers) ** -0.5)
    latest = {start.tobytes(): first}

    def at(x: Array) -> Trial:
        if x.tobytes() not in latest:
            latest.clear()
            latest[x.tobytes()] = trials.at(first.theta + (x - start), first.arbitrary, first.model)
        return latest[x.tobytes()]

    def determinant(trial: Trial) -> float:
        return (2 * max(trial.factors.half_log_determinant - floor, 1)) ** 0.5

    def residual(x: Array) -> Array:
        try:
            trial = at(x)
        except (SolverError, OutsideError):
            return np.full(rows + len(x) + 1, np.inf)
        shown = ", ".join(f"{value:.4g}" for value in numbers.values(trial.theta).values())
        log.info("fitting: trying %s", shown)
        return np.r_[trial.white, trial.scores, determinant(trial)]

    def jacobian(x: Array) -> Array:
        slopes, by_determinant = trials.slopes(trial := at(x))
        whitened = trial.factors.whiten(slopes)
        return np.vstack([whitened, np.diag(1 / numbers.stds), by_determinant / determinant(trial)])

    bounds = numbers.bounds - first.theta + start
    bounds = np.minimum(bounds[0], start), np.maximum(bounds[1], start)
    options = {"ftol": gain / (10 * rows), "xtol": 1e-9, "max_nfev": _MOST_TRIALS}
    solution = scipy.optimize.least_squares(residual, start, jacobian, bounds, "dogbox", **options)
    return at(solution.x), solution.status > 0
