"""What users would write without this package, each tuned as far as its tools allow."""

import importlib
from collections.abc import Callable, Iterator
from typing import Any

from mpi4py import MPI

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import scipy.optimize
import scipy.sparse.linalg
import ufl
from petsc4py import PETSc
from slepc4py import SLEPc

from benchmarks.bodies import COPPER, MOLY

# The fastest of eight settings that came within 1e-4. LOBPCG and Davidson did not.
_TUNED_GAMG = {
    "st_type": "sinvert",
    "eps_target": 0,
    "eps_tol": 1e-2,
    "st_ksp_type": "cg",
    "st_ksp_rtol": 1e-4,
    "st_pc_type": "gamg",
    "st_pc_gamg_threshold": 0.02,
    "st_mg_levels_ksp_max_it": 1,
}


def plate_mesh(across: int, comm: Any = MPI.COMM_SELF) -> Any:
    """Mesh the paper's plate with triangles."""
    return dolfinx.mesh.create_rectangle(comm, [[-1, 0], [1, 1]], [2 * across, across])


def _plate_forms(space: Any) -> tuple[Any, Any]:
    cells = dolfinx.fem.functionspace(space.mesh, ("DG", 0))
    conductivity, capacity = dolfinx.fem.Function(cells), dolfinx.fem.Function(cells)
    conductivity.interpolate(lambda x: np.where(x[0] < 0, COPPER.conductivity, MOLY.conductivity))
    capacity.interpolate(lambda x: np.where(x[0] < 0, COPPER.capacity, MOLY.capacity))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    stiffness = conductivity * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    return stiffness, capacity * ufl.inner(u, v) * ufl.dx


def plate_matrices(mesh: Any, degree: int = 2) -> tuple[Any, Any, Any]:
    """Assemble the plate's stiffness and mass; return the space too."""
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", degree))
    matrices = [dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(f)) for f in _plate_forms(space)]
    for matrix in matrices:
        matrix.assemble()
    return *matrices, space


def graded_plate(cells: tuple[int, int, int]) -> Any:
    """Mesh the plate with quadrilaterals: so many in the copper, in the molybdenum, and across."""
    kind, corners = dolfinx.mesh.CellType.quadrilateral, [[0, 0], [cells[0] + cells[1], 1]]
    mesh = dolfinx.mesh.create_rectangle(
        MPI.COMM_SELF, corners, [cells[0] + cells[1], cells[2]], kind
    )
    mesh.geometry.x[:, 0] = np.interp(mesh.geometry.x[:, 0], np.cumsum([0, *cells[:2]]), [-1, 0, 1])
    return mesh


def read_plate(path: str) -> Any:
    """Read a Gmsh file of the plate."""
    io = importlib.import_module(
        "dolfinx.io." + ("gmshio" if dolfinx.__version__.startswith("0.9") else "gmsh")
    )
    return io.read_from_msh(path, MPI.COMM_SELF, gdim=2)[0]


def plain_slepc(mesh: Any, count: int, degree: int = 2, package: str = "petsc") -> np.ndarray:
    """Shift-and-invert with this package's LU, and SLEPc's defaults otherwise."""
    stiffness, mass, _ = plate_matrices(mesh, degree)
    solver = SLEPc.EPS().create(mesh.comm)
    solver.setOperators(stiffness, mass)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setDimensions(count)
    solver.setTarget(-1.0)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    solver.getST().setType(SLEPc.ST.Type.SINVERT)
    factor = solver.getST().getKSP().getPC()
    factor.setType(PETSc.PC.Type.LU)
    factor.setFactorSolverType(package)
    solver.solve()
    vector = mass.createVecRight()
    values = np.array([solver.getEigenpair(n, vector).real for n in range(count)])
    for resource in (solver, vector, stiffness, mass):
        resource.destroy()
    return values


