"""Section 2: the decay rates of two slabs, from SLEPc and from the transcendental equation.

Elements of degree p converge to the roots at order 2p. With equal materials the roots are
λ_b = kπ/8, so λ_b50 = 19.63495; Newton's method from a row of guesses loses some of them.
"""

from mpi4py import MPI

import dolfinx
import numpy as np
from common import COPPER, MOLY, SLABS, panels, save, table
from scipy.optimize import newton

import twoslab_fem as ts

comm = MPI.COMM_WORLD
check = ts.cross_check(SLABS, count=51, comm=comm)
rows = {f"mode {n}": [check.fem[n], check.exact[n], check.deviation[n]] for n in (1, 2, 10, 50)}
table(["decay rate", "SLEPc", "root", "deviation"], rows)

plots = panels(2)
cells, rows = np.array([32, 64, 128]), {}
for degree in (1, 2, 3):
    errors = []
    for count in cells:
        mesh = dolfinx.mesh.create_interval(comm, int(count), [-5.0, 3.0])
        owned = np.arange(mesh.topology.index_map(1).size_local, dtype=np.int32)
        slab = 1 + (dolfinx.mesh.compute_midpoints(mesh, 1, owned)[:, 0] > 0).astype(np.int32)
        body = ts.Body(mesh, dolfinx.mesh.meshtags(mesh, 1, owned, slab), {1: COPPER, 2: MOLY})
        rates = ts.compute_modes(body, count=11, degree=degree).eigenvalues
        errors.append(rates[10] / check.exact[10] - 1)
    rows[f"degree {degree}"] = [*errors, np.log2(errors[-2] / errors[-1])]
    plots[0].loglog(cells, errors, "o-", label=f"degree {degree}")
table(["error of mode 10", *(f"{n} cells" for n in cells), "order"], rows)

unit = ts.Material(conductivity=1, diffusivity=1)
equal = ts.Stack([ts.Layer(5, unit), ts.Layer(3, unit)], origin=-5)
found = {
    "SLEPc": np.sqrt(ts.compute_modes(equal, count=51, comm=comm).eigenvalues),
    "Algorithm 1": ts.paper.scan_roots(equal, 51),
}
for step in (1, 0.5):
    guesses = step * np.arange(51.0)
    roots = newton(ts.paper.root_equation(equal), guesses, lambda x: 8 * np.cos(8 * x))
    found[f"Newton, guesses {step} apart"] = np.unique(np.abs(roots).round(7))
rows = {}
for name, roots in found.items():
    rows[name] = [np.sum(roots < 50.5 * np.pi / 8), roots[-1]]
    plots[1].plot(roots, ".", label=name)
table(["equal materials", "of the first 51", "last root"], rows)

plots[0].set(title="Convergence of mode 10", xlabel="cells", ylabel="relative error")
plots[1].set(title="Roots found", xlabel="index", ylabel="$λ_b$")
save(plots, "eigenvalues")
