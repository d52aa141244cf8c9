"""Supplies of Ritz vectors, which stand for the modes in one run and are far cheaper."""

import logging
from dataclasses import replace
from functools import cache, partial
from typing import Any

from twoslab_fem.basis import Basis
from twoslab_fem.engines.engine import FIRST_COUNT, MOST_COUNT, Engine
from twoslab_fem.engines.slowest import SlowestModes
from twoslab_fem.jobs.supplies import USUAL_REACH
from twoslab_fem.loads.forcing import final_values
from twoslab_fem.model.body import Body
from twoslab_fem.model.loads import loads_of
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.observation import Observation
from twoslab_fem.observation.ritz import observe_ritz
from twoslab_fem.parallel import together
from twoslab_fem.projection.supply import Fixed, Supply

log = logging.getLogger(__name__)
# Modes that no one has asked for hold at most this many numbers, unless they are the first few.
UNASKED_ENTRIES = 1e7
# From so many unknowns, the first few modes take longer than a whole run forward without them.
LARGE_MESH = 20_000


class _Lanczos(Fixed):
    """Supplies Ritz vectors that were made from the data, and so hold their coefficients."""

    route = "lanczos"

    def __init__(self, ritz: Any, engine: Engine) -> None:
        dimension, unknowns = engine.body.dimension, ritz.operators.unknowns
        affordable = max(int(UNASKED_ENTRIES / unknowns), FIRST_COUNT[dimension])

        def slowest() -> SlowestModes:
            count = min(affordable, MOST_COUNT[dimension], unknowns // 2)
            return SlowestModes(ritz.slowest(count), engine)

        super().__init__(ritz, cache(slowest))
        self._weights = ritz.ritz_weights

    def observe(self, modes: Basis, data: Measured) -> Observation:
        return observe_ritz(modes, self._weights, data)


def lanczos_supply(engine: Engine, data: Measured, most: int) -> Supply | None:
    """Return the supply of route lanczos, if that can be had for these data. Collective."""
    if engine.name != "fem":
        return None
    from twoslab_fem.engines.fem.engine import discretise_for
    from twoslab_fem.engines.fem.fields.ritz import ritz_modes

    log.info("applying the operator to the data")
    body, comm = engine.body, engine.comm
    with together(comm):
        walls = final_values(body, data.drive)
    if isinstance(body, Body):
        operators, plan = engine.operators, None
    elif meshed := discretise_for(body, USUAL_REACH / data.lag, engine.degree, comm):
        operators, plan = meshed
    else:
        return None
    ritz = ritz_modes(
        body, operators, plan, comm, engine.options, data.data, data.side, data.lag, walls
    )
    return None if ritz is None else _Lanczos(ritz, engine)


def known_run_supply(engine: Engine, data: Measured) -> Supply | None:
    """Supply a run from a known start, if eigenmodes would be costly. Collective."""
    body, drive = engine.body, data.drive
    if not isinstance(body, Body) or engine.operators.unknowns < LARGE_MESH:
        return None
    if data.readings or drive.source is not None or drive.begins_steady:
        return None
    known = replace(drive, field=data.data).known(len(body.labels))
    if not loads_of(body) and not known.count:
        return None
    from twoslab_fem.engines.fem.fields.krylov import known_run_modes

    ritz = known_run_modes(engine.operators, engine.options, known)
    return Fixed(ritz, cache(partial(ritz.slowest, FIRST_COUNT[body.dimension])))
