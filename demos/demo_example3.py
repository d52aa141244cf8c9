"""Example 3: the step as printed, and Parker's thin pulse.

The step fills the copper with Q / (ρc σ) = 1225.146. In Parker's flash method the heat Q fills a
depth σ only, and the far face of one slab reaches half its rise at κt/L² = 0.138785.
"""

import numpy as np
from common import COPPER, EPSILONS, SLABS, TABLE_POINTS, comm, noisy, panels, save, table
from scipy.optimize import brentq

import twoslab_fem as ts

HEAT, DEPTH = 5, 1e-3
HEIGHT = HEAT / (COPPER.capacity * DEPTH)


def step(x: np.ndarray) -> np.ndarray:
    return HEIGHT * (x[0] < 0)


points, states = ts.simulate(SLABS, step, 0.1, cells=1000, steps=400)
modes = ts.compute_modes(SLABS, count=70, comm=comm)
x, plots = np.linspace(-5, 3, 400), panels(2)
rows = {"exact": step(TABLE_POINTS[None])}
rows["collocation"] = ts.paper.collocation(SLABS, step, TABLE_POINTS, 0.1, 1e-6)
plots[0].plot(x, step(x[None]), "k", lw=3, alpha=0.3, label="exact")
for epsilon in EPSILONS:
    measured = (points, noisy(states[-1], epsilon / 8**0.5))
    result = ts.backward(modes, measured, 0.1, epsilon=epsilon)
    rows[f"projection, ε = {epsilon:g}"] = result.sample(TABLE_POINTS, 0)
    plots[0].plot(x, result.sample(x, 0), lw=1, label=f"ε = {epsilon:g}")
table(["the step", *(f"x = {point:.2f}" for point in TABLE_POINTS)], rows)


def flash(name: str, second: ts.Material) -> list[float]:
    """The pulse is a layer of its own, so that the mesh holds it exactly."""
    layers = [ts.Layer(DEPTH, COPPER), ts.Layer(5 - DEPTH, COPPER), ts.Layer(3, second)]
    stack = ts.Stack(layers, origin=-5)
    rise = HEAT / sum(layer.thickness * layer.material.capacity for layer in layers)
    pulse = ts.forward(stack, lambda x: HEIGHT * (x[0] < DEPTH - 5), 80, cutoff=50, comm=comm)
    half = brentq(lambda time: pulse.sample([3.0], time)[0] - rise / 2, 1, 80)
    times = np.linspace(1, 80, 80)
    plots[1].plot(times, [pulse.sample([3.0], time)[0] / rise for time in times], label=name)
    return [half, COPPER.diffusivity * half / 8**2]


seconds = {"copper alone": COPPER, "copper and molybdenum": SLABS.layers[1].material}
table(["the pulse", "half-rise time", "κt/L²"], {n: flash(n, m) for n, m in seconds.items()})
plots[0].set(title="The step, recovered", xlabel="x", ylabel="T")
plots[1].set(title="The far face after a pulse", xlabel="t", ylabel="part of the final rise")
save(plots, "example3")
