"""`forward`: it checks its arguments, and evolves a field by modes or by time steps."""

from dataclasses import replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis.modes import Modes
from twoslab_fem.diagnostics.warnings import announce
from twoslab_fem.engines.engine import Engine, heat_gains
from twoslab_fem.engines.slowest import basis_of
from twoslab_fem.errors import InputError
from twoslab_fem.jobs.arguments import agree, is_endless, physics_of, provider_for, require_possible
from twoslab_fem.jobs.evolved import Evolved
from twoslab_fem.jobs.hot.engine import NonlinearEngine
from twoslab_fem.jobs.hot.forward import step_forward
from twoslab_fem.jobs.ritz import known_run_supply
from twoslab_fem.jobs.supplies import Growing, Provider, for_run
from twoslab_fem.loads.open_wall import continued, continued_profile, has_open_end
from twoslab_fem.loads.possible import (
    NO_ONE_STEADY_STATE,
    require_run_above_zero,
)
from twoslab_fem.loads.skin import unresolved_times
from twoslab_fem.model.body import Body
from twoslab_fem.model.case import Case, declared, refuse_other_units
from twoslab_fem.model.checks import non_negative, refuse_unknown_keywords
from twoslab_fem.model.initial import Initial
from twoslab_fem.model.log import Log
from twoslab_fem.model.parameters import refuse_unknowns
from twoslab_fem.model.readings import log_of, thermometers
from twoslab_fem.model.sides import Side
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.wall import refuse_open
from twoslab_fem.observation.measured import Measured, as_data
from twoslab_fem.observation.meters import residuals
from twoslab_fem.observation.outliers import without_outliers
from twoslab_fem.parallel import collective, fair_threads, together
from twoslab_fem.projection.forward import at_start, evolve
from twoslab_fem.projection.replay import GUESSED_START, at_beginning, beside, during, is_record
from twoslab_fem.projection.supply import Fixed, Supply
from twoslab_fem.results.evolution import Evolution
from twoslab_fem.results.fields import ModalField
from twoslab_fem.results.sampler import FieldSampler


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
    refuse_unknown_keywords(options, forward, Engine)
    provider = provider_for(body, initial, cutoff, options)
    refuse_unknowns(provider.body)
    if not has_open_end(provider.body):
        refuse_open(provider.body, "forward cannot know the heat beyond it")
    with together(provider.comm):
        if record is not None and not isinstance(initial, Initial):
            raise InputError("record goes with an Initial: without one, pass it as initial")
        if not (record is None or isinstance(record, Log) or is_record(record)):
            raise InputError("record must be Readings at several times")
        refuse_other_units(body, initial if record is None else record)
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
    agree(provider.comm, data, cutoff, data.drive.initial)

    def solve(kept: Measured | None) -> tuple[tuple[Evolved, Measured, Any], Array | None]:
        first = data
        if initial is None and kept:
            first = at_beginning(None, kept.data, duration, start, source, side)
            kept = during(first.drive, kept.data, side)
        if isinstance(provider, NonlinearEngine):
            run = step_forward(provider, first, kept, cutoff)
        else:
            run = _by_modes(provider, first, kept, cutoff)
        return (run, first, kept), run.misfit

    with fair_threads(provider.comm):
        require_possible(provider.body, data, provider.comm)
        _require_one_start(continued(provider.body, data.drive), data)
        caveats = [GUESSED_START] if initial is None else []
        if placed := during(data.drive, record, side):
            (run, data, placed), outliers = without_outliers(solve, placed, physics_of(provider))
            caveats += outliers.caveats
        else:
            run = solve(None)[0][0]
        sampler = FieldSampler(
            temperature=run.temperature,
            is_endless=is_endless(provider.body, data),
        )
        if not data.are_rises:
            require_run_above_zero(provider.body, data.drive, sampler.column("T"))
    residual, flux_residual = run.residual, None
    if placed and run.misfit is not None:
        residual, flux_residual = residuals(replace(placed.data, sigma=None), run.misfit)
    return Evolution(
        start=data.drive.start,
        duration=data.drive.duration,
        cutoff=run.cutoff,
        modes_kept=run.modes_kept,
        residual=residual,
        flux_residual=flux_residual,
        steps=run.steps,
        warnings=announce(provider.comm, [*caveats, *run.caveats]),
        sampler=sampler,
        readings=(placed or data).readings,
        misfit=run.misfit,
    )


def _require_one_start(body: Stack | Body, data: Measured) -> None:
    """An insulated body is steady at any level. It is given 0, which will do only with no unit."""
    if data.drive.begins_steady and body.temperature_unit and len(heat_gains(body, [])):
        raise InputError(NO_ONE_STEADY_STATE)


def _by_modes(
    provider: Provider,
    data: Measured,
    record: Measured | None,
    cutoff: float | None,
) -> Evolved:
    given = data
    if isinstance(provider, Engine) and has_open_end(provider.body):
        provider = for_run(provider, replace(record or data, drive=data.drive))
        if data.readings:
            profile = continued_profile(data.readings, provider.body)
            given = replace(
                at_start(profile, data.drive.duration, None, None, data.side), drive=data.drive
            )
    if not isinstance(provider, Engine):
        supply: Supply = Fixed(basis_of(provider))
    else:
        supply = (cutoff is None and known_run_supply(provider, data)) or Growing(provider)
    forecast = evolve(supply, given, cutoff)
    trajectory = forecast.trajectory
    times = np.append(record.elapsed if record else [], data.drive.duration)
    unresolved = unresolved_times(trajectory.forcing.skins(), times, data.drive.start)
    return Evolved(
        temperature=ModalField(trajectory.modes, data.side, trajectory, supply.slowest),
        misfit=beside(trajectory, record) if record else None,
        residual=forecast.residual,
        caveats=(*forecast.caveats, *unresolved),
        cutoff=forecast.cutoff,
        modes_kept=forecast.kept,
    )
