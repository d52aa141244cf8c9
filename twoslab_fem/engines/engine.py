"""Choosing an engine, and computing modes with it."""

import copy
import importlib.util
import logging
from collections.abc import Mapping
from typing import Any

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis, TrialModes
from twoslab_fem.basis.accuracy import SOLVER_PART
from twoslab_fem.basis.freezing import frozen_anywhere, frozen_at, refuse_nonlinear
from twoslab_fem.basis.modes import Modes, weyl_count
from twoslab_fem.basis.residual import Known
from twoslab_fem.engines.analytic.modes import AnalyticModes
from twoslab_fem.errors import InputError
from twoslab_fem.loads.open_wall import has_open_end
from twoslab_fem.model.body import Body
from twoslab_fem.model.checks import (
    non_negative,
    one_of,
    positive,
    refuse_unknown_keywords,
    whole_number,
)
from twoslab_fem.model.loads import Load, stack_heat_gains
from twoslab_fem.model.parameters import refuse_unknowns
from twoslab_fem.model.stack import Stack, phase_volume
from twoslab_fem.model.unknown import Unknown
from twoslab_fem.model.wall import refuse_open
from twoslab_fem.parallel import (
    SERIAL,
    Comm,
    collective,
    fair_threads,
    same_everywhere,
    together,
    total,
)

log = logging.getLogger(__name__)
FIRST_COUNT = {1: 40, 2: 48, 3: 30}
"""By dimension: about as many modes as cost no more than a few."""
MOST_COUNT = {1: 1000, 2: 600, 3: 200}
"""The most that are computed unasked, in some ten seconds. An explicit cut-off may go further."""
MOST_DEGREE = {1: 16, 2: 12, 3: 6}
_MESH_DEGREE = 2
_TOLERANCE = 1e-8


