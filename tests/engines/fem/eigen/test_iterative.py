"""Multigrid and LOBPCG, against the direct solver and exact rates."""

import logging
from functools import cache

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import COPPER, UNIT, rms, spot
from tests.engines.fem.eigen import solids
from tests.engines.fem.eigen.solids import SOLIDS, box
from tests.meshes import rectangle, two_slabs
from tests.tiers import fault, marked, quick, slow
from twoslab_fem.engines.fem import memory
from twoslab_fem.engines.fem.eigen import estimate, hierarchy, multigrid, nested, pencil, solvers
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.engines.fem.transient import newton

UNSTEADY = fault("on data with no noise, a change of 1e-9 moves the cut-off, with either solver")
BOTH = "direct", "iterative"
POINTS = np.random.default_rng(0).random((3000, 3)) * [2, 1, 1] - [1, 0, 0]


@cache
def directly(name):
    build, count = SOLIDS[name]
    return ts.compute_modes(build(), count=count, solver="direct")


def iterated(body, **options):
    modes = ts.compute_modes(body, solver="iterative", **options)
    assert modes.solver == "iterative"
    return modes


def assert_agrees(modes, direct, count=None):
    """The error that it states holds, unless that is under rounding."""
    assert_allclose(
        modes.eigenvalues, direct.eigenvalues[:count], (modes.solver_error or 0) + 1e-10
    )


@pytest.fixture
def gave_up(caplog):
    caplog.set_level(logging.INFO, "twoslab_fem")
    return lambda: [said for said in caplog.messages if "gave up" in said]


@pytest.mark.parametrize("name", quick(SOLIDS, 1, 4, 5, 7, 9))
def test_no_mode_is_lost_and_the_error_is_well_under_the_meshs(name):
    direct = directly(name)
    modes = iterated(direct.body, count=len(direct))
    assert_agrees(modes, direct)
    # The default stops at a tenth of the mesh's error, but goes no lower than 1e-8.
    allowed = np.maximum(direct.eigenvalue_errors() / 5, 1e-8) * direct.eigenvalues
    assert (np.abs(modes.eigenvalues - direct.eigenvalues) <= allowed).all()
    assert modes.next_eigenvalue == pytest.approx(direct.next_eigenvalue, rel=1e-3)
    gram = modes.pairs.vectors.T @ (modes.operators.mass @ modes.pairs.vectors)
    assert_allclose(gram, np.eye(len(modes)), atol=1e-9)


@pytest.mark.parametrize("name", quick(SOLIDS, 5))
def test_a_given_tolerance_is_met(name):
    direct = directly(name)
    modes = iterated(direct.body, count=len(direct), tolerance=1e-9)
    assert modes.solver_error <= 1e-9
    assert_agrees(modes, direct)


@pytest.mark.parametrize("name", quick(SOLIDS, 5))
def test_the_cycle_may_go_on_below_the_coarse_modes(name, monkeypatch):
    monkeypatch.setattr(hierarchy, "MOST_IN_CYCLE", 50)
    direct = directly(name)
    assert_agrees(iterated(direct.body, count=len(direct)), direct)


@slow
def test_the_stated_error_holds_for_the_last_of_many_modes():
    body = two_slabs(box((24, 12, 12)))
    assert_agrees(iterated(body, count=60), iterated(body, count=70, tolerance=1e-10), 60)


@pytest.mark.parametrize("seed", quick(range(12), 0))
def test_a_drawn_solid_has_the_direct_solvers_rates(seed):
    body, count = solids.drawn(seed)
    modes = ts.compute_modes(body, count=count, solver="iterative")
    assert_agrees(modes, ts.compute_modes(body, count=count, solver="direct"))


def test_a_rate_gives_the_count_of_the_exact_roots():
    m, n, k = np.mgrid[:9, :4, :4]
    exact = np.sort((m**2 / 4 + n**2 + k**2).ravel()) * np.pi**2
    modes = iterated(ts.Body(box(), None, {1: UNIT}), below=1.6 * np.pi**2)
    assert_allclose(modes.eigenvalues, exact[exact < 1.6 * np.pi**2], 1e-3)


def test_a_count_that_proves_too_low_is_not_trusted(monkeypatch, gave_up):
    monkeypatch.setattr(nested.Nested, "count_below", lambda *_: 3)
    body = ts.Body(box(), None, {1: UNIT})
    assert len(ts.compute_modes(body, below=1.6 * np.pi**2, solver="iterative")) == 7
    assert "more modes than it had counted" in gave_up()[0]


