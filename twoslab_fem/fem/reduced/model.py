"""One solve for the modes, and then a space that follows the fit."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import TrialModes
from twoslab_fem.fem.eigen.pencil import SolverOptions
from twoslab_fem.fem.eigen.solvers import Solver, open_solver
from twoslab_fem.fem.operators.weighted import Operators
from twoslab_fem.fem.reduced.affine import AffineForms
from twoslab_fem.fem.reduced.modes import ReducedModes
from twoslab_fem.fem.reduced.space import Space, extended
from twoslab_fem.model.body import Body
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.stack import Stack
from twoslab_fem.parallel import total

log = logging.getLogger(__name__)
# The space is renewed once a coefficient is this far, in its logarithm, from where it was made.
_RENEWED = 0.1
# It holds the derivatives of so many of the slowest modes, which carry most of a record.
_SLOWEST = 12
# In units of the first rate left out: a shift that is all but none, and one for the loads' lag.
_SMALL_SHIFT, _LAG_SHIFT = 1 / 30, 4


class ReducedModel(TrialModes):
    """Gives the modes of the bodies that a fit tries. All methods are collective.

    The space holds the first body's modes, its loads' tails, and the derivatives of the slowest of
    those by each open coefficient. A renewal adds the same for a later body, by inverse iteration.

    Args:
        unknown: The body with its unknowns.
        solve: Gives `FemModes`. It is called once.
    """

    def __init__(
        self, unknown: Stack | Body, solve: Callable[[Any], Any], options: SolverOptions
    ) -> None:
        self._unknown, self._solve, self._options = unknown, solve, options
        self._anchors: list[Array] = []

    def __call__(self, body: Stack | Body) -> ReducedModes:
        """Return a body's modes."""
        if not self._anchors:
            self._first = self._solve(body)
            self._forms = AffineForms(self._first.operators, body, self._unknown)
            self._kept = self._first.pairs.vectors
            self._space = Space(self._forms, self._kept)
            self._kept = self._enriched(body, are_exact=True)
            self._space, self._anchors = Space(self._forms, self._kept), [self._place(body)]
        return self._modes(body)

    def renew(self, body: Stack | Body) -> bool:
        """Make the space good for this body, unless it is. Return whether it has changed."""
        place = self._place(body)
        if min(np.abs(place - anchor).max(initial=0) for anchor in self._anchors) < _RENEWED:
            return False
        log.info("fitting: renewing the basis")
        self._space = Space(self._forms, self._enriched(body, are_exact=False))
        self._anchors = [self._anchors[0], place]
        return True

    def _modes(self, body: Stack | Body) -> ReducedModes:
        # A fit asks for no field and no quadrature.
        return ReducedModes(self._space, self._first, body)  # type: ignore[abstract]

    def _place(self, body: Stack | Body) -> Array:
        return np.log(list(self._forms.ratios(body).values()))

    def _enriched(self, body: Stack | Body, are_exact: bool) -> Array:
        """Return the vectors that are kept, and those that this body calls for."""
        forms, reduced = self._forms, self._modes(body)
        operators, mixing, count = forms.operators_of(body), forms.mixing(body), len(reduced)
        if operators.unknowns <= self._kept.shape[1]:
            return self._kept
        rates, next_rate = reduced.eigenvalues, reduced.next_eigenvalue
        modes = self._space.vectors @ reduced.columns[:, :count]
        tails = self._space.vectors @ reduced.columns[:, count : count + mixing.shape[1]]
        varies = np.array([load.varies for load in loads_of(body)], bool)
        solves = count + len(forms.parts) * (_SLOWEST + 2 * tails.shape[1])
        with open_solver(operators, self._options, solves) as solver:
            solver.factor(-max(_SMALL_SHIFT * next_rate, solver.least_shift))
            for _ in range(2):
                rest = forms.heat @ mixing - operators.stiffness @ tails
                tails = tails + solver.solve(_beyond(operators, modes, rest))
            steady = modes @ (reduced.load_shares / np.where(rates > 0, rates, np.inf)).T
            slowest = np.hstack([modes[:, :_SLOWEST], tails, tails + steady])
            more = [tails - forms.held @ mixing, *_chain(solver, operators, tails)]
            more += [
                solver.solve(_beyond(operators, modes, p @ slowest)) for p in forms.parts.values()
            ]
            if not are_exact:
                more.append(solver.solve(operators.mass @ modes))
            if varies.any():
                solver.factor(-_LAG_SHIFT * next_rate)
                more += _chain(solver, operators, tails[:, varies])
        return extended(forms, self._kept, np.hstack(more))


def _beyond(operators: Operators, modes: Array, heat: Array) -> Array:
    """Return the part of some load vectors that feeds none of the modes."""
    return heat - operators.mass @ (modes @ total(operators.comm, modes.T @ heat))


def _chain(solver: Solver, operators: Operators, vectors: Array) -> list[Array]:
    """Return two steps of a Krylov sequence, with the factored matrix."""
    once = solver.solve(operators.mass @ vectors)
    return [once, solver.solve(operators.mass @ once)]
