"""Reasons to doubt a result, in the user's words."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from twoslab_fem.arrays import decayed
from twoslab_fem.diagnostics.model_error import ModelError
from twoslab_fem.errors import Caveat
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.outliers import OUTLYING
from twoslab_fem.parallel import Comm
from twoslab_fem.projection.bars import Bars
from twoslab_fem.projection.estimate import Cutoff, InitialState
from twoslab_fem.projection.supply import FADED
from twoslab_fem.projection.weigh.posterior import Posterior

log = logging.getLogger(__name__)
# An error above this part of the result's variation spoils it.
_SWAMPED = 0.3
# A prior that is right adds about what the cut-off lost. This many times that is invention.
_INVENTED = 4


def announce(comm: Comm, caveats: Iterable[Caveat]) -> tuple[str, ...]:
    """Log each distinct warning from one rank, and return their texts."""
    texts = tuple(dict.fromkeys(caveat.text for caveat in caveats))
    if comm.rank == 0:
        for text in texts:
            log.warning("%s", text)
    return texts


def survival(posterior: Posterior, cutoff: Cutoff) -> Iterator[Caveat]:
    """Warn if the start's shape has decayed into the errors."""
    observed = posterior.observed
    first = observed.rates[observed.level_modes]
    is_blank = posterior.significant <= observed.level_modes and not posterior.switched
    # If a shape as large as the slowest mode would have stood out, the start had none.
    slowest = np.linalg.norm(observed.data[observed.zero_modes : observed.level_modes])
    is_blank &= bool(slowest * decayed(first * observed.lag) < OUTLYING * posterior.white_noise)
    # Where the past is known, the loads have made the start, and little of it need survive.
    is_open = not observed.forcing.drive.initial and first * observed.forcing.drive.past < 1
    if cutoff.chosen and is_blank and is_open and (not cutoff.kept or first * observed.lag > FADED):
        what = "little of the start survives, only its level"
        what = what if observed.level_modes else "nothing of the start survives"
        yield Caveat(
            "start lost",
            f"{what}: its slowest shape has decayed by exp(-{first * observed.lag:.3g}), and "
            "is lost in the noise. The result is the state that the walls and sources settle "
            "to. Measure sooner, or go back less far",
        )


def emptiness(posterior: Posterior, cutoff: Cutoff) -> Iterator[Caveat]:
    """Warn if the cut-off keeps no mode that decays, although some stand out of the noise."""
    observed = posterior.observed
    if cutoff.kept <= observed.zero_modes < posterior.significant and not cutoff.cautious:
        yield Caveat(
            "low cutoff",
            f"the cutoff {cutoff.rate:.3g} keeps no mode that decays, although the data show "
            f"them up to the rate {observed.rates[posterior.significant - 1]:.3g}. The result has "
            "nothing of the start's shape. Raise the cutoff, or use rule auto",
        )


def worth(posterior: Posterior, cutoff: Cutoff, doubt: float) -> Iterator[Caveat]:
    """Warn if `doubt`, the error over what was recovered, passes one."""
    if cutoff.chosen and doubt > 1:
        declare = "" if posterior.observed.forcing.drive.initial else "declare [initial], "
        yield Caveat(
            "large error",
            f"T_error is {doubt:.2g} times the size of what was recovered, so the result says "
            f"little. Measure sooner, go back less far, {declare}or read more points",
        )


def coverage(posterior: Posterior, cutoff: Cutoff, bars: Bars, doubt: float) -> Iterator[Caveat]:
    """Say what a regularised fit could not see. No record sees all, so there it must matter."""
    unseen = bars.unseen_modes
    if cutoff.regularised and (posterior.observed.series is None or (unseen and doubt > _SWAMPED)):
        listed = ", ".join(map(str, unseen[:6])) + (", ..." if len(unseen) > 6 else "")
        detail = f"; they do not determine {len(unseen)} that matter ({listed})" if unseen else ""
        yield Caveat(
            "sparse readings",
            f"the readings resolve only the first {posterior.observed.numerical_rank} modes by "
            f"themselves{detail}. The fit is regularised, and away from the readings it is a "
            "smooth guess, uncertain by about `unseen` (T_unseen). Read more points or times",
        )


def discrepancy(posterior: Posterior, fault: ModelError | None, doubt: float) -> Iterator[Caveat]:
    """Warn of model error that has cost detail or, in a record, that leaves the result in doubt."""
    observed = posterior.observed
    if fault is None:
        return
    at_cutoff = posterior.discrepancy[min(posterior.significant, observed.count - 1)]
    costs_detail = fault.size > fault.noise or at_cutoff > posterior.white_noise**2
    is_threat = doubt > _SWAMPED if observed.series else costs_detail
    if is_threat:
        yield Caveat("model error", str(fault))


def shortage(
    measured: Measured, posterior: Posterior, cutoff: Cutoff, has_enough_modes: bool
) -> Iterator[Caveat]:
    """Warn if there were too few modes. A field's projection is exact without those it drops."""
    if not has_enough_modes and (measured.readings or cutoff.chosen):
        remedy = "pass more modes, give a higher cutoff, or refine the mesh"
        if posterior.observed.series:
            remedy = "pass more modes, or cut the model down to the depth that heat reaches"
        yield Caveat(
            "too few modes",
            f"the data hold detail beyond the {posterior.observed.counts.sum():.0f} modes "
            "computed: " + remedy,
        )


def noise(posterior: Posterior, cutoff: Cutoff, start: InitialState) -> Iterator[Caveat]:
    """Warn if the noise is ill known, or has swamped the result."""
    observed = posterior.observed
    if posterior.given is None and observed.scatter is None and observed.roughness is None:
        yield Caveat(
            "uncertain noise",
            f"there are too few readings to estimate their noise well: {posterior.sigma:.3g} "
            "was assumed. Give sigma",
        )
    if cutoff.cautious or cutoff.regularised or not cutoff.kept or start.detail:
        return
    kept, used = start.gain.shape
    varying, root = observed.rates[:kept] > 0, observed.modes.bulk.heat_capacity**0.5
    variation = np.linalg.norm((start.gain @ observed.data[:used])[varying]) / root
    squares = (start.gain * (posterior.variance * observed.counts)[:used] ** 0.5) ** 2
    scatter = squares.sum(axis=1)[varying].sum() ** 0.5 / root
    if scatter > max(_SWAMPED * variation, 1e-6 * observed.spread / observed.decay[0]):
        yield Caveat(
            "high cutoff",
            f"the cutoff is too high for this noise: it amplifies the noise to {scatter:.3g}, "
            f"in a state that varies by {variation:.3g}. Lower the cutoff, or use rule auto",
        )


def prior(posterior: Posterior, start: InitialState, bars: Bars) -> Iterator[Caveat]:
    """Warn if a prior has added far more detail than the spectrum leads one to expect."""
    if (detail := start.detail) is None:
        return
    yield from detail.caveats
    expected = bars.total.mean_square(posterior.observed.weights) ** 0.5
    if detail.prior and not detail.caveats and detail.added > _INVENTED * expected:
        yield Caveat(
            "wrong prior",
            f"the data do not bear out the prior {detail.prior}: it changes the start by "
            f"{detail.added:.2g} rms, where about {expected:.2g} was lost. The start looks "
            "smooth, and the result like a staircase or a polygon. Leave the prior out",
        )
