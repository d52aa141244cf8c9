"""Example 2 and Table 1(b): a kinked profile, by the paper's collocation and by projection.

The projection gets its data from a time-stepping solver, with noise of L2 norm ε.
"""

import numpy as np
from common import EPSILONS, SLABS, TABLE_POINTS, comm, noisy, panels, save, table

import twoslab_fem as ts

PRINTED = {
    1e-2: [-2.49806, -1.83030, -1.02097, -1.49997],
    1e-4: [-2.50004, -2.52717, -1.48, -1.50005],
    1e-6: [-2.5, -2.31534, -1.312359, -1.5],
}


def initial(x: np.ndarray) -> np.ndarray:
    return np.where(x[0] < 0, np.maximum(x[0], -2.5), np.maximum(-x[0], -1.5))


points, states = ts.simulate(SLABS, initial, 0.1, cells=400, steps=100)
modes = ts.compute_modes(SLABS, count=60, comm=comm)
x, plots = np.linspace(-5, 3, 400), panels(3)
rows = {"exact": initial(TABLE_POINTS[None])}
for epsilon, plot in zip(EPSILONS, plots, strict=True):
    rows[f"ε = {epsilon:g}, printed"] = PRINTED[epsilon]
    rows[f"ε = {epsilon:g}, collocation"] = ts.paper.collocation(
        SLABS, initial, TABLE_POINTS, 0.1, epsilon
    )
    plot.plot(x, initial(x[None]), "k", lw=3, alpha=0.3, label="exact")
    plot.plot(x, ts.paper.collocation(SLABS, initial, x, 0.1, epsilon), ":", label="collocation")
    measured = (points, noisy(states[-1], epsilon / 8**0.5))
    for rule in ("paper", "auto"):
        result = ts.backward(modes, measured, 0.1, rule=rule, epsilon=epsilon)
        rows[f"ε = {epsilon:g}, projection, rule {rule}"] = result.sample(TABLE_POINTS, 0)
        plot.plot(x, result.sample(x, 0), label=f"rule {rule}: {result.modes_kept} modes")
    plot.set(title=f"ε = {epsilon:g}", xlabel="x", ylabel="T")

table(["T(x, 0)", *(f"x = {point:.2f}" for point in TABLE_POINTS)], rows)
save(plots, "example2")