def test_the_margin_finds_a_mode_that_the_coarse_space_lacks(monkeypatch, gave_up):
    body = solids.hidden_mode()
    direct = ts.compute_modes(body, count=12, solver="direct")
    assert_agrees(ts.compute_modes(body, count=12, solver="iterative"), direct)
    assert "too large for the coarse space" in gave_up()[0]
    monkeypatch.setattr(nested, "MARGIN", 0)
    monkeypatch.setattr(nested, "lobpcg", lambda _, values, *rest: (values, 0 * values))
    assert (iterated(body, count=12).eigenvalues > 1.2 * direct.eigenvalues).any()


@slow
@pytest.mark.parametrize("count", [5, 12])
def test_gaps_of_one_cell_round_conductors_are_left_to_the_direct_solver(count, gave_up):
    body = solids.inclusions(solids.material(1e4))
    modes = ts.compute_modes(body, count=count, solver="iterative")
    assert_agrees(modes, ts.compute_modes(body, count=count, solver="direct"))
    assert "too large for the coarse space" in gave_up()[0]


@pytest.mark.parametrize("thickness", quick([2e-4, 2e-3, 6e-4, 1e-5], 0))
def test_flat_cells_hide_no_error(thickness):
    body = solids.layered(thickness, COPPER)
    modes = ts.compute_modes(body, count=12, solver="iterative")
    assert_agrees(modes, ts.compute_modes(body, count=12, solver="direct"))


@slow
@pytest.mark.parametrize(("cell", "degree"), [("tetrahedron", 3), ("hexahedron", 3)])
def test_higher_degrees(cell, degree):
    body = two_slabs(box((8, 4, 4), cell=cell))
    direct = ts.compute_modes(body, count=5, degree=degree, solver="direct")
    assert_agrees(iterated(body, count=5, degree=degree), direct)


@pytest.mark.parametrize("degree", quick([1, 2], 0))
def test_aggregates_serve_degree_one_and_a_mesh_with_too_many_vertices(degree, monkeypatch):
    body = solids.loaded(cells=(24, 12, 12))
    monkeypatch.setattr(hierarchy, "MOST_IN_CYCLE", 2000)
    monkeypatch.setattr(nested, "MOST_FACTORED", 2000)
    direct = ts.compute_modes(body, count=3, degree=degree, solver="direct")
    assert_agrees(iterated(body, count=3, degree=degree), direct)


@slow
def test_three_levels_agree_with_two(monkeypatch):
    body = solids.loaded(cells=(40, 20, 20))
    with monkeypatch.context() as patch:
        patch.setattr(hierarchy, "MOST_IN_CYCLE", nested.MOST_FACTORED)
        two = iterated(body, count=3, tolerance=1e-10)
    assert_agrees(iterated(body, count=3), two)
    monkeypatch.setattr(nested, "MOST_FACTORED", 5000)
    assert_agrees(iterated(body, count=3), two)


def test_a_mesh_with_no_coarse_space_is_factored():
    body = two_slabs(rectangle(1))
    modes = ts.compute_modes(body, count=3, degree=1, solver="iterative")
    assert (modes.solver, modes.solver_error) == ("direct", None)


def test_the_levels_leave_nothing_that_holds_the_fine_matrices():
    operators = Operators(two_slabs(box()), 2)
    with pencil.open_pencil(operators, pencil.SolverOptions()) as own:
        ours = [own.own(matrix) for matrix in own.transform.getMatrices()]
        multigrid.multigrid_for(operators, own)
        assert [matrix.getRefCount() for matrix in ours] == [1, 1]


def test_a_stall_with_no_room_for_factors_is_an_error_that_says_so(monkeypatch):
    def estimate_bytes(cell, cells, degree, modes, is_iterative=False):
        return cells, 0 if is_iterative else 2 * psutil.virtual_memory().total

    monkeypatch.setattr(memory, "estimate_bytes", estimate_bytes)
    assert ts.compute_modes(two_slabs(box()), count=3).solver == "iterative"
    with pytest.raises(ts.InputError, match=r"gave up, since .* would need about"):
        ts.compute_modes(solids.hidden_mode(), count=12)


