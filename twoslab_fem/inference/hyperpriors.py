"""The priors of all hyperparameters. docs/method.md repeats the table, and says what each is for.

Each prior is normal. Where a hyperparameter has a unit, its mean is counted from a centre that the
data set, so that no unit matters.
"""

from dataclasses import replace

from twoslab_fem.inference.terms import Hyperparameter

HYPERPRIORS = {
    # A size may well be e^2.5, or twelve times, above or below its centre.
    "size": Hyperparameter(0, 2.5),
    # An event that was far larger than what it left in the data is less likely still.
    "event size": Hyperparameter(0, 1),
    # A spectrum falls as λ^−s: s is 0 for a point or for noise, 1 for a jump in 1D, 2 for a kink.
    "power": Hyperparameter(1.2, 1, lower=0),
    # An initial condition's also falls as exp(−γ λ / λ_ref): γ is over 10 for a smooth bump.
    "smoothness": Hyperparameter(0.3, 1.3),
    "time scale": Hyperparameter(0, 1),
    # Most modes hold signal, but only half do in a symmetric start, and one in a wave.
    "signal presence": Hyperparameter(2, 2.5),
    # A discrepancy is spread over many modes, so a lone peak is signal.
    "discrepancy presence": Hyperparameter(1, 1.5, lower=-2),
    # A history's cosines fall as the second power if it has steps, and the fourth if it has kinks.
    "history power": Hyperparameter(3, 1, lower=1),
    # The rest are those of camera frames.
    "knee": Hyperparameter(-4, 2),
    "heat power": Hyperparameter(0.2, 0.8),
    "heat smoothness": Hyperparameter(1.5, 2),
    "rate error": Hyperparameter(-5, 2, first=-3),
    "missing loss": Hyperparameter(0, 0.5),
    "age": Hyperparameter(0, 1.5),
    "spread of ages": Hyperparameter(-1.2, 1),
    "difference of ages": Hyperparameter(-1, 1.5),
    # One frame cannot tell the age, so its doubt goes into the spread. More would let the youngest
    # ages, which are hottest at the start, swamp the result.
    "spread of ages, one frame": Hyperparameter(-0.1, 0.1),
    "difference of ages, one frame": Hyperparameter(1, 0.1),
    "error size": Hyperparameter(-5, 2.5, first=-3),
    "error power": Hyperparameter(0.7, 0.5),
    "fading": Hyperparameter(0, 0.7),
    "row size": Hyperparameter(0, 0.7),
    "level change": Hyperparameter(-4, 3, first=-1),
    "drift": Hyperparameter(-3, 3),
    "pixel noise": Hyperparameter(0, 1.5),
    "fixed pattern": Hyperparameter(-2, 2.5, first=0),
}


def hyperprior(name: str, centre: float = 0.0) -> Hyperparameter:
    """Return a prior from the table, with its mean and its first guess counted from `centre`."""
    prior = HYPERPRIORS[name]
    first = None if prior.first is None else centre + prior.first
    return replace(prior, mean=centre + prior.mean, first=first)
