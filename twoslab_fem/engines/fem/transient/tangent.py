"""The tangent linear model: how small changes of the start and of loads go through a run.

It is projected on a few dozen vectors, so that hundreds of changes cost little more than one.
"""

from collections.abc import Callable, Iterator

import numpy as np

from twoslab_fem.arrays import Array, whitening
from twoslab_fem.engines.fem.transient.bdf import derivative_weights
from twoslab_fem.engines.fem.transient.equation import NodalSum
from twoslab_fem.engines.fem.transient.run import Run
from twoslab_fem.parallel import total

# Steps begin at the first part of the longest, and grow by the second. At the third order, any
# decay is then followed to a few parts in a thousand.
_FIRST, _GROWTH, _ORDER = 1e-3, 1.12, 3


class Tangent:
    """Galerkin's equations for the changes. Collective.

    Args:
        run: About which they are linearised.
        basis: Local vectors (columns) that hold any change well: modes and residual modes.
        loads: The numbers of the loads that change.

    Attributes:
        vectors: Those that the coefficients multiply. The last are the loads' held temperatures.
    """

    def __init__(self, run: Run, basis: Array, loads: list[int]) -> None:
        self._run, equation, operators = run, run.equation, run.operators
        inner = basis * operators.free[:, None]
        gram = total(run.comm, inner.T @ (operators.mass @ inner))
        inner = inner @ whitening(gram, gram.diagonal())
        self.vectors = np.hstack([inner, equation.held[:, loads]])
        self._heats = total(run.comm, inner.T @ equation.heats[:, loads])
        self._content, self._flow = (
            self._projected(nodal_sum, inner) for nodal_sum in (equation.content, equation.flow)
        )
        self._inner = inner

    def changes(
        self, starts: Array, values: Callable[[float], Array], times: Array, is_steady: bool
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the run's state at each time, and the coefficients of each change (column).

        Args:
            starts: Changes of the start, as local vectors. They are the first columns.
            values: Gives the loads' (rows) changes at a time, which are the others.
            times: From 0, as `tangent_times` gives them.
            is_steady: Whether the start had settled to the loads' changes too.
        """
        run, size, width = self._run, len(self._heats), starts.shape[1]
        weights, content = run.interpolation(times), run.equation.content
        first = run.state(0)

        def solve(matrix: Array, right: Array | float, time: float) -> Array:
            loads = np.pad(values(time), ((0, 0), (width, 0)))
            right = right + (self._heats - matrix[:, size:]) @ loads
            return np.vstack([np.linalg.inv(matrix[:, :size]) @ right, loads])

        heat = content.matrix @ (content.slopes(first)[:, None] * starts[content.nodes])
        mass = self._content(first)
        coefficients = np.zeros((mass.shape[1], width + values(0).shape[1]))
        if is_steady:
            coefficients = solve(self._flow(first), 0.0, 0.0)
        moments = total(run.comm, self._inner.T @ heat)
        coefficients[:size, :width] = np.linalg.solve(mass[:, :size], moments)
        contents = [mass @ coefficients]
        yield first, coefficients
        for number in range(1, len(times)):
            row = slice(*weights.indptr[number : number + 2])
            state = weights.data[row] @ run.states[weights.indices[row]]
            *earlier, weight = derivative_weights(times[: number + 1][-_ORDER - 1 :].tolist())
            mass = self._content(state)
            right = -sum(factor * old for factor, old in zip(earlier, contents, strict=True))
            coefficients = solve(weight * mass + self._flow(state), right, times[number])
            contents = [*contents, mass @ coefficients][-_ORDER:]
            yield state, coefficients

    def _projected(self, terms: NodalSum, inner: Array) -> Callable[[Array], Array]:
        left, right = (terms.matrix.T @ inner).T, self.vectors[terms.nodes]
        return lambda state: total(self._run.comm, (left * terms.slopes(state)) @ right)


def tangent_times(duration: float, longest: float) -> Array:
    """Return times from 0, whose steps grow to about the `longest`."""
    early = longest * _FIRST * _GROWTH ** np.arange(np.log(1 / _FIRST) // np.log(_GROWTH))
    early = np.cumsum(np.r_[0, early])
    count = int((duration - early[-1]) / longest) + 2
    return np.r_[early[:-1], np.linspace(early[-1], duration, count)]


def changes_after(run: Run, basis: Array, count: int, elapsed: float, steps: int) -> Array:
    """Return what a run makes of a change of its start along each of the first `count` vectors."""
    tangent, times = Tangent(run, basis, []), tangent_times(elapsed, elapsed / steps)
    *_, (_, last) = tangent.changes(basis[:, :count], lambda _: np.zeros((0, 0)), times, False)
    return tangent.vectors @ last
