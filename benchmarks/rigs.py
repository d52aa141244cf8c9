"""`fit` on two rigs: a laser flash, and a wall with a slow thermometer and a flux meter."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import twoslab_fem as ts
from benchmarks import FRESH_SEEDS, quadrupoles
from benchmarks.imperfect import metal
from benchmarks.sweep.rigs import LIMITS
from benchmarks.sweep.rigs import Rig as DrawnRig

ROOM = 20.0
Numbers = Callable[[str, float], Any]
"""Takes a number's name and its true value, and gives what stands for it."""


@dataclass(frozen=True)
class Rig:
    """An experiment that began at room temperature.

    Attributes:
        build: Makes the body and its sensors.
        times: Of the logger's rows.
        noise: Of each sensor.
    """

    build: Callable[[Numbers], tuple[ts.Stack, dict[str, ts.Sensor]]]
    times: np.ndarray
    noise: dict[str, float]

    def columns(self, seed: int | None) -> dict[str, np.ndarray]:
        """Return the logger's, from the exact solution. With a seed they have noise."""
        (body, sensors), rng = self.build(lambda _, truth: truth), np.random.default_rng(seed)
        return {
            name: quadrupoles.record(body, ROOM, sensor, self.times)
            + rng.normal(0, 0 if seed is None else self.noise[name], len(self.times))
            for name, sensor in sensors.items()
        }

    def fit(
        self, seed: int, factors: dict[str, float], **options: Any
    ) -> tuple[dict[str, tuple[float, float]], ts.Fit, float]:
        """Guess some numbers at these multiples of the truth.

        Returns:
            Each one's error and deviation as parts of the truth, the fit, and its time.
        """
        truths = {}

        def guessed(name: str, truth: float) -> Any:
            truths[name] = truth
            return ts.Unknown(factors[name] * truth) if name in factors else truth

        body, sensors = self.build(guessed)
        readings = ts.Readings.from_columns(self.times, self.columns(seed), sensors)
        began = time.perf_counter()
        fit = ts.fit(body, readings, **{"engine": "analytic"} | options)
        seconds, found = time.perf_counter() - began, fit.parameters
        errors = {
            name: (found[name].value / truths[name] - 1, (found[name].std or np.nan) / truths[name])
            for name in factors
        }
        return errors, fit, seconds


def flash(layers: int) -> Rig:
    """A pulse of 3% of the half-rise time on steel, or on a coat over it. Both faces lose heat."""
    span = 0.6 if layers == 1 else 3.0
    width = span / 200

    def build(number: Numbers) -> tuple[ts.Stack, dict[str, ts.Sensor]]:
        own = number("layer.1.diffusivity", 1.2e-5 if layers == 1 else 1e-6)
        front = ts.Layer(0.002 / layers**1.5, ts.Material(45 / layers**4, diffusivity=own))
        h = number("wall.left.heat_transfer_coefficient", 4000 / layers**2)
        energy = number("wall.left.flux.scale", 2e4)
        pulse = ts.Schedule([0, width / 4, width, span], [0, 2 / width, 0, 0], scale=energy)
        same = ts.SameAs(h) if isinstance(h, ts.Unknown) else h
        walls = {
            "left": ts.Wall(flux=pulse, heat_transfer_coefficient=h, ambient=ROOM),
            "right": ts.Wall(heat_transfer_coefficient=same, ambient=ROOM),
        }
        body = ts.Stack([front, ts.Layer(0.002, metal(45, 3.7e6))][:layers], walls=walls)
        return body, {"rear": ts.Sensor(body.edges[-1])}

    return Rig(build, np.linspace(0, span, 2001), {"rear": 0.02})


def wall() -> Rig:
    """A plastic sheet between plates whose temperatures are known. The cold one has the meter."""
    hot = ts.Schedule([0, 60, 900, 960, 2400], ROOM + np.array([0, 30, 30, 5, 5]))

    def build(number: Numbers) -> tuple[ts.Stack, dict[str, ts.Sensor]]:
        sheet = metal(number("layer.1.conductivity", 0.4), 1.8e6)
        walls = {"left": ts.Wall(temperature=hot), "right": ts.Wall(temperature=ROOM)}
        inner = ts.Sensor(number("sensor.T.position", 0.0057), lag=number("sensor.T.lag", 12.0))
        meter = ts.Sensor(0.02, measures="flux")
        return ts.Stack([ts.Layer(0.02, sheet)], walls=walls), {"T": inner, "Q": meter}

    return Rig(build, np.linspace(0, 2400, 481), {"T": 0.05, "Q": 3.0})


def flash_guesses(seed: int) -> dict[str, float]:
    """The diffusivity is ten times off, either way; the loss and the energy three times."""
    signs = 1 - 2 * (seed >> np.arange(3) & 1)
    names = ["layer.1.diffusivity", "wall.left.heat_transfer_coefficient", "wall.left.flux.scale"]
    return dict(zip(names, np.array([10.0, 3, 3]) ** signs, strict=True))


def wall_guesses(seed: int) -> dict[str, float]:
    """The thermometer is 0.7 mm from where it was thought, and the rest three times off."""
    conductivity, lag = 3.0 ** (1 - 2 * (seed >> np.arange(2) & 1))
    return {"layer.1.conductivity": conductivity, "sensor.T.position": 5 / 5.7, "sensor.T.lag": lag}


def run(quick: bool) -> None:
    """Print each number's error and cover, with the beginning declared and without."""
    logging.disable(logging.WARNING)
    rigs = {"flash": (flash(1), flash_guesses), "flash, two layers": (flash(2), flash_guesses)}
    for name, (rig, guesses) in (rigs | {"wall": (wall(), wall_guesses)}).items():
        for initial in (ts.Initial(ROOM), None)[: 1 if quick else 2]:
            seeds = FRESH_SEEDS[: 1 if quick else 24]
            errors, _, seconds = zip(
                *(rig.fit(n, guesses(n), initial=initial) for n in seeds), strict=True
            )
            start = "declared" if initial else "open"
            print(f"{name}, {start} start: {np.median(seconds):.2f} / {max(seconds):.2f} s")
            for number in errors[0]:
                error, std = np.abs([own[number] for own in errors]).T
                print(
                    f"  {number:38} off by {np.median(error):.2%} / {error.max():.2%}; "
                    f"±2 std covers {np.mean(error <= 2 * std):.0%}",
                    flush=True,
                )
    drawn = [dict(DrawnRig(seed).figures()) for seed in FRESH_SEEDS[: 0 if quick else 30]]
    for name, limit in LIMITS.items() if drawn else ():
        figures = np.array([own[name] for own in drawn])
        spread = f"{np.median(figures):.2g} / {figures.max():.2g}"
        print(f"drawn rigs, {name}: {spread}; {np.sum(~(figures <= limit))} over {limit}")
    logging.disable(logging.NOTSET)
