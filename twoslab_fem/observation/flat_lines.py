"""Finding where a thermometer is stuck at one value, as it is when dead, frozen or saturated.

A true temperature may stand still too, so a flat line is only a suspect. The model must judge it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from twoslab_fem.arrays import Array, rms
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.noise import least_noise, noise_of_series, rounding_noise

T = TypeVar("T")
# A shorter run is outvoted by its neighbours in the median test.
_SHORTEST = 13
# A wrong model seldom misses one series by this much more than the rest. A fit bends so far to a
# clipped peak that the six deviations which mark a spike are not reached.
_WORSE = 3
# A step of rounding is 3.5 times the noise that it makes, and two steps are 7 times.
_JUMP = 5


class Conflict(NamedTuple):
    """How a run shows readings that contradict the rest.

    Attributes:
        misfit: The readings less the model, without any model error that the run has absorbed.
        doubts: How many of its unknowns are not determined. With a conductivity near zero, an
            unknown start can imitate almost any record.
    """

    misfit: Any
    doubts: int = 0


def without_stuck_lines(
    run: Callable[[Array], T], conflict_of: Callable[[T], Conflict], data: Measured
) -> tuple[T, list[Array]]:
    """Run a job without the flat lines that make its misfit far larger, or add to its doubts.

    It is collective. A stuck line spoils the fit to every other. So all are left out, and are then
    taken back in halves, each of which stays if the model can follow it.

    Args:
        run: Runs the job without the readings that are marked.
        conflict_of: Gives a run's `Conflict`, whose misfit is zero for each reading left out.
        data: A record.

    Returns:
        The last run that was accepted, and the rows of each line that it has left out.
    """
    readings, is_flux = data.data, data.data.is_flux
    series = [rows for rows in data.series if not is_flux[rows[0]]]
    rounding = rounding_noise(readings.values[~is_flux])
    lines = [rows[line] for rows in series for line in _flat_lines(readings.values[rows], rounding)]

    def marked(numbers: set[int]) -> Array:
        is_marked = np.zeros(len(readings.values), bool)
        for number in numbers:
            is_marked[lines[number]] = True
        return is_marked

    first, stuck = run(marked(set())), set(range(len(lines)))
    in_order = np.concatenate(series) if lines else np.zeros(0, int)
    # A few readings could be fitted exactly, so they are no evidence against a line.
    if len(live := in_order[~marked(stuck)[in_order]]) < _SHORTEST:
        return first, []

    def miss(outcome: T) -> float:
        misfit = conflict_of(outcome).misfit * data.weights
        return max(rms(misfit[rows]) for rows in (live, *lines))

    def is_within(outcome: T, usual: float, doubts: int) -> bool:
        return miss(outcome) <= _WORSE * usual and conflict_of(outcome).doubts <= doubts

    noise = noise_of_series((conflict_of(first).misfit * data.weights)[live])
    noise = max(noise, least_noise(readings, live), rounding)
    if is_within(first, noise, 0):
        return first, []
    best = run(marked(stuck))
    limits = max(noise, miss(best)), conflict_of(best).doubts
    if is_within(first, *limits):
        return first, []
    failed = [sorted(stuck)]
    while failed:
        group = failed.pop()
        for half in (set(group[::2]), set(group[1::2])) if group[1:] else ():
            if half < stuck and is_within(trial := run(marked(stuck - half)), *limits):
                best, stuck = trial, stuck - half
            else:
                failed.append(sorted(half))
    return best, [lines[number] for number in sorted(stuck)]


def _flat_lines(values: Array, rounding: float) -> list[Array]:
    """Return the places of each value that a series repeats for long, or throughout.

    Rounding turns a slow change into flat runs too. So where other values are repeated as well, a
    run that is one step of rounding away from the reading before or after it is no suspect.
    A series that hardly moves cannot show that step, so `rounding` is the rounding noise of all.
    """
    steps = np.abs(np.diff(values, prepend=np.inf, append=np.inf))
    edges = np.flatnonzero(steps)
    if not (is_long := np.diff(edges) >= np.clip(len(values), 2, _SHORTEST)).any():
        return []
    is_rounded = np.count_nonzero(np.diff(edges) > 1) > 1
    least_jump = _JUMP * max(rounding, rounding_noise(values)) if is_rounded else 0
    is_jump = steps[edges] > least_jump
    repeated = values[edges[:-1][is_long & is_jump[:-1] & is_jump[1:]]]
    return [np.flatnonzero(values == value) for value in np.unique(repeated)]
