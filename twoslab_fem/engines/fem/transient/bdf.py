"""Backward differentiation formulas of variable step and order, with control of the local error."""

import logging
from dataclasses import dataclass, field
from math import ceil, prod

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.engines.fem.memory import available_bytes
from twoslab_fem.engines.fem.transient.equation import HeatEquation
from twoslab_fem.engines.fem.transient.newton import Newton
from twoslab_fem.errors import SolverError
from twoslab_fem.parallel import largest, ranks_on_this_machine, total

log = logging.getLogger(__name__)
# By order, the most that a step may grow. Higher orders become unstable sooner.
_GROWTH = {1: 4.0, 2: 2.0, 3: 1.5, 4: 1.3, 5: 1.2}
_SAFETY, _LEAST_SHRINK = 0.85, 0.2
# The local errors of a run add up to about this many times one of them.
_ACCUMULATION = 30
# A jump in a load is crossed by a step of this part of the run, whatever its error.
_SHORTEST = 1e-10
# The first two steps have no error estimate. They are this part of the earliest time that counts.
_FIRST = 1e-4
# Newton's residual falls this far: from a predictor, or from a state that may jump.
_NEAR, _FAR = 1e-3, 1e-8
# Until the temperatures have spread, their range is taken as this part of what the loads could do.
_EARLY_RANGE = 0.01
_MOST_STEPS = 500_000
# The states may take this part of the memory that is free.
_MEMORY = 0.4


@dataclass
class Steps:
    """The states of a run, each with its time since the start and the order of its step."""

    times: list[float] = field(default_factory=list)
    orders: list[int] = field(default_factory=list)
    states: list[Array] = field(default_factory=list)

    def add(self, time: float, order: int, state: Array) -> None:
        """Append one. A state that no step led to has the order 0."""
        self.times.append(time)
        self.orders.append(order)
        self.states.append(state)


def lagrange_weights(nodes: list[float], time: float) -> list[float]:
    """Return those that take values at the nodes to their polynomial's value at a time."""
    return [prod((time - b) / (a - b) for b in nodes if b != a) for a in nodes]


def derivative_weights(nodes: list[float]) -> list[float]:
    """Return those that take them to its slope at the last node: the formula's coefficients."""
    *earlier, last = nodes
    weights = lagrange_weights(earlier, last)
    weights = [weight / (node - last) for weight, node in zip(weights, earlier, strict=True)]
    return [*weights, -sum(weights)]


