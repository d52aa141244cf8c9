"""`backward`, `forward` and `backward_frames`: an engine joined to the projection."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis, Bulk
from twoslab_fem.calibration.unknowns import all_unknowns, filled_drive, filled_run, with_followers
from twoslab_fem.engines import FIRST_COUNT, Engine
from twoslab_fem.errors import InputError
from twoslab_fem.film.model import Model
from twoslab_fem.film.pixels import Film
from twoslab_fem.film.scene import Scene
from twoslab_fem.film.solve import completed, solve
from twoslab_fem.film.walls import crossings
from twoslab_fem.fitting import calibrate
from twoslab_fem.model.body import Body
from twoslab_fem.model.case import Case, declared, refuse_unread_guesses
from twoslab_fem.model.checks import is_function, non_negative, real_array
from twoslab_fem.model.initial import Initial
from twoslab_fem.model.log import Log
from twoslab_fem.model.parameters import filled, refuse_unknowns
from twoslab_fem.model.readings import Readings, log_of, thermometers, within
from twoslab_fem.model.sides import Side
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.wall import refuse_open
from twoslab_fem.modes import Modes
from twoslab_fem.parallel import Comm, fair_threads, same_everywhere, serialised, together
from twoslab_fem.projection.choose import Rule
from twoslab_fem.projection.forward import at_start, evolve
from twoslab_fem.projection.frames import recover_frames
from twoslab_fem.projection.holdout import hold_out
from twoslab_fem.projection.judge.warnings import announce
from twoslab_fem.projection.measured import Measured, as_data, measured_before, with_past
from twoslab_fem.projection.meters import (
    as_read,
    balanced,
    residuals,
    step_warning,
    with_flux_scale,
)
from twoslab_fem.projection.pipeline import Recovery, recover, vary
from twoslab_fem.projection.priors import PriorAndBounds
from twoslab_fem.projection.project import Method
from twoslab_fem.projection.replay import GUESSED_START, at_beginning, beside, is_record
from twoslab_fem.projection.supply import Fixed
from twoslab_fem.projection.trajectory import Trajectory
from twoslab_fem.projection.weigh.errors import NoiseLevel
from twoslab_fem.results.evolution import Evolution, Frames, Reconstruction
from twoslab_fem.results.filmed import filmed
from twoslab_fem.results.workings import ModalWorkings
from twoslab_fem.routes import Growing, best_survey, filmed_route

MODES_NEEDED = "_modes_needed"
"""A private option of `backward`. The command sets it false, since it never reads the modes."""


@serialised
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
        engine = provider if isinstance(provider, Engine) else provider.parent
        if engine and (frames := filmed_route(engine, data, _special(stated, chooser, method))):
            return _backward_film(engine, data, stated, *frames)
        refuse_open(provider.body, "modes were given")
        if not all_unknowns(provider.body, data):
            found, scaled = _recover(provider, data, stated, chooser, method)
            if modes_needed and provider.comm.size > 1:
                # One rank may read `result.modes` by itself, so they cannot be solved for then.
                found.trajectory.modes.true_modes()
            return _reconstruction(found, scaled, data.readings, chooser, method)
        if not isinstance(provider, Engine):
            raise InputError("modes cannot serve a case with unknowns: run twoslab fit first")
        return _after_fit(provider, data, stated, chooser, method)


@serialised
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

    Without a cut-off, modes are added until the final field has converged to 1e-6 of its
    variation, or 1e-5 under loads that vary. The other arguments are those of `backward`.

    Args:
        initial: A field, readings at one time, or an `Initial`. Readings at several times are a
            record, and the run starts as the case declares, or else from their first values.
        duration: With a record, by default until its last row.
        record: With an `Initial`: `Readings` over time, which hold the walls' columns and are
            compared with the run. The result's `residual` is then theirs.
    """
    provider = _provider(body, initial, cutoff, options)
    refuse_unknowns(provider.body)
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
    with fair_threads(provider.comm):
        supply = Growing(provider) if isinstance(provider, Engine) else Fixed(provider)
        forecast = evolve(supply, data, cutoff)
        readings, misfit = beside(forecast.trajectory, record, side) or (data.readings, None)
    said = [GUESSED_START] if initial is None else list(step_warning(provider.body, data.drive))
    residual, flux_residual = forecast.residual, None
    if readings is not None and misfit is not None:
        residual, flux_residual = residuals(replace(readings, sigma=None), misfit)
    return Evolution(
        start=data.drive.start,
        duration=data.drive.duration,
        cutoff=forecast.cutoff,
        modes_kept=forecast.kept,
        residual=residual,
        flux_residual=flux_residual,
        warnings=announce(provider.comm, [*said, *forecast.warnings]),
        workings=ModalWorkings(
            modes=forecast.trajectory.modes,
            side=side,
            readings=readings,
            misfit=misfit,
            trajectory=forecast.trajectory,
        ),
    )


