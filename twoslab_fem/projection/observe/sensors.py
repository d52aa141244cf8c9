"""The modes as thermometers and flux meters see them."""

from collections.abc import Iterator

import numpy as np

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.basis import Basis, Probe
from twoslab_fem.projection.measured import Measured


def probe_for(modes: Basis, measured: Measured) -> Probe:
    """Locate the readings in the body. Collective."""
    readings = measured.data
    if not readings.is_flux.any() and not readings.time_constants.any():
        return modes.probe(readings.points, measured.side)
    return _SensorProbe(modes, measured)


def sensor_table(modes: Basis, measured: Measured, points: Array, is_flux: Array) -> Array:
    """Return what sensors at a few points read of each mode and tail (column). Collective."""
    table = np.empty((len(points), len(modes) + len(modes.tails)))
    if not is_flux.all():
        table[~is_flux] = modes.probe(points[~is_flux], measured.side).matrix(table.shape[1])
    if is_flux.any():
        table[is_flux] = measured.flux_scale * modes.fluxes(points[is_flux], measured.side)
    return table


class _SensorProbe(Probe):
    """Every rank holds the sensors' table, and the first evaluates the readings."""

    def __init__(self, modes: Basis, measured: Measured) -> None:
        readings = measured.data
        first, self._channel = readings.channels
        self._placed = modes.probe(readings.points[first], measured.side)
        self._table = sensor_table(modes, measured, readings.points[first], readings.is_flux[first])
        self.comm, self.size = self._placed.comm, len(self._channel)

    def blocks(self, columns: int) -> Iterator[tuple[Array, Array]]:
        for rows in chunks(self.size, 2 * columns) if self.comm.rank == 0 else ():
            yield np.arange(rows.start, rows.stop), self._table[self._channel[rows], :columns]

    def capacity(self) -> Array:
        return self._placed.capacity()[self._channel]

    def materials(self) -> Array:
        return self._placed.materials()[self._channel]
