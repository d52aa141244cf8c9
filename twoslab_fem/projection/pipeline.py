"""The main job: five steps in a line, and one loop round them for more modes."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from twoslab_fem.basis import Basis
from twoslab_fem.projection.choose import Cutoff, Rule, choose, errors_for, refuse_overflow
from twoslab_fem.projection.judge import Verdict, judge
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
class Survey:
    """What the first three steps found, and whether the modes reached past all signal."""

    route: str
    errors: Errors
    cutoff: Cutoff
    whole: bool


@dataclass(frozen=True, eq=False)
class Recovery:
    """What all five found."""

    survey: Survey
    start: InitialState
    verdict: Verdict

    @property
    def trajectory(self) -> Trajectory:
        """The field over the interval."""
        observed = self.survey.errors.observed
        return Trajectory(observed.forcing, self.start)


def survey(
    supply: Supply, measured: Measured, stated: NoiseLevel, rule: Rule, method: Method
) -> Survey:
    """Observe, weigh and choose, with more modes until there are enough. Collective."""
    given = rule.rate(stated.epsilon, measured.drive.duration)
    refuse_overflow(given or 0, measured.lag, spare=2)
    # A field's projection is exact, so the modes above a cut-off cannot leak into those below.
    exact = given is not None and not measured.readings and method == Method()
    modes = first_modes(supply, given)
    while True:
        log.info("fitting the data with %d modes", len(modes), extra={"done": 0.3})
        observed = observe(modes, measured)
        unresolved = not exact and loads_unresolved(observed, stated)
        if unresolved and (more := supply.more(modes, np.inf)):
            modes = more
            continue
        errors = weigh(observed, stated)
        wanted = None if exact else rate_wanted(errors)
        if wanted and (more := supply.more(modes, wanted)):
            modes = more
            continue
        cutoff = choose(errors, rule)
        if cutoff.rate >= modes.next_eigenvalue and not cutoff.chosen:
            more = supply.first(cutoff.rate)
        else:
            more = supply.finer(modes, errors.least / max(observed.spread, errors.least))
        if not more:
            errors = errors_for(cutoff, errors, observed)
            return Survey(supply.route, errors, cutoff, whole=not (wanted or exact or unresolved))
        modes = more


def recover(surveyed: Survey, measured: Measured, method: Method) -> Recovery:
    """Project and judge. Collective."""
    start = project(surveyed.errors, surveyed.cutoff, method)
    log.info("sizing the errors", extra={"done": 0.6})
    return Recovery(
        surveyed, start, judge(measured, surveyed.errors, surveyed.cutoff, start, surveyed.whole)
    )


def vary(surveyed: Survey, modes: Basis, measured: Measured, method: Method) -> Trajectory:
    """Go back as was chosen before, but with the modes and data of a slightly different model."""
    errors = weigh(observed := observe(modes, measured), surveyed.errors.stated)
    kept = errors.observed.whole(surveyed.cutoff.kept)
    regularised = surveyed.cutoff.regularised or errors.observed.numerical_rank < kept
    cutoff = replace(surveyed.cutoff, kept=kept, regularised=regularised)
    start = project(errors_for(cutoff, errors, observed), cutoff, method)
    return Trajectory(observed.forcing, start)
