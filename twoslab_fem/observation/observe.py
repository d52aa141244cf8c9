"""The first step of the projection: from the data to the modes' coefficients in them."""

from twoslab_fem.basis import Basis
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.observation.field import observe_field
from twoslab_fem.observation.grid import observe_grid
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.observation import Observation
from twoslab_fem.observation.points import observe_points
from twoslab_fem.observation.sensors import probe_for


def observe(modes: Basis, measured: Measured) -> Observation:
    """Take the loads' part out of the data, and reduce the rest to the modes. Collective."""
    forcing = Forcing(modes, measured.drive)
    if not measured.readings:
        return observe_field(forcing, measured)
    probe = probe_for(forcing.modes, measured)
    return observe_grid(forcing, measured, probe) or observe_points(forcing, measured, probe)
