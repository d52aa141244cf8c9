"""Many measurements at the same points, reconstructed together."""

import numpy as np

from twoslab_fem.arrays import Array, chunks, rms
from twoslab_fem.basis.probe import Probe
from twoslab_fem.observation.outliers import OUTLYING, Physics, mended
from twoslab_fem.projection.pipeline import Recovery
from twoslab_fem.projection.weigh.diagonal import DiagonalPosterior


class FrameMap:
    """The linear map that was chosen for a first frame. All methods are collective.

    Which loads were switched at the start is found for each frame by itself. Frames are rows, with
    a value for each reading that the first frame's recovery has used.
    """

    def __init__(self, first: Recovery) -> None:
        self._first, self._data = first, first.request.data
        self._observed = first.posterior.observed
        self._probe = self._observed.modes.probe(self._data.data.points, self._data.side)
        self._first_rows = self._reduced(self._data.data.values[None])

    def changes(self, frames: Array) -> Array:
        """Return the coefficients of each frame's start, less those of the first frame's."""
        posterior, start, observed = self._first.posterior, self._first.start, self._observed
        kept, used = start.gain.shape
        rows = self._reduced(frames) - self._first_rows
        changes = np.zeros((len(frames), observed.forcing.width))
        changes[:, :kept] = (start.gain @ rows[:, :used].T).T
        if isinstance(posterior, DiagonalPosterior) and len(posterior.amounts):
            first_data = observed.data + observed.columns[:, :-1] @ posterior.amounts
            response = posterior.step_response(start)
            for n in np.flatnonzero((frames != self._data.data.values).any(axis=1)):
                amounts = posterior.amounts_in(first_data + rows[n])
                changes[n] += response @ (amounts - posterior.amounts)
        return changes

    def without_outliers(self, frames: Array, physics: Physics) -> tuple[Array, Array]:
        """Return the `changes` with any outliers mended, and how many each frame had."""
        changes, counts = self.changes(frames), np.zeros(len(frames), int)
        assert self._first.misfit is not None
        limit = OUTLYING * rms(self._first.misfit)

        def misfit_of(values: Array) -> Array:
            return self._misfits(values[None], self.changes(values[None]))[0]

        for rows in _batches(self._probe, len(frames)):
            misfits = self._misfits(frames[rows], changes[rows])
            is_suspect = np.maximum(misfits.max(axis=1), -misfits.min(axis=1)) > limit
            for n in rows.start + np.flatnonzero(is_suspect):
                values = mended(frames[n], misfit_of, self._data, physics)
                changes[n] = self.changes(values[None])[0]
                counts[n] = np.count_nonzero(values != frames[n])
        return changes, counts

    def starts(self, changes: Array, points: Array) -> tuple[Array, Array]:
        """Return the start of each frame at some points, and its coefficients."""
        forcing, count = self._observed.forcing, self._observed.count
        probe, state = forcing.modes.probe(points, self._data.side), self._first.trajectory.state(0)
        coefficients = (state + changes)[:, :count]
        initial = _modal_values(probe, coefficients)
        if forcing.width > count:
            # The frames' remainders differ only by the amounts of the loads' shapes.
            remainders = np.vstack([state, forcing.shapes])
            remainders[:, :count] = 0
            amounts = np.column_stack([np.ones(len(changes)), forcing.amounts(changes.T).T])
            values = np.array([probe.values(remainder) for remainder in remainders])
            for rows in chunks(*initial.shape):
                initial[rows] += amounts[rows] @ values
        return initial, coefficients

    def _reduced(self, frames: Array) -> Array:
        reduce = self._observed.reduce
        assert reduce is not None
        return np.vstack([reduce(frames[rows]) for rows in _batches(self._probe, len(frames))])

    def _misfits(self, frames: Array, changes: Array) -> Array:
        observed = self._observed
        misfits = _modal_values(self._probe, -changes[:, : observed.count] * observed.decay)
        misfits += frames
        misfits += self._first.misfit - self._data.data.values
        return misfits


def _batches(probe: Probe, count: int) -> list[slice]:
    """On a grid, a few frames at a time stay in the cache. Elsewhere all share one matrix."""
    return list(chunks(count, probe.size // 4)) if probe.separated() else [slice(0, count)]


def _modal_values(probe: Probe, coefficients: Array) -> Array:
    """Sum the modes at a probe's points, for each row of coefficients."""
    if (grid := probe.separated()) is None:
        return coefficients @ probe.matrix(coefficients.shape[1]).T
    values = np.empty((len(coefficients), probe.size))
    for rows in _batches(probe, len(coefficients)):
        values[rows] = grid.values(coefficients[rows])
    return values
