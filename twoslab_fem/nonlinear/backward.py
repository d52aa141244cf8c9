"""The cut-off projection, iterated: the one loop round the linear pipeline.

Let N(s) be the true run from a start s, L(s) that of the frozen body, and P the pipeline. The start
is a fixed point of s = P(data − d), for the defect d = N(s) − L(s).
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.engines import Engine
from twoslab_fem.errors import SolverError
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack
from twoslab_fem.nonlinear.defect import Defect, past_of, run_from
from twoslab_fem.nonlinear.engine import NonlinearEngine, mesh_warning
from twoslab_fem.projection.choose import Rule
from twoslab_fem.projection.measured import Measured
from twoslab_fem.projection.pipeline import Recovery

if TYPE_CHECKING:
    from twoslab_fem.fem.transient.stepper import Stepper

log = logging.getLogger(__name__)
Pipeline = Callable[[Engine, Measured, Rule], tuple[Recovery, Measured]]
"""Goes back on a linear body. It returns the data too, with any flux meters scaled."""
MOST_RUNS = 30
# A cut-off that still changes after so many runs wavers between two, and is held.
_WAVERING = 12
# The body is frozen again if the first run's means differ from the guessed ones by this part.
_REFROZEN = 0.03
# The loop is at rest when a run changes the start by the first part of its error, and the data by
# the second part of theirs.
_START_CHANGE, _DATA_CHANGE = 0.05, 0.2
# Anderson's method mixes so many iterates. Older ones were linearised too far away.
_MEMORY = 4
# At so many points two starts are compared.
_POINTS = 400
# The mesh's error may be this part of the noise. Unlike that of the steps it changes sign in every
# cell, so it does not add up in a mode.
_MESH_ERROR = 0.5
# The mesh shows the start to that error over this. Its finest part soon decays.
_START_WEIGHT = 0.01
# A start that takes so many times the first run's steps is wild.
_WILD = 30


@dataclass(frozen=True, eq=False)
class Iterated:
    """Where the loop ended.

    Attributes:
        found: The pipeline's last result.
        scaled: The data that it was given.
        defect: That of the last run.
        stepper: Made it.
        runs: How many were made.
        change: The root mean square by which they changed the frozen body's start.
    """

    found: Recovery
    scaled: Measured
    defect: Defect
    stepper: "Stepper"
    runs: int
    change: float
    converged: bool
    warnings: tuple[str, ...]


class Anderson:
    """Anderson's acceleration of a fixed point x = g(x), from x = 0."""

    def __init__(self) -> None:
        self._images: list[Array] = []
        self._residuals: list[Array] = []
        self._last: Array | float = 0.0

    def next(self, image: Array) -> tuple[Array, float]:
        """Take g of the last x. Return the next x, and the root mean square of g(x) − x."""
        self._images = [*self._images, image][-_MEMORY:]
        self._residuals = [*self._residuals, residual := image - self._last][-_MEMORY:]
        weights = np.linalg.lstsq(np.diff(self._residuals, axis=0).T, residual, rcond=1e-8)[0]
        self._last = mixed = image - weights @ np.diff(self._images, axis=0)
        return mixed, _rms(residual)


def iterate(
    engine: NonlinearEngine, body: Stack | Body, measured: Measured, rule: Rule, pipeline: Pipeline
) -> Iterated:
    """Go back on a nonlinear body. Collective.

    While the defect is in doubt, a bolder rule would amplify that doubt. So rule auto stands in for
    it until the loop first comes to rest.
    """
    means = engine.first_means(body, measured)
    stepper, linear = engine.stepper(body, means, measured), engine.frozen(body, means)
    is_guarded, mixer, most_steps = rule != Rule(), Anderson(), None

    def go_back(data: Measured) -> tuple[Recovery, Measured, bool]:
        """Return whether it was by the user's rule, too."""
        own = pipeline(linear, data, rule)
        safe = pipeline(linear, data, Rule()) if is_guarded else own
        is_own = own[0].survey.cutoff.kept <= safe[0].survey.cutoff.kept
        return *(own if is_own else safe), is_own

    found, scaled, _ = go_back(measured)
    equation = stepper.equation(body, measured.drive, past_of(found.trajectory.forcing))
    points = found.trajectory.modes.random_points(_POINTS)
    first = start = _start_at(found, points)
    for runs in range(1, MOST_RUNS + 1):
        log.info("forward run %d", runs, extra={"done": 0.3})
        errors = found.survey.errors
        noise = errors.sigma / errors.observed.size**0.5
        try:
            defect = run_from(stepper, equation, found.trajectory, engine, noise, most_steps)
        except SolverError as error:
            raise _divergence(runs, found) if runs > 1 else error from None
        run, most_steps = defect.run, most_steps or _WILD * len(defect.run.times)
        allowed = engine.tolerance_for(_MESH_ERROR * errors.sigma, run.range)
        is_refined, mesh_error = stepper.refine(run, allowed, _START_WEIGHT)
        if is_refined:
            equation = stepper.equation(body, measured.drive, equation.past)
        if runs == 1 and any(abs(new / means[k] - 1) > _REFROZEN for k, new in run.means().items()):
            linear = engine.frozen(body, run.means())
            found, scaled, _ = go_back(measured)
            first = start = _start_at(found, points)
            continue
        mixed, misfit = mixer.next(defect.in_data(measured))
        corrected = defect.taken_from(measured, mixed)
        if is_refined and not measured.readings:
            mixer = Anderson()
        found, scaled, is_own = go_back(corrected)
        before, start = start, _start_at(found, points)
        step, spread = _rms(start - before), _error_of(found)
        enough = max(_DATA_CHANGE * _error_of_data(found), run.tolerance * run.range)
        converged = step <= _START_CHANGE * spread and misfit <= enough and not is_refined
        if converged and is_own:
            break
        if converged:
            is_guarded, converged = False, False
            found, scaled, _ = go_back(corrected)
            start = _start_at(found, points)
        elif runs >= _WAVERING and is_own and not found.survey.cutoff.regularised:
            rule, is_guarded = Rule(None, found.survey.cutoff.rate), False
    said = [*run.warnings(), *mesh_warning(mesh_error, allowed)]
    if not converged:
        said.insert(
            0,
            f"the iteration did not converge in {runs} forward runs: the last changed the start by "
            f"{step:.2g} rms, which T_error leaves out. Lower the cutoff, or go back less far",
        )
    return Iterated(found, scaled, defect, stepper, runs, _rms(start - first), converged, (*said,))


def _divergence(runs: int, found: Recovery) -> SolverError:
    return SolverError(
        f"the iteration diverged: the start of forward run {runs}, with the cutoff "
        f"{found.survey.cutoff.rate:.4g}, is too wild to be stepped. Lower the cutoff, use rule "
        "auto, or go back less far"
    )


def _start_at(found: Recovery, points: Array) -> Array:
    trajectory = found.trajectory
    return trajectory.values(trajectory.modes.probe(points, None), points, 0.0)


def _error_of(found: Recovery) -> float:
    return float(found.verdict.bars.whole.mean_square(found.survey.errors.observed.weights) ** 0.5)


def _error_of_data(found: Recovery) -> float:
    fault = found.verdict.model_error
    return max(found.survey.errors.sigma, fault.size if fault else 0.0)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
