"""Bodies, states and published spectra that several tests use."""

import json
from pathlib import Path

import numpy as np

import twoslab_fem as ts

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"


def material(conductivity=1.0, capacity=1.0):
    return ts.Material(conductivity, volumetric_heat_capacity=capacity)


UNIT = material()
COPPER = ts.Material(3.42, diffusivity=0.838)
MOLY = ts.Material(1.05, diffusivity=0.339)
HELD = ts.Wall(temperature=0)
SLABS = ts.Stack([ts.Layer(5, COPPER), ts.Layer(3, MOLY)], origin=-5)
PLATE = ts.Stack([ts.Layer(1, COPPER), ts.Layer(1, MOLY)], origin=-1, width=1)
THREE_LAYERS = ts.Stack(
    [
        ts.Layer(1, COPPER, contact_resistance=0.5),
        ts.Layer(0.1, material(0.02, 1.5), contact_resistance=0.01),
        ts.Layer(2, MOLY),
    ],
    walls={"left": ts.Wall(heat_transfer_coefficient=2), "right": HELD},
)
SPECTRA = json.loads((DATA / "eigenvalues.json").read_text())


def joint(resistance, **keywords):
    """The paper's plate, or its rod, with a contact at x = 0."""
    layers = [ts.Layer(1, COPPER, contact_resistance=resistance), ts.Layer(1, MOLY)]
    return ts.Stack(layers, origin=-1, **keywords)


def random_stack(rng, decades, most_layers=6):
    """Layers whose K and ρc each span `decades`, with contacts and walls of any kind."""
    count = int(rng.integers(2, most_layers + 1))
    layers = [
        ts.Layer(
            10 ** rng.uniform(-1.5, 0),
            material(*10 ** rng.uniform(0, decades, 2)),
            contact_resistance=10 ** rng.uniform(-4, 0) * (n < count - 1) * rng.integers(2),
        )
        for n in range(count)
    ]
    kinds = [ts.Wall(), HELD, ts.Wall(heat_transfer_coefficient=10 ** rng.uniform(-1, 3))]
    return ts.Stack(layers, walls={name: kinds[rng.integers(3)] for name in ("left", "right")})


def kink(x):
    return np.where(x[0] < 0, np.maximum(x[0], -2.5), np.maximum(-x[0], -1.5))


def bump(x):
    return np.exp(-((x[0] + 1) ** 2))


def spot(x):
    return np.exp(-8 * ((x[0] + 0.2) ** 2 + (x[1] - 0.4) ** 2))


def noisy(values, sigma, seed=0):
    return values + np.random.default_rng(seed).normal(0, sigma, np.shape(values))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def truncation(result, state, points):
    """The error that the result's cut-off leaves even with perfect knowledge of the state."""
    modes, kept = result.modes, result.modes_kept
    x = np.pad(points.T, ((0, 3 - points.shape[1]), (0, 0)))
    return rms(modes.sample(points)[:, :kept] @ modes.project(state)[:kept] - state(x))
