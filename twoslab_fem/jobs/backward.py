"""`backward` and `backward_frames`: they check their arguments, and go back."""

from dataclasses import replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis.freezing import refuse_nonlinear
from twoslab_fem.basis.modes import Modes
from twoslab_fem.engines.engine import Engine
from twoslab_fem.errors import Caveat, InputError
from twoslab_fem.jobs.arguments import agree, as_nodal, physics_of, provider_for, require_possible
from twoslab_fem.jobs.hot.engine import NonlinearEngine
from twoslab_fem.jobs.modal import ModalInversion
from twoslab_fem.jobs.reconstruct import reconstruct, result_of
from twoslab_fem.jobs.routes import invert_repeatably
from twoslab_fem.jobs.supplies import Provider
from twoslab_fem.loads.possible import (
    require_run_above_zero,
    require_start_above_zero,
)
from twoslab_fem.model.body import Body
from twoslab_fem.model.case import Case, declared, refuse_other_units, refuse_unread_guesses
from twoslab_fem.model.checks import real_array, refuse_unknown_keywords
from twoslab_fem.model.initial import Initial
from twoslab_fem.model.parameters import refuse_unknowns
from twoslab_fem.model.readings import Readings, within
from twoslab_fem.model.sides import Side
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.wall import refuse_open
from twoslab_fem.observation.measured import Measured, as_data, measured_before, with_past
from twoslab_fem.observation.noise import NoiseLevel
from twoslab_fem.observation.outliers import without_outliers
from twoslab_fem.parallel import collective, fair_threads, together
from twoslab_fem.projection.choose import Rule
from twoslab_fem.projection.frames import FrameMap
from twoslab_fem.projection.pipeline import Request
from twoslab_fem.projection.priors import PriorAndBounds
from twoslab_fem.projection.project import Estimator
from twoslab_fem.results.evolution import Frames, Reconstruction


@collective
def backward(
    body: Stack | Body | Case | Modes,
    measured: Any,
    duration: float,
    *,
    cutoff: float | None = None,
    rule: str | None = None,
    filter: str = "sharp",
    epsilon: float | None = None,
    sigma: float | None = None,
    beta: float | None = None,
    gamma: float | None = None,
    gradient_bound: float | None = None,
    prior: str | None = None,
    lower: float | None = None,
    upper: float | None = None,
    window: tuple[Any, Any] | None = None,
    source: Any = None,
    start: float | None = None,
    side: Side = None,
    initial: Initial | None = None,
    **options: Any,
) -> Reconstruction:
    """Recover the temperature `duration` before it was measured. Collective.

    Args:
        body: A `Stack`, a `Body` or a `Case`, whose modes are then computed as needed; or its
            modes. If it has unknowns, they are fitted first.
        measured: `Readings`, a pair (points, values), a DOLFINx `Function`, or a callable of x
            with shape (3, n).
        duration: How far to go back from the last reading used.
        cutoff: N_ε, the highest decay rate kept. It is not a number of modes.
        rule: Chooses the cut-off instead: "auto" (the default), "paper", "discrepancy", "gcv"
            or "lcurve".
        filter: "sharp"; or "tikhonov" or the steeper "smooth", which halve the mode at the cut-off.
        epsilon: A bound on the L2 norm of the noise.
        sigma: Or the standard deviation of a reading. Either is the least error: the data may
            show more. With neither, the noise is estimated.
        beta: β of the paper's rule; 0.05 by default.
        gamma: γ of the paper's rule; 0.5 by default.
        gradient_bound: A bound on the L2 norm of grad T at the start, for `error_bound`.
        prior: "edges" if the start was flat in pieces, or "kinks" if it was straight in pieces.
        lower: The start was nowhere below this.
        upper: The start was nowhere above this.
        window: Use only the readings (from, until), ends included: times, stamps or None.
        source: Heat per volume and time, added to the body's own: a number, a `Function`, or a
            callable F(x, t).
        start: The time to go back to, on the clock of walls, sources and readings. By default
            it is `duration` before the last reading, or 0 if the data have no times.
        side: The material to which a point on a contact belongs; by default the first listed.
        initial: How the experiment began, at the start or before it; by default as the case says.
        **options: Those of `compute_modes`.

    Raises:
        InputError: The input is wrong, or the cut-off would overflow.
        SolverError: The modes could not be computed.
    """
    refuse_unknown_keywords(options, backward, Engine)
    provider = provider_for(body, measured, cutoff, options)
    measured = as_nodal(provider, measured)
    with together(provider.comm):
        record = as_data(measured)
        refuse_unread_guesses(body, record)
        refuse_other_units(body, record)
        data = measured_before(within(record, window), duration, start, source, side)
        data = with_past(data, record, declared(body, initial))
        stated = NoiseLevel.checked(data.data, sigma, epsilon, gradient_bound)
        chooser = Rule.checked(rule, cutoff, beta, gamma)
        estimator = Estimator(filter, PriorAndBounds.checked(prior, lower, upper))
    agree(provider.comm, data, stated, chooser, estimator)
    with fair_threads(provider.comm):
        require_possible(provider.body, data, provider.comm)
        result = reconstruct(provider, Request(data, stated, chooser, estimator))
        _require_estimate_above_zero(result, data)
    return result


