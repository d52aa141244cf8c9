"""What `backward` and `forward` do alike with their arguments."""

from numbers import Real
from typing import Any

from twoslab_fem.basis import Basis
from twoslab_fem.engines.engine import Engine
from twoslab_fem.errors import InputError
from twoslab_fem.loads.open_wall import has_open_end
from twoslab_fem.model.body import Body
from twoslab_fem.model.case import Case
from twoslab_fem.model.checks import is_function
from twoslab_fem.model.stack import Stack
from twoslab_fem.nonlinear.engine import NonlinearEngine, engine_for
from twoslab_fem.parallel import Comm, same_everywhere
from twoslab_fem.projection.measured import Measured


def provider_for(
    body: Any, data: Any, cutoff: Any, options: dict[str, Any]
) -> Engine | NonlinearEngine | Basis:
    """Return the modes that were given, or an engine to compute them."""
    if isinstance(body, Basis):
        if options:
            raise InputError(f"{', '.join(options)} cannot apply: the modes are already computed")
        # The modes of a result on route lanczos stop short of its own cut-off.
        too_few = isinstance(cutoff, Real) and float(cutoff) >= body.next_eigenvalue
        return body.parent if body.parent and all(body.comm.allgather(too_few)) else body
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
