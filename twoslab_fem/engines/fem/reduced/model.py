"""One solve for the modes, and then a space that follows the fit."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import TrialModes
from twoslab_fem.basis.residual import Known
from twoslab_fem.engines.fem.eigen.pencil import SolverOptions
from twoslab_fem.engines.fem.eigen.rational import rational_krylov, shifts_between
from twoslab_fem.engines.fem.eigen.solvers import open_solver
from twoslab_fem.engines.fem.fields.residual import heat_beyond
from twoslab_fem.engines.fem.reduced.affine import AffineForms
from twoslab_fem.engines.fem.reduced.modes import ReducedModes
from twoslab_fem.engines.fem.reduced.space import Space, extended
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack

log = logging.getLogger(__name__)
# The space is renewed once a coefficient is this far, in its logarithm, from where it was made.
_RENEWED = 0.1
# It holds the derivatives of so many of the slowest modes, which carry most of a record.
_SLOWEST = 12
# In units of the first rate left out: a shift that is all but none.
_SMALL_SHIFT = 1 / 30


class ReducedModel(TrialModes):
    """Gives the modes of the bodies that a fit tries. All methods are collective.

    The space holds the first body's modes, its residual modes, and the derivatives of the slowest
    modes and of the steady states by each open coefficient.
    A renewal adds the same for a later body, by inverse iteration.

    Args:
        unknown: The body with its unknowns.
        solve: Gives `FemModes`. It is called once.
        known: What the residual modes must hold. The sizes of any jumps do not matter.
    """

    def __init__(
        self,
        unknown: Stack | Body,
        solve: Callable[[Any], Any],
        options: SolverOptions,
        known: Known,
    ) -> None:
        self._unknown, self._solve, self._options = unknown, solve, options
        self._known = known
        self._anchors: list[Array] = []

    def __call__(self, body: Stack | Body) -> ReducedModes:
        """Return a body's modes."""
        if not self._anchors:
            self._first = self._solve(body).graded(self._known)
            self._forms = AffineForms(self._first.operators, body, self._unknown, self._known)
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
        remainders = self._space.vectors @ (
            reduced.columns[:, count:] @ reduced.steady + reduced.rough
        )
        fastest = min(self._known.fastest_rate(next_rate), forms.operators.highest_rate)
        shifts = shifts_between(next_rate, fastest)
        solves = count + len(forms.parts) * (_SLOWEST + 2 * remainders.shape[1])
        with open_solver(operators, self._options, solves) as solver:
            solver.factor(-max(_SMALL_SHIFT * next_rate, solver.least_shift))
            for _ in range(3):
                rest = forms.heat @ mixing - operators.stiffness @ remainders
                remainders = remainders + solver.solve(heat_beyond(operators, modes, rest))
            steady = modes @ (reduced.load_shares / np.where(rates > 0, rates, np.inf)).T
            slowest = np.hstack([modes[:, :_SLOWEST], remainders, remainders + steady])
            more = [remainders - forms.held @ mixing]
            for part in forms.parts.values():
                more.append(solver.solve(heat_beyond(operators, modes, part @ slowest)))
            if not are_exact:
                more.append(solver.solve(operators.mass @ modes))
            starts = forms.flashes
            if self._known.jumps:
                starts = np.hstack([starts, forms.material_masses.T.toarray()])
            heat = np.hstack([operators.mass @ remainders, heat_beyond(operators, modes, starts)])
            more.append(rational_krylov(operators, solver, modes, heat, shifts))
        return extended(forms, self._kept, np.hstack(more))
