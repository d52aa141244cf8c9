"""The routes by which `backward` can reach the cut-off, and the choice among them.

docs/method.md says what each route is for. They are tried in the order of `ROUTES`. A route may
decline with a reason, before it has solved anything. It may also give way to the next, once it has
seen how many modes the data need.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Bulk
from twoslab_fem.calibration.unknowns import all_unknowns
from twoslab_fem.engines.engine import MOST_COUNT, Engine
from twoslab_fem.engines.slowest import basis_of
from twoslab_fem.jobs.film_choice import film_for
from twoslab_fem.jobs.filmed import FilmInversion
from twoslab_fem.jobs.inversion import Inversion
from twoslab_fem.jobs.modal import ModalInversion
from twoslab_fem.jobs.ritz import lanczos_supply
from twoslab_fem.jobs.supplies import (
    USUAL_REACH,
    Growing,
    Provider,
    engine_of,
    for_run,
    separable_supply,
)
from twoslab_fem.model.wall import refuse_open
from twoslab_fem.observation.film.pixels import Film
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.meters import balanced
from twoslab_fem.observation.noise import NoiseLevel
from twoslab_fem.parallel import together
from twoslab_fem.projection.pipeline import Request, recover
from twoslab_fem.projection.project import Estimator
from twoslab_fem.projection.supply import SPARE_MODES, Fixed, Supply

log = logging.getLogger(__name__)
# Each step of a prior multiplies by every mode, so this many times fewer are affordable with one.
_PRIOR_COST = 4

Solver = Callable[[Provider, Request], Inversion | Request]
"""Returns an inversion; or, to give way, the request as the next route should get it."""


@dataclass(frozen=True)
class Route:
    """A row of the table.

    Attributes:
        name: As in `Reconstruction.route`.
        prepare: Returns the route's solver, or the reason why it cannot serve a request. The body
            may still have unknowns, whereas the solver gets it with their fitted values.
    """

    name: str
    prepare: Callable[[Provider, Request], Solver | str]


def solvers_for(provider: Provider, request: Request) -> list[Solver]:
    """Return the solvers of the routes that can serve a request, in order. Collective."""
    solvers = []
    for route in ROUTES:
        prepared = route.prepare(provider, request)
        if isinstance(prepared, str):
            log.debug("route %s does not apply: %s", route.name, prepared)
        else:
            solvers.append(prepared)
    return solvers


def invert(solvers: Sequence[Solver], provider: Provider, request: Request) -> Inversion:
    """Return the inversion of the first solver that does not give way. Collective."""
    outcome = solvers[0](provider, request)
    if isinstance(outcome, Request):
        return invert(solvers[1:], provider, outcome)
    return outcome


def invert_repeatably(provider: Provider, request: Request) -> ModalInversion:
    """Invert by a route whose modes can serve other data as well. Collective."""
    request = replace(request, is_repeated=True)
    inversion = invert(solvers_for(provider, request), provider, request)
    assert isinstance(inversion, ModalInversion)
    return inversion


def _most_modes(provider: Provider, request: Request) -> int:
    """Return how many of the engine's own modes are affordable."""
    return MOST_COUNT[provider.body.dimension] // (
        _PRIOR_COST if request.estimator.knowledge else 1
    )


def _film(provider: Provider, request: Request) -> Solver | str:
    engine = engine_of(provider)
    if engine is None or request.is_repeated:
        return "it has no modes to share with other data"
    frames = frames_for(engine, request.data, _special_option(request))
    if isinstance(frames, str):
        return frames
    return lambda fitted, request: FilmInversion(*frames, engine_of(fitted) or engine, request)


def frames_for(engine: Engine, data: Measured, option: str | None) -> tuple[Film, Array] | str:
    """Return the frames and the readings' places in them, or why route film does not take them.

    `option` names one that was given, and that the route does not serve. Collective.
    """
    times = np.unique(data.elapsed)
    soonest = times[0] or np.diff(times[:2]).max(initial=0)
    needed = engine.count_up_to(USUAL_REACH / soonest) if soonest else 0
    with together(engine.comm):
        return film_for(engine.body, data, needed > MOST_COUNT[engine.body.dimension], option)


