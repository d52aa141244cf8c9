"""A frame on a layered body: one transform across, then one small problem per wavenumber."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy
from scipy.linalg import lapack
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, cg

from twoslab_fem.arrays import Array, triangular
from twoslab_fem.basis.probe import Probe, Separated
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.noise import roughness
from twoslab_fem.observation.observation import CLEAR, Observation, rounding_of
from twoslab_fem.observation.points import misfit

MOST_DEAD = 0.05
"""A grid of which no larger part is missing counts as whole."""
MOST_SCATTERED = 0.3
"""If the modes are too many for a fit at points, so much may be missing, but not in large holes."""
# A fit at points is exact, but its work grows as the square of the modes.
_MOST_AT_POINTS = 600
# Dead pixels that take more steps to fill form holes that the modes cannot bridge.
_FILL_STEPS = 40


class UnevenGrid(Exception):
    """The grid does not tell the modes apart."""


class GridFit:
    """Least squares for separated modes on a full grid.

    Attributes:
        r_factor: R, with one block for each wavenumber across.
        inverse: Its inverse.
    """

    def __init__(self, grid: Separated, ideal: float) -> None:
        self.grid, norms = grid, np.linalg.norm(grid.across, axis=1)
        if len(norms) > grid.across.shape[1] or norms.min() == 0:
            raise UnevenGrid
        unit = grid.across / norms[:, None]
        gram = unit @ unit.T
        if np.linalg.eigvalsh(gram)[0] < CLEAR**2:
            raise UnevenGrid
        self._unit, self._dual = unit, np.linalg.solve(gram, unit)
        self._factors, entries = [], []
        for members, norm in zip(grid.members, norms, strict=True):
            if len(members) > len(grid.along):
                raise UnevenGrid
            factor, r_factor = np.linalg.qr(grid.along[:, members] * norm)
            inverse, singular = lapack.dtrtri(r_factor)
            if singular or np.linalg.norm(inverse, axis=1).max() * ideal * CLEAR > 1:
                raise UnevenGrid
            self._factors.append(factor)
            row, column = np.triu_indices(len(members))
            entries.append(
                (members[row], members[column], r_factor[row, column], inverse[row, column])
            )
        row, column, *data = map(np.concatenate, zip(*entries, strict=True))
        self.r_factor, self.inverse = (csr_array((part, (row, column))) for part in data)

    def reduce(self, tables: Array) -> Array:
        """Return Qᵀ times each full table."""
        profiles = np.moveaxis(tables @ self._dual.T, 2, 0).copy()
        data = np.empty((len(tables), self.r_factor.shape[0]))
        for members, factor, profile in zip(
            self.grid.members, self._factors, profiles, strict=True
        ):
            data[:, members] = profile @ factor
        return data

    def restore(self, data: Array) -> Array:
        """Return Q times each row of `data`, as tables."""
        parts = zip(self.grid.members, self._factors, strict=True)
        return np.stack([data[:, members] @ factor.T for members, factor in parts], 2) @ self._unit

    def tables(self, values: Array) -> Array:
        """Lay out rows of readings. A dead pixel gets the value that the fit would give it."""
        tables = np.full((len(values), *self.grid.shape), np.nan)
        tables.reshape(len(values), -1)[:, self.grid.places] = values
        if not (dead := np.isnan(tables[0])).any():
            return tables

        def unexplained(table: Array) -> Array:
            return (table - self.restore(self.reduce(table[None]))[0])[dead]

        def apply(gaps: Array) -> Array:
            table = np.zeros(dead.shape)
            table[dead] = gaps
            return unexplained(table)

        nearest = scipy.ndimage.distance_transform_edt(
            dead, return_distances=False, return_indices=True
        )
        operator = LinearOperator((dead.sum(),) * 2, apply, dtype=float)
        for table in tables:
            table[:] = table[tuple(nearest)]
            change, failed = cg(operator, -unexplained(table), rtol=1e-6, maxiter=_FILL_STEPS)
            if failed:
                raise UnevenGrid
            table[dead] += change
        return tables


def observe_grid(forcing: Forcing, measured: Measured, probe: Probe) -> Observation | None:
    """Reduce a frame, or return None if the modes or the readings do not separate."""
    if not measured.is_snapshot or np.ptp(measured.weights) or not (grid := probe.separated()):
        return None
    modes, size, values = forcing.modes, probe.size, measured.data.values
    most_missing = MOST_SCATTERED if len(modes) > _MOST_AT_POINTS else MOST_DEAD
    if size < (1 - most_missing) * np.prod(grid.shape) or np.bincount(grid.places).max() > 1:
        return None
    ideal = (size / modes.bulk.heat_capacity) ** 0.5
    rows = [probe.values(shape) for shape in forcing.shapes_at(measured.lag)]
    rows.append(misfit(probe, measured, forcing.at))
    try:
        fit = GridFit(grid, ideal)
        tables = fit.tables(np.array(rows))
    except UnevenGrid:
        return None
    columns = fit.reduce(tables)
    left = (tables - fit.restore(columns)).reshape(len(rows), -1)[:, grid.places]
    # Filling the gaps adds noise to each coefficient, as in a regression on fewer readings.
    share = (max(size - len(modes), 1) / max(tables[0].size - len(modes), 1)) ** 0.5
    observed = Observation(
        forcing=forcing,
        lag=measured.lag,
        size=size,
        r_factor=share * fit.r_factor,
        r_inverse=fit.inverse / share,
        columns=share * columns.T,
        leftover=triangular(left.T),
        ideal=np.full(len(modes), ideal),
        counts=np.ones(len(modes)),
        rounding=rounding_of(np.linalg.norm(values), columns[-1]),
        per_l2=(size / modes.bulk.volume) ** 0.5,
        misfit=partial(misfit, probe, measured),
        reduce=lambda frames: share * fit.reduce(fit.tables(frames)),
    )
    if size < 3 * len(modes):
        # The fit would have taken a good part of the noise with it.
        return observed
    unexplained = left[-1] - observed.skin_amounts @ left[:-1]
    return replace(observed, roughness=roughness(measured, unexplained))
