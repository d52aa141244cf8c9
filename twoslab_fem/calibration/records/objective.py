"""The marginal likelihood of a record, with the start and the histories integrated out."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.special import fdtri

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.calibration.parameters import DIFFERENCE, Parameters
from twoslab_fem.calibration.records.design import Design, Designer
from twoslab_fem.calibration.records.explanations import Explanations, Start
from twoslab_fem.calibration.records.scales import set_scales
from twoslab_fem.calibration.search import Objective, Trial
from twoslab_fem.errors import OutsideError
from twoslab_fem.inference.dense import Dense, Factorisation
from twoslab_fem.inference.learn import first_guess, learn
from twoslab_fem.inference.terms import Model, columns_of

# White noise fails a test of it this often. A search that leaves only that is spared the rest.
_WHITE = 0.01
# With fewer rows to spare, the test would miss a drift as large as the noise.
_LEAST_SPARE = 100


@dataclass(frozen=True, eq=False)
class RecordTrial(Trial):
    """The readings against the body at θ, under white noise.

    Attributes:
        design: The rows of the readings, and what each unknown part causes in them.
        data: Those rows, less the sensors' offsets.
        start: The kind of start that the model allows.
        model: The random terms, with their hyperparameters.
    """

    design: Design
    data: Array
    start: Start
    model: Model

    @cached_property
    def factors(self) -> Factorisation:
        """The factors of the data's covariance."""
        return Factorisation(self.model, len(self.data))

    @cached_property
    def white(self) -> Array:
        return self.factors.whiten(self.data)

    @property
    def half_log_determinant(self) -> float:
        return self.factors.half_log_determinant

    def learnt(self, like: Model | None = None) -> "RecordTrial":
        """Return the trial with its most probable hyperparameters, sought from those of `like`."""
        return replace(self, model=learn(Dense(self.data), list(self.model), like=like).model)


