"""Example 1: noise blows up with 50 modes, and the cut-off keeps the result stable.

The final state is the first decaying mode, φ e^(−t_f/2) / (a + b) with φ(0) = 1. So the exact
earlier state is that times exp(λ₁ (t_f − t)).
"""

import numpy as np
from common import EPSILONS, SLABS, TABLE_POINTS, comm, noisy, panels, rms, save, table

import twoslab_fem as ts

exact = ts.compute_modes(SLABS, count=2, engine="analytic")


def truth(x: np.ndarray, time: float) -> np.ndarray:
    shape = exact.sample(x)[:, 1] / exact.sample([0.0])[0, 1]
    return shape * np.exp(-0.05 + exact.eigenvalues[1] * (0.1 - time)) / 8


x = np.linspace(-5, 3, 161)
modes = ts.compute_modes(SLABS, count=51, comm=comm)
plots = panels(3)

wild = ts.backward(modes, (x, noisy(truth(x, 0.1), 1e-2)), 0.1, cutoff=modes.eigenvalues[50])
blown_up = wild.sample(x, 0)
plots[0].plot(x, blown_up)
errors = {"up to mode 50": [wild.modes_kept, wild.amplification, rms(blown_up - truth(x, 0))]}
values = {"exact": truth(TABLE_POINTS, 0)}
for epsilon in EPSILONS:
    measured = (x, noisy(truth(x, 0.1), epsilon / 8**0.5))
    for rule, name in ("auto", "rule auto"), ("paper", "paper's rule"):
        result = ts.backward(modes, measured, 0.1, rule=rule, epsilon=epsilon)
        error = rms(result.sample(x, 0) - truth(x, 0))
        errors[f"{name}, ε = {epsilon:g}"] = [result.modes_kept, result.amplification, error]
    values[f"ε = {epsilon:g}"] = result.sample(TABLE_POINTS, 0)
    plots[1].plot(x, result.sample(x, 0), label=f"ε = {epsilon:g}")
    for time in (0, 0.05, 0.1) if epsilon == 1e-2 else ():
        plots[2].plot(x, result.sample(x, time), label=f"t = {time}")
table(["cut-off", "modes", "amplification", "rms error"], errors)

# Table 1(a) follows from another root, and from e^(−t_f) in the final state.
root, left = 0.506358, TABLE_POINTS < 0
wave, wall = root * np.where(left, 1, np.sqrt(0.838 / 0.339)), np.where(left, -5, 3)
shape = np.cos(wave * (TABLE_POINTS - wall)) / np.cos(wave * wall) / 8
values["printed, ε = 1e-06"] = [-0.14096, -0.05117, -0.04889, -0.15841]
values["with the root 0.506358"] = shape * np.exp(-0.1 + 0.1 * 0.838 * root**2)
table(["T(x, 0)", *(f"x = {point:.2f}" for point in TABLE_POINTS)], values)

for plot, title in zip(plots, ["No cut-off, ε = 0.01", "Recovered", "Over time"], strict=True):
    plot.set(title=title, xlabel="x", ylabel="T")
save(plots, "example1")
