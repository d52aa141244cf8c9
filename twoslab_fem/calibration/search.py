"""The search for the numbers: by least squares, from a designed start and from an arbitrary one."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from operator import attrgetter

import numpy as np
import scipy

from twoslab_fem.arrays import Array
from twoslab_fem.calibration.explanations import Start
from twoslab_fem.calibration.numbers import LEAPS
from twoslab_fem.calibration.trials import Trial, Trials
from twoslab_fem.calibration.uncertainty import Optimum
from twoslab_fem.errors import OutsideError, SolverError
from twoslab_fem.inference.dense import Dense
from twoslab_fem.inference.learn import learn
from twoslab_fem.inference.terms import Model

log = logging.getLogger(__name__)
# A false valley looks like model error. While that shows, one random guess is tried for each number
# of the body, up to so many.
_RESTARTS = 4
MOST_ROUNDS, MOST_TRIALS = 12, 40
# No further guess is tried after so many designs, which take some ten seconds on a few layers.
_MOST_DESIGNS = 1200
# The search has converged when moving the numbers adds less than this to the log evidence.
_SETTLED = 0.05
# A start that outlasts the record can imitate slow model error. It counts only if it leaves this
# many times less than another valley does.
_DECISIVE = 3
RIVAL = 1.5
"""A valley whose misfit is within this factor differs from the best by about the model error."""
_cost = attrgetter("cost")


def search(trials: Trials) -> tuple[list[Optimum], list[Array]]:
    """Find the numbers. Collective.

    Returns:
        The optimum under each explanation of the start, the likeliest first; and the θ of other
        valleys, which its model error does not let the readings rule out.
    """
    numbers, guess = trials.numbers, np.zeros(len(trials.numbers))
    # One number may make up for another's error, and lead into a false valley.
    has_valleys = bool(numbers.logarithmic.any() and trials.in_body.sum() > 1)
    is_open = trials.designer.measured.drive.initial is None
    optima = [_descend(trials, _best_of(trials, _first_trials(trials, has_valleys, is_open)))]
    if is_open:
        first = trials.at(optima[0].trial.theta, Start.ARBITRARY)
        if optima[0].is_white:
            # It could fit no closer elsewhere, so it only widens the deviations.
            optima.append(Optimum(trials, _learnt(first), optima[0].converged))
        else:
            optima.append(_arbitrary_optimum(trials, first, optima[0]))
    restarts = min(trials.in_body.sum(), _RESTARTS) if has_valleys else 0
    others = np.random.default_rng(0).uniform(-1, 1, (restarts, len(guess))) * LEAPS[-1]
    others = np.clip(others * numbers.logarithmic, *numbers.bounds)
    valleys = [optimum.trial for optimum in optima]
    for other in [optima[0].trial.theta] * _is_propped(optima[-1]) + list(others):
        place = int(np.argmax([optimum.best.log_evidence for optimum in optima]))
        best = optima[place]
        if not best.discrepancy or trials.designer.designs_made > _MOST_DESIGNS:
            break
        trial = _minimise(trials, trials.with_linear_solved(other, best.trial.start))[0]
        valleys.append(trial := _learnt(trial))
        fits_closer = trial.cost < best.trial.cost - 1
        if fits_closer or (_is_propped(best) and not _lasts(trial)):
            descended = _descend(trials, trial)
            optima[place] = descended if _is_better(descended, best, fits_closer) else best
    optima.sort(key=lambda optimum: -optimum.best.log_evidence)
    return optima, [trial.theta for trial in valleys if _is_rival(trial, optima[0])]


def search_near(trials: Trials, theta: Array, radius: float, *starts: Start) -> list[Optimum]:
    """Find the optimum near θ for each start, the likeliest first. A declared start has only one.

    The designs must be affine, and so have one valley.
    """
    is_open = trials.designer.measured.drive.initial is None
    optima = []
    with trials.numbers.within(theta - radius, theta + radius):
        for start in starts if is_open else starts[:1]:
            optima.append(_descend(trials, _minimise(trials, trials.at(theta, start))[0]))
    return sorted(optima, key=lambda optimum: -optimum.best.log_evidence)


def _first_trials(trials: Trials, has_valleys: bool, is_open: bool) -> Iterator[Trial]:
    """Yield those from which to search under a designed start, the most promising first."""
    guess = np.zeros(len(trials.numbers))
    if has_valleys and is_open and trials.at(guess, Start.SETTLED).design.forcing.varies:
        # Under a wrong guess, a load that may have been switched imitates one that varies.
        settled = _minimise(trials, _leap(trials, guess, Start.SETTLED))[0]
        yield trials.at(settled.theta, Start.DESIGNED)
    yield (leapt := _leap(trials, guess, Start.DESIGNED))
    if has_valleys and leapt.theta[trials.numbers.logarithmic].any():
        yield trials.with_linear_solved(guess, Start.DESIGNED)


def _arbitrary_optimum(trials: Trials, first: Trial, designed: Optimum) -> Optimum:
    """Search under an arbitrary start, from the better of `first` and a scan about the guess.

    A body so slow that its start hardly changes can fit any readings, and the scan favours it. The
    true valley is deeper but narrow. So if this start wins, the other beginnings are tried too.
    """
    guess = np.zeros(len(trials.numbers))
    firsts = sorted([first, _leap(trials, guess, Start.ARBITRARY)], key=_cost)
    best = _descend(trials, _minimise(trials, firsts[0])[0])
    if best.best.log_evidence < designed.best.log_evidence:
        return best
    others = [_descend(trials, other) for other in (firsts[1], trials.at(guess, Start.ARBITRARY))]
    rival = min(others, key=lambda optimum: optimum.trial.cost)
    return rival if rival.trial.cost < best.trial.cost - 1 else best


def _is_rival(trial: Trial, best: Optimum) -> bool:
    if not best.discrepancy or trial.start is not best.trial.start:
        return False
    is_near = trial.factors.noise < RIVAL * best.trial.factors.noise
    return is_near and (_lasts(best.trial) or not _lasts(trial))


def _learnt(trial: Trial, like: Model | None = None) -> Trial:
    return replace(trial, model=learn(Dense(trial.data), list(trial.model), like=like).model)


def _lasts(trial: Trial) -> bool:
    """Tell whether an arbitrary start has hardly decayed by the end of the record."""
    forcing = trial.design.forcing
    slowest = forcing.rates[forcing.rates > 0][:1].sum()
    return trial.start is Start.ARBITRARY and bool(slowest * forcing.duration < 1)


def _is_propped(optimum: Optimum) -> bool:
    return bool(optimum.discrepancy) and _lasts(optimum.trial)


def _is_better(new: Optimum, old: Optimum, fits_closer: bool) -> bool:
    ratio = new.trial.factors.noise / old.trial.factors.noise
    if _is_propped(new) == _is_propped(old):
        return fits_closer
    return ratio < (1 / _DECISIVE if _is_propped(new) else _DECISIVE)


def _best_of(trials: Trials, firsts: Iterable[Trial]) -> Trial:
    """Minimise from each in turn, until one leaves only noise."""
    ends: list[Trial] = []
    for first in firsts:
        end = _minimise(trials, trials.at(first.theta, first.start))[0]
        renewed = end if ends else trials.renewed(end)
        ends.append(end if renewed is end else _minimise(trials, renewed)[0])
        if trials.is_white(ends[-1]):
            break
    return min(ends, key=_cost)


def _leap(trials: Trials, theta: Array, start: Start) -> Trial:
    """Move each positive number in turn to the best of a few far values."""
    best, (low, high) = trials.with_linear_solved(theta, start), trials.numbers.bounds
    for n in np.flatnonzero(trials.numbers.logarithmic):
        centre = best.theta
        for leap in LEAPS[(low[n] < LEAPS) & (high[n] > LEAPS)]:
            trial = trials.with_linear_solved(centre + leap * np.eye(len(theta))[n], start)
            best = trial if trial.cost < best.cost - 1 else best
    return best


def _descend(trials: Trials, trial: Trial) -> Optimum:
    """Alternate between the hyperparameters and the numbers."""
    for number in range(MOST_ROUNDS):
        before = _learnt(trials.renewed(trial), trial.model if number else None)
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
            latest[x.tobytes()] = trials.at(first.theta + (x - start), first.start, first.model)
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
    options = {"ftol": gain / (10 * rows), "xtol": 1e-9, "max_nfev": MOST_TRIALS}
    solution = scipy.optimize.least_squares(residual, start, jacobian, bounds, "trf", **options)
    return at(solution.x), solution.status > 0
