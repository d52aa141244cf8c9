"""`backward`, `forward` and `backward_frames`: an engine joined to the projection."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from twoslab_fem.basis import Basis
from twoslab_fem.calibration.unknowns import all_unknowns
from twoslab_fem.engines import Engine, heat_gains, require_possible
from twoslab_fem.errors import InputError
from twoslab_fem.freezing import refuse_nonlinear
from twoslab_fem.loads.open_wall import continued, continued_profile, has_open_end
from twoslab_fem.loads.possible import (
    NO_ONE_STEADY_STATE,
    Sampler,
    require_run_above_zero,
    require_start_above_zero,
)
from twoslab_fem.loads.skin import unresolved_times
from twoslab_fem.model.body import Body
from twoslab_fem.model.case import Case, declared, refuse_unread_guesses
from twoslab_fem.model.checks import is_function, non_negative, real_array, refuse_unknown_keywords
from twoslab_fem.model.initial import Initial
from twoslab_fem.model.log import Log
from twoslab_fem.model.parameters import refuse_unknowns
from twoslab_fem.model.readings import Readings, log_of, thermometers, within
from twoslab_fem.model.sides import Side
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.wall import refuse_open
from twoslab_fem.modes import Modes
from twoslab_fem.nonlinear.engine import NonlinearEngine, engine_for, readings_of
from twoslab_fem.nonlinear.forward import step_forward
from twoslab_fem.parallel import Comm, collective, fair_threads, same_everywhere, together
from twoslab_fem.projection.choose import Rule
from twoslab_fem.projection.forward import at_start, evolve
from twoslab_fem.projection.frames import recover_frames
from twoslab_fem.projection.judge.warnings import announce
from twoslab_fem.projection.measured import Measured, as_data, measured_before, with_past
from twoslab_fem.projection.meters import (
    residuals,
)
from twoslab_fem.projection.priors import PriorAndBounds
from twoslab_fem.projection.project import Method
from twoslab_fem.projection.replay import GUESSED_START, at_beginning, beside, during, is_record
from twoslab_fem.projection.supply import Fixed
from twoslab_fem.projection.weigh.errors import NoiseLevel
from twoslab_fem.reconstruct import (
    after_fit,
    backward_film,
    backward_nonlinear,
    go_back,
    reconstruction,
    special_option,
)
from twoslab_fem.results.evolution import Evolution, Frames, Reconstruction
from twoslab_fem.results.stepped import SteppedWorkings
from twoslab_fem.results.workings import ModalWorkings, Workings
from twoslab_fem.routes import Growing, filmed_route

MODES_NEEDED = "_modes_needed"
"""A private option of `backward` and `forward`. The command, which reads no modes, clears it."""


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
    modes_needed = options.pop(MODES_NEEDED, True)
    refuse_unknown_keywords(options, backward, Engine)
    provider = _provider(body, measured, cutoff, options)
    with together(provider.comm):
        record = as_data(measured)
        refuse_unread_guesses(body, record)
        data = measured_before(within(record, window), duration, start, source, side)
        data = with_past(data, record, declared(body, initial))
        stated = NoiseLevel.checked(data.data, sigma, epsilon, gradient_bound)
        chooser = Rule.checked(rule, cutoff, beta, gamma)
        method = Method(filter, PriorAndBounds.checked(prior, lower, upper))
    _agree(provider.comm, data, stated, chooser, method)
    with fair_threads(provider.comm):
        require_possible(provider.body, data, provider.comm)
        result = _by_route(provider, data, stated, chooser, method, modes_needed)
        _require_estimate_above_zero(result, data)
    return replace(result, workings=_with_open_end(result.workings, provider.body, data))


def _with_open_end(workings: Workings, body: Stack | Body, data: Measured) -> Workings:
    """Let an open body be sampled at any depth, unless a given field may vary out there."""
    has_fields = callable(data.data) or callable(data.drive.source)
    if has_open_end(body) and not has_fields and isinstance(workings, ModalWorkings):
        return replace(workings, is_endless=True)
    return workings


def _by_route(
    provider: Engine | NonlinearEngine | Basis,
    data: Measured,
    stated: NoiseLevel,
    rule: Rule,
    method: Method,
    modes_needed: bool,
) -> Reconstruction:
    if isinstance(provider, NonlinearEngine):
        return backward_nonlinear(provider, data, stated, rule, method)
    engine = provider if isinstance(provider, Engine) else provider.parent
    if engine and (frames := filmed_route(engine, data, special_option(stated, rule, method))):
        return backward_film(engine, data, stated, *frames)
    if not isinstance(provider, Engine):
        refuse_open(provider.body, "modes were given")
    if not all_unknowns(provider.body, data):
        found, scaled = go_back(provider, data, stated, rule, method)
        if modes_needed and provider.comm.size > 1:
            # One rank may read `result.modes` by itself, so they cannot be solved for then.
            found.trajectory.modes.true_modes()
        return reconstruction(found, scaled, data.readings, rule, method)
    if not isinstance(provider, Engine):
        raise InputError("modes cannot serve a case with unknowns: run twoslab fit first")
    return after_fit(provider, data, stated, rule, method)


def _require_estimate_above_zero(result: Reconstruction, data: Measured) -> None:
    if data.are_rises:
        return
    body, temperature = result.workings.modes.body, _sampler(result, "T")
    error = _sampler(result, "T_error") if result.workings.has_bars else None
    require_start_above_zero(body, data.drive, temperature, error)
    require_run_above_zero(body, data.drive, temperature, error)


def _sampler(result: Evolution, column: str) -> Sampler:
    return lambda points, elapsed: result.workings.columns(points, elapsed, [column], None)[0]


@collective
def forward(
    body: Stack | Body | Case | Modes,
    initial: Any,
    duration: float | None = None,
    *,
    cutoff: float | None = None,
    source: Any = None,
    start: float | None = None,
    side: Side = None,
    record: Any = None,
    **options: Any,
) -> Evolution:
    """Evolve a temperature field forward by `duration`. Collective.

    Residual modes carry the loads, a declared start and a given field past the last mode, so any
    time may be sampled. A `cutoff` keeps only the modes of the initial field that lie below it.
    The other arguments are those of `backward`.

    Args:
        initial: A field, readings at one time, or an `Initial`. Readings at several times are a
            record, and the run starts as the case declares, or else from their first values.
        duration: With a record, by default until its last row.
        record: With an `Initial`: `Readings` over time, which hold the walls' columns and are
            compared with the run. The result's `residual` is then theirs.
    """
    modes_needed = options.pop(MODES_NEEDED, True)
    refuse_unknown_keywords(options, forward, Engine)
    provider = _provider(body, initial, cutoff, options)
    refuse_unknowns(provider.body)
    if not has_open_end(provider.body):
        refuse_open(provider.body, "forward cannot know the heat beyond it")
    with together(provider.comm):
        if record is not None and not isinstance(initial, Initial):
            raise InputError("record goes with an Initial: without one, pass it as initial")
        if not (record is None or isinstance(record, Log) or is_record(record)):
            raise InputError("record must be Readings at several times")
        if is_record(initial):
            initial, record = declared(body, None), initial
        if isinstance(initial, Initial) or record is not None:
            log = log_of(record)
            refuse_unknowns(provider.body, log.sensors if log else None, initial)
            data = at_beginning(initial, record, duration, start, source, side)
        elif duration is None:
            raise InputError("give a duration: only a record over time has one of its own")
        else:
            log = log_of(initial)
            refuse_unknowns(provider.body, log.sensors if log else None)
            data = at_start(thermometers(as_data(initial)), duration, start, source, side)
        cutoff = None if cutoff is None else non_negative("cutoff", cutoff)
    _agree(provider.comm, data, cutoff, data.drive.initial)
    placed = during(data.drive, record, side)
    with fair_threads(provider.comm):
        require_possible(provider.body, data, provider.comm)
        _require_one_start(continued(provider.body, data.drive), data)
        if isinstance(provider, NonlinearEngine):
            result = _by_steps(provider, data, placed, cutoff)
        else:
            result = _by_modes(provider, data, placed, cutoff)
        if modes_needed and provider.comm.size > 1:
            # One rank may read `result.modes` by itself, so they cannot be solved for then.
            result.workings.modes.true_modes()
        if not data.are_rises:
            require_run_above_zero(provider.body, data.drive, _sampler(result, "T"))
    said = [GUESSED_START] if initial is None else []
    warnings = announce(provider.comm, [*said, *result.warnings])
    workings = _with_open_end(result.workings, provider.body, data)
    result = replace(result, warnings=warnings, workings=workings)
    if (misfit := result.workings.misfit) is None or placed is None:
        return result
    residual, flux_residual = residuals(replace(placed.data, sigma=None), misfit)
    return replace(result, residual=residual, flux_residual=flux_residual)


def _require_one_start(body: Stack | Body, data: Measured) -> None:
    """An insulated body is steady at any level. It is given 0, which will do only with no unit."""
    is_steady = data.drive.initial and data.drive.initial.is_steady
    if is_steady and body.temperature_unit and len(heat_gains(body, [])):
        raise InputError(NO_ONE_STEADY_STATE)


def _by_modes(
    provider: Engine | Basis,
    data: Measured,
    record: Measured | None,
    cutoff: float | None,
) -> Evolution:
    given = data
    if isinstance(provider, Engine) and has_open_end(provider.body):
        provider = provider.for_run(replace(record or data, drive=data.drive))
        if data.readings:
            profile = continued_profile(data.readings, provider.body)
            given = replace(
                at_start(profile, data.drive.duration, None, None, data.side), drive=data.drive
            )
    if isinstance(provider, Engine) and cutoff is None:
        provider = provider.known_run_modes(data) or provider
    supply = Growing(provider) if isinstance(provider, Engine) else Fixed(provider)
    forecast = evolve(supply, given, cutoff)
    times = np.append(record.elapsed if record else [], data.drive.duration)
    unresolved = unresolved_times(forecast.trajectory.forcing.skins(), times, data.drive.start)
    return Evolution(
        start=data.drive.start,
        duration=data.drive.duration,
        cutoff=forecast.cutoff,
        modes_kept=forecast.kept,
        residual=forecast.residual,
        warnings=(*forecast.warnings, *unresolved),
        workings=ModalWorkings(
            modes=forecast.trajectory.modes,
            side=data.side,
            readings=(record or data).readings,
            misfit=beside(forecast.trajectory, record) if record else None,
            trajectory=forecast.trajectory,
        ),
    )


def _by_steps(
    engine: NonlinearEngine, data: Measured, record: Measured | None, cutoff: float | None
) -> Evolution:
    if cutoff is not None:
        refuse_nonlinear(engine.body, "it is stepped in time, so leave out the cutoff")
    stepped = step_forward(engine, data, (record or data).elapsed)
    run = stepped.run
    given = data.readings.values - readings_of(run, data) if data.readings else None
    return Evolution(
        start=data.drive.start,
        duration=data.drive.duration,
        cutoff=0.0,
        modes_kept=0,
        residual=0.0 if given is None else float(np.sqrt(np.mean(given**2))),
        warnings=stepped.warnings,
        steps=int(np.count_nonzero(run.orders)),
        workings=SteppedWorkings(
            modes=stepped.modes,
            side=data.side,
            readings=(record or data).readings,
            misfit=record.data.values - readings_of(run, record) if record else None,
            run=run,
            extremes=run.extremes(),
        ),
    )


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
    provider = _provider(modes, None, cutoff, options)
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
        data = with_past(data, None, None)
        stated = NoiseLevel.checked(None, sigma, None, None)
        chooser, method = Rule.checked(rule, cutoff, None, None), Method(filter)
    _agree(provider.comm, data, stated, chooser, method)
    with fair_threads(provider.comm):
        require_possible(provider.body, data, provider.comm)
        found = go_back(provider, data, stated, chooser, method, reusable=True)[0]
        first = reconstruction(found, data, data.readings, chooser, method)
        _require_estimate_above_zero(first, data)
        return Frames(*recover_frames(found, data, frames), first)


def _provider(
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


def _agree(comm: Comm, data: Measured, *options: Any) -> None:
    same_everywhere(comm, "arguments", (data.drive.start, data.drive.duration, data.side, *options))
    if data.readings:
        same_everywhere(comm, "readings", data.readings.values)
