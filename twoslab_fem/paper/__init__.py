"""The algorithms and estimates of Tuan, Khoa, Truong, Tran and Minh, for comparison."""

from twoslab_fem.paper.algorithms import collocation, root_equation, scan_roots
from twoslab_fem.paper.estimates import (
    convergence_bound,
    instability_bound,
    noise_bound,
    stability_bound,
)
from twoslab_fem.projection.rules.paper import paper_cutoff as cutoff

__all__ = [
    "collocation",
    "convergence_bound",
    "cutoff",
    "instability_bound",
    "noise_bound",
    "root_equation",
    "scan_roots",
    "stability_bound",
]
