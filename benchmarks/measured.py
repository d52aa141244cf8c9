"""Three published experiments, through the command. `docs/validation.md` says where to get them."""

import json
import time
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

import twoslab_fem as ts
from benchmarks.imperfect import rms
from twoslab_fem.cli.main import main
from twoslab_fem.loads.forcing import Drive, Forcing

# With the loads' tails, more change no figure.
_MODES = 60

STEEL = """
[[layer]]
thickness = 0.01
conductivity = 13.5
density = 7850.0
specific_heat = 490.0
[wall.left]
flux = {flux}
[wall.right]
heat_transfer_coefficient = 13.5
ambient = {{ column = "T_amb" }}
[sensor.Temperature]
position = 0.00445
"""
COPPER = """
[geometry]
origin = 0.041
[[layer]]
thickness = 0.323
conductivity = {conductivity}
volumetric_heat_capacity = 3.45e6
loss_coefficient = {loss}
ambient = 25.0
[wall.left]
temperature = {{ column = "TC1" }}
[wall.right]
temperature = {{ column = "TC7" }}
[sensor]
TC2 = {{ position = 0.086, offset = {offsets[0]} }}
TC3 = {{ position = 0.134, offset = {offsets[1]} }}
TC4 = {{ position = 0.171, offset = {offsets[2]} }}
TC5 = {{ position = 0.220, offset = {offsets[3]} }}
TC6 = {{ position = 0.292, offset = {offsets[4]} }}
"""
SOIL = """
[geometry]
origin = 0.05
[[layer]]
thickness = 0.55
conductivity = {conductivity}
volumetric_heat_capacity = 2e6
[wall.left]
temperature = {{ column = "T_1_1_1" }}
[wall.right]
temperature = {{ column = "T_1_7_1" }}
[sensor]
""" + "".join(f"T_1_{n + 1}_1 = {{{{ position = 0.{n} }}}}\n" for n in range(1, 6))


@dataclass(frozen=True)
class Record:
    """An experiment, its case as known and with guesses, and its hold-out test."""

    file: str
    known: str
    guessed: str
    starts: np.ndarray
    gap: float
    window: float


RECORDS = {
    "steel": Record(
        "steel_plate.csv",
        STEEL.format(flux='{ column = "HeatFlux" }'),
        STEEL.format(flux='"unknown"'),
        *(np.arange(200, 4201, 400), 60, 200),
    ),
    "copper": Record(
        "copper_bar.csv",
        COPPER.format(conductivity=416, loss=851, offsets=[-0.21, -0.178, -1.105, -0.393, -0.55]),
        COPPER.format(
            conductivity="{ guess = 42 }", loss="{ guess = 100 }", offsets=["{ guess = 0 }"] * 5
        ),
        *(np.arange(300, 4171, 430), 60, 200),
    ),
    "soil": Record(
        "soil_profile.dat",
        SOIL.format(conductivity=1.56),
        SOIL.format(conductivity="{ guess = 15 }"),
        *(86_400 * (1 + 1.7 * np.arange(10)), 3 * 3600, 12 * 3600),
    ),
}


def command(*words: Any) -> Any:
    """Run `twoslab`, and return its summary."""
    with redirect_stdout(printed := StringIO()), redirect_stderr(said := StringIO()):
        code = main([*map(str, words), "--json"])
    assert code == 0, said.getvalue()
    return json.loads(printed.getvalue())


def run_from_the_walls(stack: ts.Stack, readings: ts.Readings) -> np.ndarray:
    """Return what the walls' columns alone predict for each reading. No sensor is used.

    The run begins at the first row, settled to the walls' temperatures there and with no flux.
    """
    first, last = readings.times.min(), readings.times.max()
    modes = ts.compute_modes(stack, count=_MODES, engine="analytic")
    forcing = Forcing(modes, Drive(first, last - first, log=readings.log))
    shapes = modes.probe(readings.points, None).matrix(forcing.width)
    return (shapes * forcing.at(readings.times - first)).sum(axis=1)


