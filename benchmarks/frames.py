"""A full camera frame: its error, and the time and memory of each route."""

import time
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import twoslab_fem as ts
from benchmarks import peers
from benchmarks.bodies import PLATE
from benchmarks.imperfect import rms
from benchmarks.jobs import launch, write_plate
from benchmarks.speed import timed
from twoslab_fem.cli.main import main
from twoslab_fem.io.cases.examples import EXAMPLES

DURATION = 0.2


def whole_command(stack: ts.Stack, folder: Path, columns: int, rows: int) -> dict[str, float]:
    """Time the command, from the start of Python, on the example's spots at another resolution."""
    x, y = ((np.arange(n) + 0.5) / n * size for n, size in ((columns, 0.16), (rows, 0.12)))
    points = np.stack(np.meshgrid(x, y[::-1]), -1).reshape(-1, 2)
    later = ts.forward(stack, EXAMPLES["frame"].initial, DURATION, cutoff=50, engine="analytic")
    values = later.sample(points, DURATION) + np.random.default_rng(0).normal(0, 0.03, len(points))
    np.savetxt(folder / "measured.csv", values.reshape(rows, columns), "%.3f", ",")
    began = time.perf_counter()
    return launch("readings", folder, DURATION) | {"seconds": time.perf_counter() - began}


def run(quick: bool) -> None:
    """Print the figures. A quick run takes the small camera example."""
    with TemporaryDirectory() as name, redirect_stdout(None):
        main(["example", name, "--name", "camera" if quick else "frame"])
        case, folder = ts.read_case(Path(name, "case.toml")), Path(name)
        readings = ts.read_measurements(folder / "measured.csv", 2, extent=case.camera["extent"])
        truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)[:, 2]
        stack, duration = case.body, 0.1 if quick else DURATION
        sizes = (
            [] if quick else [whole_command(stack, folder, *n) for n in ((320, 240), (640, 512))]
        )
        mesh = write_plate(folder / "plate.msh", stack, 0.001 if quick else 0.00067)
        body = ts.read_body(mesh, {n: la.material for n, la in enumerate(stack.layers, start=1)})
    points = readings.points

    def error(result: ts.Reconstruction) -> float:
        return rms(result.sample(points, 0) - truth)

    ours, result = timed(partial(ts.backward, stack, readings, duration))
    rates = result.cutoff * np.arange(0.8, 1.25, 0.025)
    best = min(error(ts.backward(result.modes, readings, duration, cutoff=rate)) for rate in rates)
    print(
        f"the measurement itself: {rms(readings.values - truth) / best:.2f} of the best cut-off's "
        "error"
    )
    print(
        f"route {result.route}: {result.modes_kept} modes, {error(result) / best:.2f}, {ours:.2f} s"
    )
    for found in sizes:
        print(
            f"the command on {found['size']} pixels: {found['seconds']:.1f} s, "
            f"{found['bytes'] / 1e9:.2f} GB"
        )

    ts.compute_modes(body, count=1)
    seconds, meshed = timed(partial(ts.backward, body, readings, duration), 2)
    modes = timed(partial(ts.compute_modes, body, count=100), 2)[0]
    print(
        f"route {meshed.route}, on a mesh: {error(meshed) / best:.2f}, {seconds:.1f} s, "
        f"{seconds / modes:.2f} of its 100 modes' time"
    )

    count = 5 if quick else 200
    frames = readings.values + np.random.default_rng(0).normal(0, 1e-3, (count, len(points)))
    seconds = timed(partial(ts.backward_frames, stack, points, frames, duration), 1)[0]
    print(f"{count} frames, the first included: {count / seconds:.0f} a second")

    order, races = np.lexsort(points.T[::-1]), []
    image = readings.values[order].reshape(len(np.unique(points[:, 0])), -1)
    for steps in (2, 3, 5):
        iterates = partial(peers.pixel_gradients, stack, image, duration, steps)
        errors = np.array([rms(state - truth[order]) for state in islice(iterates(), 80)])
        if (good := errors <= max(error(result), 1.02 * best)).any():
            count = int(np.argmax(good)) + 1
            races.append((timed(lambda: list(islice(iterates(), count)), 2)[0], steps, count))  # noqa: B023
    if races:
        seconds, steps, count = min(races)
        print(
            f"CG on the pixels, {steps} steps, {count} iterations: {seconds:.2f} s, ratio "
            f"{seconds / ours:.2f}"
        )
    else:
        print("CG on the pixels: never as accurate")

    block = replace(PLATE, height=0.8)
    seconds = timed(partial(ts.compute_modes, block, count=5 if quick else 48), 2)[0]
    print(f"a layered block's modes, default options: {seconds:.1f} s")
