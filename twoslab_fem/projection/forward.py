"""Evolution forward in time from a given field."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, decayed, rms
from twoslab_fem.basis import Basis
from twoslab_fem.basis.accuracy import TOLERATED, unresolved_modes
from twoslab_fem.basis.modes import count_up_to
from twoslab_fem.errors import Caveat, InputError
from twoslab_fem.loads.forcing import Drive, Forcing
from twoslab_fem.model.checks import finite, positive
from twoslab_fem.model.readings import Readings
from twoslab_fem.model.shape import POWERS, area
from twoslab_fem.model.sides import Side
from twoslab_fem.model.wall import require_above_zero
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.noise import NoiseLevel
from twoslab_fem.observation.observation import Observation
from twoslab_fem.observation.observe import observe
from twoslab_fem.parallel import largest
from twoslab_fem.projection.estimate import InitialState
from twoslab_fem.projection.project.cutoff import refuse_blind
from twoslab_fem.projection.splines import spline_field
from twoslab_fem.projection.supply import DRIVEN, FADED, Supply, first_modes
from twoslab_fem.projection.trajectory import Trajectory
from twoslab_fem.projection.weigh.dense import weigh_dense

_UNRESOLVED = Caveat(
    "unresolved field",
    "the initial field is not resolved: its readings are too sparse or cover only part of the "
    "body, or its callable has a very narrow feature. What lies between the points is a smooth "
    "guess",
)
# Modes are added until the final field has this error, as a part of its variation.
_TARGET = 1e-6
# Points count as a grid if it has no more than this many nodes for each.
_GRID_FILL = 1.5
CHECKED_POINTS = 1000
"""So many random points give the difference of two fields to a few parts in a hundred."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """A field evolved. `Evolution` defines the figures."""

    trajectory: Trajectory
    cutoff: float
    kept: int
    residual: float
    caveats: tuple[Caveat, ...]


@dataclass(frozen=True, eq=False)
class _Expansion:
    """The initial field in one set of modes. Errors are relative to the field's variation."""

    forcing: Forcing
    free: Array
    observed: Observation | None
    truncation: float
    converged: bool
    sampling: float

    @property
    def is_determined(self) -> bool:
        """Whether the data tell all the modes apart."""
        return self.observed is None or self.observed.numerical_rank == self.observed.count


def at_start(data: Any, duration: float, start: float | None, source: Any, side: Side) -> Measured:
    """Place data at the start of an interval that is `duration` long."""
    start = None if start is None else finite("start", start)
    size, log = 1, None
    if isinstance(data, Readings):
        size, log, times = len(data.values), data.log, data.times
        if times is not None and (np.ptp(times) > 0 or start not in (None, times[0])):
            raise InputError("forward needs all its readings at one time, the start")
        start = start if times is None else float(times[0])
    drive = Drive(start or 0.0, positive("duration", duration), source, log)
    return Measured(data, drive, side, np.zeros(size), np.ones(size))


def evolve(supply: Supply, measured: Measured, cutoff: float | None) -> Forecast:
    """Expand the initial field in the modes and the residual modes. Collective.

    Readings that form no grid have no residual modes. Modes are then added until the final field
    has converged.
    """
    modes, duration = first_modes(supply, cutoff), measured.drive.duration
    _require_field_above_zero(modes, measured)
    given = measured
    if cutoff is None and (field := _field_of(modes, measured)) is not None:
        drive = replace(measured.drive, field=field)
        measured = Measured(field, drive, measured.side)
    expand = _expand if measured.drive.initial is None else _declared
    while not (expansion := expand(modes, measured)).converged:
        rate = np.inf if expansion.forcing.left_out else -np.log(_TARGET) / duration
        if cutoff is not None or (more := supply.more(modes, rate)) is None:
            break
        modes = more
    forcing, observed, rates = expansion.forcing, expansion.observed, modes.eigenvalues
    caveats = []
    kept = len(modes) if cutoff is None else count_up_to(rates, cutoff)
    if expansion.truncation > TOLERATED:
        caveats.append(
            Caveat(
                "too few modes",
                f"{len(modes)} modes are too few for so short a duration: the result may be off by "
                f"{100 * expansion.truncation:.2g}% of its variation. "
                "Pass more modes, or a higher cutoff",
            )
        )
    # The noise of a grid of readings is no narrow feature, though quadrature sees it as one.
    is_spline = given.readings and not measured.readings
    if expansion.sampling > TOLERATED and not is_spline:
        caveats.append(_UNRESOLVED)
    count = len(modes)
    free = np.append(expansion.free[:kept], np.zeros(forcing.width - kept))
    if forcing.drive.field is not None:
        free[count:] = forcing.modes.residual.parts[-1] - forcing.at_start()[count:]
    trajectory = Trajectory(forcing, InitialState(free, None, np.arange(count) < kept, "sharp"))
    lasting = min(kept, count_up_to(rates, FADED / duration))
    coarse = list(unresolved_modes(modes, max(lasting, 1), 0.0))
    # Modes that the mesh does not resolve do no harm if the run's change decays at the right rate.
    if coarse and (cutoff is not None or _error_of_change(trajectory) > TOLERATED):
        caveats += coarse
    residual = 0.0
    if forcing.drive.field is not None:
        residual = _residual_of_field(trajectory, given)
    elif observed is not None:
        miss = observed.data - observed.r_factor @ free[: observed.count]
        residual = float(np.sqrt((observed.rest + miss @ miss) / observed.size))
    rate = float(rates[-1]) if cutoff is None else cutoff
    return Forecast(trajectory, rate, kept, residual, tuple(caveats))


