"""Each rule's error over the best cut-off's, on data from a time-stepping solver."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

import twoslab_fem as ts
from benchmarks.bodies import PLATE, SLABS

DURATION = 0.1
NOISES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
RULES = ("auto", "auto, sigma given", "auto, tikhonov", "discrepancy", "gcv", "lcurve", "paper")
Field = Callable[[np.ndarray], np.ndarray]
STATES: dict[tuple[str, str], Field] = {
    ("1D", "smooth"): lambda x: np.exp(-((x[0] + 1) ** 2)),
    ("1D", "narrow"): lambda x: np.exp(-4 * (x[0] + 2.5) ** 2),
    ("1D", "kinked"): lambda x: np.where(x[0] < 0, np.maximum(x[0], -2.5), np.maximum(-x[0], -1.5)),
    ("1D", "step"): lambda x: 1.0 * (x[0] < 0),
    ("2D", "smooth"): lambda x: np.exp(-8 * ((x[0] + 0.2) ** 2 + (x[1] - 0.4) ** 2)),
    ("2D", "kinked"): lambda x: np.abs(x[0] + 0.5) + np.abs(x[1] - 0.25) * (1 + x[0]),
    ("2D", "step"): lambda x: 1.0 * (np.abs(x[0]) < 0.5) * (x[1] < 0.5),
}


def ratios(
    dimension: str, field: Field, seeds: int, names: Sequence[str] = RULES
) -> Iterator[tuple[str, float]]:
    """Yield each rule's ratio, for every noise level and seed."""
    stack, cells = (SLABS, 800) if dimension == "1D" else (PLATE, 48)
    points, states = ts.simulate(stack, field, DURATION, cells=cells, steps=100)
    truth = field(points.T)
    area = np.where(points[:, 0] < 0, *(layer.thickness for layer in stack.layers))
    area /= area.sum()
    modes = ts.compute_modes(stack, below=22 / DURATION, engine="analytic")
    shapes = modes.sample(points)
    inverse, growth = np.linalg.pinv(shapes), np.exp(modes.eigenvalues * DURATION)
    for level, sigma in enumerate(NOISES):
        for seed in range(seeds):
            noise = np.random.default_rng([level, seed]).normal(0, sigma, len(points))
            values = states[-1] + noise
            every_cutoff = np.cumsum(shapes * (growth * (inverse @ values)), axis=1)
            best = np.sqrt(area @ (every_cutoff - truth[:, None]) ** 2).min()
            for name in names:
                result = ts.backward(
                    stack,
                    (points, values),
                    DURATION,
                    rule=name.split(",")[0],
                    sigma=sigma if "sigma" in name else None,
                    filter="tikhonov" if "tikhonov" in name else "sharp",
                    engine="analytic",
                )
                yield name, np.sqrt(area @ (result.sample(points, 0) - truth) ** 2) / best


def run(quick: bool) -> None:
    """Print the median and the worst ratio."""
    seeds = 1 if quick else 20
    logging.disable(logging.WARNING)
    table: dict[str, dict[str, list[float]]] = {name: defaultdict(list) for name in RULES}
    for (dimension, kind), field in STATES.items():
        for name, ratio in ratios(dimension, field, seeds):
            table[name][f"{dimension} {kind}"].append(ratio)
    logging.disable(logging.NOTSET)
    print(
        f"Error over the best cut-off's, median / worst; {len(NOISES)} noise levels, {seeds} seeds"
    )
    print(f"{'rule':18}" + "".join(f"{column:>19}" for column in [*table["auto"], "all"]))
    for name, columns in table.items():
        samples = [*columns.values(), np.concatenate(list(columns.values()))]
        cells = [f"{np.median(sample):.2f} / {np.max(sample):.3g}" for sample in samples]
        print(f"{name:18}" + "".join(f"{cell:>19}" for cell in cells))
