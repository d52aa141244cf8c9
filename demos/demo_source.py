"""Section 5.1: a pulsing heater in the copper only.

No condition ties the source in one slab to the other. Leaving it out of the model gives a
result that is far off.
"""

import numpy as np
from common import SLABS, comm, noisy, panels, rms, save, table

import twoslab_fem as ts


def initial(x: np.ndarray) -> np.ndarray:
    return np.exp(-((x[0] - 1.2) ** 2) * 2)


def heater(x: np.ndarray, time: float) -> np.ndarray:
    return 40 * (1 + np.sin(40 * time)) * np.exp(-((x[0] + 2) ** 2)) * (x[0] < 0)


points, states = ts.simulate(SLABS, initial, 0.1, source=heater)
x, measured = points[:, 0], (points, noisy(states[-1], 1e-3))
modes = ts.compute_modes(SLABS, count=120, comm=comm)

plots = panels(2)
ahead = ts.forward(modes, initial, 0.1, source=heater).sample(x, 0.1)
rows = {"forward": [rms(ahead - states[-1])]}
plots[0].plot(*measured, ".", ms=3, label="time stepping, with noise")
plots[0].plot(x, ahead, label="forward")
plots[1].plot(x, initial(points.T), "k", lw=3, alpha=0.3, label="exact")
for name, source in (("with the source", heater), ("without it", None)):
    found = ts.backward(modes, measured, 0.1, source=source).sample(x, 0)
    rows[f"backward, {name}"] = [rms(found - initial(points.T))]
    plots[1].plot(x, found, label=name)

table(["run", "rms error"], rows)
plots[0].set(title="t = 0.1", xlabel="x", ylabel="T")
plots[1].set(title="t = 0", xlabel="x", ylabel="T")
save(plots, "source")
