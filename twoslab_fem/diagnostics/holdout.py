"""A result's check of itself: hide the earliest readings, and recover them from the rest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import Array, rms, rms_of_known
from twoslab_fem.errors import Caveat
from twoslab_fem.observation.measured import Measured

# Readings are hidden for as long as the run goes back before its first reading. If it does not go
# back at all, they are hidden for the first of these parts of the record; never past the second.
_USUAL_GAP, _MOST_GAP = 0.05, 2 / 3


@dataclass(frozen=True)
class HoldOut:
    """How well the earliest readings were recovered from later ones. Errors are rms.

    Attributes:
        error: That of the recovered readings.
        nearest: That of giving each sensor's first reading used instead.
        gap: The time from the earliest reading to the first one used.
        readings: How many were scored.
        best_simple: The best simple answer: "nearest", "line", "walls" or "bias".
        best_simple_error: Its error.
    """

    error: float
    nearest: float
    gap: float
    readings: int
    best_simple: str
    best_simple_error: float

    def __str__(self) -> str:
        return (
            f"{self.error:.3g} over a gap of {self.gap:.3g}; the best simple answer "
            f"({self.best_simple}) has {self.best_simple_error:.3g}"
        )


@dataclass(frozen=True, eq=False)
class Prediction:
    """Hidden readings that a route has recovered, beside the first of those that it was shown.

    Attributes:
        sensors: For each of these readings, the number of its sensor or pixel.
        times: Their times since the earliest reading.
        values: What was read.
        unforced: The values less the response to the loads.
        is_hidden: Marks the readings that are scored.
        misfit: The hidden readings less what was recovered of them.
        allowance: Gives by how much chance alone may make the error pass the nearest reading's.
    """

    sensors: Array
    times: Array
    values: Array
    unforced: Array
    is_hidden: Array
    misfit: Array
    allowance: Callable[[], float]


def hold_out(
    solve: Callable[[float], Prediction | None], data: Measured
) -> tuple[HoldOut | None, list[Caveat]]:
    """Run the check, if the data were read at several times. Collective.

    Args:
        solve: Takes a gap in time, learns afresh from the readings that are `past_gap`, and
            predicts the earliest. It returns None if it cannot.
        data: All the readings.

    Returns:
        The check, and a warning if going back was worse than taking the nearest reading.
    """
    if data.is_snapshot:
        return None, []
    span = float(np.ptp(data.elapsed))
    gap = min(data.lag or _USUAL_GAP * span, _MOST_GAP * span)
    prediction = solve(gap)
    if prediction is None:
        return None, []
    simple = _simple_errors(prediction)
    best = min(simple, key=simple.__getitem__)
    check = HoldOut(
        error=rms(prediction.misfit),
        nearest=simple["nearest"],
        gap=float(prediction.times[~prediction.is_hidden].min()),
        readings=len(prediction.misfit),
        best_simple=best,
        best_simple_error=simple[best],
    )
    if check.error <= check.nearest or check.error <= check.nearest + prediction.allowance():
        return check, []
    text = (
        f"the check failed: the earliest readings, hidden and recovered over {check.gap:.3g}, are "
        f"off by {check.error:.2g}, and the nearest reading by only {check.nearest:.2g}. Check the "
        "model, or let twoslab fit find its numbers"
    )
    return check, [Caveat("failed hold-out", text)]


def past_gap(times: Array, gap: float) -> Array:
    """Mark the times since the earliest reading that a gap does not hide, but for rounding."""
    return times >= gap * (1 - 1e-9)


def _simple_errors(prediction: Prediction) -> dict[str, float]:
    """Return the rms error of each simple answer for the hidden readings, from the others."""
    sensors, times, values = prediction.sensors, prediction.times, prediction.values
    is_hidden, is_shown = prediction.is_hidden, ~prediction.is_hidden
    hidden_sensors, counts = sensors[is_hidden], np.bincount(sensors, is_shown)

    def means(column: Array) -> Array:
        return np.bincount(sensors, column * is_shown) / np.where(counts, counts, np.nan)

    from_middle = times - means(times)[sensors]
    slopes = means(from_middle * values) / np.maximum(means(from_middle**2), 1e-300)
    line = means(values)[hidden_sensors] + slopes[hidden_sensors] * from_middle[is_hidden]
    first = np.full(len(counts), np.nan)
    latest_first = np.flatnonzero(is_shown)[np.argsort(-times[is_shown])]
    first[sensors[latest_first]] = values[latest_first]
    unforced = prediction.unforced[is_hidden]
    misses = {
        "nearest": values[is_hidden] - first[hidden_sensors],
        "line": values[is_hidden] - line,
        "walls": unforced,
        "bias": unforced - means(prediction.unforced)[hidden_sensors],
    }
    return {name: rms_of_known(miss) for name, miss in misses.items()}
