"""The example "film": spots on an endless sheet, from the exact solution, as FLIR exports them."""

from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.io.results.folder import write_table

CASE = """\
# A steel sheet, which a laser spots at t = 0.2. The camera sees 48 by 36 mm of it, 25 times a
# second, through a fixed pattern. Units: m, s, W, °C.
[geometry]
width = 0.036

[[layer]]
name = "steel"
thickness = 0.048
conductivity = 45.0
diffusivity = { guess = 5e-6 }  # for twoslab fit to find

# The sheet goes on beyond the frame.
[wall.left]
open = true
[wall.right]
open = true
[wall.bottom]
open = true
[wall.top]
open = true

[camera]
extent = [0.0, 0.048, 0.0, 0.036]
"""
TRUTHS = {"layer.1.diffusivity": 1.2e-5}
FLAGS = "--step 0.04 --reference-until 0.16 --from 0.28"
DURATION = 0.44
_STEP, _FRAMES, _SPOTTED = 0.04, 17, 5
_PITCH, _COLUMNS, _ROWS = 5e-4, 96, 72
_NOISE, _PATTERN = 0.03, 0.2


def write_film(measured: Path, truth: Path) -> None:
    """Write the frames, and the rise that the laser made."""
    rng = np.random.default_rng(1)
    spots = rng.uniform([4, -0.005, -0.005, 0.0012], [12, 0.053, 0.041, 0.003], (40, 4))
    x, y = (_PITCH * (np.arange(count) + 0.5) for count in (_COLUMNS, _ROWS))
    x, y = np.meshgrid(x, y[::-1])

    def rise(age: float) -> Array:
        squares = spots[:, 3] ** 2 + 4 * TRUTHS["layer.1.diffusivity"] * age
        distances = (x[..., None] - spots[:, 1]) ** 2 + (y[..., None] - spots[:, 2]) ** 2
        return np.exp(-distances / squares) @ (spots[:, 0] * spots[:, 3] ** 2 / squares)

    background = 21 + 20 * x + rng.normal(0, _PATTERN, x.shape)
    with measured.open("w", encoding="utf-8") as stream:
        for number in range(_FRAMES):
            frame = background + rng.normal(0, _NOISE, x.shape)
            if number >= _SPOTTED:
                frame += rise(_STEP * (number - _SPOTTED))
            stream.write(f"Frame {number + 1}")
            np.savetxt(stream, frame, ",%.3f" * _COLUMNS)
    columns = {"x": x.round(12), "y": y.round(12), "T": rise(0).round(9)}
    write_table(truth, {name: values.ravel() for name, values in columns.items()})