@serialised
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
    provider = _provider(modes, None, cutoff, options)
    refuse_unknowns(provider.body)
    refuse_open(provider.body, "backward_frames needs modes")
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
        first = _recover(provider, data, stated, chooser, method, reusable=True)[0]
        initial, coefficients = recover_frames(first, data, frames)
        return Frames(
            initial, coefficients, _reconstruction(first, data, data.readings, chooser, method)
        )


def _provider(body: Any, data: Any, cutoff: Any, options: dict[str, Any]) -> Engine | Basis:
    """Return the modes that were given, or an engine to compute them."""
    if isinstance(body, Basis):
        if options:
            raise InputError(f"{', '.join(options)} cannot apply: the modes are already computed")
        # The modes of a result on route lanczos stop short of its own cut-off.
        too_few = isinstance(cutoff, Real) and float(cutoff) >= body.next_eigenvalue
        return body.parent if body.parent and all(body.comm.allgather(too_few)) else body
    if is_function(data) and options.get("comm") is None:
        options = options | {"comm": data.function_space.mesh.comm}
    return Engine(body.body if isinstance(body, Case) else body, **options)


def _agree(comm: Comm, data: Measured, *options: Any) -> None:
    same_everywhere(comm, "arguments", (data.drive.start, data.drive.duration, data.side, *options))
    if data.readings:
        same_everywhere(comm, "readings", data.readings.values)


def _recover(
    provider: Engine | Basis,
    data: Measured,
    stated: NoiseLevel,
    rule: Rule,
    method: Method,
    reusable: bool = False,
) -> tuple[Recovery, Measured]:
    """Go back. Return the data too, with any flux meters scaled as they were used."""
    reusable |= method.knowledge is not None

    def run(scaled: Measured, least: NoiseLevel) -> tuple[Recovery, Array | None]:
        found = recover(
            best_survey(provider, scaled, least, rule, method, reusable), scaled, method
        )
        misfit = found.verdict.misfit
        return found, None if misfit is None else as_read(scaled, misfit)

    def bulk() -> Bulk:
        return (provider.modes(1) if isinstance(provider, Engine) else provider).bulk

    return balanced(data, stated, bulk, run)


def _after_fit(
    engine: Engine, data: Measured, stated: NoiseLevel, rule: Rule, method: Method
) -> Reconstruction:
    """Fit the unknowns, go back, and go back again with each changed by its deviation."""
    fit, findings = calibrate(engine, data, stated)

    def given(values: dict[str, Any]) -> tuple[Engine, Measured]:
        body, measured = filled_run(engine.body, data, values)
        return engine.for_body(body), measured

    best, fitted = given(findings.values)
    found, scaled = _recover(best, fitted, stated, rule, method, reusable=True)
    errors, variants = found.survey.errors, []
    for values in findings.variants if method.knowledge is None else ():
        other, readings = given(values)
        exact = found.survey.route == "separable"
        modes = (
            other.exact_modes(errors.observed.rates[-2])
            if exact
            else other.modes(errors.observed.count)
        )
        readings = with_flux_scale(readings, scaled.flux_scale)
        variants.append(vary(found.survey, modes, readings, method))
    return _reconstruction(found, scaled, fitted.readings, rule, method, fit, tuple(variants))


