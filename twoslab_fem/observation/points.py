"""Point readings, fitted by weighted least squares one block of rows at a time."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from twoslab_fem.arrays import Array, absorb, decayed
from twoslab_fem.basis.probe import Probe
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.noise import roughness
from twoslab_fem.observation.observation import (
    Observation,
    Series,
    States,
    rounding_of,
)
from twoslab_fem.observation.rows import MOST_SENSORS, Rows
from twoslab_fem.parallel import total

# A record is averaged into about this many rows. Twice as many change no measured figure.
_ROWS = 120
# Directions this much weaker than the strongest are lost to rounding in the normal equations.
_RANK_CUT = 1e-9


def observe_points(forcing: Forcing, measured: Measured, probe: Probe) -> Observation:
    """Reduce readings at any points and times. Collective."""
    modes = forcing.modes
    count, weights, values = len(modes), measured.weights, measured.data.values
    width = count + len(forcing.shapes) + 1
    r_factor, ideal = np.zeros((width, width), order="F"), np.zeros(count)
    means = None
    if not measured.is_snapshot and len(measured.data.channels[0]) <= MOST_SENSORS:
        means = Rows(measured, _ROWS, measured.lag / 2)
    left_after = decayed(forcing.rates * measured.lag)
    shapes = forcing.shapes * left_after
    sums = np.zeros((len(means.unit) if means else 0, width + forcing.width))
    for rows, block, times, back, time_constant in _blocks(probe, forcing.width, measured):
        decay = _decay_from(forcing, measured.lag, times, time_constant)
        free = block if measured.is_snapshot and not time_constant else block * decay[back]
        system = np.empty((len(rows), width), order="F")
        system[:, :count] = free[:, :count]
        system[:, count:-1] = free @ shapes.T
        system[:, -1] = values[rows] - _row_sums(block, forcing.at(times, time_constant), back)
        if means:
            sums += means.average[:, rows] @ np.hstack([system, block[:, :count], free[:, count:]])
        system *= weights[rows, None]
        ideal += np.bincount(back, weights[rows] ** 2) @ decay[:, :count] ** 2
        r_factor = absorb(r_factor, system)
    r_factor, *others = probe.comm.allgather(r_factor)
    for part in others:
        r_factor = absorb(r_factor, part)
    r_factor[len(values) :] = 0
    sums = total(probe.comm, sums)
    series = None
    if means:
        system, undecayed, residual = np.split(sums, [width, width + count], axis=1)
        series = Series(system, means.times, means.unit, undecayed, residual * left_after[count:])
    ideal = np.sqrt(total(probe.comm, ideal) / modes.bulk.heat_capacity)
    observed = Observation(
        forcing=forcing,
        lag=measured.lag,
        size=len(values),
        r_factor=r_factor[:count, :count],
        columns=r_factor[:count, count:],
        leftover=r_factor[count:, count:],
        ideal=ideal,
        counts=np.ones(count),
        rounding=rounding_of(np.linalg.norm(values * weights), r_factor[:, -1]),
        per_l2=float(weights.max()) * (len(values) / modes.bulk.volume) ** 0.5,
        misfit=partial(misfit, probe, measured),
        reduce=partial(reduce_frames, probe, r_factor[:count, :count]),
        series=series,
    )
    coefficients, _, rank, _ = np.linalg.lstsq(
        observed.r_factor / ideal, observed.data, rcond=_RANK_CUT
    )
    if observed.size < 3 * rank:
        # The fit would have taken a good part of the noise with it.
        if not series or observed.size < 6:
            return observed
        few = slice(observed.size // 3)
        coefficients = np.linalg.lstsq(
            (observed.r_factor / ideal)[:, few], observed.data, _RANK_CUT
        )[0]
        ideal = ideal[few]
    free = coefficients / ideal
    if not series and len(shapes):
        amounts = observed.skin_amounts
        rest = observed.less_shapes(amounts).data
        free = np.linalg.lstsq(observed.r_factor / ideal, rest, _RANK_CUT)[0] / ideal
        free = amounts @ shapes + np.pad(free, (0, forcing.width - count))
    left = misfit(probe, measured, with_free(forcing, measured.lag, free))
    return replace(observed, roughness=roughness(measured, left))


def with_free(forcing: Forcing, lag: float, free: Array) -> States:
    """Return times → coefficients, of the loads and of a part that is `free` after `lag`."""

    def state(times: Array, time_constant: float) -> Array:
        states = forcing.at(times, time_constant)
        decay = _decay_from(forcing, lag, times, time_constant)
        states[:, : len(free)] += free * decay[:, : len(free)]
        return states

    return state


def misfit(probe: Probe, measured: Measured, state: States) -> Array:
    """Return the data less the field whose coefficients `state` gives for times. Collective."""
    first = state(measured.elapsed[:1], 0.0)[0]
    if measured.is_snapshot and not measured.data.time_constants.any():
        return measured.data.values - probe.values(first)
    model = np.zeros(probe.size)
    for rows, block, times, back, time_constant in _blocks(probe, len(first), measured):
        model[rows] = _row_sums(block, state(times, time_constant), back)
    return measured.data.values - total(probe.comm, model)


def reduce_frames(probe: Probe, r_factor: Array, frames: Array) -> Array:
    return frames @ probe.matrix(len(r_factor)) @ np.linalg.pinv(r_factor, rcond=_RANK_CUT)


def _blocks(
    probe: Probe, width: int, measured: Measured
) -> Iterator[tuple[Array, Array, Array, Array, float]]:
    """Yield readings of one time constant: their block, their times, and each one's place there."""
    for rows, block in probe.blocks(width):
        time_constants = measured.data.time_constants[rows]
        for time_constant in np.unique(time_constants):
            group = time_constants == time_constant if time_constants.any() else slice(None)
            times, back = np.unique(measured.elapsed[rows[group]], return_inverse=True)
            yield rows[group], block[group], times, back, time_constant


def _decay_from(forcing: Forcing, lag: float, times: Array, time_constant: float) -> Array:
    """Return what a sensor feels of each column that has the size one after `lag`."""
    if not time_constant:
        return forcing.decay(times - lag)
    return forcing.decay(times, time_constant) / decayed(forcing.rates * lag)


def _row_sums(block: Array, coefficients: Array, back: Array) -> Array:
    if len(coefficients) == 1:
        return block @ coefficients[0]
    return np.einsum("pn,pn->p", block, coefficients[back])
