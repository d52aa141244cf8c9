"""Three published experiments, through the command. `docs/validation.md` says where to get them."""

import json
import time
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import twoslab_fem as ts
from benchmarks.imperfect import rms
from twoslab_fem.cli.main import main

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


def hold_out(record: Record, data: Path, work: Path) -> tuple[float, float, float]:
    """Return our error, the nearest reading's, and the part that ±2 T_error covers."""
    (work / "case.toml").write_text(record.known)
    readings = ts.read_measurements(data, 1, sensors=ts.read_case(work / "case.toml").sensors)
    times, rows = readings.times, []
    for start in record.starts:
        hidden = times[times >= start - 1e-6].min()
        low = hidden + record.gap
        used = times[(times >= low) & (times <= low + record.window)]
        window = ("--from", used.min(), "--until", used.max(), "--duration", used.max() - hidden)
        command("backward", work / "case.toml", data, *window, "-o", work / "out")
        found = np.genfromtxt(work / "out/initial.csv", delimiter=",", names=True, ndmin=1)
        truth, nearest = (readings.values[times == t] for t in (hidden, used.min()))
        rows.append([found["T"] - truth, nearest - truth, found["T_error"]])
    error, trivial, bars = np.concatenate(rows, axis=1)
    return rms(error), rms(trivial), np.mean(np.abs(error) <= 2 * bars)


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
    print(f"{'hold-out':10}{'ours':>8}{'nearest':>9}{'ratio':>8}{'covered':>9}   fit")
    for name, record in RECORDS.items():
        with TemporaryDirectory() as work:
            error, trivial, covered = hold_out(record, folder / record.file, Path(work))
            row = f"{name:10}{error:8.3f}{trivial:9.3f}{error / trivial:8.2f}{covered:9.0%}"
            print(f"{row}   {fitted(record, folder / record.file, Path(work))}", flush=True)
