"""The priors' errors over the best cut-off's, with edges that lie on no grid."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import twoslab_fem as ts
from benchmarks import FRESH_SEEDS, imperfect
from benchmarks.bodies import PLATE, SLABS
from benchmarks.imperfect import rms


def ramp(x: np.ndarray, at: float, width: float) -> np.ndarray:
    """A step, smeared over one cell of the simulation so that any place is a fair one."""
    return np.clip((x - at) / width + 0.5, 0, 1)


@dataclass(frozen=True)
class Start:
    """A start with edges of any width, what is known of it, and its target."""

    field: Any
    known: dict[str, Any]
    target: float
    plate: bool = False


def _shapes(x: np.ndarray, w: float) -> np.ndarray:
    disc = ramp(-np.hypot(x[0] + 0.43, x[1] - 0.52), -0.27, w)
    return disc + 0.7 * ramp(-abs(x[0] - 0.47), -0.26, w) * ramp(-abs(x[1] - 0.44), -0.22, w)


EDGES, KINKS = {"prior": "edges"}, {"prior": "kinks"}
STARTS = {
    "step": Start(lambda x, w: ramp(-x[0], 1.2345, w), EDGES, 0.2),
    "pulse": Start(lambda x, w: ramp(-abs(x[0] + 2.317), -0.683, w), EDGES, 0.2),
    "stairs": Start(
        lambda x, w: sum(ramp(x[0], at, w) for at in (-3.37, -1.09, 1.23)) / 2, EDGES, 0.2
    ),
    "kink": Start(lambda x, w: np.clip(1 - abs(x[0] + 1.234) / 2.17, 0, 1), KINKS, 0.3),
    "ramp and step": Start(
        lambda x, w: np.maximum(x[0] + 3.71, 0) / 3 * ramp(-x[0], 0.87, w), KINKS, 0.3
    ),
    "hot spots": Start(
        lambda x, w: sum(np.exp(-(((x[0] - at) / 0.15) ** 2)) for at in (-3.43, -1.57, 1.31)),
        {"lower": 0},
        0.55,
    ),
    "disc and rectangle": Start(_shapes, EDGES, 0.35, plate=True),
}
NOISE = 1e-3


def runs(start: Start, seeds: range, **options: Any) -> Iterator[tuple[float, float, float, Any]]:
    """Yield the ratios of rms and of mean absolute error, the time taken, and the result."""
    stack, cells, duration = (PLATE, 48, 0.01) if start.plate else (SLABS, 800, 0.1)

    def smeared(x: np.ndarray) -> np.ndarray:
        return start.field(x, np.diff(np.unique(x[0]))[0])

    points, states = ts.simulate(
        stack, smeared, duration, cells=cells, steps=20 if start.plate else 100
    )
    places = np.random.default_rng(0).uniform(*stack.bounds.T, (8000, stack.dimension))
    truth = start.field(places.T, 1e-12)
    modes = ts.compute_modes(stack, below=10 / duration, engine="analytic")
    inverse, shapes = np.linalg.pinv(modes.sample(points)), modes.sample(places)
    for seed in seeds:
        values = states[-1] + np.random.default_rng(seed).normal(0, NOISE, len(points))
        terms = shapes * (np.exp(modes.eigenvalues * duration) * (inverse @ values))
        misses = np.cumsum(terms, axis=1) - truth[:, None]
        began = time.perf_counter()
        result = ts.backward(stack, (points, values), duration, **start.known, **options)
        seconds, error = time.perf_counter() - began, result.sample(places, 0) - truth
        absolute = np.abs(error).mean() / np.abs(misses).mean(axis=0).min()
        yield rms(error) / rms(misses, 0).min(), absolute, seconds, result


def run(quick: bool) -> None:
    """Print each start's ratios, and then what the prior does on the imperfect suite."""
    logging.disable(logging.WARNING)
    print(
        f"{'over the best cut-off':22}{'median':>8}{'worst':>8}{'target':>8}{'mean abs':>10}"
        f"{'seconds':>9}"
    )
    for name, start in STARTS.items():
        seeds = FRESH_SEEDS[: 1 if quick else 3 if start.plate else 10]
        table = np.array([run[:3] for run in runs(start, seeds)])
        (ratio, absolute, seconds), worst = np.median(table, axis=0), table[:, 0].max()
        print(
            f"{name:22}{ratio:8.2f}{worst:8.2f}{start.target:8}{absolute:10.3f}{seconds:9.2f}",
            flush=True,
        )
    print("prior edges on the imperfect suite, whose starts are smooth: median / worst")
    for name in ["rod"] if quick else ["rod", "logger", "frame"]:
        seeds = FRESH_SEEDS[: 1 if quick or name == "frame" else 5]
        found = [
            s for f in imperfect.faults(name) for s in imperfect.scores(name, f, seeds, **EDGES)
        ]
        best, trivial = np.array([(s.over_best, s.over_trivial) for s in found]).T
        # The first runs have no fault: they show what the prior itself costs a smooth start.
        chased = trivial.reshape(-1, len(seeds))[1:] / trivial[: len(seeds)]
        print(
            f"{name:10} over the best {np.median(best):.2f} / {best.max():.2f}, over the trivial "
            f"answer {np.median(trivial):.2f} / {trivial.max():.2f}, over that with no fault "
            f"{np.median(chased):.2f} / {chased.max():.2f}"
        )
    logging.disable(logging.NOTSET)
