"""What the jobs do alike with their arguments."""

from numbers import Real
from typing import Any

import numpy as np

from twoslab_fem.basis import Basis
from twoslab_fem.basis.freezing import refuse_nonlinear
from twoslab_fem.engines.engine import heat_gains
from twoslab_fem.engines.slowest import SlowestModes
from twoslab_fem.errors import InputError
from twoslab_fem.jobs.hot.engine import NonlinearEngine, engine_for
from twoslab_fem.jobs.supplies import Provider
from twoslab_fem.loads.open_wall import continued, has_open_end
from twoslab_fem.loads.possible import require_balance, require_inputs_above_zero
from twoslab_fem.model.body import Body
from twoslab_fem.model.case import Case
from twoslab_fem.model.checks import is_function
from twoslab_fem.model.loads import require_ambients
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.wall import require_above_zero
from twoslab_fem.observation.measured import Measured
from twoslab_fem.parallel import Comm, same_everywhere, together


def provider_for(
    body: Any, data: Any, cutoff: Any, options: dict[str, Any]
) -> Provider | NonlinearEngine:
    """Return the modes that were given, or an engine to compute them."""
    if isinstance(body, Basis | SlowestModes):
        if options:
            raise InputError(f"{', '.join(options)} cannot apply: the modes are already computed")
        too_few = isinstance(cutoff, Real) and float(cutoff) >= body.next_eigenvalue
        if isinstance(body, SlowestModes) and all(body.comm.allgather(too_few)):
            return body.source
        return body
    if is_function(data) and options.get("comm") is None:
        options = options | {"comm": data.function_space.mesh.comm}
    return engine_for(body.body if isinstance(body, Case) else body, **options)


def agree(comm: Comm, data: Measured, *options: Any) -> None:
    """Raise unless every rank was given the same data and options. Collective."""
    same_everywhere(comm, "arguments", (data.drive.start, data.drive.duration, data.side, *options))
    if data.readings:
        same_everywhere(comm, "readings", data.readings.values)


def is_endless(body: Stack | Body, data: Measured) -> bool:
    """Tell whether a result may be sampled at any depth. A given field may vary out there."""
    return has_open_end(body) and not (callable(data.data) or callable(data.drive.source))


def require_possible(body: Stack | Body, measured: Measured, comm: Comm) -> None:
    """Raise if a run is to begin from a state, or under loads, that cannot exist. Collective."""
    readings = measured.readings
    with together(comm):
        require_ambients(body)
        if measured.are_rises:
            refuse_nonlinear(body, "it needs whole temperatures, so subtract no reference")
        else:
            require_inputs_above_zero(body, measured.drive)
            if body.temperature_unit and readings and not readings.is_flux.all():
                median = float(np.median(readings.values[~readings.is_flux]))
                require_above_zero(body, "the median reading", median)
    require_balance(continued(body, measured.drive), measured.drive, heat_gains, comm)
