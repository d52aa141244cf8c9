"""Where the search of a record begins, and which of the valleys that it finds counts.

It is run under a designed start and under an arbitrary one, and again from other guesses while the
readings show model error.
"""

from collections.abc import Iterable, Iterator
from operator import attrgetter

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.calibration.records.explanations import Start
from twoslab_fem.calibration.records.objective import RecordObjective, RecordTrial
from twoslab_fem.calibration.records.uncertainty import Optimum
from twoslab_fem.calibration.search import SCAN_STEPS, coordinate_scan, descend, minimise

# A false valley looks like model error. While that shows, one random guess is tried for each number
# of the body, up to so many.
_RESTARTS = 4
# No further guess is tried after so many designs, which take some ten seconds on a few layers.
_MOST_DESIGNS = 1200
# A start that outlasts the record can imitate slow model error. It counts only if it leaves this
# many times less than another valley does.
_DECISIVE = 3
RIVAL = 1.5
"""A valley whose misfit is within this factor differs from the best by about the model error."""
_cost = attrgetter("cost")


def search(objective: RecordObjective) -> tuple[list[Optimum], list[Array]]:
    """Find the parameters of a record. Collective.

    Returns:
        The optimum under each explanation of the start, the likeliest first; and the θ of other
        valleys, which its model error does not let the readings rule out.
    """
    parameters, guess = objective.parameters, np.zeros(len(objective.parameters))
    # One number may make up for another's error, and lead into a false valley.
    has_valleys = bool(parameters.logarithmic.any() and objective.in_body.sum() > 1)
    is_open = objective.designer.measured.drive.initial is None
    beginnings = _first_trials(objective, has_valleys, is_open)
    optima = [_descend(objective, _best_of(objective, beginnings))]
    if is_open:
        first = objective.at(optima[0].trial.theta, Start.ARBITRARY)
        if optima[0].is_white:
            # It could fit no closer elsewhere, so it only widens the deviations.
            optima.append(Optimum(objective, first.learnt(), optima[0].converged))
        else:
            optima.append(_arbitrary_optimum(objective, first, optima[0]))
    restarts = min(objective.in_body.sum(), _RESTARTS) if has_valleys else 0
    others = np.random.default_rng(0).uniform(-1, 1, (restarts, len(guess))) * SCAN_STEPS[-1]
    others = np.clip(others * parameters.logarithmic, *parameters.bounds)
    valleys = [optimum.trial for optimum in optima]
    if _is_confounded(optima[-1]):
        others = np.vstack([optima[0].trial.theta, others])
    for other in others:
        place = int(np.argmax([optimum.best.log_evidence for optimum in optima]))
        best = optima[place]
        if not best.discrepancy or objective.designer.designs_made > _MOST_DESIGNS:
            break
        trial = minimise(objective, objective.with_linear_solved(other, best.trial.start))[0]
        valleys.append(trial := trial.learnt())
        fits_closer = trial.cost < best.trial.cost - 1
        if fits_closer or (_is_confounded(best) and not _lasts(trial)):
            descended = _descend(objective, trial)
            optima[place] = descended if _is_better(descended, best, fits_closer) else best
    optima.sort(key=lambda optimum: -optimum.best.log_evidence)
    return optima, [trial.theta for trial in valleys if _is_rival(trial, optima[0])]


def search_near(
    objective: RecordObjective, theta: Array, radius: float, *starts: Start
) -> list[Optimum]:
    """Find the optimum near θ for each start, the likeliest first. A declared start has only one.

    The designs must be affine, and so have one valley.
    """
    is_open = objective.designer.measured.drive.initial is None
    optima = []
    with objective.parameters.within(theta - radius, theta + radius):
        for start in starts if is_open else starts[:1]:
            optima.append(_descend(objective, minimise(objective, objective.at(theta, start))[0]))
    return sorted(optima, key=lambda optimum: -optimum.best.log_evidence)