def _special_option(request: Request) -> str | None:
    """Name what was asked for beyond the default rule, if anything."""
    if request.noise.gradient_bound is not None:
        return "a gradient bound"
    if request.estimator != Estimator():
        return "a prior or a bound" if request.estimator.knowledge else "a filter"
    return {"auto": None, None: "a cutoff"}.get(request.rule.name, f"rule {request.rule.name}")


def _separable(provider: Provider, request: Request) -> Solver | str:
    return _why_not_uncapped(provider, request) or partial(_solve_uncapped, separable_supply)


def _lanczos(provider: Provider, request: Request) -> Solver | str:
    if _needs_modes(provider, request):
        return "its Ritz vectors serve only the data that made them"
    if np.ptp(request.data.weights):
        return "the readings differ in their noise"
    return _why_not_uncapped(provider, request) or partial(_solve_uncapped, lanczos_supply)


def _needs_modes(provider: Provider, request: Request) -> bool:
    """Tell whether the modes must also serve other data, a prior, or the variants of a fit."""
    has_unknowns = bool(all_unknowns(provider.body, request.data))
    return request.is_repeated or request.estimator.knowledge is not None or has_unknowns


def _why_not_uncapped(provider: Provider, request: Request) -> str | None:
    """Give any reason against routes separable and lanczos, which have no cap on the modes."""
    data, readings = request.data, request.data.readings
    if not isinstance(provider, Engine) and _needs_modes(provider, request):
        return "modes were given"
    if provider.body.dimension == 1 or not data.lag or not data.is_snapshot:
        return "the data are no snapshot of a plate or a solid"
    if request.rule.name in (None, "paper") or data.drive.source is not None:
        return "a cut-off or a source argument was given"
    if readings and len(readings.values) <= 2 * _most_modes(provider, request):
        return "the readings are too few to need it"
    if readings and (readings.is_flux.any() or readings.time_constants.any()):
        return "these sensors are no plain thermometers"
    return None


def _solve_uncapped(
    supply_for: Callable[[Engine, Measured, int], Supply | None],
    provider: Provider,
    request: Request,
) -> Inversion | Request:
    """Go past the cap on the engine's modes, but give way if the data do not need that."""
    engine, most = engine_of(provider), _most_modes(provider, request)
    if engine is None or request.modes_wanted is not None:
        return request
    engine = for_run(engine, request.data)
    if min(engine.count_up_to(USUAL_REACH / request.data.lag), engine.most_modes) <= most:
        return request
    if (supply := supply_for(engine, request.data, most)) is None:
        return request
    recovery = recover(supply, request)
    posterior = recovery.posterior
    wanted = int(SPARE_MODES * posterior.observed.counts[: posterior.significant].sum())
    if posterior.is_discrepant:
        # Model error is told from signal only well past the cut-off.
        wanted = int(SPARE_MODES * wanted)
    is_affordable = wanted <= min(most, engine.most_modes)
    if is_affordable and engine.name == "fem" and isinstance(provider, Engine):
        return replace(request, modes_wanted=wanted)
    return ModalInversion(recovery, supply)


def _solve_by_modes(provider: Provider, request: Request) -> Inversion:
    """Use the modes that were given, or as many of the engine's as the data need."""
    if isinstance(provider, Engine):
        engine = for_run(provider, request.data)
        supply: Supply = Growing(engine, request.modes_wanted or 0, by_noise=True)
    else:
        refuse_open(provider.body, "modes were given")
        supply = Fixed(basis_of(provider))

    def run(scaled: Measured, noise: NoiseLevel) -> tuple[Inversion, Array | None]:
        restated = replace(request, data=scaled, noise=noise)
        inversion = ModalInversion(recover(supply, restated), supply)
        return inversion, inversion.misfit

    def bulk() -> Bulk:
        return (engine.modes(1) if isinstance(provider, Engine) else provider).bulk

    return balanced(request.data, request.noise, bulk, run)


ROUTES = (
    Route("film", _film),
    Route("separable", _separable),
    Route("lanczos", _lanczos),
    Route("modes", lambda provider, request: _solve_by_modes),
)
