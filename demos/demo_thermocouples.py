"""Four thermocouples, logged over time, recover the profile at the start. Units: m, s, W, °C.

Four readings at one time cannot do it, and the result then says what it could not see.
"""

import numpy as np
from common import comm, noisy, panels, rms, save, table

import twoslab_fem as ts

steel = ts.Material(45, density=7850, specific_heat=470)
brass = ts.Material(110, density=8500, specific_heat=380)
stack = ts.Stack([ts.Layer(0.002, steel), ts.Layer(0.004, brass)])


def initial(x: np.ndarray) -> np.ndarray:
    return 20 + 60 * np.exp(-(((x[0] - 0.0012) / 0.0007) ** 2))


points, states = ts.simulate(stack, initial, 0.2, steps=200)
x, times, sensors = points[:, 0], np.linspace(0.001, 0.2, 200), [30, 150, 240, 360]
log = noisy(states[:, sensors], 0.05)
choices = {
    "the whole log": ts.Readings(np.tile(x[sensors], 200), log.ravel(), times=times.repeat(4)),
    "the last readings": ts.Readings(x[sensors], log[-1]),
}

plots, rows = panels(3), {}
plots[0].plot(times, log)
plots[0].set(title="The log", xlabel="t (s)", ylabel="T (°C)")
for plot, (name, readings) in zip(plots[1:], choices.items(), strict=True):
    result = ts.backward(stack, readings, 0.2, sigma=0.05, comm=comm)
    found = result.sample(x, 0)
    doubt = np.hypot(result.standard_deviation(x, 0), result.unseen(x, 0))
    rows[name] = [rms(found - initial(points.T)), rms(doubt), len(result.unseen_modes)]
    plot.plot(1e3 * x, initial(points.T), "k", lw=3, alpha=0.3, label="true")
    plot.plot(1e3 * x, found, label="recovered")
    plot.fill_between(1e3 * x, found - 2 * doubt, found + 2 * doubt, alpha=0.2, label="± 2 σ")
    plot.set(title=f"From {name}", xlabel="x (mm)")
table(["data", "rms error", "stated doubt", "unseen modes"], rows)
save(plots, "thermocouples")
