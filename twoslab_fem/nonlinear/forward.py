"""A forward run by time steps, on a mesh that is refined until it serves."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.basis import Basis
from twoslab_fem.basis.quadrature import Sampled
from twoslab_fem.model.readings import Readings, in_dimension
from twoslab_fem.model.sides import OWN_CELL, Side
from twoslab_fem.modes import count_up_to
from twoslab_fem.nonlinear.engine import NonlinearEngine, mesh_warning
from twoslab_fem.projection.forward import UNRESOLVED, evolve
from twoslab_fem.projection.judge import warnings
from twoslab_fem.projection.measured import Measured
from twoslab_fem.routes import Growing

if TYPE_CHECKING:
    from twoslab_fem.fem.transient.run import Run

_MOST_MESHES = 5
_CUBIC = 3


@dataclass(frozen=True, eq=False)
class Stepped:
    """A field evolved.

    Attributes:
        modes: The slowest of the body, frozen at the run's means.
        mesh_error: On layers, its estimate as a part of the range.
    """

    run: "Run"
    modes: Basis
    mesh_error: float
    warnings: tuple[str, ...]


def step_forward(engine: NonlinearEngine, measured: Measured, times: Array) -> Stepped:
    """Run from the data or the declared initial condition, for results at these times too."""
    body, drive = engine.body, measured.drive
    said: list[str] = []
    means = engine.first_means(body, measured)
    stepper = engine.stepper(body, means, replace(measured, elapsed=times))
    first: Any = measured.data
    if measured.readings:
        first, said = _between_readings(engine.frozen(body, means), measured)
    for _ in range(_MOST_MESHES):
        equation = stepper.equation(body, drive, (drive.initial and drive.lead) or 0.0)
        run = stepper.run(equation, first, engine.tolerance)
        is_refined, error = stepper.refine(run, engine.tolerance)
        if not is_refined:
            break
    modes = Growing(engine.frozen(body, run.means())).first(None)
    said += [*run.warnings(), *mesh_warning(error, engine.tolerance)]
    if not error:
        lasting = count_up_to(modes.eigenvalues, warnings.FADED / drive.duration)
        said += warnings.mesh(modes, max(lasting, 1), 0.0)
    return Stepped(run, modes, error, tuple(said))


def _between_readings(engine: Any, measured: Measured) -> tuple[Any, list[str]]:
    """Return a field through the readings: splines on grids, or else the frozen body's modes."""
    forecast = evolve(Growing(engine), measured, None)
    trajectory, side = forecast.trajectory, measured.side
    modes, readings = trajectory.modes, measured.data
    said = [UNRESOLVED] if UNRESOLVED in forecast.warnings else []
    splines = None if said else _splines(modes, readings, side)

    def sample(points: Array) -> Array:
        points = in_dimension(points, modes.body.dimension)
        probe = modes.probe(points, OWN_CELL)
        if splines is None:
            return trajectory.values(probe, points, 0.0)
        values, materials = np.empty(len(points)), probe.materials()
        for place, spline in enumerate(splines):
            values[materials == place] = spline(points[materials == place])
        return values

    return Sampled(sample), said


def _splines(modes: Basis, readings: Readings, side: Side) -> list[Any] | None:
    """Interpolate in each material by itself, if its readings form a grid. A kink is then kept."""
    points = in_dimension(readings.points, modes.body.dimension)
    materials, splines = modes.probe(points, side).materials(), []
    for place in range(len(modes.body.labels)):
        own, values = points[materials == place], readings.values[materials == place]
        axes = [np.unique(axis) for axis in own.T]
        shape = [len(axis) for axis in axes]
        if min(shape) <= _CUBIC or not np.prod(shape) == len(own) == len(group_rows(own)[0]):
            return None
        coefficients = values[np.lexsort(own.T[::-1])].reshape(shape)
        knots: list[Array] = []
        for number, axis in enumerate(axes):
            line = scipy.interpolate.make_interp_spline(axis, coefficients, _CUBIC, axis=number)
            coefficients, knots = np.moveaxis(line.c, 0, number), [*knots, line.t]
        splines.append(scipy.interpolate.NdBSpline(tuple(knots), coefficients, _CUBIC))
    return splines
