"""The cut-off projection from end to end: observe, weigh, choose and project.

The first three steps are repeated with more modes until the modes reach past all the signal.
"""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.projection.bars import Bars, error_bars
from twoslab_fem.projection.choose import Cutoff, Rule, choose, errors_for, refuse_overflow
from twoslab_fem.projection.measured import Measured
from twoslab_fem.projection.observe import observe
from twoslab_fem.projection.project import Method, project
from twoslab_fem.projection.project.cutoff import InitialState
from twoslab_fem.projection.supply import Supply, first_modes, loads_unresolved, rate_wanted
from twoslab_fem.projection.trajectory import Trajectory
from twoslab_fem.projection.weigh import weigh
from twoslab_fem.projection.weigh.errors import Errors, NoiseLevel

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments of `backward`.

    Attributes:
        data: What was measured, and when.
        noise: What the user has stated of its errors.
        rule: How to choose the cut-off.
        method: The filter, and any prior or bounds.
        is_repeated: Whether the modes must also serve other data than these.
        modes_wanted: How many modes the data need, if an earlier route has already looked.
    """

    data: Measured
    noise: NoiseLevel
    rule: Rule
    method: Method
    is_repeated: bool = False
    modes_wanted: int | None = None


@dataclass(frozen=True, eq=False)
class Survey:
    """The errors of the data and the cut-off, on the modes of one route.

    Attributes:
        has_enough_modes: Whether the modes reach past all the signal in the data.
    """

    route: str
    errors: Errors
    cutoff: Cutoff
    has_enough_modes: bool


@dataclass(frozen=True, eq=False)
class Recovery:
    """A start recovered by the projection. In the request, any flux meters have been scaled."""

    request: Request
    survey: Survey
    start: InitialState

    @cached_property
    def trajectory(self) -> Trajectory:
        """The field over the interval."""
        return Trajectory(self.survey.errors.observed.forcing, self.start)

    @cached_property
    def bars(self) -> Bars:
        """The error bars of that field. Collective."""
        return error_bars(self.survey.errors, self.survey.cutoff, self.start)

    @cached_property
    def misfit(self) -> Array | None:
        """The scaled readings less the field; None if the data are a field. Collective."""
        misfit_of = self.survey.errors.observed.misfit
        return None if misfit_of is None else misfit_of(self.trajectory.states)


def survey(supply: Supply, request: Request) -> Survey:
    """Observe, weigh and choose, with more modes until there are enough. Collective."""
    data, noise = request.data, request.noise
    given = request.rule.rate(noise.epsilon, data.drive.duration)
    refuse_overflow(given or 0, data.lag, spare=2)
    # A field's projection is exact, so the modes above a cut-off cannot leak into those below.
    exact = given is not None and not data.readings and request.method == Method()
    modes = first_modes(supply, given)
    while True:
        log.info("fitting the data with %d modes", len(modes), extra={"done": 0.3})
        observed = observe(modes, data)
        unresolved = not exact and loads_unresolved(observed, noise)
        if unresolved and (more := supply.more(modes, np.inf)):
            modes = more
            continue
        errors = weigh(observed, noise)
        wanted = None if exact else rate_wanted(errors)
        if wanted and (more := supply.more(modes, wanted)):
            modes = more
            continue
        cutoff = choose(errors, request.rule)
        if cutoff.rate >= modes.next_eigenvalue and not cutoff.chosen:
            more = supply.first(cutoff.rate)
        else:
            precision = errors.white_noise / max(observed.spread, errors.white_noise)
            more = supply.finer(modes, precision)
        if not more:
            errors = errors_for(cutoff, errors, observed)
            return Survey(supply.route, errors, cutoff, not (wanted or exact or unresolved))
        modes = more


def recover(surveyed: Survey, request: Request) -> Recovery:
    """Project the data onto the modes below the cut-off, and take those back. Collective."""
    return Recovery(request, surveyed, project(surveyed.errors, surveyed.cutoff, request.method))


def recover_like(recovery: Recovery, modes: Basis, data: Measured) -> Trajectory:
    """Keep as many modes as a recovery did, but those of a slightly different model. Collective."""
    request, chosen = recovery.request, recovery.survey.cutoff
    observed = observe(modes, data)
    errors = weigh(observed, request.noise)
    kept = errors.observed.next_stop(chosen.kept)
    regularised = chosen.regularised or errors.observed.numerical_rank < kept
    cutoff = replace(chosen, kept=kept, regularised=regularised)
    start = project(errors_for(cutoff, errors, observed), cutoff, request.method)
    return Trajectory(observed.forcing, start)
