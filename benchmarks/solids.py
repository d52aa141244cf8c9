"""Large unstructured meshes in 3D: the iterative solver beside the direct one and a script."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.bodies import PLATE
from benchmarks.jobs import launch, write_plate

# Cell sizes that give about 100,000, 200,000 and a million unknowns; and those of a quick run.
_SIZES, _QUICK_SIZES = (0.052, 0.0402, 0.0231), (0.3, 0.2, 0.15)
# A group's runs take turns, and the medians are printed. Short runs are the least steady.
_ROUNDS = {"solvers": 3, "ranks": 7, "size": 3}


def run(quick: bool) -> None:
    """Print each run, and its time and memory over those of the first in its group."""
    count, block = 4 if quick else 100, replace(PLATE, height=1)
    print(f"{'solids':28}{'unknowns':>9}{'seconds':>9}{'ratio':>7}{'GB':>7}{'ratio':>7}")
    with TemporaryDirectory() as folder:
        small, middle, large = (
            write_plate(Path(folder, f"{size}.msh"), block, size)
            for size in (_QUICK_SIZES if quick else _SIZES)
        )
        tiny = write_plate(Path(folder, "tiny.msh"), block, 0.4)
        for work in ("backward", "iterative"):  # These compile the forms and the kernel.
            launch("solid", tiny, work, 2)
        groups = {
            "solvers": [(middle, work, 1) for work in ("iterative", "direct", "peer")],
            "ranks": [(middle, "iterative", ranks) for ranks in (2, 1)],
            "size": [(small, "iterative", 1), (large, "iterative", 1), (large, "iterative", 2)],
            "whole": [(path, "backward", 1) for path in (small, large)],
        }
        for name, jobs in groups.items():
            rounds = [
                [launch("solid", path, work, count, ranks=ranks) for path, work, ranks in jobs]
                for _ in range(1 if quick else _ROUNDS.get(name, 1))
            ]
            rows = [_median(runs) for runs in zip(*rounds, strict=True)]
            for (_, work, ranks), row in zip(jobs, rows, strict=True):
                exact = rows[1]["rates"] if name == "solvers" else None
                _print_row(f"{name}: {row.get('solver', work)}, on {ranks}", row, rows[0], exact)


def _median(runs: tuple[dict, ...]) -> dict:
    ordered = sorted(runs, key=lambda run: run["seconds"])
    return ordered[len(runs) // 2] | {"times": [round(run["seconds"], 1) for run in runs]}


def _print_row(title: str, row: dict, first: dict, exact: list[float] | None) -> None:
    seconds, memory = row["seconds"], row["bytes"]
    line = f"{title:28}{row.get('size', ''):>9}{seconds:9.1f}{seconds / first['seconds']:7.2f}"
    line += f"{memory / 1e9:7.2f}{memory / first['bytes']:7.2f}"
    if exact:
        line += f"  rates off by {np.abs(np.divide(row['rates'][1:], exact[1:]) - 1).max():.1e}"
    if row.get("said"):
        line += f"  said {row['said']:.1e}"
    if "estimate" in row:
        line += f"  estimated {row['estimate'] / 1e9:.2f} GB"
    if "error" in row:
        line += f"  error over the data's {row['error']:.1e}"
    if row["times"][1:]:
        line += f"  of {row['times']}"
    print(line, flush=True)
