"""Camera sequences with exact solutions: spots on an endless plate, and a flash on a block."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple, dataclass, replace
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import fft, ndimage

import twoslab_fem as ts
from benchmarks import FRESH_SEEDS
from benchmarks.imperfect import Score, rms, score
from benchmarks.jobs import peak_bytes
from benchmarks.speed import timed

# A steel seen with pixels of half a millimetre. In one `STEP` heat spreads over about a pixel.
PITCH, DIFFUSIVITY, CONDUCTIVITY = 5e-4, 1.2e-5, 45.0
STEP = PITCH**2 / DIFFUSIVITY
NOISE = 0.03
OPEN = dict.fromkeys(["left", "right", "bottom", "top"], ts.Wall(open=True))
CAMERA_FAULTS = ("none", "pattern", "stripes", "drift", "jump", "shake", "mask")
# Spots lie up to so many pixels beyond the view, one in so many square pixels.
_BEYOND, _SPACING = 15, 250


class Spots:
    """Gaussian spots of 2 to 10 K on an endless plate at 20 °C, which stay Gaussian."""

    def __init__(self, columns: int, rows: int, seed: int) -> None:
        rng = np.random.default_rng([seed, 1])
        count = max((columns + 2 * _BEYOND) * (rows + 2 * _BEYOND) // _SPACING, 3)
        low, high = [2, -_BEYOND, -_BEYOND, 2.5], [10, columns + _BEYOND, rows + _BEYOND, 6]
        self._rise, *self._place, self._radius = rng.uniform(low, high, (count, 4)).T
        self._lines = np.arange(columns) + 0.5, np.arange(rows) + 0.5

    def rise(self, time: float, shift: Sequence[float] = (0, 0)) -> np.ndarray:
        """Return the frame above 20 °C, with its first row at the bottom."""
        square = self._radius**2 + 4 * time / STEP
        along, across = (
            np.exp(-((line[:, None] + moved - place) ** 2) / square)
            for line, moved, place in zip(self._lines, shift, self._place, strict=True)
        )
        return (across * self._rise * self._radius**2 / square) @ along.T


def body(columns: int, rows: int, walls: Any = OPEN, depth: Any = None, **numbers: Any) -> ts.Stack:
    """Return the steel in view: a plate, or a block that is so many pixels deep."""
    steel = ts.Material(CONDUCTIVITY, **{"diffusivity": DIFFUSIVITY} | numbers)
    layers, height = [ts.Layer(columns * PITCH, steel)], depth and depth * PITCH
    return ts.Stack(layers, width=rows * PITCH, height=height, walls=walls)


def pixels(shape: Sequence[int], dimension: int = 2) -> np.ndarray:
    """Return the centres of a frame's pixels, as it is flattened. A block is filmed at z = 0."""
    x, y = np.meshgrid(np.arange(shape[1]) + 0.5, np.arange(shape[0]) + 0.5)
    return PITCH * np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])[:, :dimension]


def readings_of(frames: np.ndarray, times: np.ndarray, dimension: int = 2) -> ts.Readings:
    """Return the pixels that are not NaN."""
    points, seen = pixels(frames.shape[1:], dimension), ~np.isnan(frames).ravel()
    every = np.tile(points, (len(times), 1))[seen]
    return ts.Readings(every, frames.ravel()[seen], times=np.repeat(times, len(points))[seen])


@dataclass(frozen=True)
class Shot:
    """Frames of a body, and its true face at t = 0."""

    body: ts.Stack
    frames: np.ndarray
    times: np.ndarray
    truth: np.ndarray

    @property
    def readings(self) -> ts.Readings:
        return readings_of(self.frames, self.times, self.body.dimension)

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.frames[0])

    @property
    def points(self) -> np.ndarray:
        return pixels(self.truth.shape, self.body.dimension)[self.seen.ravel()]

    def backward(self, **options: Any) -> ts.Reconstruction:
        return ts.backward(self.body, self.readings, self.times[-1], engine="analytic", **options)

    def error(self, result: ts.Reconstruction) -> np.ndarray:
        return result.sample(self.points, 0) - self.truth[self.seen]

    @property
    def nearest(self) -> float:
        """The error of the first frame, taken as the answer."""
        return rms((self.frames[0] - self.truth)[self.seen])

    @property
    def wiener(self) -> float:
        """The least error of a Wiener filter on the first frame, tuned with the answer in hand.

        Its noise-to-signal ratio is any size times a power of the wavenumber. Edges are mirrored.
        """
        waves = fft.dctn(self.frames[0])
        squares = np.add.outer(*((np.pi * np.arange(n) / n) ** 2 for n in waves.shape))
        decay = np.exp(-squares * self.times[0] / STEP)
        ratios = (
            size * np.where(squares, squares**power, 0)
            for size, power in product(np.logspace(-7, 2, 37), (0, 1, 2, 3))
        )
        return min(rms(fft.idctn(waves * decay / (decay**2 + r)) - self.truth) for r in ratios)


