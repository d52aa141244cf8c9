"""Hot zones in two steels whose conductivities change by half, behind a wall that radiates.

The body obeys ρc(T) ∂T/∂t = ∇·(K(T) ∇T), and its right wall loses ε σ (T⁴ − Tₐ⁴). The data come
from a finite-volume solver. A linear model takes each property at one temperature; the best of
them, with its best cut-off, is found with the answer in hand.
"""

import numpy as np
from common import comm, noisy, panels, rms, save, table

import twoslab_fem as ts

DURATION, ENDS = 1.0, [0, 1100]


def steels(carbon: object, stainless: object, right: ts.Wall) -> ts.Stack:
    layers = [
        ts.Layer(0.02, ts.Material(carbon, volumetric_heat_capacity=4.5e6)),
        ts.Layer(0.012, ts.Material(stainless, volumetric_heat_capacity=4.2e6)),
    ]
    return ts.Stack(layers, walls={"right": right}, temperature_unit="celsius")


def start(x: np.ndarray) -> np.ndarray:
    zones = [(850, 0.009, 0.0045), (700, 0.029, 0.004)]
    return 150 + sum(peak * np.exp(-(((x[0] - at) / r) ** 2)) for peak, at, r in zones)


carbon, stainless = [54, 27], [16, 24]
radiating = ts.Wall(emissivity=0.8, ambient=20)
body = steels(ts.PropertyTable(ENDS, carbon), ts.PropertyTable(ENDS, stainless), radiating)
points, states = ts.simulate(body, start, DURATION, cells=100, steps=1)
measured, truth = noisy(states[-1], 0.1), start(points.T)

result = ts.backward(body, (points, measured), DURATION, comm=comm)

linear = []
for level in (300, 500, 700):
    wall = ts.Wall(heat_transfer_coefficient=0.8 * 5.67e-8 * (level + 273) ** 3, ambient=20)
    frozen = steels(np.interp(level, ENDS, carbon), np.interp(level, ENDS, stainless), wall)
    modes = ts.compute_modes(frozen, count=40, engine="analytic", comm=comm)
    for cutoff in modes.eigenvalues[4:10]:
        linear.append(ts.backward(modes, (points, measured), DURATION, cutoff=cutoff, sigma=5))
best = min(linear, key=lambda own: rms(own.sample(points, 0) - truth))

rows, plots = {"measured": [rms(measured - truth)]}, panels(2)
plots[0].plot(points, truth, "k", lw=3, alpha=0.3, label="true")
plots[0].plot(points, measured, "C7", lw=1, label="measured")
for label, own in {"nonlinear": result, "the best linear model": best}.items():
    found = own.sample(points, 0)
    rows[label] = [rms(found - truth)]
    plots[0].plot(points, found, lw=1, label=label)
    plots[1].plot(points, found - truth, lw=1, label=label)
rows["nonlinear, by its own T_error"] = [rms(result.error(points, 0))]
table([f"after {result.iterations} forward runs", "rms error"], rows)
plots[0].set(title="The start", xlabel="x, m", ylabel="T, °C")
plots[1].set(title="Its error", xlabel="x, m")
save(plots, "hot")