class Engine:
    """Computes one body's modes, as often as asked. See `compute_modes` for the arguments.

    Attributes:
        most_modes: The most modes that are worth asking for: a mesh's highest are its own.
        meshes_freely: Whether it makes the mesh, and the user has left the tolerance open.
        operators: On a `Body`, its mesh discretised.
    """

    def __init__(
        self,
        body: Stack | Body,
        *,
        engine: str | None = None,
        degree: int | None = None,
        tolerance: float | None = None,
        solver: str | None = None,
        comm: Comm = None,
        petsc_options: Mapping[str, Any] | None = None,
        petsc_options_prefix: str = "twoslab_",
    ) -> None:
        if not isinstance(body, Stack | Body):
            raise InputError(f"expected a Stack or a Body, not {type(body).__name__}")
        refuse_nonlinear(body, "it has modes only when frozen, as by twoslab modes --temperature T")
        self.body = body
        ranks = body.mesh.comm if isinstance(body, Body) else comm or SERIAL
        with together(ranks):
            self.tolerance = _TOLERANCE if tolerance is None else positive("tolerance", tolerance)
            if not 1e-12 <= self.tolerance <= 0.1:
                raise InputError(f"tolerance must lie between 1e-12 and 0.1, not {tolerance:g}")
            most = MOST_DEGREE[body.dimension]
            self.degree = None if degree is None else whole_number("degree", degree, most)
            self.name = _default_engine(body, ranks) if engine is None else engine
            one_of("engine", self.name, ["fem", "analytic"])
            if solver is not None:
                one_of("solver", solver, ["direct", "iterative"])
        same_everywhere(ranks, "options", (self.name, self.degree, self.tolerance, solver))
        self.comm, self.most_modes = SERIAL, 10**9
        self.meshes_freely = self.name == "fem" and isinstance(body, Stack) and tolerance is None
        if self.name == "fem":
            from twoslab_fem.engines.fem import compat
            from twoslab_fem.engines.fem import engine as fem
            from twoslab_fem.engines.fem.eigen import pencil

            # A stack's tolerance is shared with its mesh.
            solver_tolerance = (
                SOLVER_PART * self.tolerance if isinstance(body, Stack) else tolerance
            )
            self.options = pencil.SolverOptions(
                petsc_options or {}, petsc_options_prefix, solver, solver_tolerance
            )
            self.comm = compat.MPI.COMM_SELF if ranks is SERIAL else ranks
            if isinstance(body, Body):
                self.degree = self.degree or _MESH_DEGREE
                self.operators = fem.discretise(body, self.degree)
                self.most_modes = max(self.operators.unknowns // 2, 1)
            else:
                same_everywhere(self.comm, "layers", (body.layers, body.bounds.tolist()))

    def modes(
        self, count: int | None = None, below: float | None = None, tolerance: float | None = None
    ) -> Basis:
        """Compute the first `count` modes, or all up to the rate `below`. Collective."""
        with together(self.comm):
            refuse_open(self.body, "a body without an end has no modes")
            if (count is None) == (below is None):
                raise InputError("give either count or below, to say which modes are wanted")
            count = None if count is None else whole_number("count", count)
            below = None if below is None else non_negative("below", below)
        same_everywhere(self.comm, "counts or rates", (count, below))
        if self.name == "analytic":
            return AnalyticModes(self.body, count, below)
        from twoslab_fem.engines.fem import engine as fem

        with fair_threads(self.comm):
            if isinstance(self.body, Body):
                return fem.body_modes(self.operators, count, below, self.options)
            settings = (self.degree, tolerance or self.tolerance, self.comm, self.options)
            return fem.stack_modes(self.body, count, below, *settings)

    def for_body(self, body: Stack | Body) -> "Engine":
        """Return the same engine for a body with other values. Collective."""
        other = copy.copy(self)
        other.body = body
        if isinstance(body, Body):
            from twoslab_fem.engines.fem import engine as fem

            other.operators = fem.discretise(body, self.operators.degree)
        return other

    def trial_modes(self, count: int, known: Known) -> TrialModes:
        """Return what solves for the bodies of a fit, if they have no exact roots."""
        afresh = Afresh(self, count)
        layers = self.body.layers if isinstance(self.body, Stack) else ()
        is_resized = has_open_end(self.body) or any(
            isinstance(layer.thickness, Unknown) for layer in layers
        )
        if self.name == "analytic" or is_resized:
            return afresh
        from twoslab_fem.engines.fem.reduced.model import ReducedModel

        return ReducedModel(self.body, afresh, self.options, known)

    def count_up_to(self, rate: float) -> float:
        """Estimate how many modes lie below a rate, by Weyl's law."""
        if isinstance(self.body, Body):
            return weyl_count(self.operators.properties.phase_volume, self.body.dimension, rate)
        return weyl_count(phase_volume(self.body), self.body.dimension, rate)

    def exact_modes(self, below: float | None, count: int | None = None) -> Basis:
        """Return a stack's exact modes, whose fields are of this engine's kind. Collective."""
        if self.name == "analytic":
            return AnalyticModes(self.body, count, below)
        from twoslab_fem.engines.fem.fields.sampled import MeshedExactModes

        return MeshedExactModes(self.body, count, below, self.comm)


class Afresh(TrialModes):
    """Solves for each body by itself."""

    def __init__(self, engine: Engine, count: int) -> None:
        self._engine, self._count = engine, count

    def __call__(self, body: Stack | Body) -> Basis:
        return self._engine.for_body(body).modes(self._count)


@collective
def compute_modes(
    body: Stack | Body,
    *,
    count: int | None = None,
    below: float | None = None,
    temperature: float | None = None,
    **options: Any,
) -> Modes:
    """Compute a body's slowest modes. Collective.

    Args:
        body: A `Stack` or a `Body`.
        count: Return exactly this many, repeats included.
        below: Or return all whose decay rate is at most this.
        temperature: Freeze a body with tables or radiation at this one. It has no modes otherwise.
        **options: Any of the following.

    Keyword Args:
        engine: "fem", the default, or "analytic". Without DOLFINx a stack runs on "analytic".
        degree: Of the elements. By default 2 on a body's mesh, and chosen for a stack.
        tolerance: The relative eigenvalue error for which a stack is meshed; 1e-8 by default.
            On a body's mesh, the error that the iterative solver may leave; by default a tenth of
            the mesh's own. For time steps, their error as a part of the range; 5e-6 by default.
        solver: "direct" or "iterative". By default a large mesh in 3D takes the second.
        comm: The ranks that share a stack's mesh; by default each process works alone.
            A body brings its mesh's communicator.
        petsc_options: Options for SLEPc's EPS and ST, named without the prefix. Any of those
            makes the direct solver the default.
        petsc_options_prefix: Their prefix in PETSc's database; "twoslab_" by default.

    Raises:
        InputError: The request is wrong, or cannot fit in memory.
        SolverError: The solve failed, or the count of modes did not confirm it.
    """
    refuse_unknown_keywords(options, compute_modes, Engine)
    engine = Engine(frozen_at(body, temperature), **options)
    refuse_unknowns(body)
    return engine.modes(count, below)


def heat_gains(body: Stack | Body, loads: list[Load]) -> Array:
    """Return the heat per time that each load (column) puts in, at a value of one. Collective.

    There is a row, in a unit of its own, for each separate piece of the body that loses no heat.
    """
    body = frozen_anywhere(body)
    if isinstance(body, Stack):
        return stack_heat_gains(body, loads)
    from twoslab_fem.engines.fem import engine as fem

    operators = fem.discretise(body, 1)
    return total(body.comm, operators.zero_modes().T @ operators.load_vectors(loads)[0])


def has_dolfinx() -> bool:
    """Tell whether some version of DOLFINx is installed, without loading it."""
    return importlib.util.find_spec("dolfinx") is not None


def _default_engine(body: Stack | Body, comm: Comm) -> str:
    if isinstance(body, Body) or has_dolfinx():
        return "fem"
    if comm.rank == 0:
        log.warning("DOLFINx is not installed, so the analytic engine is used")
    return "analytic"
