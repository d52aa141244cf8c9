"""Bodies with tables over temperature, or radiation: `forward`, `backward` and `fit`."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

import twoslab_fem as ts
from benchmarks import FRESH_SEEDS
from benchmarks.imperfect import rms
from benchmarks.sweep import print_figures
from benchmarks.sweep.hot import LIMITS, HotDraw
from twoslab_fem.basis.freezing import frozen_at

Table = ts.PropertyTable
ROOM = 20.0


class Kirchhoff:
    """An insulated box whose K is a table, and whose diffusivity is one number.

    U = ∫ K dT then obeys the linear equation, so a sum of cosines in U is an exact answer.
    """

    conductivity = Table([0, 300, 600, 1000], [60.0, 45, 32, 27])
    diffusivity = 1e-5

    def __init__(self, sizes: list[float], duration: float = 2.0) -> None:
        self.sizes, self.duration = np.array(sizes), duration
        self.material = ts.Material(self.conductivity, diffusivity=self.diffusivity)
        across = dict(zip(("width", "height"), sizes[1:], strict=False))
        self.stack = ts.Stack([ts.Layer(sizes[0], self.material)], **across)

    def exact(self, x: np.ndarray, time: float = 0.0) -> np.ndarray:
        """Return T at points of shape (3, n)."""
        waves = np.pi / self.sizes[:, None]
        potential = 21_000.0
        for size, orders in ((12_000, [1, 1, 1]), (4000, [2, 0, 1])):
            own = waves * np.array(orders[: len(waves)])[:, None]
            decay = np.exp(-self.diffusivity * (own**2).sum() * time)
            potential = potential + size * decay * np.cos(own * x[: len(own)]).prod(axis=0)
        # The trapezoidal rule is exact here, and so many rows invert it to 1e-10.
        temperatures = np.linspace(0, 1000, 100_001)
        k = np.interp(temperatures, self.conductivity.temperatures, self.conductivity.values)
        integral = np.r_[0, np.cumsum((k[1:] + k[:-1]) / 2 * np.diff(temperatures))]
        return np.interp(potential, integral, temperatures)

    def error(self, body: Any = None, **options: Any) -> float:
        """Return the largest of `forward`, at four times, as a part of the range."""
        result = ts.forward(body or self.stack, self.exact, self.duration, **options)
        points = np.random.default_rng(0).uniform(0, self.sizes, (300, len(self.sizes)))
        times = self.duration * np.array([0.2, 0.45, 0.7, 1])
        errors = [result.sample(points, t) - self.exact(points.T, t) for t in times]
        return float(np.abs(errors).max() / np.ptp(self.exact(points.T)))


def two_metals(contact: float = 0.0, left: ts.Wall | None = None) -> ts.Stack:
    """A carbon steel, whose K falls by half, on a stainless one, whose K rises by half."""
    carbon = ts.Material(
        Table([0, 1100], [54.0, 27]), density=7850, specific_heat=Table([0, 1100], [450.0, 700])
    )
    stainless = ts.Material(Table([0, 1100], [16.0, 24]), volumetric_heat_capacity=4.2e6)
    layers = [ts.Layer(0.02, carbon, contact_resistance=contact), ts.Layer(0.012, stainless)]
    radiating = ts.Wall(emissivity=0.8, heat_transfer_coefficient=10, ambient=ROOM)
    walls = {"left": left or ts.Wall(), "right": radiating}
    return ts.Stack(layers, walls=walls, temperature_unit="celsius")


def hot_zones(seed: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return a start of two bells, between 150 and 1,050 °C."""
    rng = np.random.default_rng([seed, 1])
    least, most = (
        [[500, 0.005, 0.003], [500, 0.024, 0.003]],
        [[900, 0.012, 0.005], [900, 0.032, 0.005]],
    )
    bells = rng.uniform(least, most)
    return lambda x: 150 + sum(t * np.exp(-(((x[0] - at) / r) ** 2)) for t, at, r in bells)


def stepper_error(stack: ts.Stack, start: Any, duration: float, cells: int = 200) -> float:
    """Return the largest difference from `simulate` at ten times, as a part of the range."""
    points, states = ts.simulate(stack, start, duration, cells=cells, steps=10)
    result = ts.forward(stack, start, duration)
    ours = np.array([result.sample(points, duration * n / 10) for n in range(1, 11)])
    return float(np.abs(ours - states).max() / np.ptp([*states, result.sample(points, 0)]))


