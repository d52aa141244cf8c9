"""The linear problem of one design, with variances that are learnt from the evidence."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve, lapack

from twoslab_fem.arrays import Array
from twoslab_fem.calibration.design import Design

# Keeps the normal equations positive against their own rounding.
_JITTER = 1e-13
# The evidence is known well enough once a step adds less than this to its logarithm.
_SETTLED = 0.05
_MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class Sizes:
    """The expected size of each unknown of the linear problem, and of the noise.

    Attributes:
        fixed: Variances that are not learnt.
        kinds: One row of relative variances for each kind of part.
        amounts: The factor on each row.
        sigma: The noise.
        least: The least that it may be.
    """

    fixed: Array
    kinds: Array
    amounts: Array
    sigma: float
    least: float

    @property
    def deviations(self) -> Array:
        """The standard deviation of each unknown."""
        return np.sqrt(self.fixed + self.amounts @ self.kinds)


class Solution:
    """The likeliest unknowns of a design, in units of their standard deviations.

    Attributes:
        scaled: The design matrix in those units, and in units of the noise.
        unknowns: The solution.
        residual: The rows' misfit, and then the unknowns: its square is what is minimised.
    """

    def __init__(
        self, design: Design, data: Array, sizes: Sizes, gram: Array | None = None
    ) -> None:
        scale = sizes.deviations / sizes.sigma
        self.scaled = design.matrix * scale
        gram = design.matrix.T @ design.matrix if gram is None else gram
        normal = gram * scale * scale[:, None]
        normal[np.diag_indices(len(scale))] = 1 + np.diag(normal) * (1 + _JITTER * len(scale))
        self._factor = np.linalg.cholesky(normal)
        self.residual = self.leave(np.r_[data / sizes.sigma, 0 * scale])
        self.unknowns = -self.residual[len(data) :]
        volume = np.log(np.diag(self._factor)).sum() + len(data) * np.log(sizes.sigma)
        self.evidence = float(-self.residual @ self.residual / 2 - volume)

    def leave(self, stacked: Array) -> Array:
        """Return what the linear problem cannot explain of vectors shaped like `residual`."""
        rows = len(self.scaled)
        for _ in range(2):
            part = cho_solve((self._factor, True), self.scaled.T @ stacked[:rows] + stacked[rows:])
            stacked = stacked - np.concatenate([self.scaled @ part, part])
        return stacked

    def passed(self) -> Array:
        """Return the part of each unknown that the data, and not its expected size, decide."""
        inverse = lapack.dtrtri(self._factor, lower=1)[0]
        return np.clip(1 - (inverse**2).sum(axis=0), 1e-14, 1)


def learn(design: Design, data: Array, sizes: Sizes) -> tuple[Sizes, Solution]:
    """Raise the evidence by MacKay's iteration: each kind's size meets the freedom that it uses."""
    gram = design.matrix.T @ design.matrix
    solution = Solution(design, data, sizes, gram)
    for _ in range(_MOST_STEPS):
        passed = solution.passed()
        shares = sizes.kinds / np.maximum(sizes.deviations**2, 1e-300)
        factors = (shares @ solution.unknowns**2 + 1e-300) / (shares @ passed + 1e-300)
        misfit = solution.residual[: len(data)]
        sigma = sizes.sigma * (misfit @ misfit / max(len(data) - passed.sum(), 1)) ** 0.5
        amounts = np.clip(sizes.amounts * np.clip(factors, 1e-2, 1e2), 1e-8 * sizes.least**2, 1e60)
        sizes = replace(sizes, amounts=amounts, sigma=max(float(sigma), sizes.least))
        earlier, solution = solution, Solution(design, data, sizes, gram)
        if abs(solution.evidence - earlier.evidence) < _SETTLED:
            break
    return sizes, solution
