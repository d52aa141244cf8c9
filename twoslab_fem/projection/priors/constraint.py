"""The changes of a start that still agree with the data, to within noise and model error."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.linalg import polar
from scipy.sparse import issparse

from twoslab_fem.arrays import Array
from twoslab_fem.basis.probe import Probe, Separated
from twoslab_fem.projection.estimate import Cutoff
from twoslab_fem.projection.weigh.posterior import Posterior


@dataclass(frozen=True, eq=False)
class DiscrepancyConstraint:
    """An ellipsoid: ‖`singular_values` × (`analyse`(change) − `target`)‖ ≤ `radius`.

    Attributes:
        analyse: Takes a change on the boxes, times the root of their weights, to coordinates.
        synthesise: Its transpose. The coordinates are orthonormal.
    """

    analyse: Callable[[Array], Array]
    synthesise: Callable[[Array], Array]
    singular_values: Array
    target: Array
    radius: float

    def nearest(self, change: Array) -> Array:
        """Return the nearest change that agrees, scaled as for `analyse`."""
        miss, squares = self.analyse(change) - self.target, self.singular_values**2

        def excess(log_pull: float) -> float:
            left = squares * (miss / (1 + np.exp(log_pull) * squares)) ** 2
            return float(np.log(left.sum() / self.radius**2 + 1e-300))

        low, high = -np.log(squares.max()) - 40, -np.log(squares.min()) + 80
        if excess(low) <= 0:
            return change
        pull = np.exp(scipy.optimize.brentq(excess, low, high, xtol=1e-9)) * squares
        return change - self.synthesise(miss * pull / (1 + pull))


def constraint(
    posterior: Posterior, cutoff: Cutoff, free: Array, probe: Probe, weights: Array
) -> DiscrepancyConstraint:
    """Describe what the data allow, around the linear start with coefficients `free`.

    Collective.
    """
    observed, root = posterior.observed, weights**0.5
    # Modes further past the cut-off would only add their noise.
    count = min(observed.next_stop(cutoff.kept + 1), observed.size)
    # The misfit allowed is the one that the errors have on average.
    radius = count**0.5
    if issparse(observed.r_factor) and (grid := probe.separated()):
        inverse = observed.inverse(observed.count)[:count]
        singular_values = observed.decay[:count] / np.sqrt(inverse**2 @ posterior.variance)
        target = inverse @ posterior.unexplained(free) / observed.decay[:count]
        analyse, synthesise = _separated(grid, root, count)
        return DiscrepancyConstraint(analyse, synthesise, singular_values, target, radius)
    design, left = posterior.standardised(free)
    if not cutoff.regularised and not observed.series:
        design, left = design[:count, :count], left[:count]
    basis, factor = np.linalg.qr(root[:, None] * probe.matrix(design.shape[1]))
    turn, singular_values, axes = np.linalg.svd(design @ factor.T, full_matrices=False)
    count = min(count, int((singular_values > 1e-12 * singular_values[0]).sum()))
    axes, singular_values = axes[:count] @ basis.T, singular_values[:count]
    target = left @ turn[:, :count] / singular_values
    return DiscrepancyConstraint(
        axes.__matmul__, axes.T.__matmul__, singular_values, target, radius
    )


def _separated(grid: Separated, root: Array, count: int) -> tuple[Callable[[Array], Array], ...]:
    """Return the transforms for a stack, whose boxes are a full grid in their own order."""
    table = root.reshape(grid.shape)
    waves = [n for n, members in enumerate(grid.members) if members[0] < count]
    members = [grid.members[n][grid.members[n] < count] for n in waves]
    across = polar(grid.across[waves] * table[0])[0]
    # One padded stack of matrices, so that all wavenumbers go in one product.
    along = np.zeros((len(waves), max(map(len, members)), len(table)))
    place = np.empty(count, int)
    for wave, of_wave in enumerate(members):
        along[wave, : len(of_wave)] = polar(grid.along[:, of_wave].T * table[:, 0])[0]
        place[of_wave] = wave * along.shape[1] + np.arange(len(of_wave))

    def analyse(change: Array) -> Array:
        return (along @ (across @ change.reshape(grid.shape).T)[:, :, None]).ravel()[place]

    def synthesise(coordinates: Array) -> Array:
        padded = np.zeros(along.shape[:2])
        padded.flat[place] = coordinates
        return ((padded[:, None] @ along)[:, 0].T @ across).ravel()

    return analyse, synthesise
