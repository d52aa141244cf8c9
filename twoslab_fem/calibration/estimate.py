"""From a body with unknowns and its readings to what the readings say of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.basis import Basis
from twoslab_fem.calibration.design import Designer, on_body
from twoslab_fem.calibration.numbers import Numbers
from twoslab_fem.calibration.search import Found, Search
from twoslab_fem.calibration.uncertainty import Uncertainty, uncertainty
from twoslab_fem.errors import InputError
from twoslab_fem.model.parameters import unknowns_of
from twoslab_fem.model.readings import Readings
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.unknown import Unknown
from twoslab_fem.model.wall import Schedule
from twoslab_fem.projection.measured import Measured

# A deviation in θ past these is no knowledge: a factor of e^½, or thrice the data's range.
_OPEN_LOG, _OPEN_SIGNED = 0.5, 3.0
# A number whose bound is this near, in θ, has been stopped by it.
_AT_BOUND = 1e-6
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
    converged: bool
    warnings: tuple[str, ...]
    variants: list[dict[str, Any]]

    @property
    def values(self) -> dict[str, Any]:
        """What to put in place of each unknown."""
        numbers = {name: found.value for name, found in self.parameters.items()}
        return numbers | {name: Schedule(h.times, h.values) for name, h in self.histories.items()}


def all_unknowns(body: Any, data: Any) -> dict[str, Any]:
    """Return the body's unknowns, and the sensors'."""
    return unknowns_of(body, data.log.sensors if isinstance(data, Readings) and data.log else None)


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
    body: Any, measured: Measured, solve: Callable[[Any], Basis], check: Callable[[Any], Basis]
) -> Findings:
    """Fit the unknowns. Collective.

    The numbers and all deviations come from the modes of `solve`. With those numbers, the modes of
    `check` give the start, the histories and the fitted readings.
    """
    unknowns = all_unknowns(body, measured.data)
    histories = [name for name, unknown in unknowns.items() if not isinstance(unknown, Unknown)]
    numbers = Numbers({n: unknown for n, unknown in unknowns.items() if n not in histories})
    if measured.is_snapshot:
        return _from_one_time(measured, numbers, histories)
    search = Search(Designer(body, measured, histories, solve), numbers)
    found = search.run()
    errors = uncertainty(search, found)
    found = search.finish(found, check)
    parameters = dict(_estimates(numbers, found, errors))
    traces, draws = _traces(search, found, errors)
    factor = errors.factor[len(errors.factor) - len(numbers) :]
    covariance = factor @ factor.T
    deviations, model = np.sqrt(np.diag(covariance)), _model(search, found)
    said = [
        *_doubts(parameters, found.converged),
        *_misfit(
            search,
            found,
        ),
    ]
    findings = Findings(
        *(parameters, traces, covariance / deviations / deviations[:, None], model),
        *(found.converged, tuple(said), []),
    )
    moves = [numbers.values(theta) for theta in _moves(numbers, found.theta, covariance)]
    return replace(findings, variants=[findings.values | change for change in moves + draws])


def _from_one_time(measured: Measured, numbers: Numbers, histories: list[str]) -> Findings:
    if histories:
        raise InputError(f"{histories[0]} is a history: it needs readings at several times")
    theta, unit = np.zeros(len(numbers)), np.eye(len(numbers))
    guesses = dict(zip(numbers.names, numbers.guesses.tolist(), strict=True))
    parameters = {name: Estimate(value, None, "undetermined") for name, value in guesses.items()}
    said = (
        f"readings at one time cannot determine {', '.join(numbers.names)}: any start could have "
        "led to them. The guess stands in. Give readings at several times"
    )
    variants = [numbers.values(move) for move in _moves(numbers, theta, unit)]
    model = measured.readings.values if measured.readings else np.zeros(0)
    return Findings(parameters, {}, unit, model, True, (said,), variants)


def _moves(numbers: Numbers, theta: Array, covariance: Array) -> Array:
    """Step one deviation along each principal axis, but no further than what counts as open."""
    strengths, axes = np.linalg.eigh(covariance)
    steps = np.minimum(np.sqrt(np.maximum(strengths, 0)), _OPEN_LOG) * axes
    return theta + (steps * np.where(steps.sum(axis=0) < 0, -1, 1)).T


def _estimates(
    numbers: Numbers, found: Found, errors: Uncertainty
) -> Iterator[tuple[str, Estimate]]:
    deviations = np.linalg.norm(errors.factor[len(errors.factor) - len(numbers) :], axis=1)
    is_open = errors.tied | (deviations > np.where(numbers.logarithmic, _OPEN_LOG, _OPEN_SIGNED))
    stopped = np.abs(numbers.bounds - found.theta).min(axis=0) < _AT_BOUND
    stds = deviations * numbers.slopes(found.theta)
    for n, (name, value) in enumerate(numbers.values(found.theta).items()):
        faults = {
            "at its bound": stopped[n],
            "undetermined": is_open[n],
            "not converged": not found.converged,
        }
        status = next((status for status, fault in faults.items() if fault), "determined")
        yield name, Estimate(value, float(stds[n]) if status == "determined" else None, status)


def _traces(
    search: Search, found: Found, errors: Uncertainty
) -> tuple[dict[str, Trace], list[Any]]:
    """Return the histories, and random changes of them that stand for their bands."""
    designer, traces = search.designer, {}
    if (knots := designer.knots) is None:
        return {}, []
    unknowns, passed = found.solution.unknowns * found.sizes.deviations, found.solution.passed()
    noise = np.random.default_rng(0).normal(0, _DRAWS**-0.5, (errors.factor.shape[1], _DRAWS))
    times, count = designer.measured.drive.start + knots.times, len(knots.times)
    draws: list[dict[str, Schedule]] = [{} for _ in range(_DRAWS)]
    for number, name in enumerate(designer.histories):
        own = len(found.design.shapes) + number * count + np.arange(count)
        values, factor = knots.cosines @ unknowns[own], knots.cosines @ errors.factor[own]
        std = np.linalg.norm(factor, axis=1)
        traces[name] = Trace(times, values, std, float(knots.resolution(passed[own])))
        for draw, change in zip(draws, (factor @ noise).T, strict=True):
            draw[name] = Schedule(times, values + change)
    return traces, draws


def _model(search: Search, found: Found) -> Array:
    """Return the fitted temperature for each reading."""
    designer, design = search.designer, found.design
    measured, unknowns = designer.measured, found.solution.unknowns * found.sizes.deviations
    parts = len(design.shapes)
    free, model = unknowns[:parts] @ design.shapes, np.empty(len(measured.elapsed))
    forcing = designer.forcing_with(design, unknowns[parts:])
    for some in chunks(len(model), 3 * len(free)):
        times, back = np.unique(measured.elapsed[some], return_inverse=True)
        state = forcing(times) + free * design.forcing.decay(times)
        model[some] = np.einsum(
            "pn,pn->p", design.at_points[designer.rows.point[some]], state[back]
        )
    return model


def _doubts(parameters: dict[str, Estimate], converged: bool) -> Iterator[str]:
    def named(status: str) -> str:
        return ", ".join(name for name, found in parameters.items() if found.status == status)

    if not converged:
        yield "the fit did not converge: check the model, or give better guesses"
    if names := named("undetermined"):
        yield (
            f"the data cannot determine {names}: other values fit as well, alone or changed "
            "together. Give one of them as a number, or add a known flux or more sensors"
        )
    if names := named("at its bound"):
        yield f"{names} stopped at a bound: the data ask for a value beyond it, or for none"


def _misfit(search: Search, found: Found) -> Iterator[str]:
    designer, body = search.designer, found.design.modes.body
    if search.is_poor(found):
        yield (
            "the residual is far above the noise, so the model leaves something out, or the "
            "guesses were too far off. The standard deviations allow for scatter, not for a bias"
        )
    if isinstance(body, Stack) and designer.rows.points[:, 0].max() > body.edges[
        -1
    ] + 0.01 * np.ptp(body.edges):
        yield "a sensor lies beyond the fitted layers, and was taken as on the right wall"
