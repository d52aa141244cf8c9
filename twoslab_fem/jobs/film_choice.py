"""Whether some data take route film."""

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.engines.analytic.face import Face
from twoslab_fem.errors import InputError, NotSeparableError, SolverError
from twoslab_fem.loads.open_wall import has_open_end
from twoslab_fem.model.body import Body
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.parameters import open_values
from twoslab_fem.model.readings import in_dimension, outside_box, refuse_outside
from twoslab_fem.model.stack import WALL_NAMES, Stack, conductivities, diffusivities, wall_of
from twoslab_fem.model.unknown import Unknown
from twoslab_fem.model.wall import refuse_open
from twoslab_fem.observation.film.domain import MARGIN, Domain
from twoslab_fem.observation.film.pixels import Film, film_of
from twoslab_fem.observation.grid import MOST_DEAD
from twoslab_fem.observation.measured import Measured


def film_for(
    body: Stack | Body, measured: Measured, are_many: bool, option: str | None
) -> tuple[Film, Array] | str:
    """Return the frames and the readings' places in them, or why they do not take the route.

    Args:
        body: With an open wall, it has no other.
        measured: The data.
        are_many: Whether the body's modes would be too many.
        option: One that was given, and that the route does not serve.
    """
    if has_open_end(body):
        return "a rod or a round body is continued past its open wall instead"
    try:
        film, places = _frames(body, measured, option)
    except (_Unfit, NotSeparableError, SolverError) as error:
        refuse_open(body, str(error))
        return str(error)
    assert isinstance(body, Stack)
    if any(wall.open for wall in body.walls.values()):
        is_taken = True
    elif film.normal is not None or len(film.times) > 1:
        needs_modes = _may_switch(body, film, measured) or _is_small_part(body, film)
        is_taken = are_many or not needs_modes
    else:
        area_seen = np.count_nonzero(~np.isnan(film.values)) * film.pitch.prod()
        has_holes = area_seen < (1 - MOST_DEAD) * np.ptp(body.bounds, axis=1).prod()
        is_taken = has_holes and are_many and not _may_switch(body, film, measured)
    return (film, places) if is_taken else "the modes serve these frames better"


class _Unfit(InputError):
    """The route does not serve this problem."""


def _frames(body: Stack | Body, measured: Measured, option: str | None) -> tuple[Film, Array]:
    readings, drive = measured.readings, measured.drive
    if not isinstance(body, Stack) or body.shape != "slab" or body.dimension == 1:
        raise _Unfit("this body is no flat plate or block of layers")
    if option or drive.source is not None:
        raise _Unfit(f"{option or 'a source argument'} was given")
    if readings is None or np.ptp(measured.weights):
        raise _Unfit("these data are no pixels of equal noise")
    sensors = drive.log.sensors if drive.log else {}
    if not all(sensor.is_plain for sensor in sensors.values()):
        raise _Unfit("these sensors are no plain thermometers")
    unknowns = open_values(body, sensors)
    if any(
        not isinstance(unknown, Unknown) or n.startswith("sensor.")
        for n, unknown in unknowns.items()
    ):
        raise _Unfit("a history or a sensor's offset is unknown")
    points = in_dimension(readings.points, body.dimension)
    if (frames := film_of(points, readings.values, measured.elapsed)) is None:
        raise _Unfit("these readings are no frames on an even grid, of over 64 pixels each")
    film = frames[0]
    if body.dimension == 2 + (film.normal is None):
        raise _Unfit("these readings lie on no plane of the body")
    pixels = film.points[~np.isnan(film.values).all(axis=1).ravel()]
    refuse_outside(pixels, outside_box(pixels, body.bounds), body.bounds)
    # This raises if the modes do not separate.
    longest = np.pi / np.ptp(film.edges[film.axes], axis=1)
    Face(Domain.of(body, body.bounds).stack, film.normal, longest)
    return frames


def _may_switch(body: Stack, film: Film, measured: Measured) -> bool:
    """Tell whether the start may hold a quench, or is declared, which only the modes allow for.

    A wall whose Biot number over the body is under one makes no steep layer.
    """
    if measured.drive.initial is not None or any(load.varies for load in loads_of(body)):
        return True
    conductivity = conductivities(body)
    for axis in film.axes:
        for wall in (wall_of(body, name) for name in WALL_NAMES[axis]):
            biot = wall.conductance * np.ptp(body.bounds[axis]) / conductivity[:, axis].min()
            if wall.flux or biot > 1:
                return True
    return False


def _is_small_part(body: Stack, film: Film) -> bool:
    """Tell whether frames show only a part of a body, and heat comes from further than their width.

    The route's domain would then end too soon, and have other rates than the body's slowest.
    """
    widths, sizes = np.ptp(film.edges[film.axes], axis=1), np.ptp(body.bounds[film.axes], axis=1)
    reach = MARGIN * np.sqrt(diffusivities(body)[:, film.axes].max() * film.times[-1])
    return bool(widths.prod() < (1 - MOST_DEAD) * sizes.prod() and reach > widths.max())
