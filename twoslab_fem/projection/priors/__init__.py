"""What the user knows of the start, beyond the data: that it had edges or kinks, or lay in bounds.

Of all the starts that fit the data to within their errors, the one with the least penalty is taken.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import Caveat, InputError
from twoslab_fem.model.checks import finite, one_of
from twoslab_fem.projection.estimate import Cutoff
from twoslab_fem.projection.priors.conic import solve_conic
from twoslab_fem.projection.priors.constraint import constraint
from twoslab_fem.projection.priors.edges import total_variation
from twoslab_fem.projection.priors.kinks import generalised_variation
from twoslab_fem.projection.priors.problem import Penalty, Problem, Term
from twoslab_fem.projection.priors.splitting import solve_splitting
from twoslab_fem.projection.priors.voxels import VoxelDetail, Voxels
from twoslab_fem.projection.weigh.posterior import Posterior

# In the second solve an edge may move this part of a feature, and costs this many times less.
_NEAR, _RELIEF = 0.1, 10
# A smaller part of the start's range, in one box, is no edge.
_LEAST_EDGE = 0.02
PRIORS: dict[str, Callable[[Voxels, float], Penalty]] = {
    "edges": total_variation,
    "kinks": generalised_variation,
}
"""Each takes the grid and the smallest feature of the cut-off, and gives the penalty."""


@dataclass(frozen=True)
class PriorAndBounds:
    """A prior's name, and bounds."""

    prior: str | None
    lower: float
    upper: float

    @classmethod
    def checked(
        cls, prior: str | None, lower: float | None, upper: float | None
    ) -> "PriorAndBounds | None":
        """Check the arguments of `twoslab_fem.backward`. None means that nothing is known."""
        if prior is None and lower is None and upper is None:
            return None
        if prior is not None:
            one_of("prior", prior, PRIORS)
        low = -math.inf if lower is None else finite("the lower bound", lower)
        high = math.inf if upper is None else finite("the upper bound", upper)
        if low >= high:
            raise InputError(f"the bounds are crossed: {low:g} is not below {high:g}")
        return cls(prior, low, high)


def sharpen(
    posterior: Posterior, cutoff: Cutoff, free: Array, state: Array, known: PriorAndBounds
) -> tuple[Array, VoxelDetail]:
    """Return the coefficients and the detail of the best start near the linear one. Collective.

    That has the coefficients `state`, of which `free` are those that the prior may change.
    """
    observed = posterior.observed
    feature = np.pi * (observed.modes.bulk.diffusivities.min() / max(cutoff.rate, 1e-100)) ** 0.5
    voxels = Voxels(observed.modes, cutoff, coarse=known.prior != "edges")
    probe = observed.modes.probe(voxels.centres, None)
    linear = probe.values(state)
    weights = probe.capacity() * voxels.volumes
    # What has had time to decay at the cut-off has no detail beyond it for a prior to restore.
    is_smooth = known.prior is not None and posterior.undisturbed_for * cutoff.rate > 1
    penalty = PRIORS[known.prior](voxels, feature) if known.prior and not is_smooth else None
    allowed = constraint(posterior, cutoff, free, probe, weights)
    if penalty is None:
        # Bounds that the linear start keeps must not move it.
        distance = float(np.linalg.norm(allowed.singular_values * allowed.target))
        allowed = replace(allowed, radius=max(allowed.radius, distance))
    problem = Problem(
        linear=linear,
        weights=weights,
        penalty=penalty,
        bounds=(known.lower, known.upper),
        constraint=allowed,
    )
    solution, caveats = _solve(problem, voxels, feature)
    if problem.penalty and not caveats and (known.prior == "kinks" or len(voxels.edges) > 1):
        relieved = _relieved(problem, solution, voxels, feature)
        solution, caveats = _solve(relieved, voxels, feature) if relieved else (solution, caveats)
    if is_smooth:
        text = (
            f"prior {known.prior} was not used: heat had been spreading for "
            f"{posterior.undisturbed_for:g} before the start, which leaves no edge or kink"
        )
        caveats.append(Caveat("wrong prior", text))
    values = solution[: len(voxels)]
    values, moments = np.clip(values, *problem.bounds), np.zeros(len(free))
    moments[: observed.count] = probe.moments(weights * (values - linear), observed.count)
    added = float(np.sqrt(weights @ (values - linear) ** 2 / weights.sum()))
    return free + moments, VoxelDetail(
        voxels, values, problem.bounds, known.prior, added, tuple(caveats)
    )


def _solve(problem: Problem, voxels: Voxels, feature: float) -> tuple[Array, list[Caveat]]:
    solved = solve_conic(problem) if len(voxels.edges) == 1 else None
    return solve_splitting(problem, voxels.step / feature) if solved is None else (solved, [])


def _relieved(problem: Problem, state: Array, voxels: Voxels, feature: float) -> Problem | None:
    """Charge less near the edges that were found, since a full charge wears their corners down."""
    assert problem.penalty
    jumps = np.linalg.norm([part @ state for part in problem.penalty[0].parts], axis=0)
    if jumps.max() < _LEAST_EDGE * np.ptp(problem.linear):
        return None
    near = voxels.blurred(jumps, _NEAR * feature)
    factor = 1 / (1 + _RELIEF * near / (near.max() + 1e-300))
    return replace(problem, penalty=[Term(t.parts, t.weights * factor) for t in problem.penalty])