def _error_of_change(trajectory: Trajectory) -> float:
    """Estimate the mesh's error where the run changes the temperature. Collective.

    Every mode spans the body, so it errs in coarse cells that no heat ever reaches. The run's
    change is zero there. It is left to decay for one more duration, so that it needs no load.
    """
    forcing = trajectory.forcing
    is_decaying = forcing.rates > 0
    rates = forcing.rates[is_decaying]
    change = trajectory.state(forcing.duration) - trajectory.state(0)
    # Only the shape matters, so the slowest mode is kept from underflowing.
    exponents = (rates - rates.min(initial=np.inf)) * forcing.duration
    later = np.zeros(forcing.width)
    later[is_decaying] = change[is_decaying] * decayed(exponents)
    return trajectory.modes.decay_error(later)


def _residual_of_field(trajectory: Trajectory, given: Measured) -> float:
    """Return the root mean square of what was given, less the run at its start. Collective."""
    modes = trajectory.modes
    if readings := given.readings:
        points, values = readings.points, readings.values
    else:
        points = modes.random_points(CHECKED_POINTS)
        values = modes.evaluate(given.data, points)
    return (
        rms(values - modes.probe(points, given.side).values(trajectory.state(0)))
        if len(points)
        else 0.0
    )


def _field_of(modes: Basis, measured: Measured) -> Any:
    """Return the initial field, or the one through a grid of readings that covers the body."""
    if not (readings := measured.readings):
        return measured.data
    field = spline_field(modes, readings, measured.side)
    return field if field and _expand(modes, measured).is_determined else None


def _require_field_above_zero(modes: Basis, measured: Measured) -> None:
    if modes.body.temperature_unit is None or measured.data is None or measured.are_rises:
        return
    if measured.readings:
        values = measured.readings.values
    else:
        values = modes.quadrature(measured.data, coarse=True).evaluate(measured.data)
    require_above_zero(modes.body, "the initial temperature", -largest(modes.comm, -values))


def _expand(modes: Basis, measured: Measured) -> _Expansion:
    duration = measured.drive.duration
    if readings := measured.readings:
        capacity = modes.probe(readings.points, measured.side).capacity()
        weights = np.sqrt(capacity * _cell_sizes(readings, POWERS[modes.body.shape]))
        measured = replace(measured, weights=weights / rms(weights))
    observed = observe(modes, measured)
    decay = decayed(observed.rates * duration)
    if observed.numerical_rank == observed.count:
        free = observed.inverse(observed.count) @ observed.data
    else:
        refuse_blind(observed)
        posterior = weigh_dense(observed, NoiseLevel())
        free = (posterior.offset + posterior.gain @ posterior.state.data)[: observed.count]
    root = modes.bulk.heat_capacity**0.5
    forced = np.linalg.norm(
        np.diff(observed.forcing.at(np.array([0, duration])), axis=0)[0, : observed.count]
    )
    # A uniform field has no variation, so a small part of its level stands in.
    scale = root * observed.spread + float(forced + TOLERATED * np.linalg.norm(free)) + 1e-100
    rest = root * (observed.rest / observed.size) ** 0.5 if observed.size > observed.count else 0.0
    faded = rest * decay[-1] / scale if measured.drive.field is None else 0.0
    driven = observed.forcing.left_out / scale
    sampling = (
        0 if readings else observed.rounding / observed.ideal[0] * observed.count**0.5 / scale
    )
    sampling += (
        decay[observed.numerical_rank] / 10 if observed.numerical_rank < observed.count else 0
    )
    converged = faded <= _TARGET and driven <= DRIVEN
    truncation = float(faded + driven)
    return _Expansion(observed.forcing, free, observed, truncation, converged, float(sampling))


def _declared(modes: Basis, measured: Measured) -> _Expansion:
    """A declared initial condition is part of the loads' response, so nothing is left to fit."""
    forcing, duration = Forcing(modes, measured.drive), measured.drive.duration
    states = forcing.at(np.linspace(0, duration, 9))[:, : len(modes)]
    scale = np.linalg.norm(np.ptp(states, axis=0)) + TOLERATED * np.linalg.norm(states) + 1e-100
    driven = float(forcing.left_out / scale)
    return _Expansion(forcing, np.zeros(len(modes)), None, driven, driven <= DRIVEN, 0)


def _cell_sizes(readings: Readings, power: int) -> Array:
    """Return the volume that each point of a grid stands for; its area for scattered points.

    With these and ρc as weights, least squares is the weighted projection, and keeps the heat.
    """
    sizes, nodes, radii = np.ones(len(readings.values)), 1.0, readings.points[:, 0]
    for axis in readings.points.T:
        places, back = np.unique(axis, return_inverse=True)
        if len(places) > 1:
            sizes *= np.diff(np.r_[places[0], (places[1:] + places[:-1]) / 2, places[-1]])[back]
        nodes *= len(places)
    areas = area(power, np.maximum(radii, radii.max() / len(radii) / 4)) if radii.max() > 0 else 1
    return areas * (sizes if nodes <= _GRID_FILL * len(sizes) else np.ones_like(sizes))
