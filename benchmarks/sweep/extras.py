"""What some draws have besides: a start of a few modes, or readings that are dead or spiked."""

from dataclasses import replace

import numpy as np

import twoslab_fem as ts
from benchmarks.imperfect import rms
from benchmarks.sweep.problems import REACH, Problem
from benchmarks.waves import STANDING

FIRST_SEED = 100
"""The draws before this one have neither."""
SPOILT = "spoilt readings"
_CHANCE, _SPOILT_PART = 0.1, 0.01
# No snapshot of the sweep has fewer readings.
_FEWEST_READINGS = 16


def with_extras(problem: Problem) -> Problem:
    """Give a tenth of the draws that can have them waves, and another tenth spoilt readings."""
    rng = np.random.default_rng([problem.seed, 4])
    kind = int(rng.random() / _CHANCE) if problem.seed >= FIRST_SEED else None
    if kind == 0 and problem.separates and problem.route == "modes":
        return _with_waves(problem, rng)
    if kind == 1 and problem.data != "field":
        return replace(problem, traits=problem.traits | {SPOILT})
    return problem


def _with_waves(problem: Problem, rng: np.random.Generator) -> Problem:
    """Put one to three modes in place of the spots. Each is read far above the noise."""
    modes = ts.compute_modes(problem.stack, below=REACH / problem.lag, engine="analytic")
    size, rates = problem.spots[:, 0].max() / 2, modes.eigenvalues
    standing = size * np.exp(-rates * problem.lag) * _FEWEST_READINGS**0.5 / problem.sigma
    able = np.flatnonzero((rates > 0) & (standing > STANDING))
    chosen = rng.permutation(able)[: rng.integers(1, 4)]
    sizes = size * rng.choice([-1, 1], len(chosen)) * rng.uniform(1, 2, len(chosen))
    anywhere = rng.uniform(*problem.stack.bounds.T, (500, problem.stack.dimension))
    amounts = sizes / rms(modes.sample(anywhere)[:, chosen], 0)

    def waves(points: np.ndarray) -> np.ndarray:
        return modes.sample(points)[:, chosen] @ amounts

    return replace(problem, waves=waves, traits=problem.traits | {"waves"})


def spoilt(readings: ts.Readings, sigma: float, seed: int) -> ts.Readings:
    """Make one reading in a hundred −999, or spike it by 10 to 1,000 times the noise."""
    rng, values = np.random.default_rng([seed, 44]), readings.values.copy()
    rows = rng.choice(len(values), max(round(_SPOILT_PART * len(values)), 1), replace=False)
    spikes = sigma * rng.choice([-1, 1], len(rows)) * 10 ** rng.uniform(1, 3, len(rows))
    values[rows] = np.where(rng.random(len(rows)) < 0.3, -999, values[rows] + spikes)
    return replace(readings, values=values)
