"""How accurate a run must be, and whether a mesh resolves the modes that a result uses."""

from collections.abc import Iterator

import numpy as np

from twoslab_fem.basis import Basis
from twoslab_fem.errors import Caveat

TOLERATED = 1e-3
"""A run may err by this part of its range with no warning. Measured data are seldom better.

As the tolerance of a mesh for such data, it changes the fastest mode kept by under 1%.
"""
SOLVER_PART = 0.1
"""An iterative eigensolver may leave this part of the mesh's own error in a rate."""
# Estimating a rate's error costs a solve, and it grows steadily with the rate.
_CHECKED_MODES = 8
# A mesh error that matters beside any real noise.
_MESH_ERROR = 0.01


def unresolved_modes(modes: Basis, kept: int, elapsed: float) -> Iterator[Caveat]:
    """Warn if a kept mode's rate, or its growth over `elapsed`, is off by over 1%. Collective."""
    if not kept:
        return
    some = np.unique(np.linspace(0, kept - 1, _CHECKED_MODES).round().astype(int))
    errors = modes.eigenvalue_errors(some)
    effects = errors * np.maximum(modes.eigenvalues[some] * elapsed, 1)
    if effects.max() > _MESH_ERROR:
        worst = np.argmax(effects)
        yield Caveat(
            "coarse mesh",
            "the mesh does not resolve the kept modes, and is too coarse for these data: the "
            f"rate {modes.eigenvalues[some[worst]]:.4g} is off by about "
            f"{100 * errors[worst]:.2g}%. Refine the mesh, raise the degree, or keep fewer "
            "modes",
        )