def slepc_with_gamg(mesh: Any, count: int) -> np.ndarray:
    """Krylov–Schur at degree 2, whose solves are conjugate gradients with GAMG."""
    stiffness, mass, _ = plate_matrices(mesh)
    # Insulated walls leave the stiffness singular.
    stiffness.axpy(1.0, mass)
    stiffness.setOption(PETSc.Mat.Option.SPD, True)
    for name, value in _TUNED_GAMG.items():
        PETSc.Options("peer_")[name] = value
    solver = SLEPc.EPS().create(mesh.comm)
    solver.setOptionsPrefix("peer_")
    solver.setOperators(stiffness, mass)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setDimensions(count)
    solver.setFromOptions()
    solver.solve()
    values = np.sort([solver.getEigenvalue(n).real for n in range(solver.getConverged())])
    for resource in (solver, stiffness, mass):
        resource.destroy()
    return values[:count] - 1


def _scipy_matrix(matrix: Any) -> Any:
    converted = scipy.sparse.csr_array(matrix.getValuesCSR()[::-1])
    matrix.destroy()
    return converted


def _factor(matrix: Any) -> Callable[[np.ndarray], np.ndarray]:
    """SuperLU in its symmetric mode, which is much faster here than its default."""
    return scipy.sparse.linalg.splu(
        matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    ).solve


def _arpack(stiffness: Any, mass: Any, count: int) -> np.ndarray:
    inverse = scipy.sparse.linalg.LinearOperator(mass.shape, _factor(stiffness + mass), dtype=float)
    return np.sort(
        scipy.sparse.linalg.eigsh(stiffness, count, mass, -1.0, OPinv=inverse, tol=1e-8)[0]
    )


def scipy_eigsh(mesh: Any, count: int) -> np.ndarray:
    """DOLFINx's degree-2 matrices, solved by ARPACK."""
    return _arpack(*map(_scipy_matrix, plate_matrices(mesh)[:2]), count)


def scikit_fem(degree: int, cells: tuple[int, int, int], count: int) -> np.ndarray:
    """The plate in scikit-fem, with these cells in the copper, in the molybdenum, and across.

    Degree 4 is its highest Lagrange triangle; other degrees are hierarchical quadrilaterals.
    """
    import skfem
    from skfem.helpers import dot, grad

    x = np.r_[np.linspace(-1, 0, cells[0] + 1), np.linspace(0, 1, cells[1] + 1)[1:]]
    y = np.linspace(0, 1, cells[2] + 1)
    if degree == 4:
        basis = skfem.Basis(skfem.MeshTri.init_tensor(x, y), skfem.ElementTriP4())
    else:
        mesh = skfem.MeshQuad.init_tensor(x, y)
        basis = skfem.Basis(mesh, skfem.ElementQuadP(degree), intorder=2 * degree)
    copper = basis.global_coordinates()[0] < 0
    conductivity = np.where(copper, COPPER.conductivity, MOLY.conductivity)
    capacity = np.where(copper, COPPER.capacity, MOLY.capacity)
    stiffness = skfem.BilinearForm(lambda u, v, _: conductivity * dot(grad(u), grad(v)))
    mass = skfem.BilinearForm(lambda u, v, _: capacity * u * v)
    return _arpack(stiffness.assemble(basis), mass.assemble(basis), count)


def brentq_scan(count: int) -> np.ndarray:
    """The paper's slabs: a vectorised scan for sign changes, then `brentq` on each."""
    from math import cos, sin

    speeds = [material.conductivity / material.capacity for material in (COPPER, MOLY)]
    b, a = 5 / speeds[0] ** 0.5, 3 / speeds[1] ** 0.5
    left, right = (
        m.conductivity / speed**0.5 for m, speed in zip((COPPER, MOLY), speeds, strict=True)
    )
    x = (np.arange(4 * count + 8) + 0.5) * np.pi / (a + b) / 4
    above = left * np.sin(b * x) * np.cos(a * x) + right * np.sin(a * x) * np.cos(b * x) > 0

    def equation(s: float) -> float:
        return left * sin(b * s) * cos(a * s) + right * sin(a * s) * cos(b * s)

    brackets = np.flatnonzero(above[1:] != above[:-1])[: count - 1]
    roots = [
        scipy.optimize.brentq(equation, x[n], x[n + 1], xtol=1e-300, rtol=1e-13) for n in brackets
    ]
    return np.r_[0, roots] ** 2