def simple_answers(
    readings: ts.Readings, walls: np.ndarray, hidden: float, first: float, gap: float
) -> dict[str, np.ndarray]:
    """Return each simple answer for the sensors at the time `hidden`, from `first` on."""
    times, answers = readings.times, defaultdict(list)
    for row in np.flatnonzero(times == hidden):
        own = readings.sensor == readings.sensor[row]
        early = np.flatnonzero(own & (times >= first) & (times <= first + gap))
        values = readings.values[early]
        answers["nearest"].append(values[0])
        answers["line"].append(Polynomial.fit(times[early], values, 1)(hidden))
        answers["walls"].append(walls[row])
        answers["bias"].append(walls[row] + np.mean(values - walls[early]))
    return {name: np.array(answer) for name, answer in answers.items()}


def hold_out(record: Record, data: Path, work: Path) -> tuple[dict[str, float], float, float]:
    """Return our error and each simple answer's, and the coverage and width of T_error."""
    (work / "case.toml").write_text(record.known)
    case = ts.read_case(work / "case.toml")
    readings = ts.read_measurements(data, 1, sensors=case.sensors)
    walls = run_from_the_walls(case.body, readings)
    times, errors, bars = readings.times, defaultdict(list), []
    for start in record.starts:
        hidden = times[times >= start - 1e-6].min()
        low = hidden + record.gap
        used = times[(times >= low) & (times <= low + record.window)]
        window = ("--from", used.min(), "--until", used.max(), "--duration", used.max() - hidden)
        command("backward", work / "case.toml", data, *window, "-o", work / "out")
        found = np.genfromtxt(work / "out/initial.csv", delimiter=",", names=True, ndmin=1)
        simple = simple_answers(readings, walls, hidden, used.min(), record.gap)
        for name, answer in {"ours": found["T"], **simple}.items():
            errors[name].extend(answer - readings.values[times == hidden])
        bars.extend(found["T_error"])
    covered = np.mean(np.abs(errors["ours"]) <= 2 * np.array(bars))
    sizes = {name: rms(np.array(error)) for name, error in errors.items()}
    return sizes, covered, rms(np.array(bars)) / sizes["ours"]


def fitted(record: Record, data: Path, work: Path) -> str:
    """Fit the guessed case, and describe the result."""
    (work / "case.toml").write_text(record.guessed)
    began = time.perf_counter()
    summary = command("fit", work / "case.toml", data, "-o", work / "fit")
    text = f"residual {summary['residual']:.3f}, {time.perf_counter() - began:.1f} s"
    if found := summary["parameters"].get("layer.1.conductivity"):
        capacity = ts.read_case(work / "case.toml").body.layers[0].material.capacity
        return f"K/ρc {found['value'] / capacity:.4g} ± {found['std'] / capacity:.2g}, {text}"
    times, flux, std = np.loadtxt(work / "fit/history.csv", delimiter=",", skiprows=1).T
    true = ts.read_measurements(data, 1, sensors={"HeatFlux": ts.Sensor(0)})
    error = np.interp(true.times, times, flux) - true.values
    return f"flux off by {rms(error):.0f} rms, with a band of {rms(std):.0f}, {text}"


def run(folder: Path) -> None:
    """Print each record's hold-out test, and its fit."""
    names = ("ours", "nearest", "line", "walls", "bias", "over best", "covered", "width")
    print(f"{'hold-out':10}{''.join(f'{name:>10}' for name in names)}   fit")
    for name, record in RECORDS.items():
        with TemporaryDirectory() as work:
            errors, covered, width = hold_out(record, folder / record.file, Path(work))
            fit = fitted(record, folder / record.file, Path(work))
        ours, *simple = errors.values()
        row = "".join(f"{error:10.3f}" for error in errors.values())
        print(f"{name:10}{row}{ours / min(simple):10.2f}{covered:10.0%}{width:10.1f}   {fit}")