def _best_cut_off(stack: ts.Stack, data: Any, duration: float, truth: np.ndarray) -> float:
    """Return the least error that a linear body leaves, found with the answer in hand."""
    (points, _), modes = data, ts.compute_modes(stack, count=60, engine="analytic")
    cutoffs = modes.eigenvalues[modes.eigenvalues * duration < 12]
    results = (ts.backward(modes, data, duration, cutoff=cutoff) for cutoff in cutoffs)
    return min(rms(own.sample(points, 0) - truth) for own in results)


def snapshot_of(seed: int) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray], float, float]:
    """Return the two metals' true values at 200 points, their readings, the duration and sigma."""
    rng = np.random.default_rng([seed, 2])
    duration, sigma = rng.uniform(0.5, 3), 10 ** rng.uniform(-1.3, 0)
    points, (final,) = ts.simulate(two_metals(), hot_zones(seed), duration, cells=100, steps=1)
    return final, (points, rng.normal(final, sigma)), duration, sigma


def snapshot(seed: int, **options: Any) -> dict[str, float]:
    """Go back on the two metals. Their twin is the frozen body, with the same start and noise."""
    stack, start = two_metals(), hot_zones(seed)
    final, data, duration, sigma = snapshot_of(seed)
    points, noise, truth = data[0], data[1] - final, start(data[0].T)
    began = time.perf_counter()
    result = ts.backward(stack, data, duration, **options)
    seconds, error = time.perf_counter() - began, result.sample(points, 0) - truth

    def linear_run(cutoff: float | None, time: float) -> np.ndarray:
        body = result.modes.body
        return ts.forward(body, start, duration, cutoff=cutoff, engine="analytic").sample(
            points, time
        )

    own_error = rms(linear_run(result.cutoff, 0) - truth)
    twin_data = (points, linear_run(None, duration) + noise)
    twin = ts.backward(result.modes.body, twin_data, duration, engine="analytic")
    twin_error = twin.sample(points, 0) - truth
    clean = ts.backward(stack, (points, final), duration, cutoff=result.cutoff, sigma=sigma / 10)
    frozen = (frozen_at(stack, level) for level in np.quantile(final, [0.1, 0.5, 0.9]))
    linear = min(_best_cut_off(own, data, duration, truth) for own in frozen)
    return {
        "error, K": rms(error),
        "over the cut-off's own": rms(error) / own_error,
        "the same without noise": rms(clean.sample(points, 0) - truth) / own_error,
        "the twin's, over its own": rms(twin_error) / rms(linear_run(twin.cutoff, 0) - truth),
        "over the twin's": rms(error) / rms(twin_error),
        "over the best linear model's": rms(error) / linear,
        "covered": float(np.mean(np.abs(error) <= 2 * result.error(points, 0))),
        "the twin's cover": float(np.mean(np.abs(twin_error) <= 2 * twin.error(points, 0))),
        "forward runs": result.iterations,
        "warnings": len(result.warnings),
        "seconds": seconds,
    }


class Quench:
    """A steel bar of 25 mm, from 850 °C: a vapour film, boiling, and then convection."""

    radius, duration, rows = 0.0125, 40.0, 400
    steel = ts.Material(
        Table([0, 400, 800, 1000], [50.0, 41, 27, 28]),
        density=7850,
        specific_heat=Table([0, 600, 730, 800, 1000], [450.0, 760, 1100, 700, 650]),
    )

    def __init__(self, seed: int) -> None:
        self.rng = rng = np.random.default_rng([seed, 3])
        onset, peak = rng.uniform(4, 9), rng.uniform(1.2e6, 1.6e6)
        times = [0, 1, onset, onset + 3, onset + 6, onset + 12, self.duration]
        fluxes = [4e5, 3e5, 3.5e5, peak, 0.6 * peak, 0.2 * peak, 0.03 * peak]
        self.flux = PchipInterpolator(times, np.negative(fluxes))
        self.depth, self.sigma = rng.uniform(0.001, 0.003), rng.uniform(0.2, 1)

    def bar(self, flux: Any) -> ts.Stack:
        layers = [ts.Layer(self.radius, self.steel)]
        return ts.Stack(layers, shape="cylinder", walls={"right": ts.Wall(flux=flux)})

    def readings(self) -> ts.Readings:
        bar = self.bar(lambda t: float(self.flux(t)))
        points, states = ts.simulate(bar, lambda x: 850, self.duration, cells=50, steps=self.rows)
        cell = np.abs(points[:, 0] - (self.radius - self.depth)).argmin()
        times = self.duration * np.arange(1, self.rows + 1) / self.rows
        column = {"TC": self.rng.normal(states[:, cell], self.sigma)}
        return ts.Readings.from_columns(times, column, {"TC": ts.Sensor(points[cell, 0])})

    def figures(self, initial: ts.Initial | None) -> dict[str, float]:
        """Find the flux, and compare it from a twentieth of the record on."""
        bar, readings = self.bar("unknown"), self.readings()
        began = time.perf_counter()
        fit = ts.fit(bar, readings, initial=initial)
        seconds = time.perf_counter() - began
        frozen = frozen_at(bar, float(readings.values.mean()))
        linear = ts.fit(frozen, readings, initial=initial, engine="analytic")
        (error, std), (linear_error, _) = map(self._errors, (fit, linear))
        return {
            "flux error, % rms": 100 * rms(error),
            "of a linear model": 100 * rms(linear_error),
            "covered": float(np.mean(np.abs(error) <= 2 * std)),
            "warnings": len(fit.warnings),
            "seconds": seconds,
        }

    def _errors(self, fit: ts.Fit) -> tuple[np.ndarray, np.ndarray]:
        found = fit.histories["wall.right.flux"]
        late = found.times >= self.duration / 20
        true = self.flux(found.times[late])
        return (found.values[late] - true) / rms(true), found.std[late] / rms(true)


