"""From a body with unknowns and its readings to what the readings say of them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, rms
from twoslab_fem.basis import Basis, TrialModes
from twoslab_fem.calibration.findings import (
    Findings,
    Trace,
    findings_at,
    moves,
    unidentifiable,
)
from twoslab_fem.calibration.parameters import Parameters
from twoslab_fem.calibration.records.design import Design, Designer
from twoslab_fem.calibration.records.designed import designed_changes
from twoslab_fem.calibration.records.explanations import Start
from twoslab_fem.calibration.records.objective import RecordObjective, RecordTrial
from twoslab_fem.calibration.records.uncertainty import PARAMETERS, Optimum, mean_square_error
from twoslab_fem.calibration.records.valleys import search
from twoslab_fem.calibration.unknowns import all_unknowns, sensors_of
from twoslab_fem.diagnostics.model_error import GROSS
from twoslab_fem.errors import Caveat, InputError
from twoslab_fem.inference.posterior import CoefficientPosterior, mean_state, square_root
from twoslab_fem.loads.history import History
from twoslab_fem.loads.skin import unresolved_times
from twoslab_fem.model.readings import Readings
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.unknown import Unknown
from twoslab_fem.model.wall import Schedule
from twoslab_fem.observation.measured import Measured
from twoslab_fem.projection.supply import EXPLAINED, SPARE_MODES, lasting_rate

# A discrepancy threatens a fit if it leaves no positive number known to this part, so that three
# deviations reach a tenth.
_THREAT = 0.03
# Random histories that stand for a band in `backward`: they fix its effect to a quarter.
_DRAWS = 8
# A decay from an arbitrary start fixes no more numbers than its slowest rates, which are so many.
_RATES_TOLD = 2
# A history can hide a whole pulse in this part of its span.
_UNREAD = 0.1
# A sensor within this part of the layers' thickness from their right wall counts as on it.
_ON_WALL = 0.01


def estimate(
    body: Any,
    measured: Measured,
    sigma: float | None,
    solve: TrialModes,
    check: Callable[[Any], Basis],
) -> Findings:
    """Fit the unknowns, from readings whose noise is at least `sigma`. Collective.

    The numbers and their deviations come from the modes of `solve`. With those numbers, the modes
    of `check` give the start, the histories and the fitted readings.
    """
    parameters, histories = sought(body, measured)
    if measured.is_snapshot:
        return _from_one_time(measured, parameters, histories)
    objective = RecordObjective(Designer(body, measured, histories, solve), parameters, sigma)
    return conclude(objective, *search(objective), check)


def sought(body: Any, measured: Measured) -> tuple[Parameters, list[str]]:
    """Return the unknown numbers, and the names of the unknown histories."""
    _refuse_moving_meters(body, measured)
    unknowns = all_unknowns(body, measured)
    histories = [name for name, unknown in unknowns.items() if not isinstance(unknown, Unknown)]
    numbers = {name: unknown for name, unknown in unknowns.items() if name not in histories}
    return Parameters(numbers), histories


def conclude(
    objective: RecordObjective,
    optima: list[Optimum],
    rivals: list[Array],
    check: Callable[[Any], Basis],
) -> Findings:
    """Say what a search has found, and how well. Collective."""
    designer, parameters = objective.designer, objective.parameters
    best, theta, stds = optima[0], optima[0].trial.theta, parameters.stds
    covariance = stds[:, None] * mean_square_error(optima, PARAMETERS) * stds
    for rival in rivals:
        # Two deviations reach it.
        covariance += np.outer(rival - theta, rival - theta) / 4
    responses = [
        columns @ (history_of(best.trial, name).gain @ best.trial.data)
        for name, columns in zip(designer.histories, best.trial.design.histories, strict=True)
    ]
    is_open = unidentifiable(parameters, best.slopes, responses)
    is_open |= _beyond_one_decay(designer, parameters, best.trial)
    modes_wanted = _modes_wanted(objective, optima)
    if modes_wanted and best.trial.start is Start.ARBITRARY:
        is_open |= ~parameters.stated
    trial = objective.at(theta, best.trial.start, objective.renewed(best.trial).model, check)
    traces, draws = _traces(designer, trial, optima)
    loads = [trace.values for trace in traces.values()]
    model = designer.readings(trial.design, start_of(trial), loads)
    findings = findings_at(
        parameters,
        theta,
        covariance,
        is_open,
        best.converged,
        best.discrepancy,
        model,
        designer.measured.drive,
    )
    if modes_wanted:
        findings = replace(findings, discrepancy=0.0)
        misfit = _shortage(designer, len(trial.design.modes), model)
    else:
        misfit = _misfit(designer, best, np.diag(covariance)[parameters.logarithmic] ** 0.5)
    findings = replace(findings, histories=traces, modes_wanted=modes_wanted).warning_of(
        *misfit,
        *_beyond_the_layers(designer, best.trial.design, findings.is_established),
        *_unread(designer.measured, traces),
        *_unresolved(designer, trial, traces),
    )
    changes = [
        parameters.values(objective.possible(move, theta)) for move in moves(theta, covariance)
    ]
    variants = [findings.values | change for change in changes + draws]
    return replace(findings, variants=variants)


def start_of(trial: RecordTrial) -> Array:
    """Return the posterior mean of the start's free part."""
    return mean_state(trial.data, trial.model, trial.design.forcing.width)