def plate(seed: int, size: Sequence[int] = (96, 72), count: int = 1, fault: str = "none") -> Shot:
    """Film spots from four steps on, with one of `CAMERA_FAULTS`."""
    spots, rng = Spots(*size, seed), np.random.default_rng([seed, 2])
    times = STEP * (4 + np.arange(count))
    frames = 20 + np.array([spots.rise(time) for time in times])
    if fault == "shake":
        shaken = rng.integers(min(count, 3))
        frames[shaken] = 20 + spots.rise(times[shaken], rng.permutation([0, 1]))
    elif fault == "pattern":
        frames += fixed_pattern(frames.shape[1:], seed)
    elif fault == "stripes":
        frames += rng.normal(0, 0.1, size[0]) + rng.normal(0, NOISE, (count, 1, size[0]))
    elif fault == "drift":
        # A camera that warms up does so most in its corners.
        x, y = np.meshgrid(*(np.linspace(-1, 1, n) for n in size))
        frames += 0.05 * np.arange(1, count + 1)[:, None, None] * (1 + (x**2 + y**2) / 2)
    elif fault == "jump":
        frames[: rng.integers(1, max(count, 2))] += 0.5 + rng.normal(0, 0.1, frames.shape[1:])
    elif fault == "mask":
        x, y = np.meshgrid(*(np.linspace(0, 1, n) for n in size))
        frames[:, (np.hypot(x - 0.4, y - 0.5) < 0.15) | (x + y > 1.7)] = np.nan
    return Shot(body(*size), frames + rng.normal(0, NOISE, frames.shape), times, 20 + spots.rise(0))


def fixed_pattern(shape: Sequence[int], seed: int) -> np.ndarray:
    """Return an offset for each pixel, and a smooth background: 0.2 K each."""
    rng = np.random.default_rng([seed, 3])
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), 3)
    return rng.normal(0, 0.2, shape) + 0.2 * smooth / smooth.std()


def flash(seed: int, size: Sequence[int] = (96, 72), depth: float = 20) -> Shot:
    """Film a block's face twelve times. Spots were flashed on it ½ to 2 steps before t = 0."""
    spots, rng = Spots(*size, seed), np.random.default_rng([seed, 2])
    age, times = STEP * rng.uniform(0.5, 2), STEP * (2 + np.arange(12))

    def face(time: float) -> np.ndarray:
        steps = (time + age) / STEP
        images = np.exp(-((np.arange(-20, 21) * depth) ** 2) / steps).sum()
        return 20 + 3 * spots.rise(time + age) * images / steps**0.5

    frames = np.array([face(time) for time in times])
    return Shot(
        body(*size, depth=depth), frames + rng.normal(0, NOISE, frames.shape), times, face(0)
    )


def with_reference(seed: int) -> tuple[Shot, Shot]:
    """Return one frame; and the same under a fixed pattern, less the mean of ten earlier frames."""
    plain, rng = plate(seed), np.random.default_rng([seed, 4])
    pattern = fixed_pattern(plain.truth.shape, seed)
    with TemporaryDirectory() as folder:
        frame, earlier = Path(folder, "frame.npy"), Path(folder, "earlier.npy")
        np.save(frame, plain.frames[0] + pattern)
        np.save(earlier, 20 + pattern + rng.normal(0, NOISE, (10, *pattern.shape)))
        extent = plain.body.bounds.ravel()
        rises = ts.read_measurements(frame, 2, extent=extent, reference=earlier).values
    return plain, replace(plain, frames=rises.reshape(plain.frames.shape), truth=plain.truth - 20)


