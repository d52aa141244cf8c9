"""The modes as thermometers and flux meters see them."""

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.basis.probe import Probe, TableProbe
from twoslab_fem.observation.measured import Measured


def probe_for(modes: Basis, measured: Measured) -> Probe:
    """Locate the readings in the body. Collective."""
    readings = measured.data
    if not readings.is_flux.any() and not readings.time_constants.any():
        return modes.probe(readings.points, measured.side)
    first, channel = readings.channels
    points = readings.points[first]
    table = sensor_table(modes, measured, points, readings.is_flux[first])
    return TableProbe(modes.probe(points, measured.side), table, channel)


def sensor_table(modes: Basis, measured: Measured, points: Array, is_flux: Array) -> Array:
    """Return what sensors at a few points read of each mode and residual mode. Collective."""
    table = np.empty((len(points), modes.width))
    if not is_flux.all():
        table[~is_flux] = modes.probe(points[~is_flux], measured.side).matrix(table.shape[1])
    if is_flux.any():
        table[is_flux] = measured.flux_scale * modes.fluxes(points[is_flux], measured.side)
    return table
