"""The lowest modes of a large mesh, from those of a coarser space inside it.

Let T and T_c be (A + σM)⁻¹M in the two spaces, and C the norm of T − T_c. By Weyl's inequality,
the k-th fine and coarse rates obey 1/(μ + σ) ≤ 1/(λ + σ) ≤ 1/(μ + σ) + C. So the coarse modes up to
a rate that C sets hold every fine mode that is wanted.

The coarse modes come from factors where those are affordable. Iterating for them from aggregates
saves little, and leaves smooth errors that cost the fine mesh a step.
"""

import logging
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg

from twoslab_fem.arrays import Array, whitening
from twoslab_fem.engines.fem.eigen.lobpcg import lobpcg
from twoslab_fem.engines.fem.eigen.multigrid import Multigrid, StalledError
from twoslab_fem.engines.fem.eigen.pencil import Pencil
from twoslab_fem.engines.fem.memory import MOST_FACTORED
from twoslab_fem.parallel import total

log = logging.getLogger(__name__)
Direct = Callable[[Pencil, int], tuple[Array, Array]]
"""Returns at least so many of a pencil's lowest eigenpairs."""
# The margin is this many times C. Each fine mode then lies within 42 degrees of the start.
MARGIN = 1.5
# σ, as a part of the last rate wanted. Aggregates err by a like part in every rate, so under a
# small σ the slowest would set C.
_SHIFT, _AGGREGATED_SHIFT = 0.05, 0.5
# Steps towards C. A mode that the coarse space lacks stands out from a random start within them.
_NORM_STEPS = 14
# Each step's projection cuts its coarse part by this factor. What is left tends to raise C.
_PROJECTION_REDUCTION = 1e-4
# The block is at least this many times the modes wanted, and so many more. Those speed up the last.
_BLOCK, _SPARE = 1.2, 6
# A block over this many times those is dearer than the direct solver.
_WIDEST = 3
# A coarse problem that is itself iterated is solved to this part of its rates.
_COARSE_TOLERANCE = 1e-4
# By Weyl's law, a solid's count grows with this power of the rate.
_WEYL = 1.5
_TOO_POOR = "the cells are too large for the coarse space to hold every mode"


