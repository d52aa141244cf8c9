"""The rules that choose the cut-off N_ε. Each takes the errors, and returns the modes to keep."""

from collections.abc import Callable

from twoslab_fem.projection.rules.auto import least_risk
from twoslab_fem.projection.rules.discrepancy import discrepancy
from twoslab_fem.projection.rules.gcv import cross_validation
from twoslab_fem.projection.rules.lcurve import corner
from twoslab_fem.projection.weigh.posterior import Posterior

RULES: dict[str, Callable[[Posterior], int]] = {
    "auto": least_risk,
    "discrepancy": discrepancy,
    "gcv": cross_validation,
    "lcurve": corner,
}
"""The rules that look at the data. The paper's needs none, and gives a rate."""
