"""From a nonlinear body and its start to a run."""

import logging
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis.freezing import Means, frozen, nonlinear_terms
from twoslab_fem.engines.fem.eigen.pencil import SolverOptions
from twoslab_fem.engines.fem.engine import discretise
from twoslab_fem.engines.fem.mesh.plan import Plan
from twoslab_fem.engines.fem.operators.weighted import stack_operators
from twoslab_fem.engines.fem.transient.bdf import Integrator, Steps, settled
from twoslab_fem.engines.fem.transient.equation import HeatEquation
from twoslab_fem.engines.fem.transient.newton import Newton, open_newton
from twoslab_fem.engines.fem.transient.refining import cell_errors, first_plan, refined
from twoslab_fem.engines.fem.transient.run import Run
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.wall import require_above_zero
from twoslab_fem.parallel import Comm, largest

log = logging.getLogger(__name__)


class Stepper:
    """Runs a body, or others of its layout, on one mesh at a time. All methods are collective.

    Args:
        body: The first of them.
        means: About its coefficients. They size the mesh of layers, and scale the equations.
        soonest: From this time after the start on, the error is controlled.
        degree: Of the elements. For layers it may be None.
    """

    def __init__(
        self,
        body: Stack | Body,
        means: Means,
        soonest: float,
        degree: int | None,
        comm: Comm,
        options: SolverOptions,
    ) -> None:
        self._means, self.soonest, self._comm, self._options = means, soonest, comm, options
        self._first, self._degree, self._plan = body, degree, None
        if isinstance(linear := frozen(body, means), Stack):
            self._plan = first_plan(linear, soonest, degree, comm)

    def equation(self, body: Stack | Body, drive: Drive, past: float = 0.0) -> HeatEquation:
        """Discretise a body, for a run that begins so long before its start. It may be linear."""
        means = {term: self._means[term] for term in nonlinear_terms(body)}
        linear = frozen(body, means)
        if isinstance(linear, Stack):
            operators = stack_operators(linear, self._stretched(linear), self._comm)
        else:
            operators = discretise(linear, self._degree or 1)
        return HeatEquation(body, means, operators, drive, past)

    def run(
        self,
        equation: HeatEquation,
        first: Any,
        tolerance: float,
        added: Array | None = None,
        like: Run | None = None,
        most_steps: int | None = None,
    ) -> Run:
        """Step from the beginning to the end.

        Args:
            equation: As `equation` gives it.
            first: The temperature at the beginning, unless that is declared: a local vector, a
                `Function`, a callable of x or a `Sampled` field.
            tolerance: The error allowed, as a part of the temperatures' range.
            added: A local vector to add at the start, if the run began before it.
            like: A run whose steps to take.
            most_steps: Give up after so many.
        """
        steps, ends = Steps(), [0.0] * bool(equation.past) + [equation.drive.duration]
        with open_newton(equation, self._options) as newton:
            state, content = _beginning(equation, newton, first)
            for time, end in zip([-equation.past, 0.0], ends, strict=False):
                if time == 0 and added is not None:
                    content = content + equation.content(state + added) - equation.content(state)
                    state = state + added
                steps.add(time, 0, state)
                integrator = Integrator(equation, newton, steps, content, most_steps)
                if like is None:
                    integrator.march(end, tolerance, self.soonest)
                else:
                    is_replayed = (like.times > time) & (like.times <= end) & (like.orders > 0)
                    integrator.replay(
                        like.times[is_replayed].tolist(), like.orders[is_replayed].tolist()
                    )
                state = steps.states[-1]
                content = equation.content(state)
        return Run(equation, steps, tolerance)

    def refine(self, run: Run, tolerance: float, start_weight: float = 0.0) -> tuple[bool, float]:
        """Mesh layers more finely, if a run needs it. Return whether so, and that run's error.

        That and the tolerance are parts of its range. Its start's error has this weight.
        """
        if self._plan is None:
            return False, 0.0
        errors = cell_errors(run, self._stretched(run.equation.body), self.soonest, start_weight)
        finer = refined(self._plan, errors, tolerance)
        self._plan = finer or self._plan
        return finer is not None, max(float(along_axis.max()) for along_axis in errors)

    def _stretched(self, stack: Any) -> Plan:
        """Let the cells follow layers whose thickness is being fitted."""
        assert self._plan is not None and isinstance(self._first, Stack)
        along, *across = self._plan.edges
        return Plan(self._plan.degree, [np.interp(along, self._first.edges, stack.edges), *across])


def _beginning(equation: HeatEquation, newton: Newton, first: Any) -> tuple[Array, Array]:
    """Return the first state, and its heat content."""
    operators, initial, comm = equation.operators, equation.drive.initial, equation.comm
    if isinstance(first, np.ndarray):
        return first, equation.content(first)
    if equation.drive.begins_steady:
        bulk, pairs = operators.properties.bulk, zip(equation.loads, equation.signals, strict=True)
        level = np.mean([signal.values[0] for load, signal in pairs if load.is_temperature])
        crossing = np.ptp(bulk.bounds, axis=1).max() ** 2 / bulk.diffusivities.max()
        state = settled(equation, newton, np.full(operators.halo.size, level), crossing)
        return state, equation.content(state)
    rule, cells = equation.quadrature(first), operators.cells
    if initial is not None:
        levels = initial.levels(len(equation.body.labels))[operators.properties.material]
        values = levels.repeat(len(rule.weights) // max(cells.count, 1))
        state = operators.averaged(levels[:, None])
    else:
        values, state = rule.evaluate(first), rule.interpolate(first)
    require_above_zero(equation.body, "the initial temperature", -largest(comm, -values))
    return state, equation.content_of(rule, values)
