"""Step 2, Weigh: an observation → the posterior of the statistical model.

`terms` builds the model for a body. Data that tell the modes apart take its `diagonal` form, with
`load_steps` for loads that changed at the start, `local` for where its detail is, and `waves` for a
start of a few modes. A few sensors, or sparse points, take its `dense` form.
"""

from twoslab_fem.observation.noise import NoiseLevel
from twoslab_fem.observation.observation import Observation
from twoslab_fem.projection.weigh.dense import weigh_dense
from twoslab_fem.projection.weigh.diagonal import weigh_diagonal
from twoslab_fem.projection.weigh.posterior import Posterior

# The readings must resolve so many modes past the signal, or its absence there proves nothing.
_MARGIN = 4


def weigh(observed: Observation, stated: NoiseLevel) -> Posterior:
    """Learn the model's hyperparameters, in the form that suits the data."""
    if observed.series is None and min(observed.count, observed.size) > observed.level_modes:
        posterior = weigh_diagonal(observed, stated)
        if observed.numerical_rank >= min(posterior.significant + _MARGIN, observed.count):
            return posterior
    return weigh_dense(observed, stated)
