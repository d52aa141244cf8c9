"""A forward run by time steps, on a mesh that is refined until it serves."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from twoslab_fem.arrays import rms
from twoslab_fem.basis.accuracy import unresolved_modes
from twoslab_fem.basis.freezing import refuse_nonlinear
from twoslab_fem.basis.modes import count_up_to
from twoslab_fem.basis.quadrature import Sampled
from twoslab_fem.errors import Caveat
from twoslab_fem.jobs.evolved import Evolved
from twoslab_fem.jobs.hot.engine import NonlinearEngine, mesh_warning, readings_of
from twoslab_fem.jobs.supplies import Growing
from twoslab_fem.model.sides import OWN_CELL
from twoslab_fem.observation.measured import Measured
from twoslab_fem.projection.forward import evolve
from twoslab_fem.projection.supply import FADED
from twoslab_fem.results.fields import SteppedField

_MOST_MESHES = 5


def step_forward(
    engine: NonlinearEngine, measured: Measured, record: Measured | None, cutoff: float | None
) -> Evolved:
    """Run from the data or the declared initial condition, beside any record. Collective."""
    body, drive, readings = engine.body, measured.drive, measured.readings
    if cutoff is not None:
        refuse_nonlinear(body, "it is stepped in time, so leave out the cutoff")
    caveats: list[Caveat] = []
    means = engine.first_means(body, measured)
    stepper = engine.stepper(body, means, replace(measured, elapsed=(record or measured).elapsed))
    first: Any = measured.data
    if readings:
        first, caveats = _between_readings(engine.frozen(body, means), measured)
    for _ in range(_MOST_MESHES):
        equation = stepper.equation(body, drive, drive.past if drive.initial else 0.0)
        run = stepper.run(equation, first, engine.tolerance)
        is_refined, error = stepper.refine(run, engine.tolerance)
        if not is_refined:
            break
    modes = Growing(engine.frozen(body, run.means())).first(None)
    caveats += [*run.caveats(), *mesh_warning(error, engine.tolerance)]
    if not error:
        lasting = count_up_to(modes.eigenvalues, FADED / drive.duration)
        caveats += unresolved_modes(modes, max(lasting, 1), 0.0)
    return Evolved(
        temperature=SteppedField(modes, measured.side, run, run.extremes()),
        misfit=record.data.values - readings_of(run, record) if record else None,
        residual=rms(readings.values - readings_of(run, measured)) if readings else 0.0,
        caveats=tuple(caveats),
        steps=int(np.count_nonzero(run.orders)),
    )


def _between_readings(engine: Any, measured: Measured) -> tuple[Any, list[Caveat]]:
    """Return a field through the readings: splines on grids, or else the frozen body's modes."""
    forecast = evolve(Growing(engine), measured, None)
    trajectory = forecast.trajectory
    sample = partial(trajectory.sample, elapsed=0.0, side=OWN_CELL)
    caveats = [caveat for caveat in forecast.caveats if caveat.code == "unresolved field"]
    return trajectory.forcing.drive.field or Sampled(sample), caveats
