"""Many measurements at the same points, reconstructed together."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.basis import Basis, Probe
from twoslab_fem.errors import InputError
from twoslab_fem.parallel import SERIAL
from twoslab_fem.projection.analysis import analyse
from twoslab_fem.projection.backward import from_analysis
from twoslab_fem.projection.request import BackwardRequest
from twoslab_fem.projection.result import Reconstruction
from twoslab_fem.projection.supply import Fixed, first_modes


@dataclass(frozen=True, eq=False)
class Frames:
    """The earlier state of each frame.

    Attributes:
        initial: The recovered temperatures at the measured points, one row per frame.
        coefficients: ∫ ρc T φ for each mode φ, one row per frame.
        first: The first frame's full result. Its cut-off, noise and warnings serve for all.
    """

    initial: Array = field(repr=False)
    coefficients: Array = field(repr=False)
    first: Reconstruction


class _Sampled(Probe):
    """Modes already evaluated at every point."""

    def __init__(self, probe: Probe, columns: int) -> None:
        self.comm, self.size, self.table = SERIAL, probe.size, probe.matrix(columns)
        self._probe = probe

    def blocks(self, columns: int) -> Iterator[tuple[Array, Array]]:
        for rows in chunks(self.size, 8 * columns):
            yield np.arange(rows.start, rows.stop), self.table[rows, :columns]

    def capacity(self) -> Array:
        return self._probe.capacity()


def reconstruct_frames(modes: Basis, frames: Array, request: BackwardRequest) -> Frames:
    """Apply the linear map chosen for the first frame, the request's data, to all. Collective."""
    width = len(modes) + len(modes.load_shares)
    probe = _Sampled(modes.probe(request.data.points, request.side), width)
    analysis = analyse(modes, request, probe)
    cutoff = request.cutoff
    if request.rule == "paper":
        cutoff = request.paper_cutoff(analysis.noise.sigma * modes.bulk.volume**0.5)
    first_modes(Fixed(modes), modes.body.dimension, cutoff)
    first = from_analysis(analysis, request, cutoff)

    kept = len(first._free)
    inverse = first._normal @ probe.table[:, : len(modes)].T
    with np.errstate(invalid="ignore", over="ignore"):
        changes = frames @ inverse.T
    if len(bad := np.flatnonzero(~np.isfinite(changes).all(axis=1))):
        raise InputError(
            f"frame {bad[0]} holds a value that is not finite: "
            "leave dead pixels out of the points and of every frame"
        )
    changes -= changes[0]
    state = first._state(first.start)
    shapes = np.column_stack([probe.table[:, :kept], probe.table @ state])
    initial = np.column_stack([changes, np.ones(len(frames))]) @ shapes.T
    coefficients = state[: len(modes)] + np.pad(changes, ((0, 0), (0, len(modes) - kept)))
    return Frames(initial, coefficients, first)
