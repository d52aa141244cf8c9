"""Where a run gets its modes, and whether it has enough."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from twoslab_fem.arrays import LAST_DIGIT, Array
from twoslab_fem.basis import Basis
from twoslab_fem.basis.modes import REPEAT_GAP
from twoslab_fem.errors import InputError
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.noise import NoiseLevel
from twoslab_fem.observation.observation import Observation
from twoslab_fem.observation.observe import observe
from twoslab_fem.projection.weigh.posterior import Posterior

EXPLAINED = 1.5
"""Scatter within this factor of the white noise shows neither signal nor model error."""
SPARE_MODES = 1.5
"""A job that begins again with more modes takes this many times those that it seems to need."""
FADED = 3
"""A mode that has decayed by e^−3, to a twentieth, may have been large and yet be lost."""
# By dimension, the modes that are left out must fade within this part of a record. In a rod it is
# cheap to ask for more.
_OPENING = {1: 0.01, 2: 0.1, 3: 0.1}
# This part of the modes, the last, must hold no signal. So must so many, since a start that varies
# along one axis of a block leaves runs of modes empty.
_QUIET_PART, _LEAST_QUIET = 0.25, 7
# Model error is told from signal over this much of λ × lag, past the last of the signal.
_DISCREPANCY_SPAN = 4.0
# A source whose shape keeps changing converges only as a power of the number of modes. So its
# response is asked for to this part of the variation.
DRIVEN = 1e-5

Slowest = Callable[[], Any]
"""Returns the true modes that users get in place of Ritz vectors. It is collective."""


class Supply(ABC):
    """Gives the projection the modes of one body. All methods are collective.

    Attributes:
        route: Its name, for the summary.
        slowest: If the modes are Ritz vectors, this solves for the true ones that users get.
    """

    route = "modes"
    slowest: Slowest | None = None

    @abstractmethod
    def first(self, below: float | None) -> Basis:
        """Return the modes with which a run begins: at least all up to the rate `below`."""

    def more(self, modes: Basis, rate: float) -> Basis | None:
        """Return more modes, towards `rate`, or None at the limit."""
        return None

    def finer(self, modes: Basis, precision: float) -> Basis | None:
        """Return better modes if data of this relative precision need them, or else None."""
        return None

    def for_body(self, modes: Basis, body: Stack | Body, data: Measured) -> Basis:
        """Return the counterparts of `modes` in a slightly different body, if there are any."""
        return modes

    def observe(self, modes: Basis, data: Measured) -> Observation:
        """Return the linear problem of the data, in some modes from this supply."""
        return observe(modes, data)


class Fixed(Supply):
    """Supplies modes that are already computed."""

    def __init__(self, modes: Basis, slowest: Slowest | None = None) -> None:
        if not len(modes):
            raise InputError("there are no modes below that rate: compute more")
        self._modes, self.slowest = modes, slowest

    def first(self, below: float | None) -> Basis:
        """Return the modes, unless they stop short of the rate `below`."""
        if below is not None and self._modes.next_eigenvalue <= below * (1 + REPEAT_GAP):
            raise InputError(
                f"the cutoff is {below:g}, but the {len(self._modes)} modes given stop short of "
                f"{self._modes.next_eigenvalue:g}: compute the modes below {below:g}"
            )
        return self._modes


def first_modes(supply: Supply, below: float | None) -> Basis:
    """Return the modes with which a run begins, or refuse a cut-off that keeps none. Collective."""
    modes = supply.first(below)
    if below is not None and (not len(modes) or modes.eigenvalues[0] > below * (1 + REPEAT_GAP)):
        slowest = modes.eigenvalues[0] if len(modes) else modes.next_eigenvalue
        raise InputError(
            f"the cutoff {below:g} keeps no mode: the slowest has the rate {slowest:g}. "
            "Raise the cutoff, or use rule auto"
        )
    return modes


def loads_unresolved(observed: Observation, stated: NoiseLevel) -> bool:
    """Tell whether the modes left out add more than the noise to a moving source's response."""
    driven = observed.forcing.left_out / observed.modes.bulk.heat_capacity**0.5
    white = (
        stated.per_reading(observed.modes.bulk.volume)
        or observed.roughness
        or observed.scatter
        or 0
    )
    return driven > max(white, DRIVEN * observed.spread, observed.rounding)


def lasting_rate(drive: Drive, times: Array, dimension: int) -> float:
    """Return the rate up to which an unknown start's modes last into a record read at `times`.

    With fewer modes, a misfit may be their truncation, and cannot be called model error.
    """
    if drive.initial:
        return 0.0
    opening = max(float(times.min()), _OPENING[dimension] * float(times.max()))
    return FADED / (drive.past + opening)


def rate_wanted(posterior: Posterior) -> float | None:
    """Return the rate up to which modes are needed, or None if more would find no more signal."""
    observed = posterior.observed
    white = max(posterior.given or observed.roughness or posterior.sigma, observed.rounding)
    if observed.series and (posterior.is_discrepant or posterior.white_noise > EXPLAINED * white):
        dimension = observed.modes.body.dimension
        lasting = lasting_rate(observed.forcing.drive, observed.series.times, dimension)
        if observed.modes.next_eigenvalue < lasting:
            return lasting
    wanted = posterior.reach(min(white, posterior.sigma))
    is_unexplained = (observed.scatter or 0) > EXPLAINED * white
    if is_unexplained and not observed.series and posterior.significant <= observed.level_modes:
        # All that the data hold lies past the last mode, as in a start of one short wave.
        wanted = LAST_DIGIT / max(observed.lag, 1e-100)
    if posterior.is_discrepant and not observed.series:
        span = _DISCREPANCY_SPAN / max(observed.lag, 1e-100)
        wanted = min(wanted, observed.rates[posterior.significant] + span)
    else:
        quiet = observed.counts[posterior.significant :].sum()
        is_quiet = quiet >= max(_QUIET_PART * observed.counts.sum(), _LEAST_QUIET)
        if is_quiet and (observed.series or not is_unexplained):
            return None
    return wanted if observed.rates[-1] < wanted else None
