"""Factors or multigrid: which one serves a mesh, and linear solves by either."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager

from twoslab_fem.arrays import Array
from twoslab_fem.engines.fem.eigen.multigrid import Multigrid, StalledError, multigrid_for
from twoslab_fem.engines.fem.eigen.pencil import MeshPencil, SolverOptions, open_pencil
from twoslab_fem.engines.fem.memory import fits, require_memory
from twoslab_fem.engines.fem.mesh.skins import flat_share
from twoslab_fem.engines.fem.operators.weighted import Operators

log = logging.getLogger(__name__)
# By degree: multigrid is the faster on a solid with so many unknowns, and so many for each mode.
ITERATIVE_FROM = {1: 50_000, 2: 25_000, 3: 25_000}
_UNKNOWNS_PER_MODE = {1: 2000, 2: 500, 3: 1200}
# And with so many for each right-hand side.
_UNKNOWNS_PER_SOLVE = 5000
# It stalls if this part of the cells are so flat, as in a mesh that is graded towards a skin.
_FLAT_SHARE, _FLAT_ASPECT = 0.02, 30


def iterates(operators: Operators, options: SolverOptions, modes: int = 1, solves: int = 0) -> bool:
    """Tell whether to take multigrid, for so many modes or right-hand sides. Collective."""
    if options.solver or options.steers_factors or operators.cells.dimension < 3:
        return options.solver == "iterative"
    if not fits(*operators.extent, modes, operators.comm):
        return True
    if (degree := operators.degree) not in ITERATIVE_FROM:
        return False
    for_work = _UNKNOWNS_PER_MODE[degree] * modes + _UNKNOWNS_PER_SOLVE * solves
    is_large = operators.unknowns >= max(ITERATIVE_FROM[degree], for_work)
    return is_large and flat_share(operators, _FLAT_ASPECT) < _FLAT_SHARE


def fall_back(operators: Operators, stalled: StalledError, modes: int = 1) -> None:
    """Say that the direct solver takes over; or raise, if it cannot. Collective."""
    reason = f"the iterative solver gave up, since {stalled}"
    require_memory(*operators.extent, modes, operators.comm, why=f"{reason}. Without it, ")
    log.info("%s: factoring instead", reason)


class Solver:
    """Solves with A − shift M, for a shift below the spectrum. All methods are collective."""

    def __init__(self, operators: Operators, pencil: MeshPencil, is_iterative: bool) -> None:
        self._operators, self._pencil, self.least_shift = operators, pencil, pencil.least_shift
        self._inverse: Multigrid | MeshPencil = pencil
        self._shift = math.nan
        try:
            self._inverse = multigrid_for(operators, pencil) if is_iterative else pencil
        except StalledError as stalled:
            fall_back(operators, stalled)

    @property
    def name(self) -> str:
        """Either "direct" or "iterative"."""
        return "direct" if self._inverse is self._pencil else "iterative"

    def factor(self, shift: float) -> None:
        """Prepare for this shift, unless it is the last one."""
        if shift != self._shift:
            self._shift = shift
            self._inverse.factor(shift)

    def precondition(self, heat: Array) -> Array:
        """Return roughly the local vectors that these local load vectors cause, by one cycle."""
        return self._pencil.to_local(self._inverse.cycle(self._pencil.loads(heat)))

    def solve(self, heat: Array) -> Array:
        """Return them exactly."""
        right = self._pencil.loads(heat)
        try:
            return self._pencil.to_local(self._inverse.invert(right))
        except StalledError as stalled:
            fall_back(self._operators, stalled)
        self._pencil.restore_matrices()
        self._inverse = self._pencil
        self._pencil.factor(self._shift)
        return self.solve(heat)


@contextmanager
def open_solver(
    operators: Operators, options: SolverOptions, solves: int, shifts: int = 1
) -> Iterator[Solver]:
    """Build one for about so many right-hand sides and shifts, and then destroy it. Collective."""
    is_iterative = iterates(operators, options, solves=solves // shifts)
    with open_pencil(operators, options) as pencil:
        yield Solver(operators, pencil, is_iterative)