class RecordObjective(Objective[RecordTrial]):
    """Makes the trials of a record. All methods are collective.

    Attributes:
        in_body: Marks the numbers that need a design of their own: all but the sensors' offsets.
    """

    def __init__(self, designer: Designer, parameters: Parameters, sigma: float | None) -> None:
        self.designer, self.parameters = designer, parameters
        self.in_body = np.ones(len(parameters), bool)
        self._offsets = np.zeros((len(designer.rows.unit), len(parameters)))
        for n, rows in enumerate(map(designer.offset_rows, parameters.names)):
            if rows is not None:
                parameters.scales[n] = designer.range / (
                    np.abs(rows / designer.rows.unit).max() or 1
                )
                self.in_body[n], self._offsets[:, n] = False, parameters.scales[n] * rows
        first = designer.design(parameters.values(np.zeros(len(parameters))))
        set_scales(parameters, self.in_body & ~parameters.logarithmic, designer, first)
        self._designs = lru_cache(4 * len(parameters) + 4)(
            lambda theta, is_short: designer.design(
                parameters.values(np.array(theta)), None, is_short
            )
        )
        self.explanations = Explanations(designer, first, sigma)

    def value(self, theta: Array, like: RecordTrial) -> RecordTrial:
        return self.at(theta, like.start, like.model)

    def linearise(self, trial: RecordTrial) -> tuple[Array, Array]:
        slopes, by_determinant = self.slopes(trial)
        return trial.factors.whiten(slopes), by_determinant

    def learn(self, trial: RecordTrial, is_first: bool) -> RecordTrial:
        return self.renewed(trial).learnt(None if is_first else trial.model)

    def design(
        self, theta: Array, start: Start, solve: Callable[[Any], Basis] | None = None
    ) -> Design:
        """Return the design at θ, less any offsets, with the modes of `solve` if that is given.

        An arbitrary start is held by eigenmodes alone. So for that start a thick body is shortened
        to what the sensors can feel. The other starts keep the true body, since they rest on its
        steady state.
        """
        bare = np.where(self.in_body, theta, 0)
        values = self.parameters.values(bare)
        is_shortened = start is Start.ARBITRARY and self.designer.is_thick(values)
        if solve in (None, self.designer.solve):
            return self._designs(tuple(bare), is_shortened)
        return self.designer.design(values, solve, is_shortened)

    def at(
        self,
        theta: Array,
        start: Start,
        like: Model | None = None,
        solve: Callable[[Any], Basis] | None = None,
        near: Design | None = None,
    ) -> RecordTrial:
        """Return the trial at θ, with any hyperparameters of `like`, and modes turned as `near`.

        Its modes come from `solve`, if that is given.
        """
        design = self.design(theta, start, solve)
        terms = self.explanations.terms(design, start, near)
        model = {term: first_guess(term, like) for term in terms}
        data = design.data - self._offsets @ theta
        return RecordTrial(theta, theta / self.parameters.stds, design, data, start, model)

    def with_linear_solved(self, theta: Array, start: Start) -> RecordTrial:
        """Return the trial at θ, but with the best values of the numbers that act linearly."""
        trial, parameters, linear = self.at(theta, start), self.parameters, self.parameters.linear
        if not linear.any():
            return trial
        slopes = trial.factors.whiten(self.slopes(trial, among=linear)[0][:, linear])
        matrix = np.vstack([slopes, np.diag(1 / parameters.stds[linear])])
        theta = theta.copy()
        theta[linear] -= np.linalg.lstsq(matrix, np.r_[trial.white, trial.scores[linear]], None)[0]
        return self.at(np.clip(theta, *parameters.bounds), start)

    def is_white(self, trial: RecordTrial) -> bool:
        """Tell whether what a trial leaves is white noise, by an F-test on each scale of time."""
        left = trial.factors.solve(trial.data)
        for merge in self.designer.coarsenings:
            count, between = merge.shape[0], float(np.square(merge @ left).sum())
            spare, within = len(left) - count, float(left @ left) - between
            if spare < _LEAST_SPARE:
                return False
            if between / count > fdtri(count, spare, 1 - _WHITE) * within / spare:
                return False
        return True

    def renewed(self, trial: RecordTrial) -> RecordTrial:
        """Return a trial with the best modes that can be had for it: itself, if it has those."""
        if not self.designer.solve.renew(trial.design.modes.body):
            return trial
        self._designs.cache_clear()
        return self.at(trial.theta, trial.start, trial.model)

    def slopes(
        self, trial: RecordTrial, central: bool = False, among: Array | bool = True
    ) -> tuple[Array, Array]:
        """Return the derivatives by θ of the misfit at fixed coefficients, and of ½ ln |K|.

        They are forward differences, unless they are `central`, for the parameters `among` these.
        """
        rows, columns = len(trial.data), trial.factors.all_columns
        gain = trial.factors.solve(columns)
        coefficients = trial.factors.whiten(columns).T @ trial.white
        slopes, by_determinant = -self._offsets, np.zeros(len(trial.theta))

        def moved(change: Array) -> RecordTrial:
            """Stay put if the step takes a sensor out of the body."""
            try:
                return self.at(trial.theta + change, trial.start, trial.model, near=trial.design)
            except OutsideError:
                return trial

        for n in np.flatnonzero(self.in_body & among):
            step = (10 * DIFFERENCE if central else DIFFERENCE) * np.eye(len(trial.theta))[n]
            high = moved(step)
            low = moved(-step) if central or high is trial else trial
            width = high.theta[n] - low.theta[n] or np.inf
            change = (columns_of(high.model, rows) - columns_of(low.model, rows)) / width
            slopes[:, n] = (high.data - low.data) / width - change @ coefficients
            by_determinant[n] = np.vdot(gain, change)
        return slopes, by_determinant

    def possible(self, theta: Array, centre: Array) -> Array:
        """Return θ; or if a sensor is then outside the body, the opposite step from `centre`."""
        is_position = np.array([kind == "position" for kind in self.parameters.kinds], bool)
        for candidate in (theta, 2 * centre - theta) if is_position.any() else ():
            with suppress(OutsideError):
                return self.at(candidate, Start.SETTLED).theta
        return np.where(is_position, centre, theta)
