"""The result's check of itself: hide the earliest readings, and recover them from the rest."""

from dataclasses import dataclass, replace

import numpy as np

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.errors import InputError
from twoslab_fem.model.readings import selected
from twoslab_fem.projection.choose import Rule, choose
from twoslab_fem.projection.measured import Measured, measured_before
from twoslab_fem.projection.observe import observe
from twoslab_fem.projection.observe.points import misfit
from twoslab_fem.projection.pipeline import Survey
from twoslab_fem.projection.project import Method, project
from twoslab_fem.projection.weigh import weigh

# The gap copies the run's own, within these parts of the record: enough to matter, and to leave
# data.
_LEAST_GAP, _MOST_GAP = 0.05, 1 / 3
# The earliest part of the gap is scored, since one reading alone is a matter of luck.
_SCORED = 0.25
# An error within this many times the noise is as small as the hidden readings can show.
_AT_NOISE = 2


@dataclass(frozen=True)
class HoldOut:
    """How well the earliest readings were recovered from later ones.

    Attributes:
        error: The root-mean-square error of the recovered readings.
        nearest: That of giving each sensor's first reading used instead.
        gap: The time from the earliest reading to the first one used.
        readings: How many were scored.
    """

    error: float
    nearest: float
    gap: float
    readings: int

    def warnings(self, sigma: float) -> list[str]:
        """Warn if going back was no better than staying put."""
        if self.error < self.nearest or self.error < _AT_NOISE * sigma:
            return []
        return [
            f"the check failed: the earliest readings, hidden and recovered over {self.gap:.3g}, "
            f"are off by {self.error:.2g}, and the nearest reading by only {self.nearest:.2g}. "
            "Check the model, or let twoslab fit find its numbers"
        ]


def hold_out(found: Survey, measured: Measured, rule: Rule, method: Method) -> HoldOut | None:
    """Run the check, if the same points were read at several times. Collective."""
    readings, since = measured.readings, measured.elapsed - measured.lag
    if readings is None or measured.is_snapshot:
        return None
    gap = np.clip(measured.lag, _LEAST_GAP * since.max(), _MOST_GAP * since.max())
    later, modes = since >= gap, found.errors.system.modes
    nearest = _first_later(readings.points, since, later)
    if not (scored := (since <= _SCORED * gap) & (nearest >= 0)).any():
        return None
    # The run keeps its loads, but goes back only to the earliest reading.
    start, duration = measured.drive.start + measured.lag, measured.drive.duration - measured.lag
    rest, hidden = (
        measured_before(selected(readings, part), duration, start, measured.drive.source)
        for part in (later, scored)
    )
    try:
        errors = weigh(observe(modes, replace(rest, side=measured.side)), found.errors.stated)
        free = project(errors, choose(errors, rule), Method(method.filter)).free
    except InputError:
        return None
    forcing = errors.system.forcing
    now = free * forcing.decay(np.array([hidden.lag]))[0]
    missed = misfit(modes.probe(hidden.data.points, measured.side), forcing, hidden, now)
    stayed = readings.values[scored] - readings.values[nearest[scored]]
    error, trivial = (float(np.sqrt(np.mean(values**2))) for values in (missed, stayed))
    return HoldOut(error, trivial, float(since[later].min()), int(scored.sum()))


def _first_later(points: Array, since: Array, later: Array) -> Array:
    """Return, for each reading, the first later one at the same point, or −1."""
    first, sensor = group_rows(points)
    rows = np.flatnonzero(later)
    rows = rows[np.argsort(since[rows], kind="stable")]
    seen, earliest = np.unique(sensor[rows], return_index=True)
    found = np.full(len(first), -1)
    found[seen] = rows[earliest]
    return found[sensor]
