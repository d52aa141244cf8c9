"""Where any rule may stop."""

from twoslab_fem.arrays import LAST_DIGIT, Array
from twoslab_fem.projection.weigh.posterior import Posterior


def allowed_stops(posterior: Posterior, plausible: bool = True) -> Array:
    """List the counts that keep the level, spare a reading, and stop while a start is plausible."""
    observed = posterior.observed
    stops = observed.stops[observed.stops >= observed.level_modes]
    last = observed.rates[stops - 1]
    useful = (last * observed.lag <= LAST_DIGIT) & (stops < observed.size)
    if plausible:
        useful &= last <= posterior.reach(posterior.white_noise)
    return stops[useful | (stops == observed.level_modes)]
