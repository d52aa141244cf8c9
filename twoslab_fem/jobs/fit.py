"""`fit`: an engine joined to the calibration."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from twoslab_fem.arrays import ROUNDING, Array
from twoslab_fem.basis.residual import Known
from twoslab_fem.calibration.film.estimate import estimate_from_frames
from twoslab_fem.calibration.findings import Findings
from twoslab_fem.calibration.records.designed import designed_starts
from twoslab_fem.calibration.records.estimate import estimate
from twoslab_fem.calibration.unknowns import all_unknowns, filled_run
from twoslab_fem.diagnostics.model_error import missed_sensor
from twoslab_fem.diagnostics.walls import crossings
from twoslab_fem.diagnostics.warnings import announce
from twoslab_fem.engines.analytic.nearby import NearbyModes
from twoslab_fem.engines.analytic.separation import separates
from twoslab_fem.engines.engine import Afresh, Engine, heat_gains
from twoslab_fem.errors import InputError
from twoslab_fem.jobs.arguments import physics_of, require_possible
from twoslab_fem.jobs.hot.engine import NonlinearEngine, engine_for
from twoslab_fem.jobs.hot.fit import estimate_nonlinear
from twoslab_fem.jobs.routes import frames_for
from twoslab_fem.jobs.supplies import Growing, for_run
from twoslab_fem.loads.open_wall import continued, has_open_end
from twoslab_fem.loads.possible import balancing_values, require_run_above_zero
from twoslab_fem.model.body import Body
from twoslab_fem.model.case import Case, declared, refuse_other_units, refuse_unread_guesses
from twoslab_fem.model.checks import refuse_unknown_keywords
from twoslab_fem.model.initial import Initial
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.log import resolve
from twoslab_fem.model.readings import Readings, within
from twoslab_fem.model.sides import Side
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.wall import Schedule
from twoslab_fem.observation.film.pixels import Film
from twoslab_fem.observation.flat_lines import Conflict
from twoslab_fem.observation.measured import Measured, as_data, measured_before, with_past
from twoslab_fem.observation.meters import as_read, balanced, residuals
from twoslab_fem.observation.noise import NoiseLevel
from twoslab_fem.observation.outliers import without_outliers
from twoslab_fem.parallel import collective, fair_threads, same_everywhere, together
from twoslab_fem.projection.forward import evolve
from twoslab_fem.projection.trajectory import Trajectory
from twoslab_fem.results.fit import Fit

# Modes for every trial, by dimension. They carry an unknown start and the discrepancy.
TRIAL_MODES = {1: 48, 2: 100, 3: 80}
# The most modes with which the fit of a thick body is repeated, since they make each trial slower.
_MOST_COUNT = {1: 600, 2: 400, 3: 200}
# A clock that starts this near zero, as a part of the record, counts from the experiment's start.
_NEAR_ZERO = 0.1
# By dimension, the trials resolve this part of the shortest wait between readings. In a rod it is
# cheap to resolve a reading that comes just after a load's step.
_EARLIEST = {1: 1e-3, 2: 0.1, 3: 1.0}


@collective
def fit(
    body: Stack | Body | Case,
    measured: Any,
    *,
    window: tuple[Any, Any] | None = None,
    start: float | None = None,
    side: Side = None,
    sigma: float | None = None,
    initial: Initial | None = None,
    **options: Any,
) -> Fit:
    """Find a body's unknown numbers and histories, along with its unknown start. Collective.

    Args:
        body: With `Unknown` in place of some numbers, or "unknown" as a wall's flux or temperature.
        measured: `Readings` at several times. The sensors' numbers may be unknown too.
        window: Use only the readings (from, until), ends included: times, stamps or None.
        start: When the experiment began. By default as `initial` says; or else 0 if the readings
            begin soon after that, and otherwise the first reading's time.
        side: The material to which a point on a contact belongs; by default the first listed.
        sigma: The least standard deviation of a reading, if the readings have none of their own.
        initial: How the experiment began; by default as the case says.
        **options: Those of `compute_modes`.

    Raises:
        InputError: The input is wrong, or nothing is unknown.
    """
    refuse_unknown_keywords(options, fit, Engine)
    engine = engine_for(body.body if isinstance(body, Case) else body, **options)
    with together(engine.comm):
        record, initial = as_data(measured), declared(body, initial)
        refuse_unread_guesses(body, record)
        refuse_other_units(body, record)
        readings = within(record, window)
        if not isinstance(readings, Readings):
            raise InputError("fit needs readings at points, and at several times")
        stated = NoiseLevel.checked(readings, sigma, None, None)
        data = _placed(engine.body, readings, start, side)
        if initial and initial.time is None and start is not None:
            initial = replace(initial, time=start)
        if initial:
            data = _placed(engine.body, readings, float(data.drive.start + data.lag), side)
        data = with_past(data, record if initial or start is None else None, initial)
        if not all_unknowns(engine.body, data):
            raise InputError(
                'nothing is unknown: write { guess = ... } for a number, or "unknown" for a history'
            )
    same_everywhere(engine.comm, "readings", readings.values)
    same_everywhere(engine.comm, "arguments", (data.drive.start, side, stated))

    def solve(kept: Measured) -> tuple[tuple[Fit, Findings], Array]:
        result, findings = calibrate(engine, kept, stated)
        return (result, findings), result.readings.values - result.model

    def conflict(outcome: tuple[Fit, Findings]) -> Conflict:
        result, findings = outcome
        return Conflict(result.readings.values - result.model, findings.doubts)

    with fair_threads(engine.comm):
        require_possible(engine.body, data, engine.comm)
        (result, findings), outliers = without_outliers(solve, data, physics_of(engine), conflict)
    return replace(result, warnings=announce(engine.comm, [*outliers.caveats, *findings.caveats]))


def calibrate(
    engine: Engine | NonlinearEngine, data: Measured, stated: NoiseLevel
) -> tuple[Fit, Findings]:
    """Fit the unknowns of an engine's body, with at least this noise. Collective."""
    frames = frames_for(engine, data, None) if isinstance(engine, Engine) else None
    if isinstance(frames, tuple) and not data.is_snapshot:
        with together(engine.comm):
            findings = _from_frames(engine.body, data, stated.sigma, *frames)
    else:
        findings = _from_modes(engine, data, stated)
        crossed = crossings(engine.body, data, True) if findings.discrepancy else ()
        findings = findings.warning_of(*crossed)
    findings = _with_steady_start(engine.body, data, findings)
    _require_possible_fit(engine, data, findings)
    body, data = filled_run(engine.body, data, findings.values)
    residual, flux_residual = 0.0, None
    if readings := data.readings:
        misfit = readings.values - findings.model
        residual, flux_residual = residuals(readings, misfit)
        if not findings.modes_wanted:
            findings = findings.warning_of(*missed_sensor(readings, misfit))
    result = Fit(
        body=body,
        parameters=findings.parameters,
        correlations=findings.correlations,
        histories=findings.histories,
        readings=data.data,
        model=findings.model,
        residual=residual,
        flux_residual=flux_residual,
        model_error=findings.discrepancy,
        initial=data.drive.initial,
        converged=findings.converged,
        engine=engine.name,
        warnings=tuple(caveat.text for caveat in findings.caveats),
    )
    return result, findings


