"""Finding dead and spiked readings, and running a job without them.

A reading is judged by the median test of Hampel: it is an outlier if its misfit is far from the
median of its neighbours', beside both the noise and their own scatter. Its neighbours are the same
sensor's readings in a record, and otherwise the nearest points of the same frame. Only the part of
the excess counts that heat would have carried to those neighbours, so a true hot spot is kept for
as long as diffusion lets it be so narrow. docs/method.md has the formula.
A sensor that sticks at one value outvotes this test, and is judged in `flat_lines`.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import scipy
from scipy.special import ndtri

from twoslab_fem.arrays import Array, neighbours
from twoslab_fem.errors import Caveat
from twoslab_fem.model.readings import Readings, selected
from twoslab_fem.observation.flat_lines import Conflict, without_stuck_lines
from twoslab_fem.observation.measured import Measured, weights_of
from twoslab_fem.observation.noise import (
    least_noise,
    noise_of_series,
    robust_deviation,
    rounding_noise,
)
from twoslab_fem.observation.rows import MOST_SENSORS

log = logging.getLogger(__name__)

T = TypeVar("T")

OUTLYING = 6
"""In standard deviations. White noise passes this in one reading of 500 million."""
# The readings in a sensor's window. The long one outvotes a dozen rows of glare. The short one
# outvotes only two rows, and so lets a load's pulse through.
_LONG_WINDOW, _SHORT_WINDOW = 25, 5
# An outlier multiplies the squared second differences of its series by this at least. A spike of
# six deviations in white noise does so by thirteen, and a smooth series by about one.
_ROUGHER = 4
# So many neighbours in a frame outvote a dead line, or a cluster of four pixels.
_NEIGHBOURS = 12
# A frame's noise is taken from this quantile of its misfit. A fifth of the readings may then be
# dead, or half of them be fitted exactly, as in a layer that heat has had no time to smooth.
_USUAL = 0.8
# Large outliers hide small ones, so a job is run again. Each run reveals ones some 30 times less.
_MOST_RUNS = 6
# Further outliers are not worth another run if they add under this part to the noise's variance.
_HARMLESS = 0.1
# A warning names so many.
_NAMED = 3


@dataclass(frozen=True, eq=False)
class Physics:
    """What the test needs to know of the body.

    Attributes:
        diffusivity: Gives the diffusivity at points. It is collective.
        dimension: The number of directions in which heat spreads.
        is_driven: Whether any load changes in time.
    """

    diffusivity: Callable[[Array], Array]
    dimension: int
    is_driven: bool


class Outliers(NamedTuple):
    """The readings that a job has left out.

    Attributes:
        is_left_out: Marks them among all the readings.
        caveats: A warning that counts and names them, if there are any.
    """

    is_left_out: Array
    caveats: list[Caveat]


@dataclass(frozen=True, eq=False)
class _Run(Generic[T]):
    """What `_without_spikes` returns, with the excess spread over all the readings."""

    outcome: T
    misfit: Array | None
    excess: Array
    is_left_out: Array


def without_outliers(
    solve: Callable[[Measured], tuple[T, Array | None]],
    data: Measured,
    physics: Physics,
    conflict: Callable[[T], Conflict] | None = None,
) -> tuple[T, Outliers]:
    """Run a job, and run it again without any readings that it shows to be outliers. Collective.

    Args:
        solve: Returns the job's outcome, and the readings less its model, in their own units.
        data: All that was measured.
        physics: Of the body.
        conflict: Gives an outcome's `Conflict`. By default that is the misfit from `solve`.

    Returns:
        The outcome of the last run, and the readings that it has left out.
    """
    if not (readings := data.readings):
        return solve(data)[0], Outliers(np.zeros(0, bool), [])

    def run(is_stuck: Array) -> _Run[T]:
        outcome, misfit, spikes = _without_spikes(solve, _without(data, is_stuck), physics)
        excess = np.zeros(len(is_stuck))
        excess[~is_stuck] = spikes
        return _Run(outcome, misfit, excess, is_stuck | (excess != 0))

    def conflict_of(trial: _Run[T]) -> Conflict:
        misfit = np.zeros(len(trial.excess))
        of_kept, doubts = conflict(trial.outcome) if conflict else Conflict(trial.misfit)
        misfit[~trial.is_left_out] = of_kept
        return Conflict(misfit, doubts)

    if _is_record(data):
        last, stuck = without_stuck_lines(run, conflict_of, data)
    else:
        last, stuck = run(np.zeros(len(readings.values), bool)), []
    caveats = [*_stuck_warning(readings, stuck), *_warning(readings, last.excess)]
    return last.outcome, Outliers(last.is_left_out, caveats)


def _without_spikes(
    solve: Callable[[Measured], tuple[T, Array | None]], data: Measured, physics: Physics
) -> tuple[T, Array | None, Array]:
    """Run a job without the readings that fail the median test. Collective.

    An unknown start or history can imitate a sensor's spike. So in the first run, a reading that
    stands out of its own series is replaced by the median there, and must then be predicted.

    Returns:
        The outcome, the misfit of the readings that are kept, and the excess of every reading.
    """
    readings = data.data
    excess, suspected = np.zeros((2, len(readings.values)))
    if _is_record(data):
        suspected = _in_series(data, None, physics)[0]
    kept = data
    if suspected.any():
        smoothed = replace(readings, values=readings.values - suspected)
        outcome, misfit = solve(replace(data, data=smoothed))
    else:
        outcome, misfit = solve(data)
    for _ in range(_MOST_RUNS - 1):
        assert misfit is not None
        new, scores = _tested(kept, misfit + suspected, physics)
        is_harmless = excess.any() and scores @ scores < _HARMLESS * len(scores)
        if is_harmless or not (new.any() or suspected.any()):
            break
        excess[excess == 0] = new
        log.info("leaving out %d readings that lie far from the rest", np.count_nonzero(excess))
        kept, suspected = _without(data, excess != 0), np.zeros(1)
        outcome, misfit = solve(kept)
    return outcome, misfit, excess


def mended(
    values: Array, misfit_of: Callable[[Array], Array], data: Measured, physics: Physics
) -> Array:
    """Return other values at the points of `data`, with each outlier replaced. Collective.

    A fixed linear map cannot leave a reading out. But a reading that has the value which the others
    predict changes nothing.
    """
    for _ in range(_MOST_RUNS):
        if not (excess := _tested(data, misfit_of(values), physics)[0]).any():
            break
        values = values - excess
    return values


def _tested(data: Measured, misfit: Array, physics: Physics) -> tuple[Array, Array]:
    """Test each reading by its misfit. Collective.

    Returns:
        By how much each outlier passes its neighbours, in its own units and in deviations of the
        noise. Both are zero for the other readings.
    """
    if _is_record(data):
        return _in_series(data, misfit, physics)
    return _in_frames(data, misfit, physics)


def _is_record(data: Measured) -> bool:
    """Tell whether the readings are series from sensors, and not frames of many points."""
    times = len(data.moments[0])
    return times >= _SHORT_WINDOW and len(data.elapsed) <= times * max(times, MOST_SENSORS)


def _in_series(data: Measured, misfit: Array | None, physics: Physics) -> tuple[Array, Array]:
    """Test each sensor's misfits against those at the nearest times; with none, its readings."""
    readings, (excess, scores) = data.data, np.zeros((2, len(data.elapsed)))
    window = _SHORT_WINDOW if misfit is None and physics.is_driven else _LONG_WINDOW
    for rows in data.series:
        if (count := len(rows)) < _SHORT_WINDOW:
            continue
        values, weights = readings.values[rows], data.weights[rows]
        series = values if misfit is None else misfit[rows]
        half = (min(window, count) - 1) // 2
        # At either end the window stays inside the series.
        middle = np.clip(np.arange(count), half, count - 1 - half)
        apart = series - scipy.ndimage.median_filter(series, 2 * half + 1)[middle]
        # An estimate from few readings may be low, by about one over the root of their number.
        estimate = noise_of_series(series * weights) * (1 + 2 / count**0.5)
        noise = max(estimate, least_noise(readings, rows)) / weights
        if not len(far := np.flatnonzero(np.abs(apart) > OUTLYING * noise)):
            continue
        near = middle[far, None] + np.arange(-half, half + 1)
        scatter = np.maximum(robust_deviation(series[near]), noise[far])
        scatter = np.maximum(scatter, rounding_noise(readings.values))
        ages = data.elapsed[rows] + data.drive.past
        # Heat from a point fades as t^(−d/2). A reading is no younger than half a row.
        age = np.maximum(ages[far], (ages[1] - ages[0]) / 2)
        later = np.maximum(ages[middle[far]], age)
        shared = np.divide(age, later, out=np.ones(len(far)), where=later > 0)
        shared **= physics.dimension / 2
        is_outlier = np.abs(apart[far]) * shared > OUTLYING * scatter
        # A model that bends towards a spike misses the readings beside it the other way, by less.
        opposite = np.max(-np.sign(apart[far, None]) * apart[near], axis=1)
        is_outlier &= np.abs(apart[far]) > opposite / 2
        if misfit is not None:
            # Glare fades over several rows, so a run of misfits on one side goes with its worst.
            runs = np.cumsum(np.r_[0, (np.diff(far) > 1) | np.diff(apart[far] > 0)])
            is_outlier = np.isin(runs, runs[is_outlier])
        far = far[is_outlier & _roughens(values, far, apart[far])]
        excess[rows[far]], scores[rows[far]] = apart[far], apart[far] / noise[far]
    return excess, scores


