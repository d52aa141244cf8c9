"""Total generalised variation of second order: a start that is straight in pieces."""

from itertools import product

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from twoslab_fem.projection.priors.problem import Penalty, Term
from twoslab_fem.projection.priors.voxels import Voxels

# A ramp narrower than this many of the cut-off's smallest features is cheaper as a step.
_RAMP = 4.0


def generalised_variation(voxels: Voxels, feature: float) -> Penalty:
    """Return the least ∫ |grad T − w| + ℓ ∫ |grad w| over slopes w, which are its own unknowns."""
    d, none = len(voxels.edges), csr_array((len(voxels),) * 2)
    slopes, weights = (
        [voxels.slope(axis) for axis in range(d)],
        voxels.volumes / voxels.volumes.mean(),
    )

    def row(blocks: dict[int, csr_array]) -> csr_array:
        return csr_array(hstack([blocks.get(place, none) for place in range(1 + d)]))

    # w is kept times ℓ / step, so that it is a temperature, and both terms are of a like size.
    length = _RAMP * feature / 2 / voxels.step
    linked = [diags_array((np.diff(slope.indptr) > 0) / length) for slope in slopes]
    jumps = [row({0: slopes[axis], 1 + axis: -linked[axis]}) for axis in range(d)]
    bends = [row({1 + component: slopes[axis]}) for component, axis in product(range(d), repeat=2)]
    return [Term(jumps, weights), Term(bends, weights)]
