"""The cut-off projection from end to end: observe, weigh, choose and project.

The first three steps are repeated with more modes until the modes reach past all the signal.
"""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.noise import NoiseLevel
from twoslab_fem.observation.observe import observe
from twoslab_fem.projection.bars import Bars
from twoslab_fem.projection.choose import Rule, choose, posterior_for, refuse_overflow
from twoslab_fem.projection.estimate import Cutoff, InitialState
from twoslab_fem.projection.project import Estimator
from twoslab_fem.projection.supply import Supply, first_modes, loads_unresolved, rate_wanted
from twoslab_fem.projection.trajectory import Trajectory
from twoslab_fem.projection.weigh import weigh
from twoslab_fem.projection.weigh.posterior import Posterior

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments of `backward`.

    Attributes:
        data: What was measured, and when.
        noise: What the user has stated of its errors.
        rule: How to choose the cut-off.
        estimator: The filter, and any prior or bounds.
        is_repeated: Whether the modes must also serve other data than these.
        modes_wanted: How many modes the data need, if an earlier route has already looked.
    """

    data: Measured
    noise: NoiseLevel
    rule: Rule
    estimator: Estimator
    is_repeated: bool = False
    modes_wanted: int | None = None


@dataclass(frozen=True, eq=False)
class Recovery:
    """The posterior and the cut-off for a request, and the start that they give.

    Attributes:
        request: Any flux meters in its data have been scaled to count as degrees.
        route: The name of the route that has supplied the modes.
        has_enough_modes: Whether the modes reach past all the signal in the data.
    """

    request: Request
    route: str
    posterior: Posterior
    cutoff: Cutoff
    has_enough_modes: bool

    @cached_property
    def start(self) -> InitialState:
        """The data's projection onto the modes below the cut-off, taken back. Collective."""
        return self.request.estimator.project(self.posterior, self.cutoff)

    @cached_property
    def trajectory(self) -> Trajectory:
        """The field over the interval."""
        return Trajectory(self.posterior.observed.forcing, self.start)

    @cached_property
    def bars(self) -> Bars:
        """The error bars of that field. Collective."""
        return self.posterior.error_about(self.start, self.cutoff)

    @cached_property
    def misfit(self) -> Array | None:
        """The scaled readings less the field; None if the data are a field. Collective."""
        misfit_of = self.posterior.observed.misfit
        return None if misfit_of is None else misfit_of(self.trajectory.states)

    @cached_property
    def bare_misfit(self) -> Array | None:
        """The same without the discrepancy, where that is part of the field. Collective."""
        observed = self.posterior.observed
        if self.start.discrepancy_mean is None or observed.misfit is None:
            return self.misfit
        bare = Trajectory(observed.forcing, replace(self.start, discrepancy_mean=None))
        return observed.misfit(bare.states)


def recover(supply: Supply, request: Request) -> Recovery:
    """Observe, weigh and choose, with more modes until there are enough. Collective."""
    data, noise = request.data, request.noise
    given = request.rule.rate(noise.epsilon, data.drive.duration)
    refuse_overflow(given or 0, data.lag, spare=2)
    # A field's projection is exact, so the modes above a cut-off cannot leak into those below.
    exact = given is not None and not data.readings and request.estimator == Estimator()
    modes = first_modes(supply, given)
    while True:
        log.info("fitting the data with %d modes", len(modes), extra={"done": 0.3})
        observed = supply.observe(modes, data)
        unresolved = not exact and loads_unresolved(observed, noise)
        if unresolved and (more := supply.more(modes, np.inf)):
            modes = more
            continue
        posterior = weigh(observed, noise)
        wanted = None if exact else rate_wanted(posterior)
        if wanted and (more := supply.more(modes, wanted)):
            modes = more
            continue
        cutoff = choose(posterior, request.rule)
        if cutoff.rate >= modes.next_eigenvalue and not cutoff.chosen:
            more = supply.first(cutoff.rate)
        else:
            precision = posterior.white_noise / max(observed.spread, posterior.white_noise)
            more = supply.finer(modes, precision)
        if not more:
            posterior = posterior_for(cutoff, posterior, observed)
            return Recovery(
                request, supply.route, posterior, cutoff, not (wanted or exact or unresolved)
            )
        modes = more


def recover_like(recovery: Recovery, modes: Basis, data: Measured) -> Trajectory:
    """Keep as many modes as a recovery did, but those of a slightly different model. Collective."""
    request, chosen = recovery.request, recovery.cutoff
    observed = observe(modes, data)
    posterior = weigh(observed, request.noise)
    kept = posterior.observed.next_stop(chosen.kept)
    regularised = chosen.regularised or posterior.observed.numerical_rank < kept
    cutoff = replace(chosen, kept=kept, regularised=regularised)
    start = request.estimator.project(posterior_for(cutoff, posterior, observed), cutoff)
    return Trajectory(observed.forcing, start)
