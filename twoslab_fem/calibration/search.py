"""The search for the numbers, with the start and the histories projected out."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from scipy.linalg import block_diag

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.calibration.design import Design, Designer
from twoslab_fem.calibration.linear import Sizes, Solution, learn
from twoslab_fem.calibration.numbers import Numbers
from twoslab_fem.errors import SolverError

log = logging.getLogger(__name__)
WIDE = 30.0
"""The deviation, in θ or in ranges of the data, that stands for knowing nothing."""
# The least noise, as a part of the data's range: about what truncating the modes leaves.
_LEAST_NOISE = 1e-6
# The first search trusts the data to this part of their range, and so sees no narrow valley.
_FIRST_NOISE = 0.02
# It is run from a plain start and from an arbitrary one. These are their sizes, in ranges.
_FIRST_SIZES = (1e-3, 1.0)
# Steps in θ that are tried before the search, since a guess may be ten times off.
_LEAPS = np.log([0.1, 0.32, 3.2, 10])
# A step for derivatives that is far above the eigenvalues' error of 1e-8.
_STEP = 1e-4
# A residual this many times the noise between rows is the model's, unless it is this part of the
# range.
_POOR, _EXACT = 3, 1e-4
# Further searches after a poor fit: from the guesses, and from random places within a leap of them.
_RESTARTS = 5
_MOST_ROUNDS, _MOST_TRIALS = 12, 40
# The search has converged when a round changes the squared misfit by less than this many variances.
_SETTLED = 0.1


@dataclass(frozen=True, eq=False)
class Found:
    """Where a search ended."""

    theta: Array
    design: Design
    sizes: Sizes
    solution: Solution
    converged: bool


class Search:
    """All methods are collective."""

    def __init__(self, designer: Designer, numbers: Numbers) -> None:
        self.designer, self.numbers = designer, numbers
        self._in_body = np.array([not name.startswith("sensor.") for name in numbers.names], bool)
        values = designer.measured.data.values
        self.range = max(float(np.ptp(values)), 1e-9 * float(np.abs(values).max()), 1e-100)
        numbers.scales[~self._in_body] = self.range
        names = [name for name, own in zip(numbers.names, self._in_body, strict=True) if not own]
        rows = len(designer.rows.mass)
        self._offsets = self.range * np.reshape([designer.offsets(n) for n in names], (-1, rows)).T
        self._last: tuple[Array, Design] | None = None

    def run(self) -> Found:
        """Search from the guesses."""
        theta = np.zeros(len(self.numbers))
        self._set_scales(theta)
        found = self._from(
            self._leap(theta, self._first_sizes(self.design(theta), _FIRST_SIZES[0]))
        )
        # One number may make up for another's error, and lead into a false valley.
        others = np.random.default_rng(0).uniform(-1, 1, (_RESTARTS, len(theta))) * _LEAPS[-1]
        others[0], positive = 0, self.numbers.logarithmic
        for other in others if positive.any() and self._in_body.sum() > 1 else ():
            if not self.is_poor(found):
                break
            trial = self._from(np.clip(other * positive, *self.numbers.bounds))
            found = max(found, trial, key=lambda end: end.solution.evidence)
        return found

    def is_poor(self, found: Found) -> bool:
        """Tell whether the residual is far above the differences between successive rows."""
        rows = self.designer.rows
        misfit = found.solution.residual[: len(rows.mass)]
        steps = np.concatenate([np.diff(misfit[run]) for run in rows.runs])
        exact = found.sizes.sigma < _EXACT * self.range
        return bool(
            len(steps) and not exact and np.mean(misfit**2) > _POOR**2 * np.mean(steps**2) / 2
        )

    def _from(self, theta: Array) -> Found:
        tried = []
        for size in _FIRST_SIZES if self.numbers.logarithmic.any() else _FIRST_SIZES[1:]:
            tried.append(self._descend(theta, self._first_sizes(self.design(theta), size), 2))
            theta = tried[-1].theta
        best = max(tried, key=lambda found: found.solution.evidence)
        return best if best.converged else self._descend(best.theta, best.sizes, _MOST_ROUNDS)

    def finish(self, found: Found, solve: Callable[[Any], Basis]) -> Found:
        """Solve the linear problem once more, with modes from `solve`. The numbers stay."""
        searched, self.designer.solve, self._last = self.designer.solve, solve, None
        design = self.design(found.theta)
        solution = Solution(design, self.data(found.theta, design), found.sizes)
        self.designer.solve, self._last = searched, None
        return replace(found, design=design, solution=solution)

    def design(self, theta: Array, like: Design | None = None) -> Design:
        """Return the design for θ. Offsets are no part of it."""
        own = theta[self._in_body]
        if like is None and self._last is not None and np.array_equal(self._last[0], own):
            return self._last[1]
        values = self.numbers.values(theta)
        design = self.designer.design({n: v for n, v in values.items() if n[:7] != "sensor."}, like)
        if like is None:
            self._last = (own, design)
        return design

    def data(self, theta: Array, design: Design) -> Array:
        """Return the design's data, less the offsets."""
        return design.data - self._offsets @ theta[~self._in_body]

    def slopes(self, theta: Array, unknowns: Array, central: bool = False) -> Array:
        """Return the change of the rows' misfit with each entry of θ, at fixed linear unknowns."""
        design = self.design(theta)
        slopes = np.empty((len(design.data), len(theta)))
        slopes[:, ~self._in_body] = -self._offsets
        for n in np.flatnonzero(self._in_body):
            step = (10 * _STEP if central else _STEP) * np.eye(len(theta))[n]
            ends = [
                self.design(theta + step, design),
                self.design(theta - step, design) if central else design,
            ]
            high, low = (end.data - end.matrix @ unknowns for end in ends)
            slopes[:, n] = (high - low) / (step[n] * (1 + central))
        return slopes

    def _set_scales(self, theta: Array) -> None:
        """Scale each signed number so that one unit of it moves the readings by their range."""
        scales, design = self.numbers.scales, self.design(theta)
        bulk, duration = design.modes.bulk, self.designer.measured.drive.duration
        # The source that warms the body by the range. A trial of this size shows in any units.
        source = self.range * bulk.most_capacity / duration
        trials = {"source": source, "flux": source * np.ptp(bulk.bounds, axis=1).min()}
        for n in np.flatnonzero(self._in_body & ~self.numbers.logarithmic):
            kind = self.numbers.names[n].rpartition(".")[2]
            if kind not in trials:
                scales[n] = max(scales[n], self.range)
                continue
            scales[n] = max(abs(self.numbers.guesses[n]), trials[kind])
            change = self.design(theta + np.eye(len(theta))[n], design).data - design.data
            size = np.abs(change / self.designer.rows.mass**0.5).max()
            if size > _LEAST_NOISE * self.range:
                scales[n] *= self.range / size
        self._last = None

    def _first_sizes(self, design: Design, size: float) -> Sizes:
        designer, parts = self.designer, len(design.shapes)
        free, kinds = designer.starts.variances(design.modes, design.forcing, parts)
        level = max(np.abs(design.data / designer.rows.mass**0.5).max(), self.range)
        fixed, amounts = [free * (WIDE * level) ** 2], [(size * self.range) ** 2] * len(kinds)
        knots = designer.knots
        for columns in (
            np.split(design.matrix[:, parts:], len(designer.histories), 1) if knots else ()
        ):
            assert knots is not None
            unit = self.range / (
                np.abs(columns[:, :4] / designer.rows.mass[:, None] ** 0.5).max() + 1e-100
            )
            fixed.append(knots.variances[0] * (WIDE * unit * level / self.range) ** 2)
            kinds, amounts = block_diag(kinds, knots.variances[1:]), [*amounts, unit**2, unit**2]
        sigma, least = _FIRST_NOISE * self.range, _LEAST_NOISE * self.range
        return Sizes(np.concatenate(fixed), kinds, np.array(amounts), sigma, least)

    def _solve(self, theta: Array, sizes: Sizes) -> Solution:
        design = self.design(theta)
        return Solution(design, self.data(theta, design), sizes)

    def _leap(self, theta: Array, sizes: Sizes) -> Array:
        """Move each positive number in turn to the best of a few far values."""
        best, (low, high) = self._solve(theta, sizes).evidence, self.numbers.bounds
        for n in np.flatnonzero(self.numbers.logarithmic):
            centre = theta
            for leap in _LEAPS[(low[n] < _LEAPS) & (high[n] > _LEAPS)]:
                trial = centre + leap * np.eye(len(theta))[n]
                if (evidence := self._solve(trial, sizes).evidence) > best + 1:
                    best, theta = evidence, trial
        return theta

    def _descend(self, theta: Array, sizes: Sizes, rounds: int) -> Found:
        """Alternate between the numbers, and the sizes of the start's parts and of the noise."""
        converged = not len(theta)
        for number in range(rounds if len(theta) else 1):
            if len(theta):
                theta, gain, finished = self._minimise(theta, sizes)
                converged = finished and number > 0 and gain < _SETTLED
            design = self.design(theta)
            if number == 0:
                sizes = replace(
                    sizes, amounts=np.maximum(sizes.amounts, 1e-6 * sizes.amounts.max())
                )
            sizes, solution = learn(design, self.data(theta, design), sizes)
            if converged:
                break
        return Found(theta, design, sizes, solution, bool(converged))

    def _minimise(self, theta: Array, sizes: Sizes) -> tuple[Array, float, bool]:
        solved: dict[bytes, Solution] = {}

        def residual(at: Array) -> Array:
            try:
                solution = self._solve(at, sizes)
            except SolverError:
                if not solved:
                    raise
                return np.full(len(next(iter(solved.values())).residual) + len(at), np.inf)
            solved.clear()
            solved[at.tobytes()] = solution
            rms = sizes.sigma * np.sqrt(np.mean(solution.residual[: len(solution.scaled)] ** 2))
            log.info("fitting: misfit %.4g at %s", rms, self._shown(at))
            return np.r_[solution.residual, at / WIDE]

        def jacobian(at: Array) -> Array:
            solution = solved.get(at.tobytes()) or self._solve(at, sizes)
            slopes = self.slopes(at, solution.unknowns * sizes.deviations) / sizes.sigma
            left = solution.leave(np.pad(slopes, ((0, len(solution.unknowns)), (0, 0))))
            return np.vstack([left, np.eye(len(at)) / WIDE])

        before = np.sum(residual(theta) ** 2)
        rows = len(self.designer.rows.mass)
        # The optimiser's first step is as long as its start is far from zero, so it starts at one.
        shift = theta - 1 / np.sqrt(len(theta))
        found = scipy.optimize.least_squares(
            lambda x: residual(x + shift),
            theta - shift,
            lambda x: jacobian(x + shift),
            bounds=self.numbers.bounds - shift,
            method="dogbox",
            ftol=_SETTLED / 10 / max(min(before, rows), 1),
            xtol=1e-9,
            max_nfev=_MOST_TRIALS,
        )
        return found.x + shift, before - 2 * found.cost, found.status > 0

    def _shown(self, theta: Array) -> str:
        return ", ".join(f"{value:.4g}" for value in self.numbers.values(theta).values())
