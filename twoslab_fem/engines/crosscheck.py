"""The two engines side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.basis import Basis
from twoslab_fem.basis.modes import Modes, relative_deviation
from twoslab_fem.engines.analytic.modes import AnalyticModes
from twoslab_fem.engines.engine import FIRST_COUNT, Engine, compute_modes
from twoslab_fem.engines.slowest import basis_of
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import refuse_unknown_keywords
from twoslab_fem.model.stack import Stack
from twoslab_fem.parallel import collective, total


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """FEM modes against exact ones, mode by mode. `str()` gives the table.

    Attributes:
        fem: The FEM eigenvalues.
        exact: The roots of the transcendental equation.
        deviation: Their relative difference.
        shape_error: The weighted distance from each FEM mode to the exact eigenspace.
    """

    fem: Array
    exact: Array
    deviation: Array
    shape_error: Array

    @property
    def max_relative_deviation(self) -> float:
        """The largest relative difference of an eigenvalue."""
        return float(self.deviation.max(initial=0))

    def __str__(self) -> str:
        rows = enumerate(zip(self.fem, self.exact, self.deviation, self.shape_error, strict=True))
        lines = [f"{n:5d} {a:19.12g} {b:19.12g} {c:10.1e} {d:12.1e}" for n, (a, b, c, d) in rows]
        header = f"{'mode':>5} {'fem':>19} {'exact':>19} {'deviation':>10} {'shape error':>12}"
        return "\n".join([header, *lines])


@collective
def cross_check(body: Stack | Modes, **options: Any) -> CrossCheck:
    """Compare the FEM modes of a layered body with the exact ones. Collective.

    Args:
        body: A `Stack`, or its FEM modes. Those of route separable are the exact ones, so the
            slowest are solved for on a mesh, to compare.
        **options: For a stack, those of `compute_modes`, with `count` or `below`.

    Raises:
        NotSeparableError: The body has no exact modes.
    """
    refuse_unknown_keywords(options, cross_check, compute_modes, Engine)
    modes = (
        basis_of(body) if isinstance(body, Modes) else compute_modes(body, engine="fem", **options)
    )
    if not isinstance(modes, Basis) or modes.engine != "fem":
        raise InputError("cross_check needs modes from the fem engine, or a Stack")
    if isinstance(modes, AnalyticModes):
        count = min(len(modes), FIRST_COUNT[modes.body.dimension])
        return cross_check(modes.body, count=count, comm=modes.comm)
    # Eigenvalues closer than the mesh's error are repeats, as far as it can tell.
    gap = max(1e-6, 30 * (modes.max_relative_deviation or 0))
    last = modes.eigenvalues.max(initial=0)
    exact = AnalyticModes(modes.body, None, last * (1 + 2 * gap))
    roots = exact.eigenvalues
    group = np.cumsum(np.r_[0, roots[1:] > roots[:-1] * (1 + gap)])[: len(roots)]
    together = group[:, None] == group[: len(modes)]

    rule = modes.quadrature(modes.expand([]))
    points, weights = rule.points.T, np.sqrt(rule.weights * rule.capacity)
    shape_error = np.zeros(len(modes))
    for batch in chunks(len(modes), modes.comm.allreduce(len(points)) // 8):
        partners = np.flatnonzero(together[:, batch].any(axis=1))
        theirs = exact.select(partners).sample(points) * weights[:, None]
        ours = np.column_stack([rule.synthesize(unit) for unit in np.eye(len(modes))[batch]])
        ours *= weights[:, None]
        ours -= theirs @ (total(modes.comm, theirs.T @ ours) * together[partners, batch])
        shape_error[batch] = np.sqrt(total(modes.comm, (ours**2).sum(axis=0)))
    roots = roots[: len(modes)]
    return CrossCheck(
        modes.eigenvalues, roots, relative_deviation(modes.eigenvalues, roots), shape_error
    )
