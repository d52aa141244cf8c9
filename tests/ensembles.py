"""Bounds on a figure over many drawn problems.

A figure that depends on the noise, such as the error over that of a peer, passes its limits in a
few draws by chance. Any change to the statistics changes which draws those are. So such a figure is
bounded over the whole ensemble, and not seed by seed.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Ensemble:
    """What a ratio may be over all the draws.

    Attributes:
        median: A bound on its median. A ratio with a lower limit counts as its inverse if it is
            below one.
        worst: A bound on the worst draw, counted in the same way.
        outside: How many draws may lie outside the ratio's limits.
    """

    median: float
    worst: float
    outside: int

    def check(self, ratios, limits):
        factors = np.maximum(ratios, np.reciprocal(ratios)) if limits[0] else ratios
        assert np.median(factors) <= self.median
        assert np.max(factors) <= self.worst
        assert count_outside(ratios, limits) <= self.outside


def count_outside(ratios, limits):
    low, high = limits
    return sum(not low <= ratio <= high for ratio in ratios)
