"""The part of the temperature that walls and sources cause."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import exprel

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.basis import Basis
from twoslab_fem.errors import InputError
from twoslab_fem.loads import inertia
from twoslab_fem.loads.history import History
from twoslab_fem.loads.lag import LEFT_OUT, fit_lag
from twoslab_fem.model.checks import finite, is_function, refuse_expression
from twoslab_fem.model.initial import Initial
from twoslab_fem.model.loads import Load, loads_of
from twoslab_fem.model.log import Log, resolve
from twoslab_fem.model.wall import Schedule
from twoslab_fem.parallel import together

# A mode with less λ × duration never settles. Its steady state can be huge, and is not needed.
_SETTLES = 0.01
# After this much λ × time, the slowest mode or sensor has forgotten a load to double precision.
_FORGOTTEN = 36
# A load that gives the decaying modes under this part of its heat warms evenly, but for rounding.
_SHAPELESS = 1e-7


@dataclass(frozen=True, eq=False)
class Drive:
    """The interval of a run, and what its loads need beside the body.

    Attributes:
        start: When it begins.
        duration: Its length.
        source: Added to the body's own.
        log: Holds the columns that walls and sources name.
        lead: How long before the start the record began; None if nothing before it counts.
        initial: The state then, if it is declared.
    """

    start: float
    duration: float
    source: Any = None
    log: Log | None = None
    lead: float | None = None
    initial: Initial | None = None

    def __post_init__(self) -> None:
        refuse_expression("source", self.source)

    def later(self, lag: float) -> "Drive":
        """Return the run that starts so much later, and has the same loads and the same past."""
        lead = (self.lead or 0) + lag
        return replace(self, start=self.start + lag, duration=self.duration - lag, lead=lead)


class Forcing:
    """A particular solution, as coefficients of the modes and then of the loads' tails.

    It starts from the declared initial condition. Without one, each load is followed from the first
    row of its table, or else of the record. The body had then settled to its temperatures, and to
    any flux or source whose table goes back before the start. Others are switched on.
    The tails stand for the modes beyond the last. Collective to build.

    Attributes:
        width: The number of modes and tails.
        rates: The decay rate of each.
        next_rate: That of the first mode left out, which the tails take.
        shapes: Each load's steady response, one row each. A start may hold any amount of them.
        has_free_level: Marks the modes that never decay, unless the initial condition sets them.
        ages: For how long before the start each load is followed.
        first_values: Each load's value then.
    """

    def __init__(self, modes: Basis, drive: Drive) -> None:
        self._modes, self.drive, self.duration = modes, drive, drive.duration
        loads, eigenvalues, count = loads_of(modes.body), modes.eigenvalues, len(modes)
        with together(modes.comm):
            followed = [_followed(load, drive, eigenvalues) for load in loads]
        self._histories = [history for history, _, _ in followed]
        self.ages = np.array([age for _, age, _ in followed])
        self.first_values = np.array([history.at(np.zeros(1))[0, 0] for history in self._histories])
        self.is_temperature = np.array([load.is_temperature for load in loads], bool)
        owners = np.array([load for load, _ in modes.tails], int)
        self.width = count + len(owners)
        self._tails = [count + np.flatnonzero(owners == load) for load in range(len(loads))]
        self._shares, self.next_rate = modes.load_shares, min(modes.next_eigenvalue, 1e100)
        self._steady = self._shares / np.where(eigenvalues > 0, eigenvalues, np.inf)
        self.rates = np.append(eigenvalues, np.full(len(owners), self.next_rate))
        is_declared = drive.initial is not None and not drive.initial.is_steady
        self.has_free_level = (self.rates == 0) & (not is_declared)
        settles = np.outer(drive.duration + self.ages, eigenvalues) > _SETTLES
        settles[self.is_temperature] = True
        shaping, whole = (
            np.linalg.norm(self._shares[:, own], axis=1) for own in (eigenvalues > 0, slice(None))
        )
        settles[shaping < _SHAPELESS * whole] = False
        self.shapes = np.hstack([settles * self._steady, np.eye(len(loads), len(owners))])
        self._states_left = self._beginnings(drive, np.array([on for *_, on in followed], bool))
        left = (state * self.decay(np.array([age]))[0] for state, age in self._states_left)
        self._opening = sum(left, np.zeros(self.width))
        self._driven = np.append(eigenvalues, self.next_rate * LEFT_OUT)
        self._responses = [history.response(self._driven) for history in self._histories]
        self._source_response: Callable[[Array, float], Array] | None = None
        self._source_left_out = 0.0
        if drive.source is not None:
            self._add_source(drive.source, drive.start, (drive.initial and drive.lead) or 0.0)
        self.varies = drive.source is not None or any(h.varies for h in self._histories)

    def at(self, times: Array, time_constant: float = 0.0) -> Array:
        """Return the coefficients at times since the start, one row each.

        With a time constant, they are as a sensor feels them that has followed the loads as long.
        """
        count, result = len(self._modes), np.zeros((len(times), self.width))
        if self._source_response is not None:
            result[:, :count] += self._source_response(times, time_constant)
        for state, age in self._states_left if time_constant else [(self._opening, 0.0)]:
            if state.any():
                result += state * inertia.decay(self.rates, times + age, time_constant)
        for load, history in enumerate(self._histories):
            if history.series.any():
                value, response, lags = self._followed_to(load, times, time_constant)
                result[:, :count] += self._shares[load] * response
                static, *lagging = self._tails[load]
                result[:, static] += value
                if lagging:
                    result[:, lagging] = -fit_lag(lags)[0]
        require_finite("the loads' responses", result)
        return result

    def decay(self, times: Array, time_constant: float = 0.0) -> Array:
        """Return what is left of each mode and tail after these times, one row each.

        A sensor with a time constant feels it later, and at the start still feels what came before.
        A mode is taken to have lasted since the record began, or for one of its own decay times.
        """
        felt = inertia.decay(self.rates, times, time_constant)
        if time_constant and self.drive.lead:
            ages = np.minimum(self.drive.lead, 1 / np.maximum(self.rates, 1e-100))
            lived, waited = self.rates * ages, ages / time_constant
            excess = lived * exprel(lived - waited)
            felt += inertia.decay(np.array([1 / time_constant]), times) * excess
        return felt

    def shapes_at(self, time: float) -> Array:
        """Return what is left of `shapes` after a time."""
        return self.shapes * self.decay(np.array([time]))

    def truncation(self) -> float:
        """Estimate what the modes left out would add at the end, in the weighted norm."""
        end, count = np.array([self.duration]), len(self._modes)
        last = slice(2 * count // 3, count)
        error = self._source_left_out
        for load, steady in enumerate(self._steady):
            # The last third of the modes hold about as much of a load as all those beyond.
            missed = self._opening[count + load] * self.decay(end)[0, last]
            if len(self._tails[load]) > 1:
                _, unfitted = fit_lag(self._followed_to(load, end)[2])
                missed = np.abs(missed) + unfitted
            error += float(np.linalg.norm(steady[last] * missed))
        return error

    def unheld(self) -> float:
        """Return the mean square of the declared initial condition's jumps past the last mode."""
        modes, initial = self._modes, self.drive.initial
        if initial is None or initial.is_steady:
            return 0.0
        levels = initial.levels(len(modes.body.labels))
        left = (levels - levels.mean()) @ modes.material_moments()
        left *= self.decay(np.array([self.drive.lead]))[0, : len(modes)]
        # The later half of the modes hold about as much of a jump as all those beyond.
        return float(np.sum(left[len(modes) // 2 :] ** 2) / modes.bulk.heat_capacity)

    def _beginnings(self, drive: Drive, was_on: Array) -> list[tuple[Array, float]]:
        """Return the states from which the loads are followed, and how long before the start."""
        modes, initial = self._modes, drive.initial
        count, loads = len(modes), len(self.shapes)
        # A static tail follows its load at once, so the state has the difference.
        static = np.eye(loads, self.width, count) * self.first_values[:, None]
        if initial is None or initial.is_steady:
            states = (
                np.where(self.is_temperature | was_on, self.first_values, 0)[:, None] * self.shapes
            )
            if initial is not None:
                states = self.first_values[:, None] * np.hstack(
                    [self._steady, self.shapes[:, count:]]
                )
            return list(zip(states - static, self.ages, strict=True))
        levels = initial.levels(len(modes.body.labels))
        state = -static.sum(axis=0)
        state[:count] = levels @ modes.material_moments()
        state[count : count + loads][self.is_temperature] += levels.mean()
        return [(state, drive.lead or 0.0)]

    def _followed_to(
        self, load: int, times: Array, time_constant: float = 0.0
    ) -> tuple[Array, Array, Array]:
        """Return a load g at each time (row), and each mode's response to it.

        Last comes ∫₀ᵗ g′(s) exp(−λ(t − s)) ds for each rate left out.
        """
        times, count = times + self.ages[load], len(self._modes)
        history, response = self._histories[load], self._responses[load](times)
        value, response = inertia.driven(history, times, self._driven, response, time_constant)
        left_out = self._driven[count:]
        first = self.first_values[load] * inertia.decay(left_out, times, time_constant)
        return value[:, 0], response[:, :count], value - first - left_out * response[:, count:]

    def _add_source(self, source: Any, start: float, age: float) -> None:
        modes, duration = self._modes, self.duration + age
        rule = modes.quadrature(source)

        def density(time: float) -> Array:
            if is_function(source):
                return rule.evaluate(source)
            if callable(source):
                return rule.evaluate(lambda x: source(x, start - age + time))
            return np.full(len(rule.weights), finite("source", source))

        if callable(source) and not is_function(source):
            history = History.sampled(
                "the source", lambda time: rule.moments(density(time)), duration, 8, budget=200
            )
        else:
            history = History.constant(rule.moments(density(0)), duration)
        response = history.response(modes.eigenvalues)

        def felt(times: Array, time_constant: float) -> Array:
            own = times + age
            return inertia.driven(history, own, modes.eigenvalues, response(own), time_constant)[1]

        self._source_response = felt
        last = density(duration)
        rest = rule.norm(last / rule.capacity - rule.synthesize(rule.moments(last)))
        self._source_left_out = rest * min(duration, 1 / self.next_rate)


def _followed(load: Load, drive: Drive, rates: Array) -> tuple[History, float, bool]:
    """Return a load's history, how long before the start it begins, and whether it was on then."""
    start, duration, age = drive.start, drive.duration, drive.lead or 0.0
    if drive.initial:
        value = resolve(load.value, drive.log, start - age, start + duration)
        return History.of(load.name, value, start - age, duration + age), age, False
    value = resolve(load.value, drive.log, start, start + duration)
    is_table = isinstance(value, Schedule)
    if is_table and drive.lead is not None:
        age = max(start - value.times[0], 0.0)
    if (rates > 0).any():
        sensors = drive.log.sensors.values() if drive.log else ()
        slowest = max([1 / rates[rates > 0][0], *(sensor.lag for sensor in sensors)])
        age = min(age, _FORGOTTEN * slowest)
    if callable(value) and age:
        # A function need be defined only over the run.
        with suppress(InputError, ValueError, ArithmeticError), np.errstate(all="ignore"):
            return History.of(load.name, value, start, duration, age), age, False
        age = 0.0
    return History.of(load.name, value, start, duration, age), age, is_table and age > 0


def final_values(body: Any, drive: Drive) -> Array:
    """Return each load's value at the end."""
    end, values = drive.start + drive.duration, []
    for load in loads_of(body):
        value = resolve(load.value, drive.log, drive.start, end)
        history = History.of(load.name, value, drive.start, drive.duration)
        values.append(history.at(np.array([drive.duration]))[0, 0])
    return np.array(values)
