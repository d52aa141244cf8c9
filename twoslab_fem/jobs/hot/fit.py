"""A fit on a nonlinear body: Gauss–Newton steps, each of which is a linear calibration."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import TrialModes
from twoslab_fem.basis.accuracy import TOLERATED
from twoslab_fem.calibration.findings import Findings
from twoslab_fem.calibration.parameters import DIFFERENCE, Parameters
from twoslab_fem.calibration.records.estimate import conclude, history_of, sought, start_of
from twoslab_fem.calibration.records.explanations import Start
from twoslab_fem.calibration.records.objective import RecordObjective
from twoslab_fem.calibration.records.scales import set_scales
from twoslab_fem.calibration.records.uncertainty import Optimum
from twoslab_fem.calibration.records.valleys import RIVAL, search_near
from twoslab_fem.calibration.unknowns import filled_run, with_followers
from twoslab_fem.errors import InputError, SolverError
from twoslab_fem.jobs.hot.engine import NonlinearEngine, mesh_warning
from twoslab_fem.jobs.hot.linearised import Iterate, Linearised
from twoslab_fem.loads.possible import require_run_above_zero
from twoslab_fem.model.sides import OWN_CELL
from twoslab_fem.observation.measured import Measured

if TYPE_CHECKING:
    from twoslab_fem.engines.fem.transient.run import Run

log = logging.getLogger(__name__)
MOST_STEPS, _MOST_HALVINGS = 25, 5
# No number moves further in one step: a factor of e, or the readings' range.
_TRUSTED = 1.0
# A run's own error may be this part of the noise.
_RUN_ERROR = 0.03
# The fit is at rest when the linear model predicts a step's readings to this many deviations in
# all, or to this part of the misfit, and the step is no more than a few times that.
_AT_REST, _OF_MISFIT, _LAST_STEP = 0.5, 0.03, 3
# A step may leave this part more misfit than was predicted.
_SLACK = 0.01


@dataclass(frozen=True, eq=False)
class _Tried:
    """An iterate's run, its readings, and the rows of their misfit."""

    iterate: Iterate
    run: "Run"
    model: Array
    misfit: Array

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.misfit))


@dataclass(frozen=True, eq=False)
class _Proposal:
    """The linear problem's estimate under one kind of start, and the misfit that it predicts."""

    optimum: Optimum
    iterate: Iterate
    misfit: Array

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.misfit))

    @property
    def noise(self) -> float:
        return self.optimum.trial.factors.noise


def estimate_nonlinear(
    engine: NonlinearEngine, measured: Measured, sigma: float | None, solve: TrialModes
) -> Findings:
    """Fit the unknowns, from readings whose noise is at least `sigma`. Collective.

    `solve` gives the modes of a frozen body.
    """
    parameters, histories = sought(engine.body, measured)
    guesses = parameters.values(np.zeros(len(parameters)))
    guessed = filled_run(engine.body, measured, guesses)[0]
    stepper = engine.stepper(guessed, engine.first_means(guessed, measured), measured)
    designer = Linearised(engine.body, measured, histories, solve, stepper)
    tried = _try(designer, _first_iterate(engine, designer, guesses), TOLERATED)
    for count in range(1, MOST_STEPS + 1):
        log.info("fitting: step %d", count)
        objective, before = _linearise(designer, parameters, tried, sigma), tried
        theta = parameters.theta(tried.iterate.numbers)
        optima = search_near(objective, theta, _TRUSTED, Start.DESIGNED, Start.ARBITRARY)
        tolerance = engine.tolerance_for(_RUN_ERROR * optima[0].trial.factors.noise, designer.range)
        proposals = _proposals(designer, objective, theta, optima)
        taken, tried = _step(designer, parameters, tried, proposals, tolerance)
        is_refined, mesh_error = stepper.refine(tried.run, tolerance)
        converged = not is_refined and _is_at_rest(before, taken, tried)
        if is_refined:
            tried = _on_finer_mesh(designer, tried)
        elif converged or tried is before:
            break
    optima = [taken.optimum, *(other for other in optima if other is not taken.optimum)]
    taken.optimum.converged &= converged
    findings = conclude(objective, optima, [], designer.solve)
    if findings.is_established and measured.drive.initial:
        equation, temperature = tried.run.equation, partial(tried.run.sample, side=None)
        require_run_above_zero(equation.body, equation.drive, temperature)
    findings = findings.warning_of(*tried.run.caveats(), *mesh_warning(mesh_error, tolerance))
    return replace(findings, model=tried.model)


def _is_at_rest(before: _Tried, taken: _Proposal, after: _Tried) -> bool:
    step = np.linalg.norm(taken.misfit - before.misfit)
    surprise = np.linalg.norm(taken.misfit - after.misfit)
    enough = max(_AT_REST * taken.noise, _OF_MISFIT * after.size)
    is_small = surprise <= enough and step <= _LAST_STEP * enough
    return bool(is_small) and after.iterate is taken.iterate


