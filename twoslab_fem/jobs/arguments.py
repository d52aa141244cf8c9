"""What the jobs do alike with their arguments."""

from functools import cache, partial
from numbers import Real
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.basis.freezing import refuse_nonlinear
from twoslab_fem.engines.engine import Engine, heat_gains
from twoslab_fem.engines.slowest import SlowestModes, basis_of
from twoslab_fem.errors import InputError
from twoslab_fem.jobs.hot.engine import NonlinearEngine, engine_for
from twoslab_fem.jobs.supplies import Provider
from twoslab_fem.loads.open_wall import continued, has_open_end
from twoslab_fem.loads.possible import require_balance, require_inputs_above_zero
from twoslab_fem.model.body import Body
from twoslab_fem.model.case import Case
from twoslab_fem.model.checks import is_function
from twoslab_fem.model.loads import loads_of, require_ambients
from twoslab_fem.model.readings import Readings, in_dimension, outside_box
from twoslab_fem.model.shape import POWERS
from twoslab_fem.model.stack import Stack, diffusivities
from twoslab_fem.model.wall import require_above_zero
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.outliers import Physics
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


def as_nodal(provider: Provider | NonlinearEngine, data: Any) -> Any:
    """Return a `Function` of degree 0 or 1 as its nodal values, and other data as they are.

    The steps or straight lines between its nodes are no part of the temperature. Modes of degree
    one have the same lines, and so take the function whole. Collective.
    """
    linear = provider.nominal if isinstance(provider, NonlinearEngine) else provider
    if not is_function(data):
        return data
    from twoslab_fem.engines.fem.operators import functions

    given = functions.scalar_function(data, linear.body.dimension)
    is_on_body = isinstance(linear.body, Body) and functions.same_mesh(given.mesh, linear.body.mesh)
    degree = given.space.ufl_element().degree
    if degree > 1 or (is_on_body and linear.operators.degree == degree):  # type: ignore[union-attr]
        return data
    points, values = functions.nodal_values(given)
    if is_on_body:
        return Readings(points, values)
    if isinstance(linear.body, Stack):
        is_inside = ~outside_box(points, linear.body.bounds)
    else:
        is_inside = _first_modes(linear).materials(points) >= 0
    return Readings(points[is_inside], values[is_inside])


def _first_modes(linear: Provider) -> Basis:
    return linear.modes(1) if isinstance(linear, Engine) else basis_of(linear)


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


def physics_of(provider: Provider | NonlinearEngine) -> Physics:
    """Return what the test for outliers needs to know of a body, at the guesses of its unknowns."""
    linear = provider.nominal if isinstance(provider, NonlinearEngine) else provider
    body, modes = linear.body, cache(partial(_first_modes, linear))

    def diffusivity(points: Array) -> Array:
        if isinstance(body, Stack):
            return diffusivities(body).min(axis=1)[np.searchsorted(body.edges[1:-1], points[:, 0])]
        return modes().bulk.diffusivities[modes().materials(in_dimension(points, body.dimension))]

    is_driven = any(load.varies for load in loads_of(provider.body))
    return Physics(diffusivity, body.dimension + POWERS[body.shape], is_driven)
