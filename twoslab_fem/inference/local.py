"""A random field whose variance changes from place to place, by a factor that is learnt."""

import numpy as np
from scipy.linalg import solve_triangular

from twoslab_fem.arrays import Array

# Each window's factor is drawn towards 1, as if by so many more data.
_PRIOR_FREEDOM = 0.03
# The factors have settled by then, as far as a cut-off can tell.
_TURNS = 10


def local_mean(design: Array, data: Array, windows: Array) -> Array:
    """Return the posterior mean of u, if data = `design` u + unit noise and u_p ~ N(0, a_p).

    The factors a follow MacKay's update for the marginal likelihood: the mean's squares over the
    part of u that the data determine, both summed under each point's row of `windows`.
    """
    factors = np.ones(design.shape[1])
    for _ in range(_TURNS):
        covariance = design * factors @ design.T
        # The second part keeps it positive against its own rounding.
        covariance += np.diag(1 + 1e-13 * covariance.diagonal())
        white = solve_triangular(np.linalg.cholesky(covariance), np.c_[design, data], lower=True)
        mean = factors * (white[:, -1] @ white[:, :-1])
        resolution = factors * np.sum(white[:, :-1] ** 2, axis=0)
        factors = (windows @ mean**2 + _PRIOR_FREEDOM) / (windows @ resolution + _PRIOR_FREEDOM)
    return mean
