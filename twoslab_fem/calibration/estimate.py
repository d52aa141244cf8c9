"""From a body with unknowns and its readings to what the readings say of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.calibration.design import Designer, on_body
from twoslab_fem.calibration.numbers import Numbers
from twoslab_fem.calibration.search import search
from twoslab_fem.calibration.trials import Trial, Trials
from twoslab_fem.calibration.uncertainty import NUMBERS, Optimum, mean_square_error
from twoslab_fem.errors import InputError
from twoslab_fem.inference.learn import Hypothesis
from twoslab_fem.inference.posterior import CoefficientPosterior, StatePosterior, square_root
from twoslab_fem.model.parameters import unknowns_of
from twoslab_fem.model.readings import Readings
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.unknown import Unknown
from twoslab_fem.model.wall import Schedule
from twoslab_fem.projection.measured import Measured

# A deviation in θ past this is no knowledge: a factor of e^½, or half the data's range.
_OPEN = 0.5
# A column that others match to this part is the same as they are, but for the derivative's error.
_TIED = 1e-5
# A discrepancy threatens a fit if it leaves no positive number known to the first part, so that
# three deviations reach a tenth; or if it is the second part of the readings' own variation.
_THREAT, _GROSS = 0.03, 0.25
# Random histories that stand for a band in `backward`: they fix its effect to a quarter.
_DRAWS = 8


@dataclass(frozen=True)
class Estimate:
    """A fitted number.

    Attributes:
        value: The best value; no more than a guess unless it is determined.
        std: Its standard deviation; None unless it is determined.
        status: "determined", "undetermined", "at its bound" or "not converged".
    """

    value: float
    std: float | None
    status: str


@dataclass(frozen=True, eq=False)
class Trace:
    """A fitted history, linear between its times.

    Attributes:
        times: On the readings' clock.
        values: The flux or the temperature.
        std: Each value's standard deviation.
        resolution: The shortest change in time that the readings resolve.
    """

    times: Array
    values: Array
    std: Array
    resolution: float


@dataclass(frozen=True, eq=False)
class Findings:
    """What a fit found. `Fit` defines most of it.

    Attributes:
        model: The fitted temperature for each reading.
        variants: Changes of the values, whose effects' squares add up to their variance.
    """

    parameters: dict[str, Estimate]
    histories: dict[str, Trace]
    correlations: Array
    model: Array
    discrepancy: float
    converged: bool
    warnings: tuple[str, ...]
    variants: list[dict[str, Any]] = field(default_factory=list)

    @property
    def values(self) -> dict[str, Any]:
        """What to put in place of each unknown."""
        numbers = {name: number.value for name, number in self.parameters.items()}
        return numbers | {name: Schedule(h.times, h.values) for name, h in self.histories.items()}


def all_unknowns(body: Any, measured: Measured) -> dict[str, Any]:
    """Return the body's unknowns, the initial condition's and the sensors'."""
    log = measured.drive.log
    return unknowns_of(body, log.sensors if log else None, measured.drive.initial)


def corrected(readings: Any, values: dict[str, Any], body: Any) -> Any:
    """Return the readings less these offsets in place of the guesses, and within this body."""
    if isinstance(readings, Readings):
        readings = replace(readings, points=on_body(readings.points, body, values))
    if not any(name.startswith("sensor.") for name in values):
        return readings
    old = readings.log.sensors
    new = {n: replace(s, offset=values.get(f"sensor.{n}.offset", s.offset)) for n, s in old.items()}
    change = np.array([new[name].offset - old[name].offset for name in old])
    log = replace(readings.log, sensors=new)
    return replace(readings, values=readings.values - change[readings.sensor], log=log)


def estimate(
    body: Any,
    measured: Measured,
    sigma: float | None,
    solve: Callable[[Any], Basis],
    check: Callable[[Any], Basis],
) -> Findings:
    """Fit the unknowns, from readings whose noise is at least `sigma`. Collective.

    The numbers and their deviations come from the modes of `solve`. With those numbers, the modes
    of `check` give the start, the histories and the fitted readings.
    """
    unknowns = all_unknowns(body, measured)
    histories = [name for name, unknown in unknowns.items() if not isinstance(unknown, Unknown)]
    numbers = Numbers({n: unknown for n, unknown in unknowns.items() if n not in histories})
    if measured.is_snapshot:
        return _from_one_time(measured, numbers, histories)
    designer = Designer(body, measured, histories, solve)
    trials = Trials(designer, numbers, sigma)
    best, *_ = optima = search(trials)
    theta, stds = best.trial.theta, numbers.stds
    covariance = stds[:, None] * mean_square_error(optima, NUMBERS) * stds
    deviations = np.sqrt(np.diag(covariance))
    parameters = dict(_estimates(numbers, theta, deviations, _tied(numbers, best), best.converged))
    design = designer.design(numbers.values(theta), check)
    trial = trials.at(theta, best.trial.arbitrary, best.trial.model, design)
    traces, draws = _traces(designer, trial, optima)
    start = StatePosterior(trial.data, [Hypothesis(trial.model, 0)], design.forcing.rates)
    loads = [trace.values for trace in traces.values()]
    model = designer.readings(design, start.gain(0) @ trial.data, loads)
    said = (
        *_doubts(parameters, best.converged),
        *_misfit(designer, best, deviations[numbers.logarithmic]),
    )
    correlations = covariance / deviations / deviations[:, None]
    findings = Findings(
        parameters, traces, correlations, model, best.discrepancy, best.converged, said
    )
    moves = [numbers.values(move) for move in _moves(theta, covariance)]
    return replace(findings, variants=[findings.values | change for change in moves + draws])


