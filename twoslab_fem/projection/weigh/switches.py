"""How the loads stood before the start.

A wall that was switched to its temperature at the start, as in a quench, leaves a start that no
short series holds. So each load has a free shape, its steady response, which is used if it empties
several coefficients at once. A flux or a source was either off, or on for long.
"""

from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.projection.observe.observation import Observation

# In ln(1 + z²), summed. One coefficient in 150 would be matched so well by chance.
_DECISIVE = 10
# Reweighting settles in fewer steps than this.
_STEPS = 20


@dataclass(frozen=True, eq=False)
class Switches:
    """The amounts of the loads' shapes in the start.

    Attributes:
        amounts: One for each load.
        change: Those less the amounts that are assumed if the data say nothing.
        gain: How the amounts depend on the data, one row each.
        covariance: Of the amounts.
    """

    amounts: Array
    change: Array
    gain: Array
    covariance: Array


def find_switches(seen: Observation, variance: Array) -> Switches:
    """Choose the amounts that leave least to explain. The usual ones are already taken out."""
    forcing, shapes, loads = seen.forcing, seen.columns[:, :-1], len(seen.forcing.shapes)
    change, gain, covariance = (
        np.zeros(loads),
        np.zeros((loads, seen.count)),
        np.zeros((loads,) * 2),
    )
    variance = variance * seen.counts

    def costs(amounts: Array) -> Array:
        return np.log1p((seen.data - shapes @ amounts) ** 2 / variance)

    flipped = (forcing.settled_amounts - 2 * forcing.usual_amounts) * ~forcing.is_temperature
    if (costs(change) - costs(flipped)).sum() > 2 * _DECISIVE:
        change = flipped
    walls, base, best = np.flatnonzero(forcing.is_temperature & forcing.has_walls), change, 0.0
    for free in [*walls[:, None], *([walls] if len(walls) > 1 else [])]:
        trial = base.copy()
        for _ in range(_STEPS):
            weighted = shapes[:, free].T / (variance + (seen.data - shapes @ trial) ** 2)
            inverse = np.linalg.pinv(weighted @ shapes[:, free], rcond=1e-12, hermitian=True)
            trial[free] = inverse @ weighted @ (seen.data - shapes @ base)
        # Each free amount can empty one coefficient whatever the start was.
        gains = np.sort(costs(base) - costs(trial))[: -len(free)].sum() - _DECISIVE * len(free)
        if gains > best:
            best, change, gain, covariance = gains, trial, 0 * gain, 0 * covariance
            gain[free], covariance[np.ix_(free, free)] = inverse @ weighted, inverse
    return Switches(forcing.usual_amounts + change, change, gain, covariance)
