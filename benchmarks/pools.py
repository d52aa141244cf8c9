"""Two real sequences of a pool of silicone, which cools after a laser."""

from pathlib import Path

import numpy as np

import twoslab_fem as ts
from benchmarks import films
from benchmarks.imperfect import rms

# The pixel's size is judged from the dish, and the diffusivity is a handbook's. Units: mm and s.
PIXEL, DIFFUSIVITY, DEPTH = 1.1, 0.11, 20
CROP, SHAPE = (35, 105, 25, 90), (65, 70)
# The laser goes off at frame 12. So many frames after the hidden one are left out too.
HIDDEN, GAP = (13, 14, 15, 16, 17, 18, 19), 1


def run(folder: Path) -> None:
    """Print each error over the nearest frame's, for the folders of JPEGs in `folder`."""
    for name in ("Nov19", "Nov19_2"):
        found = ts.read_measurements(folder / name, 2, extent=(0, 128, 0, 96), crop=CROP)
        frames, times = found.values.reshape(-1, *SHAPE), np.unique(found.times)
        # The steel of `films` is given the same Fourier numbers.
        steps = times * DIFFUSIVITY / PIXEL**2 * films.STEP
        body, rows = films.body(*SHAPE[::-1], depth=DEPTH / PIXEL), []
        for hidden in HIDDEN:
            used, later = frames[hidden + 1 + GAP :], steps[hidden + 1 + GAP :] - steps[hidden]
            shot = films.Shot(body, used, later, frames[hidden])
            result = shot.backward()
            line = used[0] - (used[1] - used[0]) * later[0] / (later[1] - later[0])
            error, bars = shot.error(result), result.error(shot.points, 0)
            errors = np.array([rms(error), shot.wiener, rms(line - shot.truth)]) / shot.nearest
            rows.append([*errors, np.mean(np.abs(error) < 2 * bars)])
        ours, wiener, line, cover = np.transpose(rows)
        print(
            f"{name}: ours {np.median(ours):.2f} / {ours.max():.2f}, "
            f"Wiener {np.median(wiener):.2f}, "
            f"line {np.median(line):.2f} / {line.max():.2f}; ours beats the line "
            f"{np.sum(ours < line)} times in {len(ours)}; cover {cover.mean():.0%}"
        )