def _first_trials(
    objective: RecordObjective, has_valleys: bool, is_open: bool
) -> Iterator[RecordTrial]:
    """Yield the trials at which to begin under a designed start, the most promising first."""
    guess = np.zeros(len(objective.parameters))
    if has_valleys and is_open and objective.at(guess, Start.SETTLED).design.forcing.varies:
        # Under a wrong guess, a load that may have been switched imitates one that varies.
        settled = minimise(objective, _scanned(objective, Start.SETTLED))[0]
        yield objective.at(settled.theta, Start.DESIGNED)
    yield (scanned := _scanned(objective, Start.DESIGNED))
    if has_valleys and scanned.theta[objective.parameters.logarithmic].any():
        yield objective.with_linear_solved(guess, Start.DESIGNED)


def _arbitrary_optimum(
    objective: RecordObjective, first: RecordTrial, designed: Optimum
) -> Optimum:
    """Search under an arbitrary start, from the better of `first` and a scan about the guess.

    A body so slow that its start hardly changes can fit any readings, and the scan favours it. The
    true valley is deeper but narrow. So if this start wins, the other beginnings are tried too.
    """
    guess = np.zeros(len(objective.parameters))
    firsts = sorted([first, _scanned(objective, Start.ARBITRARY)], key=_cost)
    best = _descend(objective, minimise(objective, firsts[0])[0])
    if best.best.log_evidence < designed.best.log_evidence:
        return best
    others = [
        _descend(objective, other) for other in (firsts[1], objective.at(guess, Start.ARBITRARY))
    ]
    rival = min(others, key=lambda optimum: optimum.trial.cost)
    return rival if rival.trial.cost < best.trial.cost - 1 else best


def _is_rival(trial: RecordTrial, best: Optimum) -> bool:
    if not best.discrepancy or trial.start is not best.trial.start:
        return False
    is_near = trial.factors.noise < RIVAL * best.trial.factors.noise
    return is_near and (_lasts(best.trial) or not _lasts(trial))


def _lasts(trial: RecordTrial) -> bool:
    """Tell whether an arbitrary start has hardly decayed by the end of the record."""
    forcing = trial.design.forcing
    slowest = forcing.rates[forcing.rates > 0][:1].sum()
    return trial.start is Start.ARBITRARY and bool(slowest * forcing.duration < 1)


def _is_confounded(optimum: Optimum) -> bool:
    """Tell whether a start that lasts may be standing in for part of the model error."""
    return bool(optimum.discrepancy) and _lasts(optimum.trial)


def _is_better(new: Optimum, old: Optimum, fits_closer: bool) -> bool:
    ratio = new.trial.factors.noise / old.trial.factors.noise
    if _is_confounded(new) == _is_confounded(old):
        return fits_closer
    return ratio < (1 / _DECISIVE if _is_confounded(new) else _DECISIVE)


def _best_of(objective: RecordObjective, firsts: Iterable[RecordTrial]) -> RecordTrial:
    """Minimise from each in turn, until one leaves only noise."""
    ends: list[RecordTrial] = []
    for first in firsts:
        end = minimise(objective, objective.at(first.theta, first.start))[0]
        renewed = end if ends else objective.renewed(end)
        ends.append(end if renewed is end else minimise(objective, renewed)[0])
        if objective.is_white(ends[-1]):
            break
    return min(ends, key=_cost)


def _scanned(objective: RecordObjective, start: Start) -> RecordTrial:
    """Return the best trial of a coordinate scan about the guess."""

    def attempt(theta: Array) -> tuple[float, Array]:
        trial = objective.with_linear_solved(theta, start)
        return trial.cost, trial.theta

    return objective.at(coordinate_scan(objective.parameters, attempt), start)


def _descend(objective: RecordObjective, trial: RecordTrial) -> Optimum:
    return Optimum(objective, *descend(objective, trial))
