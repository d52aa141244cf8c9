"""The command's whole process, beside one that only imports the libraries that it needs."""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from twoslab_fem.io.cases.examples import EXAMPLES, write_example

_LIBRARIES = "import mpi4py.MPI, dolfinx, slepc4py.SLEPc, scipy.optimize, matplotlib.figure"


def seconds(arguments: list[str], folder: Path, repeats: int) -> float:
    """Return the median time of a Python process, after one run that warms the caches."""
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, check=True)
        times.append(time.perf_counter() - began)
    return float(np.median(times[1:] or times))


def run(quick: bool) -> None:
    """Print each time, and its ratio to that of the imports."""
    repeats, twoslab = 0 if quick else 7, ["-m", "twoslab_fem"]
    runs = {"the libraries' imports": ["-c", _LIBRARIES], "--help": [*twoslab, "--help"]}
    with TemporaryDirectory() as folder:
        for name in ("slabs",) if quick else ("slabs", "frame"):
            write_example(Path(folder, name), name)
            files = [f"{name}/case.toml", f"{name}/measured.csv", "-o", f"{name}/out"]
            runs[name] = [*twoslab, "backward", *files, "--duration", str(EXAMPLES[name].duration)]
            runs[f"{name} --only table,summary"] = [*runs[name], "--only", "table,summary"]
        times = {name: seconds(own, Path(folder), repeats) for name, own in runs.items()}
    for name, own in times.items():
        print(f"{name:30}{own:6.2f} s{own / next(iter(times.values())):6.2f}")