class Integrator:
    """Steps on from a state, and appends to `steps`. All methods are collective.

    Args:
        content: The state's heat content, which is what the first step starts from.
        most_steps: Give up after so many, if memory allows more.
    """

    def __init__(
        self,
        equation: HeatEquation,
        newton: Newton,
        steps: Steps,
        content: Array,
        most_steps: int | None,
    ) -> None:
        self._equation, self._newton, self._steps = equation, newton, steps
        self._contents, self._first = [content], len(steps.times)
        operators = equation.operators
        self._free = np.flatnonzero(operators.free[: operators.halo.owned])
        room = _MEMORY * available_bytes() / ranks_on_this_machine(equation.comm)
        self._most = min(
            most_steps or _MOST_STEPS, *equation.comm.allgather(room / 8 / (len(content) + 1))
        )

    def march(self, end: float, tolerance: float, soonest: float) -> None:
        """Go on until `end`, to this part of the temperatures' range from `soonest` on."""
        steps, comm = self._steps, self._equation.comm
        begin = time = steps.times[-1]
        shortest = _SHORTEST * (end - begin)
        stops = self._equation.stops(tolerance)
        stops = np.append(stops[(stops > begin) & (stops < end - shortest)], end)
        low, high = -largest(comm, -steps.states[-1]), largest(comm, steps.states[-1])
        least_range = self._least_range(low, high, end - begin)
        step, order = max(_FIRST * min(soonest, end - begin), shortest), 1
        while time < end:
            stop = float(stops[np.searchsorted(stops[:-1], time + shortest / 2)])
            count = ceil((stop - time) / step * (1 - 1e-9))
            later = stop if count == 1 else time + (stop - time) / count
            state, taken = self._solve(later, order), later - time
            if state is None:
                if step <= shortest:
                    raise self._failure(later)
                step, order = max(taken * _LEAST_SHRINK, shortest), 1
                continue
            wider = min(low, -largest(comm, -state)), max(high, largest(comm, state))
            allowed = tolerance / _ACCUMULATION * max(wider[1] - wider[0], least_range)
            errors = self.step_errors(later, state, order)
            is_good = errors.get(order, 0) <= allowed or step <= shortest
            if is_good:
                self._accept(later, order, state)
                time, (low, high) = later, wider
            if errors:
                factor, order = _next_step(errors, allowed, order, is_good)
                step = max(factor * taken, shortest)

    def replay(self, times: list[float], orders: list[int]) -> None:
        """Take the steps of another run, so that the two differ smoothly."""
        for time, order in zip(times, orders, strict=True):
            if (state := self._solve(time, order)) is None:
                raise self._failure(time)
            self._accept(time, order, state)

    def _solve(self, time: float, order: int) -> Array | None:
        steps = self._steps
        *weights, weight = derivative_weights([*steps.times[-order:], time])
        heat, held = self._equation.loading(time)
        right = heat - np.dot(weights, self._contents[-order:])
        # The first state may jump, so it predicts nothing.
        known = min(len(steps.times) - self._first, order + 1)
        guess = steps.states[-1]
        if known > 1:
            guess = np.dot(lagrange_weights(steps.times[-known:], time), steps.states[-known:])
        return self._newton.solve(weight, right, held, guess, _NEAR if known > 1 else _FAR)

    def _accept(self, time: float, order: int, state: Array) -> None:
        steps, drive = self._steps, self._equation.drive
        if len(steps.times) >= self._most:
            raise SolverError(
                f"{len(steps.times)} time steps have reached only t = {drive.start + time:g}, and "
                "more would not fit: raise the tolerance, smooth the loads, or shorten the run"
            )
        steps.add(time, order, state)
        self._contents = [*self._contents[-len(_GROWTH) :], self._equation.content(state)]
        if not len(steps.times) % 200:
            log.info("stepping: t = %.4g", drive.start + time)

    def step_errors(self, time: float, state: Array, order: int) -> dict[int, float]:
        """Estimate a step's rms error at this order and its neighbours, from their predictors."""
        steps = self._steps
        known = min(len(steps.times) - self._first, order + 2, len(_GROWTH) + 1)
        orders = range(max(order - 1, 1), known)
        weights = np.zeros((len(orders), known + 1))
        for row, tried_order in zip(weights, orders, strict=True):
            nodes = steps.times[-tried_order - 1 :]
            row[-tried_order - 2 :] = [*lagrange_weights(nodes, time), -1]
            row /= (time - nodes[0]) * sum(1 / (time - node) for node in nodes[1:])
        if not orders:
            return {}
        misses = (weights @ np.array([*steps.states[-known:], state]))[:, self._free]
        squares = total(self._equation.comm, np.einsum("kn,kn->k", misses, misses))
        sizes = np.sqrt(squares / max(self._equation.operators.unknowns, 1))
        return dict(zip(orders, sizes.tolist(), strict=True))

    def _least_range(self, low: float, high: float, duration: float) -> float:
        equation = self._equation
        heats = total(equation.comm, np.abs(equation.heats).sum(axis=0))
        capacity, reach = equation.operators.properties.bulk.heat_capacity, 0.0
        for load, signal, heat in zip(equation.loads, equation.signals, heats, strict=True):
            if load.is_temperature:
                reach = max(reach, np.abs(signal.values - low).max())
            else:
                mean = np.abs(signal.values[1:]) @ np.diff(signal.times) / np.ptp(signal.times)
                reach = max(reach, min(mean * heat * duration / capacity, abs(high) or np.inf))
        # Rounding must stay below the error allowed.
        return max(_EARLY_RANGE * reach, 1e-4 * max(abs(low), abs(high)), 1e-100)

    def _failure(self, time: float) -> SolverError:
        return SolverError(
            f"Newton's method failed at t = {self._equation.drive.start + time:g}, even on a very "
            "short step: check the loads and the units, and widen any sharp peak in a table"
        )


def _next_step(
    errors: dict[int, float], allowed: float, order: int, is_good: bool
) -> tuple[float, int]:
    """Return the factor on the step, and the order that allows the greatest."""
    factors = {
        candidate: min(
            _SAFETY * (allowed / (error + 1e-300)) ** (1 / (candidate + 1)), _GROWTH[candidate]
        )
        for candidate, error in errors.items()
        if is_good or candidate <= order
    }
    best = max(factors, key=factors.__getitem__)
    return max(factors[best] if is_good else min(factors[best], _SAFETY), _LEAST_SHRINK), best


def settled(equation: HeatEquation, newton: Newton, guess: Array, first_step: float) -> Array:
    """Return the steady state under the first values of the loads. Collective.

    Ever longer implicit steps lead Newton's method there from any guess.
    """
    heat, held = equation.loading(-equation.past)
    state, step = guess, first_step
    for _ in range(100):
        right = heat + equation.content(state) / step
        if (later := newton.solve(1 / step, right, held, state, _FAR)) is None:
            step *= _LEAST_SHRINK
        elif step < first_step / _FAR:
            state, step = later, 10 * step
        elif (steady := newton.solve(0, heat, held, later, _FAR)) is not None:
            return steady
    raise SolverError('no steady state was found: give [initial] temperatures in place of "steady"')