def test_the_size_chooses_unless_petsc_is_steered(monkeypatch):
    body = two_slabs(box())
    assert ts.compute_modes(body, count=3).solver == "direct"
    monkeypatch.setitem(solvers.ITERATIVE_FROM, 2, 1000)
    assert ts.compute_modes(body, count=3).solver == "iterative"
    assert ts.compute_modes(body, count=3, petsc_options={"eps_ncv": 30}).solver == "direct"
    assert ts.compute_modes(two_slabs(rectangle(16)), count=3).solver == "direct"
    with pytest.raises(ts.InputError, match="solver"):
        ts.compute_modes(body, count=3, solver="fast")


def test_saved_modes_keep_their_solver(tmp_path):
    modes = iterated(body := two_slabs(box()), count=4)
    ts.save_modes(modes, tmp_path / "modes")
    loaded = ts.load_modes(tmp_path / "modes", body)
    assert (loaded.solver, loaded.solver_error) == ("iterative", modes.solver_error)


def test_a_huge_mesh_has_its_error_from_the_waves_in_a_cell(monkeypatch):
    monkeypatch.setattr(estimate, "MOST_BYTES", 0)
    modes = iterated(ts.Body(box(), None, {1: UNIT}), count=6)
    true = modes.eigenvalues[1:] / (np.array([0.25, 1, 1, 1, 1.25]) * np.pi**2) - 1
    assert_allclose(np.log(modes.eigenvalue_errors()[1:] / true), 0, atol=np.log(3))


@cache
def heated(solver):
    return ts.forward(solids.loaded(), spot, 0.5, cutoff=12, solver=solver).sample(POINTS, 0.5)


@slow
def test_the_response_to_loads_is_that_of_the_factors(gave_up):
    assert_allclose(heated("iterative"), heated("direct"), atol=1e-4)
    assert not gave_up()


@slow
def test_a_solve_that_stalls_is_factored(monkeypatch, gave_up):
    modes = iterated(solids.loaded(), below=12)
    direct = ts.forward(solids.loaded(), spot, 0.5, solver="direct").sample(POINTS, 0.5)
    monkeypatch.setattr(multigrid, "MOST_STEPS", 2)
    assert_allclose(ts.forward(modes, spot, 0.5).sample(POINTS, 0.5), direct, atol=1e-4)
    cut_off = ts.forward(modes, spot, 0.5, cutoff=12)
    assert_allclose(cut_off.sample(POINTS, 0.5), heated("direct"), atol=1e-4)
    assert "a solve did not converge" in gave_up()[0]


@slow
@pytest.mark.parametrize("noise", [1e-3, marked(UNSTEADY, 0)])
def test_the_route_without_modes_agrees(noise, gave_up):
    body = solids.loaded()
    data = ts.forward(body, spot, 0.01, cutoff=200).final
    data.x.array[:] += np.random.default_rng(0).normal(0, noise, len(data.x.array))
    direct, own = (ts.backward(body, data, 0.01, sigma=1e-3, solver=s) for s in BOTH)
    assert (own.route, own.sampler.modes.solver, gave_up()) == ("lanczos", "iterative", [])
    assert rms(own.sample(POINTS, 0) - direct.sample(POINTS, 0)) < rms(own.error(POINTS, 0)) / 100
    # Two runs can agree by luck. So the last digits of the data must not matter either.
    for seed in 1, 2:
        data.x.array[:] *= 1 + np.random.default_rng(seed).normal(0, 1e-9, len(data.x.array))
        again = ts.backward(body, data, 0.01, sigma=1e-3, solver="direct")
        bar = rms(direct.error(POINTS, 0))
        assert rms(again.sample(POINTS, 0) - direct.sample(POINTS, 0)) < bar / 100
        assert rms(again.error(POINTS, 0)) == pytest.approx(bar, rel=0.01)


@pytest.mark.parametrize("most_cycles", quick([100, 1], 0))
def test_time_steps_agree_and_fall_back(most_cycles, monkeypatch, gave_up):
    monkeypatch.setattr(newton, "MOST_CYCLES", most_cycles)
    direct, own = (
        ts.forward(solids.hot(), spot, 0.1, tolerance=1e-4, solver=solver).sample(POINTS, 0.1)
        for solver in BOTH
    )
    assert_allclose(own, direct, atol=1e-5)
    assert any("time step" in said for said in gave_up()) == (most_cycles == 1)
