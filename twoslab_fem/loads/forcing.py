"""The part of the temperature that walls and sources cause."""

from collections.abc import Callable
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.loads.history import History
from twoslab_fem.model.checks import finite, is_function
from twoslab_fem.model.loads import loads_of
from twoslab_fem.parallel import together


class Forcing:
    """A particular solution, as coefficients of the modes and then of the loads' tails.

    It starts from the steady state of the walls' temperatures. Fluxes and sources are switched on
    at the start or, if `settled`, have been on for long. Modes beyond the last follow their load
    without delay. Collective to build.
    """

    def __init__(self, modes: Basis, source: Any, start: float, duration: float) -> None:
        self._modes, self._duration = modes, duration
        loads = loads_of(modes.body)
        with together(modes.comm):
            self._histories = [History.of(ld.name, ld.value, start, duration) for ld in loads]
        self._is_temperature = np.array([load.is_temperature for load in loads], bool)
        self._shares = modes.load_shares
        self._steady = self._shares / np.where(modes.eigenvalues > 0, modes.eigenvalues, np.inf)
        self._tail_rate = min(modes.next_eigenvalue, 1e100)
        rates = np.append(modes.eigenvalues, self._tail_rate)
        self._responses = [history.response(rates) for history in self._histories]
        self._source_response: Callable[[Array], Array] | None = None
        self._source_left_out = 0.0
        if source is not None:
            self._add_source(source, start)
        self.width = len(modes) + len(loads)
        self.can_settle = not self._is_temperature.all()
        self.varies = source is not None or any(history.varies for history in self._histories)

    def at(self, times: Array, settled: bool = False) -> Array:
        """Return the coefficients at times since the start, one row each."""
        rates, count = self._modes.eigenvalues, len(self._modes)
        result = np.zeros((len(times), self.width))
        modal, tails = result[:, :count], result[:, count:]
        if self._source_response is not None:
            modal += self._source_response(times)
        for load, history in enumerate(self._histories):
            response, first = self._responses[load](times), history.at(np.zeros(1))[0, 0]
            modal += self._shares[load] * response[:, :-1]
            if self._is_temperature[load] or settled:
                # The steady state of heat put into a slow mode can be huge, and is never needed.
                used = self._is_temperature[load] | (rates * self._duration > 0.01)
                modal += first * used * self._steady[load] * np.exp(-np.outer(times, rates))
                tails[:, load] = history.at(times)[:, 0]
            else:
                tails[:, load] = self._tail_rate * response[:, -1]
        return result

    def truncation(self) -> float:
        """Estimate what the modes left out would add at the end, in the weighted norm."""
        end, count = np.array([self._duration]), len(self._modes)
        forced = self.at(end)[0]
        lag = forced[:count] - forced[count:] @ self._steady
        if self._source_response is not None:
            lag -= self._source_response(end)[0]
        return float(np.linalg.norm(lag[2 * count // 3 :])) + self._source_left_out

    def _add_source(self, source: Any, start: float) -> None:
        modes, duration = self._modes, self._duration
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
