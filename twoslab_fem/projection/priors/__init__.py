"""What the user knows of the start, beyond the data: that it had edges or kinks, or lay in bounds.

Of all the starts that fit the data to within their errors, the one with the least penalty is taken.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import finite, one_of
from twoslab_fem.projection.choose import Cutoff
from twoslab_fem.projection.priors.agreement import agreement
from twoslab_fem.projection.priors.conic import solve_conic
from twoslab_fem.projection.priors.edges import total_variation
from twoslab_fem.projection.priors.kinks import generalised_variation
from twoslab_fem.projection.priors.problem import Penalty, Problem
from twoslab_fem.projection.priors.splitting import solve_splitting
from twoslab_fem.projection.priors.voxels import Detail, Voxels
from twoslab_fem.projection.weigh.errors import Errors

PRIORS: dict[str, Callable[[Voxels, float], Penalty]] = {
    "edges": total_variation,
    "kinks": generalised_variation,
}
"""Each takes the grid and the smallest feature of the cut-off, and gives the penalty."""


@dataclass(frozen=True)
class Knowledge:
    """A prior's name, and bounds."""

    prior: str | None
    lower: float
    upper: float

    @classmethod
    def checked(
        cls, prior: str | None, lower: float | None, upper: float | None
    ) -> "Knowledge | None":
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


def sharpen(errors: Errors, cutoff: Cutoff, free: Array, known: Knowledge) -> tuple[Array, Detail]:
    """Return the coefficients and the detail of the best start near the linear one. Collective."""
    seen = errors.system
    feature = np.pi * (seen.modes.bulk.diffusivities.min() / max(cutoff.rate, 1e-100)) ** 0.5
    voxels = Voxels(seen.modes, cutoff, coarse=known.prior == "kinks")
    probe = seen.modes.probe(voxels.centres, None)
    linear = probe.values(seen.forcing.at(np.zeros(1))[0] + free)
    weights = probe.capacity() * voxels.volumes
    problem = Problem(
        linear=linear,
        weights=weights,
        penalty=PRIORS[known.prior](voxels, feature) if known.prior else None,
        bounds=(known.lower, known.upper),
        agreement=agreement(errors, cutoff, free, probe, weights),
    )
    solved = solve_conic(problem) if len(voxels.edges) == 1 else None
    values, said = (
        (solved, []) if solved is not None else solve_splitting(problem, voxels.step / feature)
    )
    values, moments = np.clip(values, *problem.bounds), np.zeros(len(free))
    moments[: seen.count] = probe.moments(weights * (values - linear), seen.count)
    added = float(np.sqrt(weights @ (values - linear) ** 2 / weights.sum()))
    return free + moments, Detail(voxels, values, problem.bounds, known.prior, added, tuple(said))