def forward_cases() -> dict[str, Callable[[], float]]:
    """Return what measures the error of each."""
    pulse = ts.Schedule([0, 2, 3, 6, 7, 20], [0, 0, 2e6, 2e6, 0, 0])
    furnace = ts.Wall(emissivity=0.9, ambient=ts.Schedule([0, 60, 600], [ROOM, 1000, 1000]))
    sphere = replace(two_metals(), shape="sphere", walls={"right": furnace})
    return {
        "Kirchhoff, a rod": Kirchhoff([0.03]).error,
        "Kirchhoff, a plate": Kirchhoff([0.03, 0.02]).error,
        "Kirchhoff, a long rod": Kirchhoff([0.1], 20).error,
        "stepper, hot zones": lambda: stepper_error(two_metals(), hot_zones(0), 5),
        "stepper, a contact": lambda: stepper_error(two_metals(2e-4), hot_zones(1), 5),
        "stepper, a held wall": lambda: stepper_error(
            two_metals(left=ts.Wall(temperature=1000)), lambda x: ROOM, 30
        ),
        "stepper, a pulse": lambda: stepper_error(
            two_metals(left=ts.Wall(flux=pulse)), lambda x: ROOM, 20
        ),
        "stepper, a ball in a furnace": lambda: stepper_error(sphere, lambda x: ROOM, 600),
    }


def _print_spread(title: str, draws: list[dict[str, float]]) -> None:
    print(f"{title + f', {len(draws)} draws':48}{'least':>9}{'median':>9}{'mean':>9}{'most':>9}")
    for name in draws[0]:
        own = [figures[name] for figures in draws]
        spread = min(own), np.median(own), np.mean(own), max(own)
        print(f"  {name:46}{''.join(f'{figure:9.3g}' for figure in spread)}", flush=True)


def run(quick: bool) -> None:
    """Print the error of `forward`, and the spread of the other figures over fresh draws."""
    logging.disable(logging.WARNING)
    for name, error in list(forward_cases().items())[: 1 if quick else None]:
        print(f"forward against {name:32}{error():9.1e} of the range", flush=True)
    _print_spread("two metals", draws := [snapshot(s) for s in FRESH_SEEDS[: 1 if quick else 40]])
    limits = {"over the cut-off's own": 1.2, "the twin's, over its own": 1.2, "forward runs": 15}
    for name, most in limits.items():
        print(f"  {name}: {sum(figures[name] > most for figures in draws)} draws are over {most}")
    for name in ("covered", "the twin's cover"):
        print(f"  {name}: {sum(figures[name] < 0.9 for figures in draws)} draws are under 0.9")
    starts = {"declared": ts.Initial(850, 0), "open": None}
    for name, initial in list(starts.items())[: 1 if quick else None]:
        draws = [Quench(seed).figures(initial) for seed in FRESH_SEEDS[: 1 if quick else 12]]
        _print_spread(f"quench, {name} start", draws)
    draws = [dict(HotDraw(seed).figures()) for seed in FRESH_SEEDS[: 1 if quick else 100]]
    print_figures("transformed problems", draws, LIMITS)
    logging.disable(logging.NOTSET)