def fitted(shot: Shot, guess: float = 0.4) -> ts.Fit:
    """Find the diffusivity, from this multiple of it."""
    (rows, columns), depth = shot.truth.shape, shot.body.height and shot.body.height / PITCH
    unknown = body(
        columns, rows, shot.body.walls, depth, diffusivity=ts.Unknown(guess * DIFFUSIVITY)
    )
    return ts.fit(unknown, shot.readings, engine="analytic")


def scored(shot: Shot, best: float = np.nan) -> tuple[Score, bool]:
    """Judge a run, and tell whether it is worse than the nearest frame with no warning."""
    result = shot.backward()
    found = score(result, shot.points, shot.truth[shot.seen], best, shot.nearest)
    return found, found.over_trivial > 1 and not result.warnings


def _row(name: str, runs: list[tuple[Score, bool]]) -> None:
    scores = np.array([astuple(found) for found, _ in runs], float)
    (wiener, nearest, _, _, width, _), worst = np.median(scores, axis=0), scores.max(axis=0)
    _, _, covered, hot, _, warned = scores.mean(axis=0)
    print(
        f"{name:22}{wiener:5.2f} /{worst[0]:5.2f} {nearest:6.2f} /{worst[1]:5.2f} {covered:6.0%}"
        f"{hot:5.0%}{width:7.2f}{warned:8.0%}{sum(silent for _, silent in runs):8}",
        flush=True,
    )


def _diffusivities(name: str, shots: Iterable[Shot]) -> None:
    found = [fitted(shot).parameters["layer.1.diffusivity"] for shot in shots]
    errors = np.array([abs(own.value - DIFFUSIVITY) for own in found])
    covered = np.mean(errors < 2 * np.array([own.std or 0 for own in found]))
    sizes = f"{np.median(errors) / DIFFUSIVITY:.2%} / {errors.max() / DIFFUSIVITY:.2%}"
    print(f"diffusivity, {name}: off by {sizes}; ± 2 deviations cover {covered:.0%}", flush=True)


def _full_size(size: tuple[int, int], count: int, fault: str, fits: bool) -> str:
    """Time a run, beside a cosine transform of all its frames. It needs a process of its own."""
    shot = plate(FRESH_SEEDS[0], size, count, fault)
    transform = timed(partial(fft.dctn, np.nan_to_num(shot.frames), axes=(1, 2)))[0]
    seconds = timed(partial(fitted, shot) if fits else shot.backward, 1)[0]
    memory = peak_bytes() / 1e9
    return (
        f"{'fit' if fits else 'backward'}, {count} frames of {size[0]} × {size[1]}, {fault}: "
        f"{seconds:.1f} s, {seconds / transform:.0f} transforms, {memory:.2f} GB"
    )


def run(quick: bool) -> None:
    """Print the figures. A quick run takes one small shot of each kind."""
    seeds = FRESH_SEEDS[: 1 if quick else 20]
    size, few = (24, 18) if quick else (96, 72), seeds[:6]
    print(f"{'':22} over Wiener  over nearest  cover  hot  width  warned  silent")
    plain, referred = zip(*map(with_reference, seeds), strict=True)
    _row("one frame", [scored(shot, shot.wiener) for shot in plain])
    _row(
        "pattern, reference",
        [scored(s, own.wiener) for s, own in zip(referred, plain, strict=True)],
    )
    tens = [plate(seed, size, 10) for seed in seeds]
    _row("ten frames", [scored(shot, shot.wiener) for shot in tens[:10]])
    _row("flash", [scored(flash(seed, size)) for seed in seeds[:10]])
    for window, count in product([(15, 13)] if quick else [(48, 36), (15, 13)], (1, 8)):
        for fault in CAMERA_FAULTS[:: 6 if quick else 1]:
            shots = (plate(seed, window, count, fault) for seed in (few if count > 1 else seeds))
            _row(f"{count} of {window[0]} × {window[1]}, {fault}", [scored(s) for s in shots])
    _diffusivities("ten frames", tens)
    if not quick:
        _diffusivities("flash", (flash(seed, (48, 36)) for seed in few))
        _diffusivities(
            "faults", (plate(n, (48, 36), 8, CAMERA_FAULTS[1 + n % 6]) for n in seeds[:18])
        )
    jobs = [((320, 240), "none", False), ((640, 240), "none", False), ((320, 240), "mask", False)]
    jobs = [(size, "none", False)] if quick else [*jobs, ((320, 240), "none", True)]
    for window, fault, fits in jobs:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print(pool.submit(_full_size, window, 20, fault, fits).result(), flush=True)
