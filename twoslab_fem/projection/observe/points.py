"""Point readings, fitted by weighted least squares one block of rows at a time."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from twoslab_fem.arrays import Array, group_rows, neighbours
from twoslab_fem.basis import Basis, Probe
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.parallel import total
from twoslab_fem.projection.measured import Measured
from twoslab_fem.projection.observe.observation import Observation, Series, rounding_of

# Up to this many sensors are followed one by one. More are a picture, as from a camera.
_MOST_SENSORS = 64
# Stretches of time in all, and the range for one sensor: enough for any sum of decays.
_STRETCHES, _LEAST_STRETCHES, _MOST_STRETCHES = 240, 6, 40
# Directions this much weaker than the strongest are lost to rounding in the normal equations.
_RANK_CUT = 1e-9
# So many pairs of neighbours fix the noise to 1%.
_PAIRS = 10_000
# Steep misfits are clipped at this quantile, which leaves this part of a Gaussian's variance.
_CLIP, _CLIPPED = 0.9, 0.8313


def observe_points(modes: Basis, forcing: Forcing, measured: Measured, probe: Probe) -> Observation:
    """Reduce readings at any points and times. Collective."""
    count, weights, values = len(modes), measured.weights, measured.data.values
    width = count + len(forcing.shapes) + 1
    stretch, sensor = _stretches(measured)
    triangle, ideal = np.zeros((width, width), order="F"), np.zeros(count)
    sums, at_sensors = np.zeros((len(sensor), width)), np.zeros((len(sensor), count))
    for rows, block, times, back in _blocks(probe, forcing, measured):
        decay = forcing.decay(times - measured.lag)
        free = block * decay[back] if times[1:].size else block
        system = np.empty((len(rows), width), order="F")
        system[:, :count] = free[:, :count]
        system[:, count:-1] = free @ forcing.shapes_at(measured.lag).T
        system[:, -1] = values[rows] - _row_sums(block, forcing.at(times), back)
        system *= weights[rows, None]
        if len(sensor):
            places = (stretch[rows], np.arange(len(rows)))
            average = csr_array((weights[rows], places), (len(sensor), len(rows)))
            sums += average @ system
            at_sensors += average.multiply(weights[rows]) @ block[:, :count]
        ideal += np.bincount(back, weights[rows] ** 2) @ decay[:, :count] ** 2
        triangle = _absorb(triangle, system)
    triangle, *others = probe.comm.allgather(triangle)
    for part in others:
        triangle = _absorb(triangle, part)
    triangle[len(values) :] = 0
    series = None
    if len(sensor):
        mass = np.bincount(stretch, weights**2)
        times = np.bincount(stretch, weights**2 * measured.elapsed) / mass
        means = [total(probe.comm, part) / mass[:, None] for part in (sums, at_sensors)]
        series = Series(means[0], times, sensor, mass, means[1])
    ideal = np.sqrt(total(probe.comm, ideal) / modes.bulk.heat_capacity)
    seen = Observation(
        modes=modes,
        forcing=forcing,
        lag=measured.lag,
        size=len(values),
        triangle=triangle[:count, :count],
        columns=triangle[:count, count:],
        leftover=triangle[count:, count:],
        ideal=ideal,
        rounding=rounding_of(np.linalg.norm(values * weights), triangle[:, -1]),
        per_l2=float(weights.max()) * (len(values) / modes.bulk.volume) ** 0.5,
        misfit=partial(misfit, probe, forcing, measured),
        reduce=partial(_reduce, probe, triangle[:count, :count]),
        series=series,
    )
    coefficients, _, rank, _ = np.linalg.lstsq(seen.triangle / ideal, seen.data, rcond=_RANK_CUT)
    if seen.size < 3 * rank:
        # The fit would have taken a good part of the noise with it.
        return seen
    left = misfit(probe, forcing, measured, coefficients / ideal)
    return replace(seen, roughness=roughness(measured, left))


def misfit(probe: Probe, forcing: Forcing, measured: Measured, free: Array) -> Array:
    """Return the data less the model whose free part is this at the first reading. Collective."""

    def state(times: Array) -> Array:
        whole = forcing.at(times)
        whole[:, : len(free)] += free * forcing.decay(times - measured.lag)[:, : len(free)]
        return whole

    if measured.is_snapshot:
        return measured.data.values - probe.values(state(measured.elapsed[:1])[0])
    model = np.zeros(probe.size)
    for rows, block, times, back in _blocks(probe, forcing, measured):
        model[rows] = _row_sums(block, state(times), back)
    return measured.data.values - total(probe.comm, model)


def roughness(measured: Measured, left: Array) -> float:
    """Estimate the noise from how far what a fit has left is from the mean of two neighbours'."""
    points, weights = measured.data.points, measured.weights
    times = (measured.elapsed - measured.lag) / (np.ptp(measured.elapsed) or 1)
    if len(np.unique(times)) ** 2 > len(left):
        # Time counts for little, so that a sensor's own readings are each other's neighbours.
        times = times * 1e-4
    places = np.column_stack([points / (np.ptp(points) or 1), times])
    some = np.arange(0, len(left), 1 + len(left) // _PAIRS)
    others = neighbours(places, some, 2)
    variance = weights[some] ** -2 + (weights[others] ** -2).sum(axis=1) / 4
    squares = (left[some] - left[others].mean(axis=1)) ** 2 / variance
    return float(np.sqrt(np.minimum(squares, np.quantile(squares, _CLIP)).mean() / _CLIPPED))


def _stretches(measured: Measured) -> tuple[Array, Array]:
    """Return each reading's stretch of time, and each stretch's sensor; none for a picture.

    Stretches lengthen with time, since the fast modes show only at first.
    """
    none = np.zeros(0, int)
    if measured.is_snapshot:
        return none, none
    first, sensor = group_rows(measured.data.points)
    if len(first) > _MOST_SENSORS:
        return none, none
    since = measured.elapsed - measured.lag
    place = np.log1p(since / max(measured.lag / 4, since.max() / _STRETCHES))
    number = np.clip(_STRETCHES // len(first), _LEAST_STRETCHES, _MOST_STRETCHES)
    step = np.minimum((place / place.max() * number).astype(int), number - 1)
    keys, stretch = np.unique(sensor * number + step, return_inverse=True)
    return stretch, keys // number


def _reduce(probe: Probe, triangle: Array, frames: Array) -> Array:
    return frames @ probe.matrix(len(triangle)) @ np.linalg.pinv(triangle, rcond=_RANK_CUT)


def _blocks(
    probe: Probe, forcing: Forcing, measured: Measured
) -> Iterator[tuple[Array, Array, Array, Array]]:
    for rows, block in probe.blocks(forcing.width):
        yield rows, block, *np.unique(measured.elapsed[rows], return_inverse=True)


def _row_sums(block: Array, coefficients: Array, back: Array) -> Array:
    if len(coefficients) == 1:
        return block @ coefficients[0]
    return np.einsum("pn,pn->p", block, coefficients[back])


def _absorb(triangle: Array, rows: Array) -> Array:
    """Return R of the QR factorisation of `triangle` stacked on `rows`, which it may overwrite."""
    return np.triu(lapack.dtpqrt(0, min(16, len(triangle)), triangle, rows, overwrite_b=True)[0])