def history_of(trial: RecordTrial, name: str) -> CoefficientPosterior:
    """Return the posterior of a history's cosines."""
    return CoefficientPosterior(trial.model, len(trial.data), f"{name} mean", name)


def _refuse_moving_meters(body: Any, measured: Measured) -> None:
    for name, sensor in sensors_of(measured.drive).items():
        is_open = any(isinstance(x, Unknown) for x in np.array(sensor.position, object))
        if is_open and sensor.measures == "flux" and not isinstance(body, Stack):
            raise InputError(
                f"sensor.{name}.position cannot be fitted: on a mesh a flux meter stays on its wall"
            )


def _from_one_time(measured: Measured, parameters: Parameters, histories: list[str]) -> Findings:
    if histories:
        raise InputError(f"{histories[0]} is a history: it needs readings at several times")
    guessed = Caveat(
        "undetermined",
        f"readings at one time cannot determine {', '.join(parameters.names)}: any start could "
        "have led to them. The guess stands in. Give readings at several times",
    )
    model = measured.readings.values if measured.readings else np.zeros(0)
    theta, prior = np.zeros(len(parameters)), np.diag(parameters.stds**2)
    findings = findings_at(
        parameters, theta, prior, ~parameters.stated, True, 0.0, model, measured.drive
    )
    return replace(findings, caveats=() if parameters.stated.all() else (guessed,))


def _traces(
    designer: Designer, trial: RecordTrial, optima: list[Optimum]
) -> tuple[dict[str, Trace], list[Any]]:
    """Return the histories, and random changes of them that stand for their bands."""
    traces, knots, rng = {}, designer.knots, np.random.default_rng(0)
    times = designer.measured.drive.start + knots.times
    draws: list[dict[str, Schedule]] = [{} for _ in range(_DRAWS * bool(designer.histories))]
    for name in designer.histories:
        posterior = history_of(trial, name)
        values = knots.cosines @ (posterior.gain @ trial.data)
        factor = knots.cosines @ square_root(mean_square_error(optima, f"{name} mean", name))
        resolution = float(knots.resolution(posterior.resolution[1:]))
        traces[name] = Trace(times, values, np.linalg.norm(factor, axis=1), resolution)
        for draw in draws:
            draw[name] = Schedule(times, values + factor @ rng.normal(0, _DRAWS**-0.5, len(times)))
    return traces, draws


def _unresolved(
    designer: Designer, trial: RecordTrial, traces: dict[str, Trace]
) -> Iterator[Caveat]:
    """Check the cells against the known loads, and the start and histories that were found."""
    design, measured = trial.design, designer.measured
    changes = designed_changes(measured.drive.designed, trial.model, trial.data, designer.rows.unit)
    skins = design.forcing.skins(np.minimum(changes / designer.range, 1).tolist())
    for name, trace in traces.items():
        load = designer.load_number(name, design.modes.body)
        history = History.linear(designer.knots.times, trace.values)
        skins[load] = replace(skins[load], history=history, before=trace.values[0], age=0.0)
    return unresolved_times(skins, measured.elapsed, measured.drive.start)


def _unread(measured: Measured, traces: dict[str, Trace]) -> Iterator[Caveat]:
    first = measured.drive.start + measured.elapsed.min()
    for name, trace in traces.items():
        if first - trace.times[0] > _UNREAD * np.ptp(trace.times):
            yield Caveat(
                "unread history",
                f"nothing was read from t = {trace.times[0]:g} to {first:g}, so {name} is only "
                "a smooth guess there. If it changed more then, its band and T_error are far "
                "too narrow: fit the whole record first",
            )