def _first_iterate(
    engine: NonlinearEngine, designer: Linearised, guesses: dict[str, float]
) -> Iterate:
    """Begin with no flux, and with all else at the earliest readings' temperature."""
    measured = designer.measured
    level = float(np.mean(engine.temperatures_in(measured, earliest=True)))
    histories = {
        name: np.full(len(designer.knots.times), 0.0 if name.endswith("flux") else level)
        for name in designer.histories
    }
    iterate = Iterate(guesses, histories, None)
    if measured.drive.initial:
        return iterate
    return replace(iterate, start=np.full(designer.equation(iterate).operators.halo.size, level))


def _try(designer: Linearised, iterate: Iterate, tolerance: float) -> _Tried:
    run = designer.run(iterate, tolerance)
    model = designer.read(run, iterate.numbers)
    return _Tried(iterate, run, model, designer.misfit(model, iterate.numbers))


def _linearise(
    designer: Linearised, parameters: Parameters, tried: _Tried, sigma: float | None
) -> RecordObjective:
    """Return the trials of the problem that is linear about an iterate."""
    designer.linearise(tried.iterate, tried.run, tried.model)
    in_body = np.array([designer.offset_rows(name) is None for name in parameters.names], bool)
    # With no slopes yet, this gives each signed number its usual size.
    set_scales(
        parameters,
        in_body & ~parameters.logarithmic,
        designer,
        designer.design(tried.iterate.numbers),
    )
    designer.slopes = dict(_slopes(designer, parameters, tried, in_body))
    return RecordObjective(designer, parameters, sigma)


def _slopes(
    designer: Linearised, parameters: Parameters, tried: _Tried, among: Array
) -> Iterator[tuple[str, tuple[Array, bool]]]:
    """Yield the readings' derivatives by forward differences, or backward ones at a limit.

    The runs share their time steps, so that they differ smoothly.
    """
    old, drive = tried.iterate.numbers, designer.measured.drive
    for number in np.flatnonzero(among):
        name, is_logarithmic = parameters.names[number], bool(parameters.logarithmic[number])
        moves_body = any(
            not moved.startswith("sensor.")
            for moved in with_followers(designer.body, drive, {name: 0})
        )
        size = DIFFERENCE * (1 if is_logarithmic else parameters.scales[number])
        for step in (size, -size):
            new = old | {name: old[name] * np.exp(step) if is_logarithmic else old[name] + step}
            run = tried.run
            try:
                if moves_body:
                    run = designer.run(replace(tried.iterate, numbers=new), run.tolerance, run)
                yield name, ((designer.read(run, new) - tried.model) / step, is_logarithmic)
                break
            except InputError:
                if step < 0:
                    raise


def _proposals(
    designer: Linearised, objective: RecordObjective, theta: Array, optima: list[Optimum]
) -> Iterator[_Proposal]:
    """Yield the proposal of each optimum, and last one for a start that had merely settled."""

    def proposal(optimum: Optimum) -> _Proposal:
        trial = optimum.trial
        histories = {
            name: designer.knots.cosines @ (history_of(trial, name).gain @ trial.data)
            for name in designer.histories
        }
        start = designer.start_with(start_of(trial))
        iterate = Iterate(objective.parameters.values(trial.theta), histories, start)
        return _Proposal(optimum, iterate, trial.factors.noise**2 * trial.factors.solve(trial.data))

    yield from map(proposal, optima)
    if designer.measured.drive.initial is None:
        yield from map(proposal, search_near(objective, theta, _TRUSTED, Start.SETTLED))


def _step(
    designer: Linearised,
    parameters: Parameters,
    tried: _Tried,
    proposals: Iterator[_Proposal],
    tolerance: float,
) -> tuple[_Proposal, _Tried]:
    """Take the first proposal that a true run bears out. Else go part of the way, or stay.

    The linear problem may explain model error by a start far beyond its own validity. So a plainer
    start stands in for the likeliest, if it gains half of what that promised, or fits as well.
    """
    likeliest = next(proposals)
    goal = max((tried.size + likeliest.size) / 2, RIVAL * likeliest.size)
    ends = [(likeliest, tried)]
    for proposal in chain([likeliest], proposals):
        if (new := _attempt(designer, proposal.iterate, tolerance)) is None:
            continue
        is_no_worse = new.size <= max(tried.size, (1 + _SLACK) * proposal.size)
        if is_no_worse and new.size <= goal:
            return proposal, new
        ends.append((proposal, new))
    for part in 0.5 ** np.arange(1, _MOST_HALVINGS + 1):
        between = tried.iterate.towards(likeliest.iterate, part, parameters.logarithmic)
        if (new := _attempt(designer, between, tolerance)) and new.size < tried.size:
            ends.append((likeliest, new))
            break
    return min(ends, key=lambda end: end[1].size)


def _attempt(designer: Linearised, iterate: Iterate, tolerance: float) -> _Tried | None:
    """Return None for an iterate that cannot be, or cannot be stepped."""
    try:
        return _try(designer, iterate, tolerance)
    except (SolverError, InputError):
        return None


def _on_finer_mesh(designer: Linearised, tried: _Tried) -> _Tried:
    iterate = tried.iterate
    if iterate.start is not None:
        nodes = designer.equation(iterate).nodes
        iterate = replace(iterate, start=nodes.vectors(tried.run.sample(nodes.points, 0, OWN_CELL)))
    return _try(designer, iterate, tried.run.tolerance)