@collective
def backward_frames(
    modes: Stack | Body | Case | Modes,
    points: Any,
    frames: Any,
    duration: float,
    *,
    cutoff: float | None = None,
    rule: str | None = None,
    filter: str = "sharp",
    sigma: float | None = None,
    side: Side = None,
    **options: Any,
) -> Frames:
    """Go back by `duration` from each of many separate measurements. Collective.

    The first frame sets the cut-off for all. Every rank holds the frames, and the modes at the
    points.

    Args:
        modes: The body's modes, or the body.
        points: Where the frames were measured, one row per point.
        frames: One row of temperatures per frame, or one image that flattens to such a row.
        duration: As for `backward`, like the other arguments.
    """
    refuse_unknown_keywords(options, backward_frames, Engine)
    provider = provider_for(modes, None, cutoff, options)
    refuse_unknowns(provider.body)
    refuse_open(provider.body, "backward_frames needs modes")
    refuse_nonlinear(provider.body, "no one map serves all frames, so call backward for each")
    assert not isinstance(provider, NonlinearEngine)
    with together(provider.comm):
        frames = real_array("frames", frames)
        if frames.ndim < 2 or not frames.size:
            raise InputError("frames must have one row, or one image, per frame")
        frames = frames.reshape(len(frames), -1)
        data = measured_before(Readings(points, frames[0]), duration, None, side=side)
        with np.errstate(invalid="ignore", over="ignore"):
            if len(bad := np.flatnonzero(~np.isfinite(frames.sum(axis=1)))):
                raise InputError(
                    f"frame {bad[0]} holds a value that is not finite: "
                    "leave dead pixels out of the points and of every frame"
                )
        data = with_past(data, None, None)
        stated = NoiseLevel.checked(None, sigma, None, None)
        chooser, estimator = Rule.checked(rule, cutoff, None, None), Estimator(filter)
    agree(provider.comm, data, stated, chooser, estimator)
    with fair_threads(provider.comm):
        require_possible(provider.body, data, provider.comm)
        result = _recover_frames(provider, Request(data, stated, chooser, estimator), frames)
        _require_estimate_above_zero(result.first, data)
    return result


def _recover_frames(provider: Provider, request: Request, frames: Array) -> Frames:
    """A point that is an outlier in the first frame is left out of every frame."""

    def solve(data: Measured) -> tuple[ModalInversion, Array | None]:
        inversion = invert_repeatably(provider, replace(request, data=data))
        return inversion, inversion.misfit

    physics = physics_of(provider)
    inversion, (is_left_out, caveats) = without_outliers(solve, request.data, physics)
    frame_map = FrameMap(inversion.recovery)
    used = frames[:, ~is_left_out] if is_left_out.any() else frames
    changes, counts = frame_map.without_outliers(used, physics)
    if counts.any():
        text = (
            f"{counts.sum()} readings in later frames lie too far from the rest for heat to "
            f"explain, and were left out. Frame {counts.argmax()} has the most"
        )
        caveats.append(Caveat("outliers", text))
    first = result_of(inversion, provider.body, inversion.recovery.request, None, (), caveats)
    return Frames(*frame_map.starts(changes, request.data.data.points), first)


def _require_estimate_above_zero(result: Reconstruction, data: Measured) -> None:
    if data.are_rises:
        return
    sampler = result.sampler
    body, temperature = sampler.modes.body, sampler.column("T")
    error = sampler.column("T_error") if sampler.bars else None
    require_start_above_zero(body, data.drive, temperature, error)
    require_run_above_zero(body, data.drive, temperature, error)
