"""The next defect to take off the data, from the last one and from what its start's run gave.

The loop seeks a fixed point d = g(d). Taking g(d) itself is slow or unstable once the cut-off
amplifies what the frozen body gets wrong.
"""

import numpy as np

from twoslab_fem.arrays import Array, rms
from twoslab_fem.jobs.hot.defect import Defect
from twoslab_fem.model.sides import OWN_CELL
from twoslab_fem.observation.measured import Measured
from twoslab_fem.projection.pipeline import Recovery

# Anderson's method mixes so many iterates. Older ones were linearised too far away.
MEMORY = 4
# The tangent model has this many times the modes kept, and so many steps of full length.
_BASIS, _STEPS = 3, 20
# Its work grows with the square of the modes kept. Past so many it costs more runs than it saves.
MOST_KEPT = 40


class Accelerator:
    """Anderson's mixing of Newton's steps, or of plain ones where there is no tangent model.

    Args:
        last: The defect that was taken off the data; None if that was on another mesh.
    """

    def __init__(self, last: Array | float | None = 0.0) -> None:
        self._images: list[Array] = []
        self._residuals: list[Array] = []
        self._last, self._kept = last, 0

    def next(self, defect: Defect, recovery: Recovery, measured: Measured) -> tuple[Array, float]:
        """Return the next d, and the rms of g(d) − d, given a run from `recovery`. Collective."""
        image = defect.in_data(measured)
        if self._last is None:
            self._last = image
            return image, rms(image)
        misfit = rms(image - self._last)
        kept = recovery.cutoff.kept if _has_tangent(recovery, measured) else 0
        if kept != self._kept:
            self._images, self._residuals, self._kept = [], [], kept
        if kept:
            image = image + _newton_term(defect, recovery, measured, image - self._last)
        self._last = self._mixed(image, image - self._last)
        return self._last, misfit

    def _mixed(self, image: Array, residual: Array) -> Array:
        self._images = [*self._images, image][-MEMORY:]
        self._residuals = [*self._residuals, residual][-MEMORY:]
        weights = np.linalg.lstsq(np.diff(self._residuals, axis=0).T, residual, rcond=1e-8)[0]
        return image - weights @ np.diff(self._images, axis=0)


def _has_tangent(recovery: Recovery, measured: Measured) -> bool:
    """Tell whether the pipeline is least squares on a few modes, of temperatures at one time."""
    cutoff, readings = recovery.cutoff, measured.readings
    if readings and (readings.is_flux.any() or readings.time_constants.any()):
        return False
    is_plain = measured.is_snapshot and measured.lag > 0 and not cutoff.regularised
    return is_plain and cutoff.kept <= MOST_KEPT


def _newton_term(defect: Defect, recovery: Recovery, measured: Measured, residual: Array) -> Array:
    """Return how the defect will change, once the start has answered this residual.

    With J and L the true and the frozen response to the modes kept, and Q the fit of those modes,
    the start changes by δ = −(Q J)⁻¹ Q residual, and the defect by (J − L) δ.
    """
    from twoslab_fem.engines.fem.transient.tangent import changes_after

    modes, kept, equation = (
        recovery.trajectory.modes,
        recovery.cutoff.kept,
        defect.run.equation,
    )
    count = min(_BASIS * kept, len(modes))
    basis = equation.nodes.vectors(modes.probe(equation.nodes.points, OWN_CELL).matrix(count))
    true = defect.read(changes_after(defect.run, basis, kept, measured.lag, _STEPS), measured)
    shapes = defect.read(basis, measured)
    frozen = shapes[:, :kept] * np.exp(-modes.eigenvalues[:kept] * measured.lag)
    weights = measured.weights[:, None] if measured.readings else 1.0
    fitted = np.linalg.lstsq(weights * shapes, weights * np.c_[true, residual], rcond=None)[0]
    change = -np.linalg.lstsq(fitted[:kept, :-1], fitted[:kept, -1], rcond=None)[0]
    return (true - frozen) @ change
