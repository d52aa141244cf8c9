"""Many measurements at the same points, reconstructed together."""

import numpy as np

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.errors import InputError
from twoslab_fem.projection.pipeline import Recovery
from twoslab_fem.projection.weigh.diagonal import DiagonalPosterior


def recover_frames(first: Recovery, frames: Array) -> tuple[Array, Array]:
    """Apply the linear map that was chosen for the first frame to all. Collective.

    Which loads were switched at the start is found for each frame by itself.

    Returns:
        The start of each frame at its points, and its coefficients.
    """
    measured = first.request.data
    posterior, gain = first.posterior, first.start.gain
    observed, (kept, used) = posterior.observed, gain.shape
    assert observed.reduce is not None
    with np.errstate(invalid="ignore", over="ignore"):
        if len(bad := np.flatnonzero(~np.isfinite(frames.sum(axis=1)))):
            raise InputError(
                f"frame {bad[0]} holds a value that is not finite: "
                "leave dead pixels out of the points and of every frame"
            )
    probe = observed.modes.probe(measured.data.points, measured.side)
    grid = probe.separated()
    batches = list(chunks(len(frames), probe.size // 4)) if grid else [slice(None)]
    data = np.vstack([observed.reduce(frames[rows]) for rows in batches])
    data -= data[0]
    states = np.tile(first.trajectory.state(0), (len(frames), 1))
    states[:, :kept] += (gain @ data[:, :used].T).T
    if isinstance(posterior, DiagonalPosterior) and len(posterior.amounts):
        first_data = observed.data + observed.columns[:, :-1] @ posterior.amounts
        response = posterior.step_response(first.start)
        for state, change in zip(states[1:], data[1:], strict=True):
            state += response @ (posterior.amounts_in(first_data + change) - posterior.amounts)
    if grid is None:
        return states @ probe.matrix(observed.forcing.width).T, states[:, : observed.count]
    count, initial = observed.count, np.empty_like(frames)
    # The frames' remainders differ only by the amounts of the loads' shapes.
    remainders = np.vstack([states[:1], observed.forcing.shapes])
    remainders[:, :count] = 0
    amounts = np.column_stack(
        [np.ones(len(states)), observed.forcing.amounts((states - states[0]).T).T]
    )
    values = np.array([probe.values(remainder) for remainder in remainders])
    for rows in batches:
        initial[rows] = grid.values(states[rows, :count])
        if observed.forcing.width > count:
            initial[rows] += amounts[rows] @ values
    return initial, states[:, : observed.count]
