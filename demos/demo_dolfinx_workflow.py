"""Your own DOLFINx script: read a mesh, step forward, add noise, go back, write for ParaView.

The time stepping is plain DOLFINx: Crank–Nicolson for ρc ∂T/∂t = div(K grad T).
"""

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import ufl
from common import COPPER, MESHES, MOLY, paint, panels, save, table
from dolfinx import fem, io
from petsc4py import PETSc

import twoslab_fem as ts

comm = MPI.COMM_WORLD
materials = {"plate": MOLY, "inclusion": COPPER}
body = ts.read_body(MESHES / "inclusion.msh", materials, comm=comm)
space = fem.functionspace(body.mesh, ("Lagrange", 2))
dx = ufl.Measure("dx", body.mesh, subdomain_data=body.cell_tags)
initial, state = fem.Function(space), fem.Function(space)
initial.interpolate(lambda x: np.exp(-6 * ((x[0] - 1.2) ** 2 + (x[1] - 0.6) ** 2)))
state.x.array[:] = initial.x.array

duration, steps = 0.05, 100
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
balance = sum(
    m.capacity * steps / duration * ufl.inner(u - state, v) * dx(tag)
    + m.conductivity / 2 * ufl.inner(ufl.grad(u + state), ufl.grad(v)) * dx(tag)
    for tag, m in body.materials.items()
)
matrix, right = (
    dolfinx.fem.petsc.assemble_matrix(fem.form(ufl.lhs(balance))),
    fem.form(ufl.rhs(balance)),
)
matrix.assemble()
solver = PETSc.KSP().create(comm)
solver.setOperators(matrix)
solver.setTolerances(rtol=1e-12)
for _ in range(steps):
    vector = dolfinx.fem.petsc.assemble_vector(right)
    vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    solver.solve(vector, state.x.petsc_vec)
    state.x.scatter_forward()
    vector.destroy()
solver.destroy()
state.x.array[:] += np.random.default_rng(comm.rank).normal(0, 1e-3, state.x.array.shape)
state.x.scatter_forward()

result = ts.backward(body, state, duration)

with io.VTKFile(comm, "out/workflow/temperature.pvd", "w") as series:
    for time in np.linspace(0, duration, 6):
        series.write_function(result.at(time), time)


def norm(field: ufl.core.expr.Expr) -> float:
    return abs(comm.allreduce(fem.assemble_scalar(fem.form(ufl.inner(field, field) * dx)))) ** 0.5


fields = {"true": initial, "measured": state, "recovered": result.initial}
rows = {name: [norm(fields[name] - initial) / norm(initial)] for name in ("measured", "recovered")}
table(["field", "relative error"], rows)
plots, owned = panels(3), space.dofmap.index_map.size_local
points = np.concatenate(comm.allgather(space.tabulate_dof_coordinates()[:owned]))
for plot, (name, field) in zip(plots, fields.items(), strict=True):
    values = (
        result.sample(points, 0)
        if name == "recovered"
        else np.concatenate(comm.allgather(field.x.array[:owned].real))
    )
    paint(plot, points, values, name)
save(plots, "dolfinx_workflow")
