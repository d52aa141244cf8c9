"""The ways in which a job gets its modes: from an engine in growing numbers, or from the user."""

import numpy as np
import scipy

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.basis import Basis
from twoslab_fem.basis.accuracy import TOLERATED
from twoslab_fem.engines.analytic.separation import separate, separates
from twoslab_fem.engines.engine import FIRST_COUNT, MOST_COUNT, Engine
from twoslab_fem.engines.slowest import SlowestModes
from twoslab_fem.errors import NotSeparableError
from twoslab_fem.loads.open_wall import continued, has_open_end
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack
from twoslab_fem.observation.grid import MOST_DEAD, MOST_SCATTERED
from twoslab_fem.observation.measured import Measured
from twoslab_fem.projection.supply import Supply

USUAL_REACH = 8.0
"""Measured data seldom hold signal past this λ × lag."""
# Each round has between these multiples of the last one's modes, so that few rounds are needed.
_LEAST_GROWTH, _MOST_GROWTH = 1.4, 3
# Waves up to this part of a grid's shortest are told apart on it.
_NYQUIST = 0.85
# More exact modes than this take over a gigabyte on a large frame.
_MOST_SEPARATED = 60_000


Provider = Engine | Basis | SlowestModes
"""An engine, or the modes that the user has given in its place."""


def engine_of(provider: Provider) -> Engine | None:
    """Return the engine. Given modes have one only if they came from route film or lanczos."""
    if isinstance(provider, SlowestModes):
        return provider.source
    return provider if isinstance(provider, Engine) else None


def for_run(engine: Engine, data: Measured) -> Engine:
    """Return the same engine, with an open last wall moved out of the run's reach."""
    if not has_open_end(engine.body):
        return engine
    points = data.readings.points if data.readings else None
    return engine.for_body(continued(engine.body, data.drive, points))


class Growing(Supply):
    """Supplies an engine's modes, in growing numbers."""

    def __init__(self, engine: Engine, count: int = 0, by_noise: bool = False) -> None:
        self._engine, self._dimension = engine, engine.body.dimension
        self._most = min(MOST_COUNT[self._dimension], engine.most_modes)
        self._count = min(max(count, FIRST_COUNT[self._dimension]), self._most)
        self._by_noise = by_noise and engine.meshes_freely and self._dimension == 3
        self._tolerance = TOLERATED if self._by_noise else None

    def first(self, below: float | None) -> Basis:
        """Return the usual few, or all up to the rate `below`."""
        return self._engine.modes(self._count if below is None else None, below, self._tolerance)

    def more(self, modes: Basis, rate: float) -> Basis | None:
        """Guess by Weyl's law how many reach `rate`."""
        if len(modes) >= self._most:
            return None
        factor = 1.1 * min(rate / modes.next_eigenvalue, 10) ** (self._dimension / 2)
        count = int(len(modes) * np.clip(factor, _LEAST_GROWTH, _MOST_GROWTH))
        return self._engine.modes(min(max(count, self._count), self._most), None, self._tolerance)

    def finer(self, modes: Basis, precision: float) -> Basis | None:
        """Mesh a block again if the data are more precise than its modes.

        The modes that carry the signal err by about a tenth of the mesh's tolerance.
        """
        wanted = max(precision, self._engine.tolerance)
        if self._tolerance is None or self._tolerance <= 10 * wanted:
            return None
        self._tolerance = wanted
        return self._engine.modes(len(modes), None, wanted)

    def for_body(self, modes: Basis, body: Stack | Body, data: Measured) -> Basis:
        """Return as many modes of the other body."""
        return for_run(self._engine.for_body(body), data).modes(len(modes))


class _Separable(Supply):
    """Supplies exact modes by the thousand, as far as a grid of readings tells them apart."""

    route = "separable"

    def __init__(self, engine: Engine, lag: float, limit: float) -> None:
        self._engine, self._lag, self._limit = engine, lag, limit

    def first(self, below: float | None) -> Basis:
        return self._engine.exact_modes(below or min(USUAL_REACH / self._lag, self._limit))

    def more(self, modes: Basis, rate: float) -> Basis | None:
        if modes.next_eigenvalue >= self._limit:
            return None
        rate = np.clip(rate, *(modes.next_eigenvalue * np.array([1.2, _LEAST_GROWTH])))
        return self._engine.exact_modes(min(rate, self._limit))

    def for_body(self, modes: Basis, body: Stack | Body, data: Measured) -> Basis:
        return for_run(self._engine.for_body(body), data).exact_modes(modes.eigenvalues[-1])


def separable_supply(engine: Engine, data: Measured, most: int) -> _Separable | None:
    """Return a supply of exact modes, if a grid of readings resolves more than `most` of them."""
    body, reach = engine.body, USUAL_REACH / data.lag
    if not isinstance(body, Stack) or not (resolved := _grid_limit(body, data)):
        return None
    affordable = reach * (_MOST_SEPARATED / engine.count_up_to(reach)) ** (2 / body.dimension)
    limit = min(resolved, affordable)
    if engine.count_up_to(limit) > most and separates(body):
        return _Separable(engine, data.lag, limit)
    return None


def _grid_limit(stack: Stack, measured: Measured) -> float | None:
    """Return the highest rate that a full grid of readings resolves, if they form one."""
    if not (readings := measured.readings) or np.ptp(measured.weights):
        return None
    try:
        line = separate(stack)[0]
    except NotSeparableError:
        return None
    if readings.points.shape[1] != stack.dimension:
        return None
    axes, places = zip(*(np.unique(x, return_inverse=True) for x in readings.points.T), strict=True)
    shape, size = [len(axis) for axis in axes], len(readings.values)
    missing = 1 - size / np.prod(shape, dtype=float)
    if missing > MOST_SCATTERED or len(group_rows(readings.points)[0]) < size:
        return None
    if missing > MOST_DEAD and _has_holes(shape, places):
        return None
    # A wall mirrors the grid. One lost line of pixels narrows no band much, but a margin does.
    steps = [
        max(np.quantile(np.diff(np.r_[axis, axis[-1]]), 0.98), axis[0] - low, high - axis[-1])
        for axis, (low, high) in zip(axes, stack.bounds, strict=True)
    ]
    slowest = (np.column_stack([line.conductivity, line.lateral]) / line.capacity[:, None]).min(0)
    # Many gaps narrow the band in which they can be filled.
    band = _NYQUIST * (1 - missing if missing > MOST_DEAD else 1)
    return float((slowest * (band * np.pi / np.maximum(steps, 1e-100)) ** 2).min())


def _has_holes(shape: list[int], places: tuple[Array, ...]) -> bool:
    """Tell whether some missing readings lie further than two steps from any that is there."""
    is_missing = np.ones(shape, bool)
    is_missing[places] = False
    return bool(scipy.ndimage.binary_erosion(is_missing, iterations=2, border_value=1).any())
