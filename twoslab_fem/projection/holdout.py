"""The result's check of itself: hide the earliest readings, and recover them from the rest."""

from dataclasses import dataclass, replace

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.readings import selected
from twoslab_fem.projection.choose import Rule, choose, errors_for
from twoslab_fem.projection.measured import Measured, measured_before
from twoslab_fem.projection.observe import observe
from twoslab_fem.projection.observe.points import misfit
from twoslab_fem.projection.observe.sensors import probe_for
from twoslab_fem.projection.pipeline import Survey
from twoslab_fem.projection.project import Method, project
from twoslab_fem.projection.trajectory import Trajectory
from twoslab_fem.projection.weigh import weigh

# The gap is the run's own, or if it has none the first part of the record, and at most the second.
_USUAL_GAP, _MOST_GAP = 0.05, 2 / 3
# The earliest part of the gap is scored, since one reading alone is a matter of luck.
_SCORED = 0.1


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

    def warnings(self, sigma: float) -> list[str]:
        """Warn if going back was no better than staying put, by more than noise can do."""
        if self.error < self.nearest + 2 * sigma:
            return []
        return [
            f"the check failed: the earliest readings, hidden and recovered over {self.gap:.3g}, "
            f"are off by {self.error:.2g}, and the nearest reading by only {self.nearest:.2g}. "
            "Check the model, or let twoslab fit find its numbers"
        ]


def hold_out(surveyed: Survey, measured: Measured, rule: Rule, method: Method) -> HoldOut | None:
    """Run the check, if the same points were read at several times. Collective."""
    readings, lag, drive = measured.readings, measured.lag, measured.drive
    if readings is None or measured.is_snapshot:
        return None
    since, sensor = measured.elapsed - lag, readings.channels[1]
    gap = hidden_gap(lag, since.max())
    later = since >= gap * (1 - 1e-9)
    scored = (since <= _SCORED * gap) & np.isin(sensor, sensor[later])
    if not readings.is_flux.all():
        scored &= ~readings.is_flux
    if not scored.any():
        return None
    # The run keeps its loads and their past, but goes back only to the earliest reading.
    shorter = drive.later(lag)

    def part(rows: Array) -> Measured:
        placed = measured_before(selected(readings, rows), shorter.duration, shorter.start)
        return replace(placed, drive=shorter, side=measured.side, flux_scale=measured.flux_scale)

    modes = surveyed.errors.observed.modes
    try:
        errors = weigh(observed := observe(modes, part(later)), surveyed.errors.stated)
        cutoff = choose(errors, rule)
        start = project(errors_for(cutoff, errors, observed), cutoff, Method(method.filter))
    except InputError:
        return None
    early = later & (since <= since[later].min() + gap)
    trajectory, used = Trajectory(errors.observed.forcing, start), early | scored
    probe = probe_for(trajectory.modes, part(used))
    ours, walls = (
        misfit(probe, part(used), of) for of in (trajectory.states, trajectory.forcing.at)
    )
    hidden = scored[used]
    values = readings.values
    if measured.defect is not None:
        values = values + np.where(readings.is_flux, measured.flux_scale, 1) * measured.defect
    sizes = simple_errors(sensor[used], since[used], values[used], walls, hidden)
    best, error = min(sizes, key=sizes.__getitem__), float(np.sqrt(np.mean(ours[hidden] ** 2)))
    gap, count = float(since[later].min()), int(scored.sum())
    return HoldOut(error, sizes["nearest"], gap, count, best, sizes[best])


def hidden_gap(lag: float, span: float) -> float:
    """Return for how long readings are hidden, if they last for `span` and begin after `lag`."""
    return min(lag or _USUAL_GAP * span, _MOST_GAP * span)


def simple_errors(
    sensor: Array, times: Array, values: Array, walls: Array, hidden: Array
) -> dict[str, float]:
    """Return the rms error of each simple answer for the `hidden` values, from the others.

    `walls` holds all the values less the loads' response.
    """
    shown, own = ~hidden, sensor[hidden]
    counts = np.bincount(sensor, shown)

    def means(column: Array) -> Array:
        return np.bincount(sensor, column * shown) / np.where(counts, counts, np.nan)

    from_middle = times - means(times)[sensor]
    slopes = means(from_middle * values) / np.maximum(means(from_middle**2), 1e-300)
    first = np.full(len(counts), np.nan)
    latest_first = np.flatnonzero(shown)[np.argsort(-times[shown])]
    first[sensor[latest_first]] = values[latest_first]
    misses = {
        "nearest": values[hidden] - first[own],
        "line": values[hidden] - means(values)[own] - slopes[own] * from_middle[hidden],
        "walls": walls[hidden],
        "bias": walls[hidden] - means(walls)[own],
    }
    return {name: float(np.sqrt(np.nanmean(miss**2))) for name, miss in misses.items()}
