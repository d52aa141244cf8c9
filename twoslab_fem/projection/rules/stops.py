"""Where any rule may stop."""

from twoslab_fem.arrays import Array
from twoslab_fem.projection.weigh.errors import Errors

MOST_GROWTH = 36.0
"""The largest λ × time: e^36 lifts the rounding error of the data to their own size."""


def allowed_stops(errors: Errors, plausible: bool = True) -> Array:
    """List the counts that keep the level, spare a reading, and stop while a start is plausible."""
    observed = errors.observed
    stops = observed.stops[observed.stops >= observed.level_modes]
    last = observed.rates[stops - 1]
    useful = (last * observed.lag <= MOST_GROWTH) & (stops < observed.size)
    if plausible:
        useful &= last <= errors.reach(errors.white_noise)
    return stops[useful | (stops == observed.level_modes)]
