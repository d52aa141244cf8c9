"""Imperfect contact and Newton cooling, which the paper leaves open. Units: m, s, W, °C.

Hot steel lies on cool aluminium, whose back is cooled. The temperature jumps by R times the flux.
"""

import numpy as np
from common import comm, noisy, panels, rms, save, table

import twoslab_fem as ts

steel = ts.Material(45, density=7850, specific_heat=470)
aluminium = ts.Material(205, density=2700, specific_heat=900)


def joint(resistance: float) -> ts.Stack:
    layers = [
        ts.Layer(0.01, steel, contact_resistance=resistance, name="steel"),
        ts.Layer(0.01, aluminium, name="aluminium"),
    ]
    return ts.Stack(layers, walls={"right": ts.Wall(heat_transfer_coefficient=8e3, ambient=20)})


stack = joint(2e-4)
points, states = ts.simulate(
    stack, lambda x: 20 + 80 * np.exp(-((x[0] / 0.004 - 1.5) ** 2)) * (x[0] < 0.01), 1
)
# Recover the state at t = 0.6 from the one at t = 1.
x, earlier, measured = points[:, 0], states[29], (points, noisy(states[-1], 0.02))

plots, rows = panels(2), {}
plots[0].plot(1e3 * x, earlier, "k", lw=3, alpha=0.3, label="true, t = 0.6")
plots[0].plot(1e3 * x, measured[1], ".", ms=2, label="measured, t = 1")
for name, model in (("with the contact", stack), ("as if it were perfect", joint(0))):
    result = ts.backward(model, measured, 0.4, start=0.6, sigma=0.02, comm=comm)
    hot, cool = (result.sample([0.01], 0.6, side=side)[0] for side in ("steel", "aluminium"))
    rows[name] = [rms(result.sample(x, 0.6) - earlier), hot - cool, len(result.warnings)]
    if model is stack:
        plots[0].plot(1e3 * x, result.sample(x, 0.6), label="recovered")
table(["model", "rms error", "jump", "warnings"], rows)

resistances = np.logspace(-6, -1, 11)
rates = [ts.compute_modes(joint(r), count=3, comm=comm).eigenvalues for r in resistances]
plots[1].loglog(resistances, rates, ".-")
plots[0].set(title="Across the contact", xlabel="x (mm)", ylabel="T (°C)")
plots[1].set(title="The slowest modes", xlabel="R (m²K/W)", ylabel="decay rate (1/s)")
save(plots, "contact")
