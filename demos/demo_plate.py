"""Section 5.2: the two-slab plate.

A mode is X(x) cos(mπy). Where λ/κ < (mπ)² in the copper, X is a cosh there, and the paper's
equation for real ν has no root for it. The paper's β = 0.01 keeps only modes constant in y.
"""

import numpy as np
from common import COPPER, EPSILONS, PLATE, comm, noisy, paint, panels, rms, save, table

import twoslab_fem as ts


def initial(x: np.ndarray) -> np.ndarray:
    return np.cos(np.pi * (x[0] + 1)) * np.cos(np.pi * x[1])


modes = ts.compute_modes(PLATE, below=200, comm=comm)
rates, y = modes.eigenvalues, (np.arange(100) + 0.5) / 100
along_wall = modes.sample(np.column_stack([np.ones(100), y]))
m = (np.diff(np.sign(along_wall), axis=0) != 0).sum(axis=0)
missed = rates / COPPER.diffusivity < (m * np.pi) ** 2
table(
    ["modes up to the rate 200", "count", "first rate", "deviation"],
    {
        "all": [len(rates), rates[0], modes.max_relative_deviation],
        "with imaginary ν": [missed.sum(), rates[missed][0]],
    },
)

points, states = ts.simulate(PLATE, initial, 0.1, cells=30)
rows = {}
for name, rule in (("paper's rule", {"beta": 0.01, "gamma": 1}), ("rule auto", {})):
    for epsilon in EPSILONS:
        measured = (points, noisy(states[-1], epsilon / 2**0.5))
        result = ts.backward(modes, measured, 0.1, epsilon=epsilon, **rule)
        found = result.sample(points, 0)
        error = rms(found - initial(points.T)) / rms(initial(points.T))
        rows[f"{name}, ε = {epsilon:g}"] = [result.cutoff, result.modes_kept, error]
table(["going back", "cut-off", "modes", "relative error"], rows)

plots = panels(3)
plots[0].plot(m[~missed], rates[~missed], "o", label="real ν")
plots[0].plot(m[missed], rates[missed], "x", label="imaginary ν")
plots[0].set(title="Decay rates", xlabel="half waves in y")
paint(plots[1], points, states[-1], "Measured")
paint(plots[2], points, found, "Recovered")
save(plots, "plate")
