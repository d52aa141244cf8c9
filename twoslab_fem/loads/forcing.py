"""The part of the temperature that walls and sources cause."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.basis import Basis
from twoslab_fem.loads.history import History
from twoslab_fem.loads.lag import LEFT_OUT, fit_lag
from twoslab_fem.model.checks import finite, is_function
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.log import Log, resolve
from twoslab_fem.model.wall import Schedule
from twoslab_fem.parallel import together

# A mode with less λ × duration never settles. Its steady state can be huge, and is not needed.
_SETTLES = 0.01


@dataclass(frozen=True, eq=False)
class Drive:
    """The interval of a run, and what its loads need beside the body.

    Attributes:
        start: When it begins.
        duration: Its length.
        source: Added to the body's own.
        log: Holds the columns that walls and sources name.
    """

    start: float
    duration: float
    source: Any = None
    log: Log | None = None


class Forcing:
    """A particular solution, as coefficients of the modes and then of the loads' tails.

    It starts from the steady state of the walls' temperatures, less the lag that a table's earlier
    values have left. Fluxes and sources are switched on at the start.
    The tails stand for the modes beyond the last. Collective to build.

    Attributes:
        width: The number of modes and tails.
        rates: The decay rate of each.
        shapes: Each load's steady response, one row each. A start may hold any amount of them.
        settled_amounts: Those of a start at which fluxes and sources had been on for long.
        usual_amounts: The same for the loads whose tables show that they were on before.
    """

    def __init__(self, modes: Basis, drive: Drive) -> None:
        self._modes, self.duration = modes, drive.duration
        loads, start, end = loads_of(modes.body), drive.start, drive.start + drive.duration
        with together(modes.comm):
            values = [resolve(load.value, drive.log, start, end) for load in loads]
            self._histories = [
                History.of(load.name, value, start, drive.duration)
                for load, value in zip(loads, values, strict=True)
            ]
        self.is_temperature = np.array([load.is_temperature for load in loads], bool)
        self.has_walls = np.array([bool(load.walls) for load in loads], bool)
        eigenvalues, owners = modes.eigenvalues, np.array([load for load, _ in modes.tails], int)
        self.width = len(modes) + len(owners)
        self._tails = [len(modes) + np.flatnonzero(owners == load) for load in range(len(loads))]
        self._shares, self._tail_rate = modes.load_shares, min(modes.next_eigenvalue, 1e100)
        self._steady = self._shares / np.where(eigenvalues > 0, eigenvalues, np.inf)
        self.rates = np.append(eigenvalues, np.full(len(owners), self._tail_rate))
        used = self.is_temperature[:, None] | (eigenvalues * drive.duration > _SETTLES)
        self.shapes = np.hstack([used * self._steady, np.eye(len(loads), len(owners))])
        self._first = np.array([history.at(np.zeros(1))[0, 0] for history in self._histories])
        self.settled_amounts = self._first * ~self.is_temperature
        was_on = [isinstance(v, Schedule) and v.times[0] < start for v in values]
        self.usual_amounts = self.settled_amounts * np.array(was_on, bool)
        self._opening = (self._first * self.is_temperature) @ self._steady
        for load in np.flatnonzero(was_on):
            # Heat put into slower modes has no steady state near enough to lag behind.
            settles = self.is_temperature[load] | (eigenvalues * drive.duration > 1)
            self._opening += settles * self._steady[load] * _lag(values[load], start, eigenvalues)
        self._left_out = self._tail_rate * LEFT_OUT
        rates = np.append(eigenvalues, self._left_out)
        self._responses = [history.response(rates) for history in self._histories]
        self._source_response: Callable[[Array], Array] | None = None
        self._source_left_out = 0.0
        if drive.source is not None:
            self._add_source(drive.source, start)
        self.varies = drive.source is not None or any(h.varies for h in self._histories)

    def at(self, times: Array) -> Array:
        """Return the coefficients at times since the start, one row each."""
        count, result = len(self._modes), np.zeros((len(times), self.width))
        modal = result[:, :count]
        if self._source_response is not None:
            modal += self._source_response(times)
        if self._opening.any():
            modal += self._opening * self.decay(times)[:, :count]
        for load, history in enumerate(self._histories):
            if history.series.any():
                response = self._responses[load](times)
                modal += self._shares[load] * response[:, :count]
                static, *lagging = self._tails[load]
                result[:, static] = history.at(times)[:, 0] - self._switching_on(load, times)
                if lagging:
                    result[:, lagging] = -fit_lag(self._lags(load, times, response))[0]
        require_finite("the loads' responses", result)
        return result

    def decay(self, times: Array) -> Array:
        """Return what is left of each mode and tail after these times, one row each."""
        return np.exp(-np.minimum(np.outer(times, self.rates), 700))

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
            missed = self.settled_amounts[load] * self.decay(end)[0, last]
            if len(self._tails[load]) > 1:
                _, unfitted = fit_lag(self._lags(load, end, self._responses[load](end)))
                missed = np.abs(missed) + unfitted
            error += float(np.linalg.norm(steady[last] * missed))
        return error

    def _switching_on(self, load: int, times: Array) -> Array:
        """Return how much of a flux's or a source's first value the tail has yet to reach."""
        return self.settled_amounts[load] * np.exp(-np.minimum(self._tail_rate * times, 700))

    def _lags(self, load: int, times: Array, response: Array) -> Array:
        """Return ∫₀ᵗ g′(s) exp(−λ(t − s)) ds, for each time (row) and rate left out (column)."""
        first = self._first[load] * np.exp(-np.minimum(np.outer(times, self._left_out), 700))
        followed = self._left_out * response[:, len(self._modes) :]
        return self._histories[load].at(times) - first - followed

    def _add_source(self, source: Any, start: float) -> None:
        modes, duration = self._modes, self.duration
        rule = modes.quadrature(source)

        def density(time: float) -> Array:
            if is_function(source):
                return rule.evaluate(source)
            if callable(source):
                return rule.evaluate(lambda x: source(x, start + time))
            return np.full(len(rule.weights), finite("source", source))

        if callable(source) and not is_function(source):
            history = History.sampled(
                "the source", lambda time: rule.moments(density(time)), duration, 8, budget=200
            )
        else:
            history = History.constant(rule.moments(density(0)), duration)
        self._source_response = history.response(modes.eigenvalues)
        last = density(duration)
        rest = rule.norm(last / rule.capacity - rule.synthesize(rule.moments(last)))
        self._source_left_out = rest * min(duration, 1 / self._tail_rate)


def _lag(table: Schedule, start: float, rates: Array) -> Array:
    """Return how far each mode is from a load's value at the start, if it was settled at first."""
    times = np.append(np.compress(np.less(table.times, start), table.times), start)
    values = np.interp(times, table.times, table.values)
    span = start - times[0]
    response = History.linear(times - times[0], values - values[0]).response(rates)(
        np.array([span])
    )
    return rates * response[0] + values[0] - values[-1]


def final_temperatures(body: Any, drive: Drive) -> Array:
    """Return each load's value at the end if it is a temperature, and otherwise zero."""
    end, values = drive.start + drive.duration, []
    for load in loads_of(body):
        value = resolve(load.value, drive.log, drive.start, end) if load.is_temperature else 0.0
        history = History.of(load.name, value, drive.start, drive.duration)
        values.append(history.at(np.array([drive.duration]))[0, 0])
    return np.array(values)