def _with_steady_start(body: Stack | Body, data: Measured, findings: Findings) -> Findings:
    """A history's first value is uncertain, but a start that is declared steady must balance."""
    body, data = filled_run(body, data, findings.values)
    histories = {name: history.schedule for name, history in findings.histories.items()}
    return findings.settled_to(
        balancing_values(continued(body, data.drive), data.drive, histories, heat_gains)
    )


def _require_possible_fit(
    engine: Engine | NonlinearEngine, data: Measured, findings: Findings
) -> None:
    """Raise if what was found, taken as a fact, describes a state that cannot exist."""
    numbers = {name: n.value for name, n in findings.parameters.items() if n.doubt is None}
    require_possible(*filled_run(engine.body, data, numbers), engine.comm)
    body, fitted = filled_run(engine.body, data, findings.values)
    is_closed = has_open_end(body) or not any(wall.open for wall in body.walls.values())
    is_known = findings.is_established and fitted.drive.initial and is_closed and not data.are_rises
    # The search has checked a hot body's run.
    if not is_known or isinstance(engine, NonlinearEngine):
        return

    @cache
    def run() -> Trajectory:
        from_start = Measured(None, fitted.drive, data.side)
        return evolve(
            Growing(for_run(engine.for_body(body), from_start)), from_start, None
        ).trajectory

    require_run_above_zero(body, fitted.drive, lambda points, time: run().sample(points, time))


