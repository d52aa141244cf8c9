"""The checked arguments of a run."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import finite, is_function, non_negative, one_of, positive, settle
from twoslab_fem.model.readings import Readings
from twoslab_fem.model.sides import Side
from twoslab_fem.projection.rules import BETA, GAMMA, RULES, paper_cutoff

FILTERS = ("sharp", "tikhonov")


@dataclass(frozen=True, eq=False)
class Request:
    """What `backward` and `forward` have in common. `twoslab_fem.backward` defines the fields."""

    data: Any
    duration: float
    start: float | None = None
    cutoff: float | None = None
    source: Any = None
    side: Side = None

    def __post_init__(self) -> None:
        settle(self, duration=positive("duration", self.duration))
        if self.start is not None:
            settle(self, start=finite("start", self.start))
        if self.cutoff is not None:
            settle(self, cutoff=non_negative("cutoff", self.cutoff))
        if isinstance(self.data, tuple) and len(self.data) == 2:
            settle(self, data=Readings(*self.data))
        if not (isinstance(self.data, Readings) or is_function(self.data) or callable(self.data)):
            raise InputError(
                "the temperature must be Readings, a pair (points, values), a Function or a "
                f"callable of x, not {type(self.data).__name__}"
            )

    @property
    def readings(self) -> Readings | None:
        """The data, if they are point readings."""
        return self.data if isinstance(self.data, Readings) else None


@dataclass(frozen=True, eq=False)
class BackwardRequest(Request):
    """The arguments of `backward`.

    Attributes:
        elapsed: The time from the start to each reading, or to the field.
        weights: Of each reading, with a mean square of one. `sigma` is for a weight of one.
    """

    rule: str | None = None
    filter: str = "sharp"
    epsilon: float | None = None
    sigma: float | None = None
    beta: float | None = None
    gamma: float | None = None
    gradient_bound: float | None = None
    elapsed: Array = field(init=False)
    weights: Array = field(init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_rule()
        self._check_noise()
        self._check_times()

    def paper_cutoff(self, epsilon: float) -> float:
        """Apply the paper's rule with this request's parameters."""
        beta = BETA if self.beta is None else self.beta
        gamma = GAMMA if self.gamma is None else self.gamma
        return paper_cutoff(epsilon, self.duration, beta, gamma)

    def _check_rule(self) -> None:
        paper = self.beta is not None or self.gamma is not None
        if self.cutoff is not None and (self.rule is not None or paper):
            raise InputError("give either a cutoff or a rule to choose one, not both")
        if self.cutoff is None and self.rule is None:
            settle(self, rule="paper" if paper else "auto")
        if self.rule is not None:
            one_of("rule", self.rule, RULES)
        if paper and self.rule != "paper":
            raise InputError(f"beta and gamma belong to rule paper, not to rule {self.rule}")
        if self.rule == "paper":
            self.paper_cutoff(0.5 if self.epsilon is None else self.epsilon)
        one_of("filter", self.filter, FILTERS)

    def _check_noise(self) -> None:
        for name in ("epsilon", "sigma"):
            if getattr(self, name) is not None:
                settle(self, **{name: positive(name, getattr(self, name))})
        readings = self.readings
        each = readings.sigma if readings else None
        if sum(level is not None for level in (self.epsilon, self.sigma, each)) > 1:
            raise InputError(
                "the noise is given twice: use one of epsilon, sigma, and a sigma per reading"
            )
        settle(self, weights=np.ones(len(readings.values) if readings else 1))
        if each is not None:
            settle(self, sigma=float(np.mean(each**-2.0) ** -0.5))
            settle(self, weights=self.sigma / each)
        if self.gradient_bound is not None:
            non_negative("gradient_bound", self.gradient_bound)
            if self.epsilon is None and self.sigma is None:
                raise InputError("an error bound needs the noise level too: give epsilon or sigma")

    def _check_times(self) -> None:
        times = self.readings.times if self.readings else None
        if times is None:
            settle(self, start=self.start or 0.0, elapsed=np.full(len(self.weights), self.duration))
            return
        if self.start is None:
            start = float(times.max()) - self.duration
            elapsed = self.duration - (times.max() - times)
        else:
            start, elapsed = self.start, times - self.start
        slack = 1e-9 * self.duration + 1e-15 * np.abs(times).max()
        if elapsed.min() < -slack or elapsed.max() > self.duration + slack:
            raise InputError(
                f"the readings span t = {times.min():g} to {times.max():g}, but the run covers "
                f"{start:g} to {start + self.duration:g}: lengthen the duration, "
                "or remove the readings outside it"
            )
        settle(self, start=start, elapsed=np.clip(elapsed, 0, self.duration))