def _beyond_one_decay(designer: Designer, parameters: Parameters, trial: RecordTrial) -> Array:
    """Mark the positive numbers, if they are many and only one sensor's free decay tells of them.

    It shows a few rates, and not which mode has which. Every match is a narrow valley of its own.
    """
    marks = parameters.logarithmic & ~parameters.stated
    is_free = trial.start is Start.ARBITRARY and not trial.design.forcing.varies
    return marks & (is_free and len(designer.rows.points) == 1 and marks.sum() > _RATES_TOLD)


def _modes_wanted(objective: RecordObjective, optima: list[Optimum]) -> int:
    """Return how many modes last into the record, if the fit may have suffered from having fewer.

    Too few modes can drive a diffusivity up until they seem enough, so the guess counts too.
    """
    measured, theta = objective.designer.measured, optima[0].trial.theta
    roughness = np.exp(objective.explanations.noise.size.mean)
    for optimum in optima:
        is_noise = not optimum.discrepancy and optimum.trial.factors.noise < EXPLAINED * roughness
        if is_noise and optimum.trial.start is not Start.ARBITRARY:
            return 0
    dimension = objective.designer.body.dimension
    lasting = lasting_rate(measured.drive, measured.elapsed, dimension)
    if not lasting:
        return 0
    fitted = objective.design(theta, Start.ARBITRARY)
    guessed = objective.design(np.zeros(len(theta)), Start.ARBITRARY)
    reached = min(fitted.forcing.next_rate, guessed.forcing.next_rate)
    if reached >= lasting:
        return 0
    return int(SPARE_MODES * len(fitted.modes) * (lasting / reached) ** (dimension / 2))


def _shortage(designer: Designer, count: int, model: Array) -> Iterator[Caveat]:
    misfit = (designer.measured.data.values - model) * designer.measured.weights
    yield Caveat(
        "too few modes",
        f"the body is so thick that the start may hold detail beyond the {count} modes of the "
        f"fit. So the misfit, of {rms(misfit):.2g} rms, does not tell whether "
        "the model is right. Declare [initial], or cut the model down to the depth that heat "
        "reaches",
    )


def _variation(readings: Readings) -> float:
    """Return the root mean square of the readings about the mean of their kind."""
    kinds = (readings.values[readings.is_flux == kind] for kind in (False, True))
    squares = sum(len(values) * np.var(values) for values in kinds if len(values))
    return float(squares / len(readings.values)) ** 0.5


def _misfit(designer: Designer, optimum: Optimum, deviations: Array) -> Iterator[Caveat]:
    discrepancy = optimum.discrepancy
    part = discrepancy / max(_variation(designer.measured.data), 1e-100)
    if part > GROSS or (discrepancy and len(deviations) and deviations.min() > _THREAT):
        yield Caveat(
            "model error",
            f"the readings show model error of {discrepancy:.2g} rms, or {100 * part:.2g}% of "
            "their variation, and that is enough to move the result. The deviations allow for "
            "a random error of that size, not for a bias: check the walls, layers and "
            "positions",
        )


def _beyond_the_layers(
    designer: Designer, design: Design, is_established: bool
) -> Iterator[Caveat]:
    """Warn of a sensor that has moved with the right wall, and refuse one that the wall passed."""
    body, depths = design.modes.body, designer.rows.points[:, 0]
    if not isinstance(body, Stack):
        return
    if (used := designer.measured.data.sensor) is not None:
        positions = [sensor.position for sensor in sensors_of(design.forcing.drive).values()]
        depths = np.array(positions)[np.unique(used), 0]
    margin = _ON_WALL * np.ptp(body.edges)
    if not len(beyond := depths[depths > body.edges[-1] + margin]):
        return
    if is_established and beyond.min() < designer.body.edges[-1] - margin:
        raise InputError(
            f"the layers that fit best end at x = {body.edges[-1]:.4g}, before the sensor at "
            f"{beyond.min():g}. Check its position; if it is on the right wall, put it on the wall "
            "that the guesses give"
        )
    yield Caveat(
        "sensor beyond layers",
        "a sensor lies beyond the fitted layers, and was taken as on the right wall",
    )
