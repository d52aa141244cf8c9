"""A forward run by time steps, on a mesh that is refined until it serves."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.basis.accuracy import unresolved_modes
from twoslab_fem.basis.modes import count_up_to
from twoslab_fem.basis.quadrature import Sampled
from twoslab_fem.errors import Caveat
from twoslab_fem.jobs.hot.engine import NonlinearEngine, mesh_warning
from twoslab_fem.jobs.supplies import Growing
from twoslab_fem.model.readings import in_dimension
from twoslab_fem.model.sides import OWN_CELL
from twoslab_fem.observation.measured import Measured
from twoslab_fem.projection.forward import evolve
from twoslab_fem.projection.supply import FADED

if TYPE_CHECKING:
    from twoslab_fem.engines.fem.transient.run import Run

_MOST_MESHES = 5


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
    caveats: tuple[Caveat, ...]


def step_forward(engine: NonlinearEngine, measured: Measured, times: Array) -> Stepped:
    """Run from the data or the declared initial condition, for results at these times too."""
    body, drive = engine.body, measured.drive
    caveats: list[Caveat] = []
    means = engine.first_means(body, measured)
    stepper = engine.stepper(body, means, replace(measured, elapsed=times))
    first: Any = measured.data
    if measured.readings:
        first, caveats = _between_readings(engine.frozen(body, means), measured)
    for _ in range(_MOST_MESHES):
        equation = stepper.equation(body, drive, (drive.initial and drive.lead) or 0.0)
        run = stepper.run(equation, first, engine.tolerance)
        is_refined, error = stepper.refine(run, engine.tolerance)
        if not is_refined:
            break
    modes = Growing(engine.frozen(body, run.means())).first(None)
    caveats += [*run.caveats(), *mesh_warning(error, engine.tolerance)]
    if not error:
        lasting = count_up_to(modes.eigenvalues, FADED / drive.duration)
        caveats += unresolved_modes(modes, max(lasting, 1), 0.0)
    return Stepped(run, modes, error, tuple(caveats))


def _between_readings(engine: Any, measured: Measured) -> tuple[Any, list[Caveat]]:
    """Return a field through the readings: splines on grids, or else the frozen body's modes."""
    forecast = evolve(Growing(engine), measured, None)
    trajectory = forecast.trajectory
    modes = trajectory.modes

    def sample(points: Array) -> Array:
        points = in_dimension(points, modes.body.dimension)
        return trajectory.values(modes.probe(points, OWN_CELL), points, 0.0)

    caveats = [caveat for caveat in forecast.caveats if caveat.code == "unresolved field"]
    return trajectory.forcing.drive.field or Sampled(sample), caveats
