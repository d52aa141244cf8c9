"""Step 4, Project: the cut-off → the start. `cutoff.cut_off_projection` is the paper's (3.7)."""

from dataclasses import dataclass, replace

from twoslab_fem.model.checks import one_of
from twoslab_fem.projection.estimate import Cutoff, InitialState
from twoslab_fem.projection.priors import PriorAndBounds, sharpen
from twoslab_fem.projection.project.cutoff import linear_start
from twoslab_fem.projection.project.filters import FILTERS
from twoslab_fem.projection.trajectory import Trajectory
from twoslab_fem.projection.weigh.posterior import Posterior


@dataclass(frozen=True)
class Estimator:
    """Takes a posterior and a cut-off to a start, by a filter and any prior or bounds."""

    filter: str = "sharp"
    knowledge: PriorAndBounds | None = None

    def __post_init__(self) -> None:
        one_of("filter", self.filter, FILTERS)

    def project(self, posterior: Posterior, cutoff: Cutoff) -> InitialState:
        """Recover the start. Collective."""
        # Ritz values are too far apart for an edge that is sharp.
        smooth = posterior.observed.has_ritz_rows and self.filter == "sharp"
        start = linear_start(posterior, cutoff, "smooth" if smooth else self.filter)
        if self.knowledge is None:
            return start
        state = Trajectory(posterior.observed.forcing, start).state(0)
        free, detail = sharpen(posterior, cutoff, start.free, state, self.knowledge)
        return replace(start, free=free, detail=detail)