def _from_modes(engine: Engine | NonlinearEngine, data: Measured, stated: NoiseLevel) -> Findings:
    if data.drive.initial:
        # An unknown history is needed from the initial condition on.
        drive, lead = data.drive, data.drive.past
        drive = replace(drive, start=drive.start - lead, duration=drive.duration + lead, lead=0.0)
        data = replace(data, drive=drive, elapsed=data.elapsed + lead)
    data = replace(data, drive=replace(data.drive, earliest=_earliest(engine.body, data)))
    if not data.drive.initial:
        designed = designed_starts(engine.body, is_stepped=isinstance(engine, NonlinearEngine))
        data = replace(data, drive=replace(data.drive, designed=designed))
    dimension, most = engine.body.dimension, _linear(engine).most_modes
    findings = _with_modes(engine, data, stated, min(TRIAL_MODES[dimension], most))
    if 0 < findings.modes_wanted <= min(_MOST_COUNT[dimension], most):
        return _with_modes(engine, data, stated, findings.modes_wanted)
    return findings


def _linear(engine: Engine | NonlinearEngine) -> Engine:
    return engine.nominal if isinstance(engine, NonlinearEngine) else engine


def _with_modes(
    engine: Engine | NonlinearEngine, data: Measured, stated: NoiseLevel, count: int
) -> Findings:
    """Fit with `count` modes in each trial. Collective."""
    linear = _linear(engine)
    afresh = Afresh(linear, count)
    # The search takes dozens of trials, so it uses the exact roots where there are any.
    is_exact = separates(linear.body)
    solve = NearbyModes(count) if is_exact else linear.trial_modes(count, _known(linear.body, data))
    check = afresh if is_exact and engine.name == "fem" else solve

    def run(scaled: Measured, noise: NoiseLevel) -> tuple[Findings, Array | None]:
        if isinstance(engine, NonlinearEngine) and not data.is_snapshot:
            findings = estimate_nonlinear(engine, scaled, noise.sigma, afresh)
        else:
            findings = estimate(engine.body, scaled, noise.sigma, solve, check)
        if not data.readings or not data.readings.is_flux.any():
            return findings, None
        findings = replace(findings, model=as_read(scaled, findings.model))
        return findings, filled_run(engine.body, data, findings.values)[
            1
        ].data.values - findings.model

    return balanced(data, stated, lambda: for_run(linear, data).modes(1).bulk, run)


def _earliest(body: Stack | Body, data: Measured) -> float:
    """Return the shortest time after an abrupt change that the trials must resolve."""
    waits = np.diff(np.union1d(0, data.elapsed))
    shortest = waits[waits > ROUNDING * data.drive.duration].min(initial=data.drive.duration)
    return float(_EARLIEST[body.dimension] * shortest)


def _known(body: Stack | Body, data: Measured) -> Known:
    """Return what the trials' residual modes must hold. Listed temperatures may come to differ."""
    known, initial = data.drive.known(len(body.labels)), data.drive.initial
    if initial and isinstance(initial.temperature, tuple) and len(body.labels) > 1:
        return replace(known, jumps=(tuple(range(len(body.labels))),))
    return known


def _from_frames(
    body: Any, data: Measured, sigma: float | None, film: Film, places: Array
) -> Findings:
    """The loads keep their past, but the frames are not followed back beyond the first."""
    film = replace(film, times=film.times - data.lag)
    drive = replace(data.drive.later(data.lag), earliest=_earliest(body, data))
    findings = estimate_from_frames(body, film, drive, sigma)
    return replace(findings, model=findings.model.ravel()[places])


def _placed(body: Stack | Body, readings: Readings, start: float | None, side: Side) -> Measured:
    if readings.times is None or not np.ptp(readings.times):
        return measured_before(readings, 1.0, None, side=side)
    first, last = float(readings.times.min()), float(readings.times.max())
    if start is None:
        start = first
        with suppress(InputError):
            values = [resolve(load.value, readings.log, 0, last) for load in loads_of(body)]
            covered = all(value.times[0] <= 0 for value in values if isinstance(value, Schedule))
            start = 0.0 if covered and 0 < first <= _NEAR_ZERO * last else first
    if not start <= first:
        raise InputError(f"the start, {start:g}, is after the first reading, {first:g}")
    return measured_before(readings, last - start, start, side=side)
