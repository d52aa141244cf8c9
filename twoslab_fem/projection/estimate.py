"""An estimate of the start, and the cut-off at which it was made."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from twoslab_fem.arrays import Array
from twoslab_fem.errors import Caveat
from twoslab_fem.loads.forcing import Forcing


@dataclass(frozen=True)
class Cutoff:
    """Which modes are kept, and how they are fitted.

    Attributes:
        rate: N_ε.
        kept: How many modes lie below it.
        regularised: Whether the modes are fitted by the posterior mean, and not by least squares.
        chosen: Whether the data chose it.
        cautious: Whether the rule weighed the harm of amplified errors.
    """

    rate: float
    kept: int
    regularised: bool
    chosen: bool
    cautious: bool = False


class Detail(Protocol):
    """A start that a prior or a bound has given more detail than the modes hold.

    Attributes:
        prior: The name of the prior that shaped it.
        added: The root mean square of its difference from the linear start.
        caveats: The warnings of the solve that found it.
        edges: The lines, along each axis, of the grid on which it is held.
    """

    prior: str | None
    added: float
    caveats: tuple[Caveat, ...]
    edges: list[Array]

    def values(self, points: Array, materials: Array) -> Array:
        """Return the start's temperature at points of these materials."""


@dataclass(frozen=True, eq=False)
class InitialState:
    """The recovered start, less the loads' part.

    Attributes:
        free: Its coefficients, of the modes and then of the residual modes.
        gain: The map from the first entries of the data to the first coefficients.
        resolution: The part of each true coefficient that comes through.
        filter: The name of the filter used.
        discrepancy_mean: Gives the coefficients of heat that the model lacks, a row for each time.
        detail: What a prior has added beyond the modes.
        lasting: If a record began before the start, the part of `free` that is left from then.
    """

    free: Array
    gain: Any
    resolution: Array
    filter: str
    discrepancy_mean: Callable[[Array], Array] | None = None
    detail: Detail | None = None
    lasting: Array | None = None

    def state(self, forcing: Forcing, times: Array, time_constant: float = 0.0) -> Array:
        """Return the coefficients at times since the start, less the loads', one row each."""
        decayed = self.free * forcing.decay(times, time_constant)
        return decayed + self.discrepancy_mean(times) if self.discrepancy_mean else decayed