def _from_one_time(measured: Measured, numbers: Numbers, histories: list[str]) -> Findings:
    if histories:
        raise InputError(f"{histories[0]} is a history: it needs readings at several times")
    theta, unit = np.zeros(len(numbers)), np.eye(len(numbers))
    parameters = dict(_estimates(numbers, theta, numbers.stds, ~numbers.stated, True))
    said = (
        f"readings at one time cannot determine {', '.join(numbers.names)}: any start could have "
        "led to them. The guess stands in. Give readings at several times"
    )
    variants = [numbers.values(move) for move in _moves(theta, np.diag(numbers.stds**2))]
    model = measured.readings.values if measured.readings else np.zeros(0)
    warnings = () if numbers.stated.all() else (said,)
    return Findings(parameters, {}, unit, model, 0.0, True, warnings, variants)


def _moves(theta: Array, covariance: Array) -> Array:
    """Step one deviation along each principal axis, but no further than what counts as open."""
    variances, axes = np.linalg.eigh(covariance)
    steps = np.minimum(np.sqrt(np.maximum(variances, 0)), _OPEN) * axes
    return theta + (steps * np.where(steps.sum(axis=0) < 0, -1, 1)).T


def _tied(numbers: Numbers, optimum: Optimum) -> Array:
    """Mark the numbers whose effect the others imitate exactly, unless a `std` settles them."""
    tied, slopes = np.zeros(len(numbers), bool), optimum.slopes[:, ~numbers.stated]
    unit = slopes / (np.linalg.norm(slopes, axis=0) + 1e-300)
    _, singular_values, axes = np.linalg.svd(unit, full_matrices=False)
    tied[~numbers.stated] = (np.abs(axes[singular_values < _TIED]) > 0.01).any(axis=0)
    return tied


def _estimates(
    numbers: Numbers, theta: Array, deviations: Array, tied: Array, converged: bool
) -> Iterator[tuple[str, Estimate]]:
    is_open = tied | (deviations > _OPEN)
    stopped = np.abs(numbers.bounds - theta).min(axis=0) < 1e-6
    stds = deviations * numbers.slopes(theta)
    for n, (name, value) in enumerate(numbers.values(theta).items()):
        faults = {
            "at its bound": stopped[n] and not tied[n],
            "undetermined": is_open[n],
            "not converged": not converged,
        }
        status = next((status for status, fault in faults.items() if fault), "determined")
        yield name, Estimate(value, float(stds[n]) if status == "determined" else None, status)


def _traces(
    designer: Designer, trial: Trial, optima: list[Optimum]
) -> tuple[dict[str, Trace], list[Any]]:
    """Return the histories, and random changes of them that stand for their bands."""
    traces, knots, rng = {}, designer.knots, np.random.default_rng(0)
    times = designer.measured.drive.start + knots.times
    draws: list[dict[str, Schedule]] = [{} for _ in range(_DRAWS * bool(designer.histories))]
    for name in designer.histories:
        parts = f"{name} mean", name
        posterior = CoefficientPosterior(trial.model, len(trial.data), *parts)
        values = knots.cosines @ (posterior.gain @ trial.data)
        factor = knots.cosines @ square_root(mean_square_error(optima, *parts))
        resolution = float(knots.resolution(posterior.resolution[1:]))
        traces[name] = Trace(times, values, np.linalg.norm(factor, axis=1), resolution)
        for draw in draws:
            draw[name] = Schedule(times, values + factor @ rng.normal(0, _DRAWS**-0.5, len(times)))
    return traces, draws


def _doubts(parameters: dict[str, Estimate], converged: bool) -> Iterator[str]:
    def named(status: str) -> str:
        return ", ".join(name for name, number in parameters.items() if number.status == status)

    if not converged:
        yield "the fit did not converge: check the model, or give better guesses"
    if names := named("undetermined"):
        yield (
            f"the data cannot determine {names}: other values fit as well, alone or changed "
            "together. Give one of them as a number or with a std, declare [initial], or add a "
            "known flux or more sensors"
        )
    if names := named("at its bound"):
        yield f"{names} stopped at a bound: the data ask for a value beyond it, or for none"


def _misfit(designer: Designer, optimum: Optimum, deviations: Array) -> Iterator[str]:
    body, farthest = optimum.trial.design.modes.body, designer.rows.points[:, 0].max()
    discrepancy = optimum.discrepancy
    part = discrepancy / max(np.std(designer.measured.data.values), 1e-100)
    if part > _GROSS or (discrepancy and len(deviations) and deviations.min() > _THREAT):
        yield (
            f"the readings show model error of {discrepancy:.2g} rms, or {100 * part:.2g}% of "
            "their variation, and that is enough to move the result. The deviations allow for a "
            "random error of that size, not for a bias: check the walls, layers and sensors"
        )
    if isinstance(body, Stack) and farthest > body.edges[-1] + 0.01 * np.ptp(body.edges):
        yield "a sensor lies beyond the fitted layers, and was taken as on the right wall"
