"""The paper's three examples under the default rule, which is not told the noise."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

import twoslab_fem as ts
from benchmarks import FRESH_SEEDS
from benchmarks.bodies import SLABS
from benchmarks.imperfect import Field, rms

EPSILONS, DURATION = (1e-2, 1e-4, 1e-6), 0.1
_MODES = 90


def starts(modes: ts.Modes) -> dict[str, Field]:
    """Return each example's start: the first mode that decays, a kinked profile, and a step."""
    return {
        "1": lambda x: modes.sample(x[0])[:, 1] / modes.sample([0.0])[0, 1] / 8,
        "2": lambda x: np.where(x[0] < 0, np.maximum(x[0], -2.5), np.maximum(-x[0], -1.5)),
        "3": lambda x: 1225.146 * (x[0] < 0),
    }


def figures(seeds: Sequence[int]) -> Iterator[tuple[str, float, np.ndarray]]:
    """Yield each example and noise level, with one row of figures for each seed.

    They are the relative errors of rule auto and of the paper's rule, the first over the best
    cut-off's, and T_error over the error.
    """
    modes = ts.compute_modes(SLABS, count=_MODES, engine="analytic")
    growth = np.exp(np.minimum(modes.eigenvalues * DURATION, 50))
    for name, start in starts(modes).items():
        points, states = ts.simulate(SLABS, start, DURATION, cells=1000, steps=400)
        truth, shapes = start(points.T), modes.sample(points)
        for epsilon in EPSILONS:
            rows = []
            for seed in seeds:
                data = points, np.random.default_rng(seed).normal(states[-1], epsilon / 8**0.5)
                auto = ts.backward(SLABS, data, DURATION, engine="analytic")
                paper = ts.backward(modes, data, DURATION, rule="paper", epsilon=epsilon)
                ours, theirs = (rms(result.sample(points, 0) - truth) for result in (auto, paper))
                terms = shapes * np.linalg.lstsq(shapes, data[1], rcond=None)[0] * growth
                best = rms(np.cumsum(terms, axis=1) - truth[:, None], 0).min()
                width = rms(auto.error(points, 0)) / ours
                rows.append([ours / rms(truth), theirs / rms(truth), ours / best, width])
            yield name, epsilon, np.array(rows)


def run(quick: bool) -> None:
    """Print the median of each figure, and the worst over the best cut-off."""
    logging.disable(logging.WARNING)
    for name, epsilon, rows in figures(FRESH_SEEDS[: 1 if quick else 20]):
        ours, theirs, over_best, width = np.median(rows, axis=0)
        print(
            f"Example {name}, ε = {epsilon:g}: error {ours:.2g}, and {theirs:.2g} by the paper's "
            f"rule; over the best cut-off's {over_best:.2f}, {rows[:, 2].max():.2f} at worst; "
            f"T_error over the error {width:.2g}"
        )
    logging.disable(logging.NOTSET)
