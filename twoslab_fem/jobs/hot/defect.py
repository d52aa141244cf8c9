"""What a true run has beyond the frozen body's run from the same start."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from twoslab_fem.arrays import LAST_DIGIT, Array
from twoslab_fem.basis.location import Location
from twoslab_fem.jobs.hot.engine import NonlinearEngine, readings_of
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.model.readings import in_dimension
from twoslab_fem.model.sides import OWN_CELL, Side
from twoslab_fem.observation.measured import Measured
from twoslab_fem.parallel import total
from twoslab_fem.projection.trajectory import Trajectory
from twoslab_fem.results.fields import ModalField

if TYPE_CHECKING:
    from twoslab_fem.engines.fem.transient.run import Run
    from twoslab_fem.engines.fem.transient.stepper import Stepper


@dataclass(frozen=True, eq=False)
class Defect:
    """A true run N, and the frozen body's run L. All methods are collective.

    They share their mesh and their steps, so that most of the error of those cancels.
    """

    run: "Run"
    linear: "Run"

    def vector(self, elapsed: float) -> Array:
        """Return N − L on the runs' mesh, at a time since the start."""
        return self.run.state(elapsed) - self.linear.state(elapsed)

    def at_points(self, points: Array, elapsed: float, side: Side) -> Array:
        """Return N − L at points. A body of another thickness is read only up to its walls."""
        bounds = self.run.operators.properties.bulk.bounds
        inside = np.clip(in_dimension(points, len(bounds)), *bounds.T)
        return self.run.sample(inside, elapsed, side) - self.linear.sample(points, elapsed, side)

    def in_data(self, measured: Measured, placed: Measured | None = None) -> Array:
        """Return N − L for each reading; or for a field, at the nodes of the runs' mesh.

        The true run is read by the sensors of `placed`, if they differ.
        """
        if measured.readings is None:
            return self.run.equation.nodes.values(self.vector(measured.lag))
        return readings_of(self.run, placed or measured) - readings_of(self.linear, measured)

    def read(self, vectors: Array, measured: Measured) -> Array:
        """Return local vectors (columns) as thermometers read them, in the rows of `in_data`."""
        equation = self.run.equation
        if measured.readings is None:
            return equation.nodes.values(vectors)
        points = in_dimension(measured.readings.points, equation.body.dimension)
        return total(equation.comm, equation.probe(points, measured.side).sampler() @ vectors)

    def taken_from(self, measured: Measured, values: Array) -> Measured:
        """Return the data less such values."""
        if readings := measured.readings:
            less = replace(readings, values=readings.values - values)
            return replace(measured, data=less, defect=values)
        vector = self.run.equation.nodes.vectors(values)
        return replace(measured, defect=self.run.operators.function(vector))


def run_from(
    stepper: "Stepper",
    equation: Any,
    trajectory: Trajectory,
    engine: NonlinearEngine,
    noise: float,
    most_steps: int | None = None,
    like: Defect | None = None,
) -> Defect:
    """Run the true body from a linear result's start, to within this noise. Collective.

    The run begins when the loads' past does. Modes that have lasted since then are put in then, and
    the rest at the start. The steps of `like` are taken again, and its frozen run is kept.
    """
    modes, forcing, past = trajectory.modes, trajectory.forcing, equation.past
    modal = replace(trajectory, start=replace(trajectory.start, discrepancy_mean=None, detail=None))
    # A layer of another thickness has the same start, stretched.
    free, nodes = trajectory.start.free, (like.run.equation if like else equation).nodes
    probe, first = modes.probe(nodes.points, OWN_CELL), None
    if forcing.drive.initial is None:
        lasting = _lasting(trajectory, past)
        earlier = Forcing(modes, forcing.drive.later(-past)) if past else forcing
        settled = earlier.modes.probe(nodes.points, OWN_CELL).values(earlier.at_start())
        growth = np.exp(np.minimum(forcing.rates * past, LAST_DIGIT))
        first = nodes.vectors(settled + probe.values(lasting * growth))
        free = free - lasting
    ends = [probe.values(modal.state(elapsed)) for elapsed in (0, forcing.duration)]
    tolerance = engine.tolerance_for(noise, float(np.ptp(ends)))
    added = nodes.vectors(probe.values(free))
    if like:
        return Defect(stepper.run(equation, first, tolerance, added, like.run), like.linear)
    run = stepper.run(equation, first, tolerance, added, most_steps=most_steps)
    frozen = stepper.equation(modes.body, equation.drive, past)
    return Defect(run, stepper.run(frozen, first, tolerance, added, run))


def _lasting(trajectory: Trajectory, past: float) -> Array:
    """Return the part of the start's free coefficients that is left from so long before.

    A mode that has decayed by e at most counts whole, since the data cannot tell when it came. A
    faster one counts only as far as a record's posterior says that it has lasted.
    """
    start, decays = trajectory.start, trajectory.forcing.rates * past
    of_faster = 0 if start.lasting is None else start.lasting * (decays <= LAST_DIGIT)
    lasting = np.where(decays <= 1, start.free, of_faster)
    lasting[len(trajectory.modes) :] *= not past
    return lasting


def past_of(forcing: Forcing) -> float:
    """Return for how long before the start all loads are followed."""
    lead = forcing.drive.past
    if forcing.drive.initial:
        return lead
    return float(forcing.ages.min(initial=lead)) if len(forcing.ages) else 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrectedField(ModalField):
    """The frozen body's sum of modes, plus the `defect`: what the true run has beyond that."""

    defect: Defect

    def values(self, location: Location, elapsed: float) -> Array:
        linear = super().values(location, elapsed)
        return linear + self.defect.at_points(location.points, elapsed, location.side)

    def function(self, elapsed: float) -> Any:
        def sample(points: Array) -> Array:
            return self.values(Location(self.modes, points, OWN_CELL), elapsed)

        if detail := self.trajectory.detail:
            return self.modes.sampled_field(sample, detail.edges)
        run = self.defect.run
        nodes = run.equation.nodes
        linear = super().values(Location(self.modes, nodes.points, OWN_CELL), elapsed)
        return run.operators.function(nodes.vectors(linear) + self.defect.vector(elapsed))

    def coefficients(self, elapsed: float) -> Array:
        defect = self.defect.run.operators.function(self.defect.vector(elapsed))
        return super().coefficients(elapsed) + self.modes.project(defect)
