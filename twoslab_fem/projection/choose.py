"""Step 3, Choose: the posterior → the cut-off."""

from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import LAST_DIGIT
from twoslab_fem.basis.modes import count_up_to
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import non_negative, one_of
from twoslab_fem.observation.observation import Observation
from twoslab_fem.projection.estimate import Cutoff
from twoslab_fem.projection.rules import RULES
from twoslab_fem.projection.rules.paper import BETA, GAMMA, paper_cutoff
from twoslab_fem.projection.weigh.dense import DensePosterior, weigh_dense
from twoslab_fem.projection.weigh.posterior import Posterior

RULE_NAMES = (*RULES, "paper")


@dataclass(frozen=True)
class Rule:
    """How to choose: by a rule's name, or as the given `cutoff`."""

    name: str | None = "auto"
    cutoff: float | None = None
    beta: float = BETA
    gamma: float = GAMMA

    @classmethod
    def checked(
        cls, name: str | None, cutoff: float | None, beta: float | None, gamma: float | None
    ) -> "Rule":
        """Check the arguments of `twoslab_fem.backward`."""
        paper = beta is not None or gamma is not None
        if cutoff is not None:
            if name is not None or paper:
                raise InputError("give either a cutoff or a rule to choose one, not both")
            return cls(None, non_negative("cutoff", cutoff))
        name = ("paper" if paper else "auto") if name is None else name
        one_of("rule", name, RULE_NAMES)
        if paper and name != "paper":
            raise InputError(f"beta and gamma belong to rule paper, not to rule {name}")
        rule = cls(name, None, BETA if beta is None else beta, GAMMA if gamma is None else gamma)
        paper_cutoff(0.5, 1, rule.beta, rule.gamma)
        return rule

    def rate(self, epsilon: float | None, duration: float) -> float | None:
        """Return the cut-off, if this noise level is enough to tell it."""
        if self.name != "paper" or epsilon is None:
            return self.cutoff
        return paper_cutoff(epsilon, duration, self.beta, self.gamma)


def choose(posterior: Posterior, rule: Rule) -> Cutoff:
    """Apply the rule."""
    observed = posterior.observed
    if len(observed.stops) < 2:
        raise InputError("the modes given are part of one repeated eigenvalue: compute more")
    epsilon = posterior.stated.epsilon or posterior.sigma * observed.modes.bulk.volume**0.5
    if (rate := rule.rate(epsilon, observed.forcing.duration)) is not None:
        kept = count_up_to(observed.rates[:-1], rate)
        return Cutoff(rate, kept, observed.numerical_rank < max(kept, posterior.significant), False)
    is_auto = rule.name == "auto"
    if is_auto and isinstance(posterior, DensePosterior):
        # The posterior mean needs no cut-off. As with a smooth filter, half comes through there.
        kept = observed.next_stop(max(posterior.significant, observed.level_modes))
    else:
        kept = RULES[str(rule.name)](posterior)
    last, following = observed.rates[kept - 1] * bool(kept), observed.rates[kept]
    rate = float(last + (following if np.isfinite(following) else 3 * last)) / 2
    unresolved = observed.numerical_rank < max(kept, posterior.significant)
    return Cutoff(
        rate, kept, isinstance(posterior, DensePosterior) if is_auto else unresolved, True, is_auto
    )


def posterior_for(cutoff: Cutoff, posterior: Posterior, observed: Observation) -> Posterior:
    """Return the posterior in the dense form, if the readings cannot tell the modes kept apart."""
    if cutoff.regularised and not isinstance(posterior, DensePosterior):
        return weigh_dense(observed, posterior.stated)
    return posterior


def refuse_overflow(rate: float, lag: float, spare: float = 1) -> None:
    """Raise if keeping a mode of this rate would leave no correct digit, `spare` times over."""
    if rate * lag > spare * LAST_DIGIT:
        raise InputError(
            f"the cut-off would overflow: going back {lag:g} multiplies a mode of rate {rate:g} by "
            f"exp({rate * lag:.4g}), more than double precision holds. "
            f"Keep the cutoff below {LAST_DIGIT / lag:.4g}, or shorten the duration"
        )
