"""What the demos share: the paper's bodies, and output from one rank."""

import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import twoslab_fem as ts

comm = MPI.COMM_WORLD
MESHES = Path(__file__).resolve().parents[1] / "meshes"

# Units: cm, s, cal.
COPPER = ts.Material(conductivity=3.42, diffusivity=0.838)
MOLY = ts.Material(conductivity=1.05, diffusivity=0.339)
SLABS = ts.Stack([ts.Layer(5, COPPER), ts.Layer(3, MOLY)], origin=-5)
PLATE = ts.Stack([ts.Layer(1, COPPER), ts.Layer(1, MOLY)], origin=-1, width=1)
TABLE_POINTS = np.array([-5, -50 / 19, 27 / 19, 3])
EPSILONS = (1e-2, 1e-4, 1e-6)


def end_the_job(*error: Any) -> None:
    """Show an error, and end the other ranks, even before the first call of the package."""
    sys.__excepthook__(*error)
    if comm.size > 1:
        # The launcher needs a moment to pass the message on.
        time.sleep(0.5)
        comm.Abort(1)


sys.excepthook = end_the_job


def noisy(values: np.ndarray, sigma: float) -> np.ndarray:
    """Add Gaussian noise, the same on every rank."""
    return values + np.random.default_rng(1).normal(0, sigma, values.shape)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def table(header: Sequence[str], rows: Mapping[str, Sequence[float]]) -> None:
    """Print labelled rows of numbers."""
    if comm.rank == 0:
        print(f"\n{header[0]:34}" + "".join(f"{name:>16}" for name in header[1:]))
        for label, numbers in rows.items():
            print(f"{label:34}" + "".join(f"{number:16.8g}" for number in numbers))


def panels(count: int, rows: int = 1) -> list[Axes]:
    """Return rows of empty plots, as one list."""
    return list(Figure((4.6 * count, 3.8 * rows), layout="constrained").subplots(rows, count).flat)


def save(plots: list[Axes], name: str) -> None:
    """Save the plots as out/NAME.png under the current folder."""
    if comm.rank == 0:
        for plot in plots:
            if plot.get_legend_handles_labels()[0]:
                plot.legend(fontsize=8)
        Path("out").mkdir(exist_ok=True)
        plots[0].figure.savefig(f"out/{name}.png", dpi=100)
        print(f"\nSaved out/{name}.png")


def paint(plot: Axes, points: np.ndarray, values: np.ndarray, title: str) -> None:
    """Show values at scattered points of a plane."""
    image = plot.tripcolor(*points.T[:2], values, shading="gouraud", cmap="inferno")
    plot.figure.colorbar(image, shrink=0.7)
    plot.set(title=title, xlabel="x", ylabel="y", aspect="equal")
    plot.locator_params(nbins=4)
