"""Total variation: a start that is flat in pieces."""

from twoslab_fem.projection.priors.problem import Penalty, Term
from twoslab_fem.projection.priors.voxels import Voxels


def total_variation(voxels: Voxels, feature: float) -> Penalty:
    """Return ∫ |grad T|, which charges a step no more than a slope of the same height."""
    slopes = [voxels.slope(axis) for axis in range(len(voxels.edges))]
    return [Term(slopes, voxels.volumes / voxels.volumes.mean())]