class Nested:
    """Solves on one level of a multigrid. All methods are collective.

    Args:
        rate: About that of the last mode wanted.
        direct: Solves on the first level that is small enough to factor.
    """

    def __init__(self, grid: Multigrid, rate: float, direct: Direct) -> None:
        self._grid, self._rate, self._direct, below = grid, rate, direct, grid.below
        part = _AGGREGATED_SHIFT if grid.is_aggregated else _SHIFT
        self._shift = max(part * rate, grid.pencil.least_shift)
        self._coarse = below.pencil if isinstance(below, Multigrid) else below

    def count_below(self, rate: float) -> int:
        """Return a count that is no less than that of the modes below `rate`."""
        return self._count_coarse(self._coarse_rate(rate, 1))

    def lowest(
        self, count: int, known: Array, tolerance: Callable[[Array], Array]
    ) -> tuple[Array, Array, Array]:
        """Return `count` values, their vectors and their relative errors. `known` have rate zero.

        `tolerance` gives the relative error allowed in rates that lie these parts under the coarse.
        """
        grid, zeros, floor = self._grid, known.shape[1], self._grid.pencil.least_shift
        values, coarse = self._start(max(count, zeros + 1))
        self._coarse.release()
        if zeros:
            overlaps = total(grid.comm, (grid.restriction @ (grid.mass @ known)).T @ coarse)
            rest = scipy.linalg.svd(overlaps)[2][zeros:].T
            values, turn = np.linalg.eigh(rest.T * values @ rest)
            values, turn = grid.comm.bcast((values, rest @ turn))
            coarse = coarse @ turn
        first, wanted, vectors = values, max(count - zeros, 1), grid.prolongation @ coarse
        del coarse

        def allowed(rates: Array) -> Array:
            """A spare mode need only be known to lie above those wanted."""
            rates = np.maximum(rates, floor)
            drops = np.maximum(first / rates - 1, 0)
            return np.maximum(tolerance(drops) * rates, (rates - rates[wanted - 1]) / 2)

        grid.factor(-self._shift)
        values, errors = lobpcg(grid, values, vectors, known, allowed)
        none, errors = np.zeros(zeros), errors / np.maximum(values, floor)
        vectors = np.hstack([known, vectors[:, :wanted]])
        return np.r_[none, values[:wanted]], vectors, np.r_[none, errors[:wanted]]

    def _start(self, count: int) -> tuple[Array, Array]:
        """Return the coarse modes that hold the first `count` fine ones."""
        growth = (self._coarse_rate(self._rate, MARGIN) / self._rate) ** _WEYL
        width = int(np.clip(growth, _BLOCK, _WIDEST) * count) + _SPARE
        while width <= min(_WIDEST * (count + _SPARE), self._coarse.size // 2):
            rate = self._rate * (width / count) ** (1 / _WEYL)
            values, vectors = self._coarse_modes(width + 1, rate)
            if values[width] >= (reach := self._coarse_rate(values[count - 1], MARGIN)):
                return values[:width], vectors[:, :width]
            width = max(self._count_coarse(reach), width + _SPARE)
        raise StalledError(_TOO_POOR)

    def _count_coarse(self, rate: float) -> int:
        if rate == np.inf:
            raise StalledError(_TOO_POOR)
        return self._below(rate).count_below(rate)

    def _below(self, rate: float) -> "Nested | Pencil":
        below = self._grid.below
        if isinstance(below, Multigrid) and self._coarse.size > MOST_FACTORED:
            return Nested(below, rate, self._direct)
        return self._coarse

    def _coarse_modes(self, count: int, rate: float) -> tuple[Array, Array]:
        if not isinstance(below := self._below(rate), Nested):
            return self._direct(below, count)
        none = np.zeros((self._coarse.rows, 0))
        return below.lowest(count, none, lambda _: np.array(_COARSE_TOLERANCE))[:2]

    def _coarse_rate(self, rate: float, margin: float) -> float:
        """Return how far the coarse space may have raised a rate, with this multiple of C."""
        inverse = 1 / (rate + self._shift) - margin * self.coarse_error
        return 1 / inverse - self._shift if inverse > 0 else np.inf

    @cached_property
    def coarse_error(self) -> float:
        """C: the largest m(v, v) / (a + σ m)(v, v), for v that the coarse space does not see."""
        grid, rng = self._grid, np.random.default_rng(self._grid.comm.rank)
        grid.factor(-self._shift)

        def direction(heat: Array) -> Array:
            """Return the smoother's answer, within those v, and its two images."""
            coarse = grid.below.cycle(grid.restriction @ heat)
            vector = grid.smooth(heat - grid.shifted @ (grid.prolongation @ coarse))
            coarse_load = grid.restriction @ (grid.shifted @ vector)
            vector -= grid.prolongation @ grid.below.invert(coarse_load, _PROJECTION_REDUCTION)
            return np.stack([vector, grid.mass @ vector, grid.shifted @ vector])[..., 0]

        # For the best v, a new direction and the last step: the vector, and its two images.
        basis, largest = np.zeros((3, 3, grid.pencil.rows)), 0.0
        heat = rng.normal(size=grid.pencil.rows)
        for _ in range(_NORM_STEPS):
            basis[:, 1] = direction(heat[:, None])
            mass, stiffness = total(grid.comm, np.einsum("in,ajn->aij", basis[0], basis[1:]))
            axes = whitening(stiffness, stiffness.diagonal())
            values, turn = np.linalg.eigh(axes.T @ mass @ axes)
            largest, mix = grid.comm.bcast((values[-1], axes @ turn[:, -1]))
            basis[:, 2] = mix[1:] @ basis[:, 1:]
            basis[:, 0] = mix[0] * basis[:, 0] + basis[:, 2]
            heat = basis[1, 0] - largest * basis[2, 0]
        return float(largest)
