"""The paper's Examples 2 and 3, under its own rule, under rule auto, and with a prior.

A cut-off rounds a kink and rings at a step. A prior says that the start was flat in pieces
("edges"), or straight in pieces ("kinks"). Example 2 is a ramp, so "edges" is the wrong one there.
"""

import numpy as np
from common import SLABS, comm, noisy, panels, rms, save, table

import twoslab_fem as ts

EPSILON = 1e-3
STARTS = {
    "Example 2": lambda x: np.where(x[0] < 0, np.maximum(x[0], -2.5), np.maximum(-x[0], -1.5)),
    "Example 3": lambda x: 1.0 * (x[0] < 0),
}
WAYS = {
    "paper": {"rule": "paper"},
    "auto": {},
    "edges": {"prior": "edges"},
    "kinks": {"prior": "kinks"},
}

modes = ts.compute_modes(SLABS, count=60, comm=comm)
x, plots, rows = np.linspace(-4.995, 2.995, 800), panels(len(WAYS), len(STARTS)), {}
for row, (name, start) in enumerate(STARTS.items()):
    points, states = ts.simulate(SLABS, start, 0.1, cells=600, steps=100)
    measured, rows[name] = (points, noisy(states[-1], EPSILON / 8**0.5)), []
    for plot, (way, options) in zip(plots[row * len(WAYS) :], WAYS.items(), strict=False):
        found = ts.backward(modes, measured, 0.1, epsilon=EPSILON, **options).sample(x, 0)
        rows[name].append(rms(found - start(x[None])))
        plot.plot(x, start(x[None]), "k", lw=3, alpha=0.3)
        plot.plot(x, found, "C3", lw=1)
        plot.set(title=f"{name}, {way}: error {rows[name][-1]:.2g}", xlabel="x", ylabel="T")

table(["rms error", *WAYS], rows)
save(plots, "edges")
