"""Two steels with a joint, heated on one face and radiating from the other, and their record.

Any number of `stack`, and of the sensors of `record`, may be replaced by a guess.
"""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

import twoslab_fem as ts
from benchmarks.sweep import meshes

START, DURATION, NOISE = 600.0, 60.0, 0.2
PULSE = ts.Schedule([0, 5, 10, 20, 30, 60], [0, 0, 8e5, 8e5, 0, 0])
_STEPS, _EVERY, _WIDTH = 1200, 10, 0.004


def stack(cold=54, hot=27, capacity=5.5e6, thickness=0.008, joint=1e-4, **walls):
    own = {"emissivity": 0.8, "cooling": 20, "flux": PULSE} | walls
    carbon = ts.Material(ts.PropertyTable([500, 1200], [cold, hot]), volumetric_heat_capacity=4.5e6)
    stainless = ts.Material(
        20, volumetric_heat_capacity=ts.PropertyTable([400, 1200], [4e6, capacity])
    )
    layers = [ts.Layer(0.012, carbon, contact_resistance=joint), ts.Layer(thickness, stainless)]
    right = ts.Wall(
        heat_transfer_coefficient=own["cooling"], ambient=20, emissivity=own["emissivity"]
    )
    left = own.get("left") or ts.Wall(flux=own["flux"])
    return ts.Stack(layers, walls={"left": left, "right": right}, temperature_unit="celsius")


def meshed(comm, **numbers):
    """Return it as a strip of triangles."""
    rod = stack(**numbers)
    strip = ts.Stack(rod.layers, walls=rod.walls, width=_WIDTH, temperature_unit="celsius")
    edges = [np.linspace(0, 0.02, 11), np.array([0, _WIDTH])]
    return meshes.body_on(meshes.mesh_on(edges, "simplex", comm), strip)


def _sensors(dimension=1, place=0.002, lag=1.5, offset=0.0, meter=False):
    across = [_WIDTH / 3] * (dimension - 1)
    sensors = {
        "A": ts.Sensor([place, *across], lag=lag),
        "B": ts.Sensor([0.01, *across], offset=offset),
        "C": ts.Sensor([0.019, *across]),
    }
    return sensors | ({"Q": ts.Sensor(0.006, measures="flux")} if meter else {})


def record(dimension=1, **numbers):
    sensors, rng = _sensors(dimension, **numbers), np.random.default_rng(0)
    times = DURATION * np.arange(1, _STEPS + 1) / _STEPS
    kept = np.exp(-times[0] / 1.5)
    mean = (1 - kept) * 1.5 / times[0]
    slow = START + lfilter([1 - mean, mean - kept], [1, -kept], truth(0.002) - START)
    flux = -np.interp(truth(0.006), [500, 1200], [54, 27]) * truth(0.006, slope=1)
    exact = {"A": slow, "B": truth(0.01), "C": truth(0.019), "Q": flux}
    read = slice(_EVERY - 1, None, _EVERY)
    noisy = {n: rng.normal(own[read], 2e3 if n == "Q" else NOISE) for n, own in exact.items()}
    return ts.Readings.from_columns(times[read], {n: noisy[n] for n in sensors}, sensors)


@cache
def _simulated():
    return ts.simulate(stack(), lambda x: START, DURATION, cells=40, steps=_STEPS)


def truth(x, slope=0):
    """Return T, or its slope, at a place after each step of the finite-volume solver."""
    points, states = _simulated()
    own = (points[:, 0] < 0.012) == (x < 0.012)
    return CubicSpline(points[own, 0], states[:, own], axis=1)(x, slope)


def truth_at(places, time):
    return np.array([truth(x)[round(time / DURATION * _STEPS) - 1] for x in places])