def conjugate_gradients(
    across: int,
    steps: int,
    measured: Callable[[np.ndarray], np.ndarray],
    duration: float,
) -> tuple[Any, Any]:
    """Least squares for the initial state of a Crank–Nicolson model, by CG on the normal equations.

    The model is self-adjoint in the mass product, and factored once. Returns the degree-2 space,
    and an iterator over the iterates.
    """
    stiffness, mass, space = plate_matrices(plate_mesh(across))
    stiffness, mass = _scipy_matrix(stiffness), _scipy_matrix(mass)
    half = duration / steps / 2
    solve, explicit = _factor(mass + half * stiffness), mass - half * stiffness

    def model(state: np.ndarray) -> np.ndarray:
        # Two implicit half steps first, or the roughest modes would never decay.
        state = solve(mass @ solve(mass @ state))
        for _ in range(steps - 1):
            state = solve(explicit @ state)
        return state

    return space, _normal_gradients(model, mass.dot, measured(space.tabulate_dof_coordinates().T))


def pixel_gradients(stack: Any, image: np.ndarray, duration: float, steps: int) -> Iterator[Any]:
    """Yield CG's iterates for a frame, on its own pixels.

    The model takes second-order, L-stable steps on one factorisation of the five-point operator.
    """
    h, layer = stack.width / image.shape[1], np.repeat([0, 1], image.size // 2)
    conductivity = np.array([la.material.conductivity for la in stack.layers])[layer]
    capacity = np.array([la.material.capacity for la in stack.layers])[layer]
    differences = [scipy.sparse.eye(n - 1, n, 1) - scipy.sparse.eye(n - 1, n) for n in image.shape]
    slopes = scipy.sparse.vstack(
        [
            scipy.sparse.kron(differences[0], scipy.sparse.eye(image.shape[1])),
            scipy.sparse.kron(scipy.sparse.eye(image.shape[0]), differences[1]),
        ]
    ).tocsr()
    stiffness = slopes.T @ scipy.sparse.diags(2 / (abs(slopes) @ (h**2 / conductivity))) @ slopes
    stage = 1 - 0.5**0.5
    solve = _factor(scipy.sparse.diags(capacity) + stage * duration / steps * stiffness)

    def model(state: np.ndarray) -> np.ndarray:
        for _ in range(steps):
            state = solve(capacity * (state + (1 / stage - 1) * (solve(capacity * state) - state)))
        return state

    level = capacity @ image.ravel() / capacity.sum()
    for state in _normal_gradients(model, lambda v: capacity * v, image.ravel() - level):
        yield state + level


def _normal_gradients(model: Any, mass: Any, residual: np.ndarray) -> Iterator[np.ndarray]:
    state, direction, product = 0 * residual, 0 * residual, 1.0
    while True:
        gradient = model(residual)
        previous, product = product, gradient @ mass(gradient)
        direction = gradient + product / previous * direction
        image = model(direction)
        step = product / (image @ mass(image))
        state, residual = state + step * direction, residual - step * image
        yield state


def sampled(space: Any, vectors: list[np.ndarray], points: np.ndarray) -> Iterator[np.ndarray]:
    """Evaluate DOLFINx vectors at the points."""
    points, geometry = np.pad(points, ((0, 0), (0, 1))), dolfinx.geometry
    near = geometry.compute_collisions_points(geometry.bb_tree(space.mesh, 2), points)
    holding = geometry.compute_colliding_cells(space.mesh, near, points)
    function = dolfinx.fem.Function(space)
    for vector in vectors:
        function.x.array[:] = vector
        yield function.eval(points, holding.array[holding.offsets[:-1]])[:, 0]
