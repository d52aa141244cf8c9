"""Refusing states that cannot exist: below absolute zero, or steady while heat builds up."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from twoslab_fem.arrays import Array, grid_points
from twoslab_fem.basis.accuracy import TOLERATED
from twoslab_fem.errors import InputError
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.body import Body
from twoslab_fem.model.loads import Load, loads_of
from twoslab_fem.model.parameters import open_values
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.unknown import UNKNOWN_HISTORY
from twoslab_fem.model.wall import ABSOLUTE_ZERO, Schedule, require_above_zero
from twoslab_fem.parallel import Comm, joined, together

Sampler = Callable[[Array, float], Array]
"""Takes points (rows) and a time since the start to values. It may be collective."""
HeatGains = Callable[[Stack | Body, list[Load]], Array]
"""See `engines.heat_gains`."""
NO_ONE_STEADY_STATE = (
    'an insulated body has no one steady state: give [initial] a temperature, not "steady"'
)
# Loads that balance may miss by this part of their sizes, as straight cells miss a round area.
_IMBALANCE = 0.01
# A table's first value may be off by this part of its range, for a logger's noise.
_NOISE = 0.05
# A run is looked at so many times, evenly spaced, and at up to so many bends of each load.
_EVEN_TIMES, _MOST_BENDS = 32, 100
# Layers are looked at on a grid with so many points through each, and across.
_GRID_POINTS = 17
# An estimate may lie below absolute zero by so many standard deviations of its error.
_DEVIATIONS = 3


def require_inputs_above_zero(body: Stack | Body, drive: Drive) -> None:
    """Raise if a wall, an ambient or the declared start is below absolute zero."""
    if body.temperature_unit is None:
        return
    if drive.initial and not drive.initial.is_steady:
        levels = drive.initial.levels(len(body.labels))
        require_above_zero(body, "the initial temperature", levels.min())
    for load, _, values in _tabulated(body, drive):
        if load.is_temperature:
            require_above_zero(body, f"the temperature of {load.name}", values.min())


def require_balance(body: Stack | Body, drive: Drive, heat_gains: HeatGains, comm: Comm) -> None:
    """Raise if the start is declared steady, but a part that loses no heat gains some. Collective.

    While a flux or a source is unknown, it may be whatever balances the other loads.
    """
    is_open = any({"flux", "source"} & set(name.split(".")) for name in open_values(body))
    if is_open or not drive.begins_steady:
        return
    with together(comm):
        tables = list(_tabulated(body, drive))
    loads = [load for load, _, _ in tables]
    first = np.array([values[0] for _, _, values in tables])
    changes = np.array([np.ptp(values) for _, _, values in tables])
    unsigned = [replace(load, sources=np.abs(load.sources)) for load in loads]
    gains, sizes = np.hsplit(heat_gains(body, loads + unsigned), 2)
    net = gains @ first
    is_unbalanced = np.abs(net) > sizes @ (_IMBALANCE * np.abs(first) + _NOISE * changes)
    if is_unbalanced.any():
        fault = "gains heat and cannot lose it"
        if net[is_unbalanced][0] < 0:
            fault = "loses heat and cannot regain it"
        raise InputError(
            f'[initial] is "steady", but there is no steady state: at that time the body, or a '
            f"separate piece of it, {fault}. Give [initial] a temperature, or cool or hold a wall"
        )


def balancing_values(
    body: Stack | Body, drive: Drive, histories: Mapping[str, Schedule], heat_gains: HeatGains
) -> dict[str, float]:
    """Return the values that fitted histories must have had, for the start to be steady.

    They are those nearest to the histories' first values. A body that can lose heat needs none.
    The body must hold the histories. Collective.
    """
    if not (histories and drive.begins_steady):
        return {}
    tables = list(_tabulated(body, drive))
    loads, first = [load for load, _, _ in tables], np.array([values[0] for *_, values in tables])
    if not len(gains := heat_gains(body, loads)):
        return {}
    places = [[load.value for load in loads].index(history) for history in histories.values()]
    changes = np.linalg.lstsq(gains[:, places], -gains @ first, rcond=None)[0]
    return dict(zip(histories, (first[places] + changes).tolist(), strict=True))


def require_run_above_zero(
    body: Stack | Body, drive: Drive, temperature: Sampler, error: Sampler | None = None
) -> None:
    """Raise if a run whose start is above absolute zero falls below it. Collective.

    By the maximum principle only a flux or a source that takes heat out can cause that, so other
    runs are not looked at.

    Args:
        body: With all its unknowns filled in.
        drive: The run.
        temperature: Samples the run.
        error: Samples one standard deviation of its error, if the run is an estimate.
    """
    if body.temperature_unit is None:
        return
    sinks = [
        times
        for load, times, values in _tabulated(body, drive)
        if not load.is_temperature and min(values.min(), load.sources.min()) < 0
    ]
    if sinks or drive.source is not None:
        bends = [times[:: 1 + len(times) // _MOST_BENDS] for times in sinks]
        times = np.unique(np.concatenate([np.linspace(0, drive.duration, _EVEN_TIMES), *bends]))
        # A given start has been checked, and its series may ring.
        is_checked = times >= 0 if drive.begins_steady else times > 0
        remedy = "check the fluxes and sources that take heat out, and shorten the run"
        _require_samples_above_zero(body, drive, times[is_checked], temperature, error, remedy)


def require_start_above_zero(
    body: Stack | Body, drive: Drive, temperature: Sampler, error: Sampler | None
) -> None:
    """Raise if a recovered start is below absolute zero, by more than its error. Collective."""
    if body.temperature_unit is not None:
        remedy = "no possible start leads to these data. Check the loads, or go back less far"
        _require_samples_above_zero(body, drive, np.zeros(1), temperature, error, remedy)


def _require_samples_above_zero(
    body: Stack | Body,
    drive: Drive,
    times: Array,
    temperature: Sampler,
    error: Sampler | None,
    remedy: str,
) -> None:
    points, zero = _checkpoints(body), ABSOLUTE_ZERO[str(body.temperature_unit)]
    for time in np.minimum(times, drive.duration).tolist():
        values = temperature(points, time)
        # A run has an error, so a body that touches absolute zero may seem to pass it.
        deficits = zero - values - TOLERATED * np.ptp(values)
        if error and (is_cold := deficits > 0).any():
            deficits[is_cold] -= _DEVIATIONS * error(points[is_cold], time)
        if deficits[worst := np.argmax(deficits)] > 0:
            place = ", ".join(f"{x:.4g}" for x in points[worst])
            raise InputError(
                f"at t = {drive.start + time:.4g} the temperature at ({place}) would be "
                f"{values[worst]:.4g}, which is below absolute zero in {body.temperature_unit}: "
                f"{remedy}"
            )


def _checkpoints(body: Stack | Body) -> Array:
    """Return a mesh's nodes, or a grid on layers that includes their walls. Collective."""
    if isinstance(body, Body):
        return joined(body.comm, body.mesh.geometry.x[:, : body.dimension])
    along = np.unique(np.linspace(body.edges[:-1], body.edges[1:], _GRID_POINTS))
    across = [np.linspace(low, high, _GRID_POINTS) for low, high in body.bounds[1:]]
    return grid_points([along, *across])


def _tabulated(body: Stack | Body, drive: Drive) -> Iterator[tuple[Load, Array, Array]]:
    """Yield each known load, the times since the start at which it bends, and its values then.

    They begin at the declared initial condition, or else at the start.
    """
    past = drive.past if drive.initial else 0.0
    for load in loads_of(body):
        if load.value != UNKNOWN_HISTORY:
            history = drive.followed(load, past)
            yield load, history.edges - past, history.at(history.edges)[:, 0]
