"""Ready-made cases, with noisy data from the time-stepping solver."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.atomic import check_destination, staged
from twoslab_fem.io.cases.case import read_case
from twoslab_fem.io.results.folder import write_table
from twoslab_fem.model.stack import Stack
from twoslab_fem.parallel import SERIAL
from twoslab_fem.reference import simulate

DURATION = 0.1
_FILES = ("case.toml", "measured.csv", "truth.csv")

_PAPER = """\
# Copper and molybdenum in perfect contact, insulated. Units: cm, s, cal, °C.
[geometry]
{geometry}

[[layer]]
name = "copper"
thickness = {copper}
conductivity = 3.42
diffusivity = 0.838

[[layer]]
name = "molybdenum"
thickness = {molybdenum}
conductivity = 1.05
diffusivity = 0.339
"""

_WELD = """\
# A steel sheet pressed on a brass one, with a cooled back. Units: m, s, W, °C.
[[layer]]
name = "steel"
thickness = 0.002
conductivity = 45.0
density = 7850.0
specific_heat = 470.0
contact_resistance = 2e-5

[[layer]]
name = "brass"
thickness = 0.004
conductivity = 110.0
density = 8500.0
specific_heat = 380.0

[wall.right]
heat_transfer_coefficient = 5000.0
ambient = 20.0

# One table for each column of the logger's file.
[sensor.TC1]
position = 0.000405
[sensor.TC2]
position = 0.001605
[sensor.TC3]
position = 0.00281
[sensor.TC4]
position = 0.00521
"""

_STRIP = """\
# A thin strip of steel joined to brass, seen by an infrared camera. Units: m, s, W, °C.
[geometry]
width = 0.012

[[layer]]
name = "steel"
thickness = 0.008
conductivity = 45.0
volumetric_heat_capacity = 3.7e6

[[layer]]
name = "brass"
thickness = 0.008
conductivity = 110.0
volumetric_heat_capacity = 3.2e6

[camera]
extent = [0.0, 0.016, 0.0, 0.012]  # the frame's left, right, bottom and top edges
first_row = "top"
"""


def _kink(x: Array) -> Array:
    return np.where(x[0] < 0, np.maximum(x[0], -2.5), np.maximum(-x[0], -1.5))


def _waves(x: Array) -> Array:
    return np.cos(np.pi * (x[0] + 1)) * np.cos(np.pi * x[1])


def _hot_zone(x: Array) -> Array:
    return 20 + 80 * np.exp(-(((x[0] - 0.001) / 0.0006) ** 2))


def _hot_spots(x: Array) -> Array:
    spots = [(30, 0.004, 0.008, 0.0013), (20, 0.005, 0.0035, 0.0013), (25, 0.011, 0.006, 0.003)]
    return 20 + sum(t * np.exp(-((x[0] - a) ** 2 + (x[1] - b) ** 2) / r**2) for t, a, b, r in spots)


# Each example's case file, its initial field, its cells, and the noise on a reading.
EXAMPLES: dict[str, tuple[str, Callable[[Array], Array], list[int], float]] = {
    "slabs": (
        _PAPER.format(geometry="origin = -5.0", copper=5.0, molybdenum=3.0),
        _kink,
        [200],
        1e-3,
    ),
    "plate": (
        _PAPER.format(geometry="origin = -1.0\nwidth = 1.0", copper=1.0, molybdenum=1.0),
        _waves,
        [30, 30],
        1e-3,
    ),
    "thermocouples": (_WELD, _hot_zone, [200], 0.05),
    "camera": (_STRIP, _hot_spots, [40, 60], 0.03),
}


def write_example(folder: Path, name: str) -> None:
    """Write case.toml, measured.csv and truth.csv. Files that differ are never replaced."""
    text, initial, cells, sigma = EXAMPLES[name]
    check_destination(folder, _FILES, [])
    with staged(folder, SERIAL) as stage:
        case_file, measured, truth = (stage / file for file in _FILES)
        case_file.write_text(text, encoding="utf-8")
        case = read_case(case_file)
        assert isinstance(case.body, Stack)
        steps = 100 if case.sensors else 30
        points, states = simulate(case.body, initial, DURATION, cells=cells, steps=steps)
        states = (states + np.random.default_rng(1).normal(0, sigma, states.shape)).round(6)
        if case.camera:
            shape = (2 * cells[0], cells[1])
            np.savetxt(measured, states[-1].reshape(shape).T[::-1], "%.3f", ",")
            points = points.reshape(*shape, 2).swapaxes(0, 1)[::-1].reshape(-1, 2)
        coordinates = dict(zip("xyz", points.round(12).T, strict=False))
        if case.sensors:
            logged = {"time": (DURATION * np.arange(1, steps + 1) / steps).round(12)}
            for column, sensor in case.sensors.items():
                logged[column] = states[:, np.abs(points - sensor.position).sum(axis=1).argmin()]
            write_table(measured, logged)
        elif not case.camera:
            write_table(measured, coordinates | {"T": states[-1]})
        write_table(truth, coordinates | {"T": initial(points.T).round(9)})
        for file in _FILES:
            old, new = folder / file, stage / file
            if old.exists() and old.read_bytes() != new.read_bytes():
                raise InputError(f"{old} exists: remove it, or choose another folder")
