"""Time and peak memory over a tenfold step in size."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import twoslab_fem as ts
from benchmarks.bodies import PLATE
from benchmarks.jobs import launch
from benchmarks.rules import STATES
from twoslab_fem.io.cases.examples import write_example


def scattered(count: int) -> dict[str, float]:
    """Give the command this many noisy readings of the plate, in a CSV file."""
    rng = np.random.default_rng(0)
    points = rng.random((count, 2)) * [2, 1] - [1, 0]
    final = ts.forward(PLATE, STATES["2D", "smooth"], 0.1).sample(points, 0.1)
    with TemporaryDirectory() as folder:
        write_example(Path(folder), "plate")
        table = np.column_stack([points, final + rng.normal(0, 1e-3, count)])
        np.savetxt(Path(folder, "measured.csv"), table, "%.8f", ",", header="x,y,T", comments="")
        return launch("readings", folder)


def run(quick: bool) -> None:
    """Print each pair of runs, and their ratios."""
    work = {
        "2D, 100 modes": (lambda n: launch("modes", n), (8, 25) if quick else (112, 354)),
        "readings": (scattered, (1000, 10_000) if quick else (100_000, 1_000_000)),
    }
    print(f"{'scale':16}{'size':>10}{'seconds':>10}{'GB':>8}{'estimated GB':>14}")
    for name, (job, sizes) in work.items():
        small, large = map(job, sizes)
        for row in (small, large):
            used = row["bytes"] / 1e9
            estimate = f"{row['estimate'] / 1e9:14.2f}" if "estimate" in row else ""
            print(f"{name:16}{row['size']:10}{row['seconds']:10.1f}{used:8.2f}{estimate}")
        size, seconds, memory = (large[key] / small[key] for key in ("size", "seconds", "bytes"))
        print(f"{'  ratio':16}{size:10.1f}{seconds:10.1f}{memory:8.1f}", flush=True)
