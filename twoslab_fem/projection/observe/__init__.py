"""Step 1, Observe: readings or a field, modes and loads → coefficients, and their covariance."""

from dataclasses import replace

from twoslab_fem.basis import Basis
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.projection.measured import Measured
from twoslab_fem.projection.observe.field import observe_field
from twoslab_fem.projection.observe.grid import observe_grid
from twoslab_fem.projection.observe.observation import Observation
from twoslab_fem.projection.observe.points import observe_points
from twoslab_fem.projection.observe.ritz import observe_ritz
from twoslab_fem.projection.observe.sensors import probe_for


def observe(modes: Basis, measured: Measured) -> Observation:
    """Take the loads' part out of the data, and reduce the rest to the modes. Collective."""
    forcing = Forcing(modes, measured.drive)
    modes = forcing.modes
    if not measured.readings:
        observed, ritz = observe_field(modes, forcing, measured), modes.ritz_weights
        return replace(observed, counts=ritz.counts, pooled=ritz.starts) if ritz else observed
    probe = probe_for(modes, measured)
    if modes.ritz_weights is not None:
        return observe_ritz(modes, forcing, measured, probe)
    on_grid = observe_grid(modes, forcing, measured, probe)
    return on_grid or observe_points(modes, forcing, measured, probe)
