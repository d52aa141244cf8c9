"""Evolution forward in time from a given field."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.errors import InputError
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.model.readings import Readings
from twoslab_fem.modes import count_up_to
from twoslab_fem.projection import trust
from twoslab_fem.projection.estimator import solve
from twoslab_fem.projection.measurement import FieldMeasurement, Measurement, PointMeasurement
from twoslab_fem.projection.prior import learn_prior
from twoslab_fem.projection.request import Request
from twoslab_fem.projection.result import Evolution
from twoslab_fem.projection.supply import Supply, first_modes, more_modes

# Loads converge only as a power of the number of modes, so less is asked of them.
_TARGET, _DRIVEN_TARGET, _TOLERATED = 1e-6, 1e-5, 1e-3


@dataclass(frozen=True, eq=False)
class _Expansion:
    """The initial field in one set of modes. Errors are relative to the field's variation."""

    forcing: Forcing
    measurement: Measurement
    free: Array
    truncation: float
    converged: bool
    sampling: float


def evolve(supply: Supply, dimension: int, request: Request) -> Evolution:
    """Expand the initial field in enough modes for the final one to converge. Collective."""
    start = _start(request)
    modes = first_modes(supply, dimension, request.cutoff)
    while not (expansion := _expand(modes, request, start)).converged:
        rate = np.inf if expansion.forcing.varies else -np.log(_TARGET) / request.duration
        if request.cutoff is not None or (more := more_modes(supply, modes, rate)) is None:
            break
        modes = more
    rates = modes.eigenvalues
    kept = len(modes) if request.cutoff is None else count_up_to(rates, request.cutoff)

    def warnings() -> Iterator[str]:
        if expansion.truncation > _TOLERATED:
            yield (
                f"{len(modes)} modes are too few for so short a duration, or so fast a load: the "
                f"result may be off by {100 * expansion.truncation:.2g}% of its variation. "
                "Pass more modes, or a higher cutoff"
            )
        if expansion.sampling > _TOLERATED:
            yield (
                "the initial field is not resolved: its readings are too sparse or cover only "
                "part of the body, or its callable has a very narrow feature. What lies between "
                "the points is a smooth guess"
            )
        lasting = max(1, min(kept, count_up_to(rates, 3 / request.duration)))
        yield from trust.mesh_warnings(modes, lasting, 0.0)

    return Evolution(
        modes=modes,
        start=start,
        duration=request.duration,
        cutoff=float(rates[-1]) if request.cutoff is None else request.cutoff,
        modes_kept=kept,
        residual=expansion.measurement.residual(expansion.free[:kept], False).rms,
        warnings=trust.announce(modes, warnings()),
        _free=expansion.free[:kept],
        _forcing=expansion.forcing,
        _settled=False,
        _side=request.side,
    )


def _start(request: Request) -> float:
    times = request.readings.times if request.readings else None
    if times is None:
        return request.start or 0.0
    if np.ptp(times) > 0 or request.start not in (None, times[0]):
        raise InputError("forward needs all its readings at one time, the start")
    return float(times[0])


def _expand(modes: Basis, request: Request, start: float) -> _Expansion:
    forcing = Forcing(modes, request.source, start, request.duration)
    measurement: Measurement
    sampling = 0.0
    if readings := request.readings:
        probe = modes.probe(readings.points, request.side)
        weights = np.sqrt(probe.capacity() * _cell_sizes(readings))
        weights /= np.sqrt(np.mean(weights**2))
        measurement = PointMeasurement(modes, forcing, probe, readings, 0 * weights, weights)
    else:
        measurement = FieldMeasurement(modes, forcing, request.data, 0.0)
        sampling = measurement.quadrature_error
    fit = measurement.fits[0]
    decay = np.exp(-np.minimum(fit.rates * request.duration, 700))
    if fit.clear == fit.count:
        free = fit.coefficients(fit.count)
    else:
        free = solve(fit, fit.count, learn_prior(fit, None))[0] @ fit.data
    root = modes.bulk.heat_capacity**0.5
    forced = np.diff(forcing.at(np.array([0, request.duration])), axis=0)
    scale = root * (fit.spread + 1e6 * fit.floor) + float(np.linalg.norm(forced[0, : fit.count]))
    rest = root * (fit.rest / fit.size) ** 0.5 if fit.size > fit.count else 0.0
    decayed, driven = rest * decay[-1] / scale, forcing.truncation() / scale
    converged = decayed <= _TARGET and driven <= _DRIVEN_TARGET
    sampling = sampling / scale + (decay[fit.clear] / 10 if fit.clear < fit.count else 0)
    return _Expansion(
        forcing, measurement, free, float(decayed + driven), converged, float(sampling)
    )


def _cell_sizes(readings: Readings) -> Array:
    """Return the volume that each point of a grid stands for; ones for scattered points.

    With these and ρc as weights, least squares is the weighted projection, and keeps the heat.
    """
    sizes, nodes = np.ones(len(readings.values)), 1.0
    for axis in readings.points.T:
        places, back = np.unique(axis, return_inverse=True)
        if len(places) > 1:
            sizes *= np.diff(np.r_[places[0], (places[1:] + places[:-1]) / 2, places[-1]])[back]
        nodes *= len(places)
    return sizes if nodes <= 1.5 * len(sizes) else np.ones_like(sizes)
