"""Exact answers for bodies that heat has not crossed: half-spaces, corners, cavities and a needle.

They use nothing of the package but the description of a body.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfc, erfcx, ive, kve

import twoslab_fem as ts
from benchmarks.quadrupoles import inverted

CONDUCTIVITY, CAPACITY = 2.0, 2.5e6
DIFFUSIVITY = CONDUCTIVITY / CAPACITY
ROCK = ts.Material(CONDUCTIVITY, volumetric_heat_capacity=CAPACITY)
FLUX, COOLING = 1e3, 300.0
WALLS = {
    "flux": ts.Wall(flux=FLUX),
    "held": ts.Wall(temperature=1.0),
    "cooled": ts.Wall(heat_transfer_coefficient=COOLING, ambient=1.0),
}
NEEDLE_RADIUS, NEEDLE_POWER = 6e-4, 4e6
STEEL = ts.Material(15.0, volumetric_heat_capacity=3.9e6)


def half_space(kind: str, depth: np.ndarray, time: float) -> np.ndarray:
    """Return the rise of rock under one of `WALLS`."""
    length = np.sqrt(DIFFUSIVITY * time)
    z = depth / (2 * length)
    if kind == "flux":
        return 2 * FLUX * length / CONDUCTIVITY * (np.exp(-(z**2)) / np.pi**0.5 - z * erfc(z))
    if kind == "held":
        return erfc(z)
    return erfc(z) - np.exp(-(z**2)) * erfcx(z + COOLING * length / CONDUCTIVITY)


@dataclass(frozen=True)
class Corner:
    """A rod, plate or block of rock at 0, with one of `WALLS` at the low end of some axes.

    Attributes:
        depths: Its size over the depth (κt)^½ that heat reaches in the run.
    """

    kind: str
    dimension: int
    loaded: int
    depths: float = 20.0
    duration: float = 1e3

    @property
    def stack(self) -> ts.Stack:
        size = self.depths * np.sqrt(DIFFUSIVITY * self.duration)
        sides = dict.fromkeys(["width", "height"][: self.dimension - 1], size)
        walls = dict.fromkeys(["left", "bottom", "front"][: self.loaded], WALLS[self.kind])
        return ts.Stack([ts.Layer(size, ROCK)], walls=walls, **sides)

    def rise(self, points: np.ndarray, time: float) -> np.ndarray:
        """Fluxes add up, and what is left of a step in temperature is a product."""
        factors = half_space(self.kind, points[:, : self.loaded], time)
        return factors.sum(axis=1) if self.kind == "flux" else 1 - (1 - factors).prod(axis=1)

    def error(self, run: ts.Evolution, decades: int = 6, seed: int = 0) -> float:
        """Return a run's worst error in the skin and on the wall, over the rise of the wall."""
        rng, worst = np.random.default_rng(seed), 0.0
        for time in self.duration * np.logspace(-decades, 0, 2 * decades + 2):
            points = np.sqrt(DIFFUSIVITY * time) * rng.uniform(0, 5, (40, self.dimension))
            points[:10, 0] = 0
            miss = np.abs(run.sample(points, time) - self.rise(points, time)).max()
            worst = max(worst, miss / half_space(self.kind, np.zeros(1), time)[0])
        return worst


def needle(conductivity: float, capacity: float, resistance: float) -> ts.Stack:
    """Return a heated steel needle in open mud."""
    core = ts.Layer(NEEDLE_RADIUS, STEEL, source=NEEDLE_POWER, contact_resistance=resistance)
    mud = ts.Layer(0.005, ts.Material(conductivity, volumetric_heat_capacity=capacity))
    return ts.Stack([core, mud], shape="cylinder", walls={"right": ts.Wall(open=True)})


def needle_rise(
    conductivity: float, capacity: float, resistance: float, times: np.ndarray
) -> np.ndarray:
    """Return the rise on that needle's axis, from its Laplace transform."""

    def transform(s: np.ndarray) -> np.ndarray:
        inner = NEEDLE_RADIUS * np.sqrt(s * STEEL.capacity / STEEL.conductivity)
        outer = NEEDLE_RADIUS * np.sqrt(s * capacity / conductivity)
        beyond = resistance + NEEDLE_RADIUS * kve(0, outer) / (conductivity * outer * kve(1, outer))
        surface = ive(0, inner) + beyond * STEEL.conductivity * inner / NEEDLE_RADIUS * ive(
            1, inner
        )
        return NEEDLE_POWER / (STEEL.capacity * s**2) * (1 - np.exp(-inner.real) / surface)

    return inverted(transform, times)


def cavity_rise(shape: str, radius: float, at: float, times: np.ndarray) -> np.ndarray:
    """Return the rise at the radius `at` in endless rock, round a cavity whose wall gets `FLUX`."""
    order = {"cylinder": 0.0, "sphere": 0.5}[shape]

    def transform(s: np.ndarray) -> np.ndarray:
        k = np.sqrt(s / DIFFUSIVITY)
        ratio = kve(order, k * at) / kve(order + 1, k * radius) * np.exp(k * (radius - at))
        return FLUX / (CONDUCTIVITY * k * s) * (radius / at) ** order * ratio

    return inverted(transform, times)
