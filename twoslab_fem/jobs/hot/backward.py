"""The cut-off projection, iterated: the one loop round the linear pipeline.

Let N(s) be the true run from a start s, L(s) that of the frozen body, and P the pipeline. The start
is a fixed point of s = P(data − d), for the defect d = N(s) − L(s).
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from twoslab_fem.arrays import Array, rms
from twoslab_fem.diagnostics.modal import model_error_of
from twoslab_fem.engines.engine import Engine
from twoslab_fem.errors import Caveat, SolverError
from twoslab_fem.jobs.hot.acceleration import Accelerator
from twoslab_fem.jobs.hot.defect import past_of, run_from
from twoslab_fem.jobs.hot.engine import NonlinearEngine, mesh_warning
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack
from twoslab_fem.observation.measured import Measured
from twoslab_fem.projection.choose import Rule
from twoslab_fem.projection.forward import CHECKED_POINTS
from twoslab_fem.projection.pipeline import Recovery, Request

log = logging.getLogger(__name__)
Pipeline = Callable[[Engine, Request], Recovery]
"""Goes back on a linear body."""
MOST_RUNS = 30
# A cut-off that still changes after so many runs wavers between two, and is held.
_WAVERING = 8
# The body is frozen again if the first run's means differ from the guessed ones by this part.
_REFROZEN = 0.03
# The loop is at rest when a run changes the start by the first part of its error, and the data by
# the second part of theirs.
_START_CHANGE, _DATA_CHANGE = 0.05, 0.2
# The mesh's error may be this part of the noise. Unlike that of the steps it changes sign in every
# cell, so it does not add up in a mode.
_MESH_ERROR = 0.5
# The mesh shows the start to that error over this. Its finest part soon decays.
_START_WEIGHT = 0.01
# A start that takes so many times the first run's steps is wild.
_WILD = 30


class Loop:
    """Goes back on a nonlinear body. Building it runs the whole iteration, and is collective.

    While the defect is in doubt, a bolder rule would amplify that doubt. So rule auto stands in for
    it until the loop first comes to rest.

    Attributes:
        recovery: The pipeline's last result.
        defect: That of the last run.
        stepper: Made that run.
        runs: How many runs were made.
        converged: Whether they came to rest.
        start: The last one found, at a few points.
        first: That of the frozen body.
        step: The root mean square by which the last run changed it.
    """

    def __init__(
        self,
        engine: NonlinearEngine,
        body: Stack | Body,
        request: Request,
        pipeline: Pipeline,
    ) -> None:
        self._engine, self._body, self._pipeline = engine, body, pipeline
        self._request, self._is_guarded = request, request.rule != Rule()
        self._measured = measured = request.data
        self._means = engine.first_means(body, measured)
        self.stepper = engine.stepper(body, self._means, measured)
        self._linear = engine.frozen(body, self._means)
        self._go_back(measured)
        past = past_of(self.recovery.trajectory.forcing)
        self._equation = self.stepper.equation(body, measured.drive, past)
        self._points = self.recovery.trajectory.modes.random_points(CHECKED_POINTS)
        self.first = self.start = self._sampled_start()
        self._accelerator, self._most_steps = Accelerator(), 0
        self.runs, self.step, self.converged = 0, np.inf, False
        while not self.converged and self.runs < MOST_RUNS:
            self._run()
            self.converged = not self._freeze_again() and self._correct()

    def caveats(self) -> Iterator[Caveat]:
        """Warn if the loop has not converged, or its last run is in doubt."""
        if not self.converged:
            yield Caveat(
                "not converged",
                f"the iteration did not converge in {self.runs} forward runs: the last changed the "
                f"start by {self.step:.2g} rms, which T_error leaves out. Lower the cutoff, or go "
                "back less far",
            )
        yield from self.defect.run.caveats()
        yield from self._mesh_warnings

    def _run(self) -> None:
        """Step the true body from the start found, and refine its mesh if that was too coarse."""
        self.runs += 1
        log.info("forward run %d", self.runs, extra={"done": 0.3})
        engine, stepper, recovery = self._engine, self.stepper, self.recovery
        posterior = recovery.posterior
        noise = posterior.sigma / posterior.observed.size**0.5
        try:
            self.defect = run_from(
                stepper,
                self._equation,
                recovery.trajectory,
                engine,
                noise,
                self._most_steps or None,
            )
        except SolverError as error:
            raise _divergence(self.runs, recovery) if self.runs > 1 else error from None
        run = self.defect.run
        self._most_steps = self._most_steps or _WILD * len(run.times)
        allowed = engine.tolerance_for(_MESH_ERROR * posterior.sigma, run.range)
        self._is_refined, mesh_error = stepper.refine(run, allowed, _START_WEIGHT)
        self._mesh_warnings = mesh_warning(mesh_error, allowed)
        if self._is_refined:
            self._equation = stepper.equation(self._body, self._measured.drive, self._equation.past)

    def _freeze_again(self) -> bool:
        """Begin again with the first run's means, if the guessed ones were off. Tell whether."""
        if self.runs > 1:
            return False
        means = self.defect.run.means()
        if all(abs(new / self._means[key] - 1) <= _REFROZEN for key, new in means.items()):
            return False
        self._linear = self._engine.frozen(self._body, means)
        self._go_back(self._measured)
        self.first = self.start = self._sampled_start()
        return True

    def _correct(self) -> bool:
        """Go back from the data less the run's defect. Tell whether the loop has converged."""
        measured, run = self._measured, self.defect.run
        mixed, misfit = self._accelerator.next(self.defect, self.recovery, measured)
        corrected = self.defect.taken_from(measured, mixed)
        if self._is_refined and not measured.readings:
            self._accelerator = Accelerator(None)
        is_users_rule = self._go_back(corrected)
        before, self.start = self.start, self._sampled_start()
        self.step = rms(self.start - before)
        enough = max(_DATA_CHANGE * _error_of_data(self.recovery), run.tolerance * run.range)
        is_still = self.step <= _START_CHANGE * _error_of(self.recovery) and misfit <= enough
        is_at_rest, cutoff = is_still and not self._is_refined, self.recovery.cutoff
        if is_at_rest and not is_users_rule:
            self._is_guarded = False
            self._go_back(corrected)
            self.start = self._sampled_start()
        elif self.runs >= _WAVERING and is_users_rule and not cutoff.regularised:
            self._request = replace(self._request, rule=Rule(None, cutoff.rate))
            self._is_guarded = False
        return is_at_rest and is_users_rule

    def _go_back(self, data: Measured) -> bool:
        """Run the pipeline. Tell whether it was by the user's rule."""
        request = replace(self._request, data=data)
        self.recovery = self._pipeline(self._linear, request)
        if self._is_guarded:
            cautious = self._pipeline(self._linear, replace(request, rule=Rule()))
            if cautious.cutoff.kept < self.recovery.cutoff.kept:
                self.recovery = cautious
                return False
        return True

    def _sampled_start(self) -> Array:
        return self.recovery.trajectory.sample(self._points, 0.0)


def _divergence(runs: int, recovery: Recovery) -> SolverError:
    return SolverError(
        f"the iteration diverged: the start of forward run {runs}, with the cutoff "
        f"{recovery.cutoff.rate:.4g}, is too wild to be stepped. Lower the cutoff, use rule "
        "auto, or go back less far"
    )


def _error_of(recovery: Recovery) -> float:
    return float(recovery.bars.total.mean_square(recovery.posterior.observed.weights) ** 0.5)


def _error_of_data(recovery: Recovery) -> float:
    fault = model_error_of(recovery)
    return max(recovery.posterior.sigma, fault.size if fault else 0.0)