def _roughens(values: Array, rows: Array, excess: Array) -> Array:
    """Mark the rows whose excess makes a sensor's own series rough, each run of them together.

    A misfit may have a spike where the readings have none, if the model is wrong in its first
    moments, or a load steps a little earlier than the case says.
    """
    taken = np.zeros(len(values))
    taken[rows] = excess
    runs = scipy.ndimage.label(scipy.ndimage.binary_dilation(taken)[1:-1])[0]
    before, after = (np.bincount(runs, np.diff(v, 2) ** 2) for v in (values, values - taken))
    return (before > _ROUGHER * after)[np.pad(runs, 1, "edge")[rows]]


def _in_frames(data: Measured, misfit: Array, physics: Physics) -> tuple[Array, Array]:
    """Test each reading against the nearest points that were read at the same time. Collective."""
    readings, (excess, scores) = data.data, np.zeros((2, len(misfit)))
    if readings.is_flux.any():
        return excess, scores
    usual = np.quantile(np.abs(misfit * data.weights), _USUAL) / ndtri((1 + _USUAL) / 2)
    noise = max(usual, least_noise(readings, slice(None))) / data.weights
    is_far = np.abs(misfit) > OUTLYING * noise
    for time in np.unique(data.elapsed[is_far]):
        rows, age = np.flatnonzero(data.elapsed == time), time + data.drive.past
        if len(rows) < _NEIGHBOURS or not age:
            continue
        points, far = readings.points[rows], np.flatnonzero(is_far[rows])
        near = neighbours(points, far, min(_NEIGHBOURS, len(rows) // 3))
        around, tested = misfit[rows[near]], rows[far]
        apart = misfit[tested] - np.median(around, axis=1)
        scatter = np.maximum(robust_deviation(around), noise[tested])
        scatter = np.maximum(scatter, rounding_noise(readings.values[rows]))
        # Heat from a point falls off as exp(−r² / 4κt).
        squares = np.median(np.sum((points[near] - points[far, None]) ** 2, axis=2), axis=1)
        shared = np.exp(-squares / (4 * physics.diffusivity(points[far]) * age))
        is_outlier = np.abs(apart) * shared > OUTLYING * scatter
        outliers = tested[is_outlier]
        excess[outliers] = apart[is_outlier]
        scores[outliers] = apart[is_outlier] / noise[outliers]
    return excess, scores


def _without(data: Measured, is_outlier: Array) -> Measured:
    """Leave some readings out, and count them as dropped."""
    if not is_outlier.any():
        return data
    kept = selected(data.data, ~is_outlier)
    kept = replace(kept, dropped=kept.dropped + int(is_outlier.sum()))
    return replace(data, data=kept, elapsed=data.elapsed[~is_outlier], weights=weights_of(kept))


def _warning(readings: Readings, excess: Array) -> Iterator[Caveat]:
    if not (count := np.count_nonzero(excess)):
        return
    worst = np.argsort(-np.abs(excess), kind="stable")[: min(count, _NAMED)]
    names = "; ".join(_named(readings, row) for row in worst)
    what = "1 reading lies" if count == 1 else f"{count} readings lie"
    yield Caveat(
        "outliers",
        f"{what} too far from the rest for heat to explain, and {'was' if count == 1 else 'were'} "
        f"left out{', the worst being' if count > _NAMED else ':'} {names}",
    )


def _stuck_warning(readings: Readings, lines: list[Array]) -> Iterator[Caveat]:
    names = [
        f"{len(rows)} readings of {readings.values[rows[0]]:.6g} {_place(readings, rows[0])}"
        for rows in lines
    ]
    if names:
        yield Caveat(
            "outliers",
            "these readings repeat one value that heat cannot explain, as those of a dead or "
            f"saturated sensor do, and were left out: {'; '.join(names)}",
        )


def _named(readings: Readings, row: int) -> str:
    """Say which reading that is, by its value, its sensor or place, and its time or number."""
    when = f"number {row + 1}" if readings.times is None else f"t = {readings.times[row]:g}"
    return f"{readings.values[row]:.6g} {_place(readings, row)}, {when}"


def _place(readings: Readings, row: int) -> str:
    if readings.sensor is not None and readings.log is not None:
        return f"from sensor {list(readings.log.sensors)[readings.sensor[row]]}"
    return f"at ({', '.join(f'{x:.4g}' for x in readings.points[row])})"
