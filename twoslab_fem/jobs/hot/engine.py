"""What a nonlinear body has in place of an engine: a stepper, and the engines of frozen bodies."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis.accuracy import TOLERATED
from twoslab_fem.basis.freezing import (
    NOMINAL,
    Means,
    frozen,
    frozen_anywhere,
    means_at,
    nonlinear_terms,
)
from twoslab_fem.engines.engine import Engine, has_dolfinx
from twoslab_fem.errors import Caveat, DependencyError, InputError
from twoslab_fem.loads.history import History
from twoslab_fem.loads.possible import NO_ONE_STEADY_STATE
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.wall import refuse_open
from twoslab_fem.observation.measured import Measured
from twoslab_fem.parallel import together

if TYPE_CHECKING:
    from twoslab_fem.engines.fem.transient.stepper import Stepper

# The error of a run as a part of its range: by default in each dimension, and the least that
# rounding allows. The largest error can be twice the estimate.
_TOLERANCE, _STRICTEST = {1: 2e-6, 2: 5e-6, 3: 5e-6}, 1e-8
# Sets of modes that a frozen body's engine keeps.
_KEPT = 4
# By dimension: the error is controlled from this part of the run on, or from the first reading.
_SOONEST = {1: 1e-3, 2: 0.05, 3: 0.2}
# Values that stand for a field's, or for an ambient's over time.
_SAMPLES = 64


class NonlinearEngine:
    """Takes the options of `compute_modes`. All methods are collective.

    Attributes:
        nominal: The engine of the body frozen at some temperature.
        tolerance: The error allowed in a run, as a part of its range.
    """

    def __init__(self, body: Stack | Body, **options: Any) -> None:
        needs = "properties that change with temperature, and radiation, need"
        if not has_dolfinx():
            raise DependencyError(
                f"{needs} DOLFINx and PETSc, to take time steps. Install fenics-dolfinx and "
                "slepc4py from conda-forge, as `make demo` does in a clone of twoslab-fem"
            )
        if options.get("engine") == "analytic":
            raise InputError(f"{needs} the fem engine: the analytic one takes no time steps")
        refuse_open(body, "this body is not linear")
        self.body, self.nominal = body, Engine(frozen_anywhere(body), **options)
        self.comm, self.name = self.nominal.comm, self.nominal.name
        self.tolerance = max(options.get("tolerance") or _TOLERANCE[body.dimension], _STRICTEST)

    def frozen(self, body: Stack | Body, means: Means) -> Engine:
        """Return the engine of a body with these coefficients. It solves for its modes once."""
        engine: Any = self.nominal.for_body(frozen(body, means))
        engine.modes = lru_cache(_KEPT)(engine.modes)
        return engine

    def tolerance_for(self, error: float, scale: float) -> float:
        """Return the tolerance of a run that may have this error, if its range is about `scale`."""
        return max(self.tolerance, min(error / (scale or np.inf), TOLERATED))

    def first_means(self, body: Stack | Body, measured: Measured) -> Means:
        """Guess them from the data, the declared initial condition and the ambients."""
        drive, ambients = measured.drive, {}
        temperatures = self.temperatures_in(measured)
        with together(self.comm):
            for place, wall in enumerate(body.walls.values()):
                if wall.emissivity:
                    value = drive.resolved(wall.ambient or 0.0)
                    history = History.of("an ambient", value, drive.start, drive.duration)
                    ambients[place] = history.at(np.linspace(0, drive.duration, _SAMPLES)).mean()
        return means_at(body, temperatures, ambients)

    def temperatures_in(self, measured: Measured, earliest: bool = False) -> Array:
        """Sample the data, or their `earliest` readings. Without data, take the declared start."""
        readings, initial = measured.readings, measured.drive.initial
        if readings is not None and not readings.is_flux.all():
            values, elapsed = (a[~readings.is_flux] for a in (readings.values, measured.elapsed))
            values = values[elapsed == elapsed.min()] if earliest else values
            return np.quantile(values, (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
        if readings is None and measured.data is not None:
            rule = self.nominal.modes(1).quadrature(measured.data, coarse=True)
            values = rule.evaluate(measured.data)
            return np.concatenate(self.comm.allgather(values[:: 1 + len(values) // _SAMPLES]))
        if initial is not None and not initial.is_steady:
            return initial.levels(len(self.body.labels))
        return np.array([NOMINAL])

    def stepper(self, body: Stack | Body, means: Means, measured: Measured) -> "Stepper":
        """Return a time stepper that is accurate at the times of the data."""
        from twoslab_fem.engines.fem.transient.stepper import Stepper

        drive, engine = measured.drive, self.nominal
        if drive.begins_steady and not engine.modes(1).eigenvalues.all():
            raise InputError(NO_ONE_STEADY_STATE)
        later = measured.elapsed[measured.elapsed > 0]
        soonest = later.min(initial=_SOONEST[body.dimension] * drive.duration)
        return Stepper(body, means, float(soonest), engine.degree, self.comm, engine.options)


def engine_for(body: Any, **options: Any) -> Engine | NonlinearEngine:
    """Return the kind of engine that a body needs. Collective."""
    return (NonlinearEngine if nonlinear_terms(body) else Engine)(body, **options)


def readings_of(run: Any, measured: Measured) -> Array:
    """Return a run's value for each reading, in its own units. Collective."""
    from twoslab_fem.engines.fem.transient.sensing import read_run

    return read_run(run, measured.data, measured.elapsed, measured.side)


def mesh_warning(error: float, tolerance: float) -> list[Caveat]:
    """Warn if layers could not be meshed finely enough."""
    if error <= max(tolerance, TOLERATED):
        return []
    return [
        Caveat(
            "coarse mesh",
            f"the finest mesh that is affordable leaves an error of up to {100 * error:.2g}% of "
            "the range, near walls or corners, or early in the run. Give a mesh of your own",
        )
    ]