def _special(stated: NoiseLevel, rule: Rule, method: Method) -> str | None:
    """Name what was asked for beyond the default rule, if anything."""
    if stated.gradient_bound is not None:
        return "a gradient bound"
    if method != Method():
        return "a prior or a bound" if method.knowledge else "a filter"
    return {"auto": None, None: "a cutoff"}.get(rule.name, f"rule {rule.name}")


def _backward_film(
    engine: Engine, data: Measured, stated: NoiseLevel, film: Film, places: Array
) -> Reconstruction:
    """Take route film. Any unknowns are fitted first, and then changed by their deviations."""
    fit, findings = None, None
    if all_unknowns(engine.body, data):
        fit, findings = calibrate(engine, data, stated)

    def staged(values: dict[str, Any], like: Scene | None = None) -> Scene:
        values = with_followers(engine.body, data.drive, values)
        drive = filled_drive(data.drive, values)
        return Scene(filled(engine.body, values), film, drive, like.layout if like else None)

    with together(engine.comm):
        scene = staged(findings.values if findings else {})
        sigma = stated.per_reading(float(np.ptp(scene.body.bounds, axis=1).prod()))
        solution = solve(scene, sigma)
        variants = tuple(
            completed(
                Model(staged(values, scene), solution.model.thetas, sigma), solution.coefficients
            )
            for values in (findings.variants if findings else ())
        )
        engine = engine.for_body(scene.body)
        modes = engine.exact_modes(None, FIRST_COUNT[scene.body.dimension])
        modes.parent = engine
        return filmed(solution, modes, data, places, fit, variants)


def _reconstruction(
    found: Recovery,
    data: Measured,
    readings: Readings | None,
    rule: Rule,
    method: Method,
    fit: Any = None,
    variants: tuple[Trajectory, ...] = (),
) -> Reconstruction:
    """Report what was found from the scaled `data`, beside the `readings` in their own units."""
    errors, cutoff, verdict = found.survey.errors, found.survey.cutoff, found.verdict
    modes, fault, bound = errors.observed.modes, verdict.model_error, verdict.error_bound
    check = hold_out(found.survey, data, rule, method)
    said = (*verdict.warnings, *(check.warnings(errors.sigma) if check else ()))
    said += tuple(crossings(modes.body, data, fault is not None))
    misfit = None if verdict.misfit is None else as_read(data, verdict.misfit)
    residual, flux_residual = verdict.residual, None
    if readings is not None and misfit is not None:
        residual, flux_residual = residuals(readings, misfit)
    # The noise that was learnt is that of both kinds of reading together.
    is_mixed = bool(residual and flux_residual) and errors.given is None
    return Reconstruction(
        start=data.drive.start,
        duration=data.drive.duration,
        cutoff=cutoff.rate,
        modes_kept=round(errors.observed.counts[: cutoff.kept].sum()),
        residual=residual,
        flux_residual=flux_residual,
        warnings=announce(modes.comm, dict.fromkeys((*(fit.warnings if fit else ()), *said))),
        workings=ModalWorkings(
            modes=modes,
            side=data.side,
            readings=readings,
            misfit=misfit,
            trajectory=found.trajectory,
            verdict=verdict,
            variants=variants,
        ),
        route=found.survey.route,
        rule=rule.name,
        filter=found.start.filter,
        prior=method.knowledge.prior if method.knowledge else None,
        sigma=residual if is_mixed else errors.sigma,
        sigma_estimated=errors.given is None,
        model_error=fault.size if fault else 0.0,
        model_error_place=fault.place if fault else None,
        holdout=check,
        fit=fit,
        amplification=verdict.amplification,
        smallest_feature_by_material=verdict.features,
        regularised=cutoff.regularised,
        unseen_modes=verdict.bars.unseen_modes,
        error_bound=bound,
        error_bound_l2=bound and bound / modes.bulk.least_capacity**0.5,
    )
