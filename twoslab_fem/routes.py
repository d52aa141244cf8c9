"""The ways to reach the cut-off that the data support, and the choice among them.

`modes`: the engine's own modes, while they are affordable. `separable`: thousands of exact modes,
for a frame on layers. `lanczos`: no modes, but a function of the operator applied to the data.
`film`: a posterior mean by wavenumber, for sequences, masks, open walls and the face of a block.
"""

import logging

import numpy as np

from twoslab_fem.analytic.separation import separate, separates
from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.basis import Basis
from twoslab_fem.engines import FIRST_COUNT, MOST_COUNT, Engine
from twoslab_fem.errors import NotSeparableError
from twoslab_fem.film.choice import film_for
from twoslab_fem.film.pixels import Film
from twoslab_fem.model.stack import Stack
from twoslab_fem.parallel import together
from twoslab_fem.projection.choose import Rule
from twoslab_fem.projection.measured import Measured
from twoslab_fem.projection.observe.grid import MOST_DEAD
from twoslab_fem.projection.pipeline import Survey, survey
from twoslab_fem.projection.project import Method
from twoslab_fem.projection.supply import Fixed, Supply
from twoslab_fem.projection.weigh.errors import NoiseLevel

log = logging.getLogger(__name__)
# Each step of a prior multiplies by every mode, so this many times fewer are affordable with one.
_PRIOR_COST = 4
# Each round has between these multiples of the last one's modes, so that few rounds are needed.
_LEAST_GROWTH, _MOST_GROWTH = 1.4, 3
# Measured data seldom hold signal past this λ × lag.
_USUAL_REACH = 8.0
# Modes past the last that matters, as a multiple of those, with which a second route starts.
_MARGIN = 1.5
# Waves up to this part of a grid's shortest are told apart on it.
_NYQUIST = 0.85
# More exact modes than this take over a gigabyte on a large frame.
_MOST_SEPARATED = 60_000
# A block is first meshed for this tolerance. Its modes' errors are then about a tenth of it, in the
# modes that carry the signal, so data of that precision or worse need no finer mesh.
_ROUGH_TOLERANCE = 1e-3


class Growing:
    """Supplies an engine's modes, in growing numbers."""

    route = "modes"

    def __init__(self, engine: Engine, count: int = 0, by_noise: bool = False) -> None:
        self._engine, self._dimension = engine, engine.body.dimension
        self._most = min(MOST_COUNT[self._dimension], engine.most_modes)
        self._count = min(max(count, FIRST_COUNT[self._dimension]), self._most)
        self._by_noise = by_noise and engine.meshes_freely and self._dimension == 3
        self._tolerance = _ROUGH_TOLERANCE if self._by_noise else None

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
        """Mesh a block again if the data are more precise than its modes."""
        wanted = max(precision, self._engine.tolerance)
        if self._tolerance is None or self._tolerance <= 10 * wanted:
            return None
        self._tolerance = wanted
        return self._engine.modes(len(modes), None, wanted)


class _Separable:
    """Supplies exact modes by the thousand, as far as a grid of readings tells them apart."""

    route = "separable"

    def __init__(self, engine: Engine, lag: float, limit: float) -> None:
        self._engine, self._lag, self._limit = engine, lag, limit

    def first(self, below: float | None) -> Basis:
        return self._engine.exact_modes(below or min(_USUAL_REACH / self._lag, self._limit))

    def more(self, modes: Basis, rate: float) -> Basis | None:
        if modes.next_eigenvalue >= self._limit:
            return None
        rate = np.clip(rate, *(modes.next_eigenvalue * np.array([1.2, _LEAST_GROWTH])))
        return self._engine.exact_modes(min(rate, self._limit))

    def finer(self, modes: Basis, precision: float) -> None:
        """They are exact."""


def best_survey(
    provider: Engine | Basis,
    measured: Measured,
    stated: NoiseLevel,
    rule: Rule,
    method: Method,
    reusable: bool,
) -> Survey:
    """Survey the data by the modes given or the engine's, unless they need too many. Collective.

    `reusable` says that the modes must also serve other data, or a prior.
    """
    count, most = 0, MOST_COUNT[provider.body.dimension] // (_PRIOR_COST if method.knowledge else 1)
    if not isinstance(provider, Engine):
        # The modes of a result on route lanczos are too few for data like its own.
        parent = None if reusable else provider.parent
        supply = parent and _wide_supply(parent, measured, rule, most, reusable)
        return survey(supply or Fixed(provider), measured, stated, rule, method)
    engine = provider
    if (supply := _wide_supply(engine, measured, rule, most, reusable)) is not None:
        found = survey(supply, measured, stated, rule, method)
        count = int(_MARGIN * found.errors.observed.counts[: found.errors.significant].sum())
        if found.errors.is_discrepant:
            # Model error is told from signal only well past the cut-off.
            count = int(_MARGIN * count)
        if count > min(most, engine.most_modes) or engine.name == "analytic":
            return found
    return survey(Growing(engine, count, by_noise=True), measured, stated, rule, method)


def filmed_route(
    engine: Engine, measured: Measured, option: str | None = None
) -> tuple[Film, Array] | None:
    """Return the frames and the readings' places in them, if they take route film. Collective.

    `option` names one that was given, and that the route does not serve.
    """
    times = np.unique(measured.elapsed)
    soonest = times[0] or np.diff(times[:2]).max(initial=0)
    needed = engine.count_up_to(_USUAL_REACH / soonest) if soonest else 0
    with together(engine.comm):
        return film_for(engine.body, measured, needed > MOST_COUNT[engine.body.dimension], option)


def _wide_supply(
    engine: Engine, measured: Measured, rule: Rule, most: int, reusable: bool
) -> Supply | None:
    """Return a route without the cap, if one applies and the cap may be in the way."""
    body, readings, lag = engine.body, measured.readings, measured.lag
    if body.dimension == 1 or not lag or not measured.is_snapshot:
        return None
    if rule.name in (None, "paper") or measured.drive.source is not None:
        return None
    reach = _USUAL_REACH / lag
    if min(engine.count_up_to(reach), engine.most_modes) <= most:
        return None
    if readings and len(readings.values) <= 2 * most:
        return None
    if readings and (readings.is_flux.any() or readings.time_constants.any()):
        return None
    if isinstance(body, Stack) and (limit := _grid_limit(body, measured)):
        limit = min(
            limit, reach * (_MOST_SEPARATED / engine.count_up_to(reach)) ** (2 / body.dimension)
        )
        if engine.count_up_to(limit) > most and separates(body):
            return _Separable(engine, lag, limit)
    if engine.name != "fem" or reusable or np.ptp(measured.weights):
        return None
    log.info("applying the operator to the data")
    modes = engine.ritz_modes(measured, reach)
    return None if modes is None else Fixed(modes, "lanczos")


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
    axes = [np.unique(axis) for axis in readings.points.T]
    size = len(readings.values)
    if size < (1 - MOST_DEAD) * np.prod([float(len(axis)) for axis in axes]):
        return None
    if len(group_rows(readings.points)[0]) < size:
        return None
    # A wall mirrors the grid. One lost line of pixels narrows no band much, but a margin does.
    steps = [
        max(np.quantile(np.diff(np.r_[axis, axis[-1]]), 0.98), axis[0] - low, high - axis[-1])
        for axis, (low, high) in zip(axes, stack.bounds, strict=True)
    ]
    slowest = (np.column_stack([line.conductivity, line.lateral]) / line.capacity[:, None]).min(0)
    return float((slowest * (_NYQUIST * np.pi / np.maximum(steps, 1e-100)) ** 2).min())
