from dataclasses import replace

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import COPPER, MOLY, PLATE, SLABS, SPECTRA, UNIT, spot
from tests.meshes import interval, rectangle, two_slabs
from tests.processes import python
from tests.tiers import slow
from twoslab_fem.engines.fem.compat import PETSc
from twoslab_fem.engines.fem.eigen import eigensolve


def spoil_first_solve(monkeypatch, spoil):
    genuine, calls = eigensolve.krylov_schur, []

    def solver(*arguments):
        values, vectors = genuine(*arguments)
        calls.append(None)
        keep = spoil(np.argsort(values)) if len(calls) == 1 else slice(None)
        return values[keep], vectors[:, keep]

    monkeypatch.setattr(eigensolve, "krylov_schur", solver)


def test_the_inertia_count_brings_back_a_lost_mode(monkeypatch):
    spoil_first_solve(monkeypatch, lambda order: np.delete(order, 2))
    modes = ts.compute_modes(two_slabs(interval(160, -5, 3)), count=8, degree=3)
    assert_allclose(modes.eigenvalues, SPECTRA["paper_slabs"][:8], 1e-8)


def test_the_inertia_count_refuses_a_doubled_mode(monkeypatch):
    spoil_first_solve(monkeypatch, lambda order: np.r_[order[0], order])
    with pytest.raises(ts.SolverError, match="inertia count"):
        ts.compute_modes(SLABS, count=8)


def test_a_failed_solve_is_an_error_and_options_are_removed():
    options = {"eps_max_it": 1, "eps_ncv": 36}
    with pytest.raises(ts.SolverError, match="converged on"):
        ts.compute_modes(PLATE, count=30, petsc_options=options, petsc_options_prefix="mine_")
    assert not [name for name in PETSc.Options().getAll() if name.startswith("mine_")]


def test_options_under_the_prefix_are_obeyed():
    database = PETSc.Options()
    database["other_eps_type"] = "no_such_solver"
    try:
        assert len(ts.compute_modes(SLABS, count=3)) == 3
        with pytest.raises(ts.SolverError, match="other_"):
            ts.compute_modes(SLABS, count=3, petsc_options_prefix="other_")
    finally:
        del database["other_eps_type"]


def test_block_lanczos_agrees_with_krylov_schur():
    body = two_slabs(rectangle(20))
    block = ts.compute_modes(body, count=60)
    single = ts.compute_modes(body, count=60, petsc_options={"eps_type": "krylovschur"})
    assert_allclose(block.eigenvalues, single.eigenvalues, 1e-10)
    assert_allclose(block.project(spot), single.project(spot), atol=1e-9)


def test_more_repeats_than_a_block_holds():
    # Twenty equal layers, all but cut apart, share each eigenvalue twenty times.
    layers = [ts.Layer(1, UNIT, contact_resistance=1e10 * (n < 19)) for n in range(20)]
    rates = ts.compute_modes(ts.Stack(layers), count=80, degree=3).eigenvalues
    assert_allclose(rates[20:] / np.pi**2, np.repeat([1, 4, 9], 20), 1e-8)


def test_every_mode_of_a_tiny_mesh():
    body, n = ts.Body(interval(4, 0, 4), None, {1: UNIT}), np.arange(5)
    exact = 6 * (1 - np.cos(n * np.pi / 4)) / (2 + np.cos(n * np.pi / 4))
    assert_allclose(ts.compute_modes(body, count=5, degree=1).eigenvalues, exact, 1e-10)
    with pytest.raises(ts.InputError, match="only 5 unknowns"):
        ts.compute_modes(body, count=6, degree=1)


def test_a_plate_that_does_not_separate():
    # Faint cooling of the top wall gives the lumped rate h × area / heat capacity.
    stack = replace(PLATE, walls={"top": ts.Wall(heat_transfer_coefficient=1e-4)})
    modes = ts.compute_modes(stack, count=4)
    assert modes.max_relative_deviation is None
    assert modes.eigenvalues[0] == pytest.approx(2e-4 / (COPPER.capacity + MOLY.capacity), rel=1e-4)
    assert modes.eigenvalue_errors().max() < 1e-8


def test_a_request_past_the_memory_is_refused_with_the_estimate(monkeypatch):
    little = psutil.virtual_memory()._replace(available=10**9)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: little)
    with pytest.raises(ts.InputError, match=r"would need about [\d.]+ GB"):
        ts.compute_modes(PLATE, count=4000)


@slow
def test_two_hundred_solves_do_not_grow_memory():
    script = """
import psutil, twoslab_fem as ts
from tests.bodies import spot, UNIT, COPPER, MOLY, SLABS, PLATE, SPECTRA
for n in range(230):
    ts.compute_modes(PLATE, count=(10, 30)[n % 2])
    print(psutil.Process().memory_info().rss)
"""
    # The allocator's slack comes and goes, so compare the low points. One solve takes 20 MB.
    sizes = [int(size) for size in python("-c", script).stdout.split()]
    assert min(sizes[100:130]) - min(sizes[10:40]) < 10e6
    assert min(sizes[200:]) - min(sizes[10:40]) < 20e6


@pytest.mark.parametrize("count", [5, 21, 22, 47, 48])
def test_a_count_that_ends_inside_a_cluster(count):
    square, (m, n) = ts.Stack([ts.Layer(1, UNIT)], width=1), np.mgrid[:9, :9]
    exact = np.sort((m**2 + n**2).ravel())[:count] * np.pi**2
    assert_allclose(ts.compute_modes(square, count=count).eigenvalues, exact, 1e-8)


@pytest.mark.parametrize("shape", ["slab", "cylinder", "sphere"])
@pytest.mark.parametrize("diffusivity", [1e-20, 1e-10, 1e16])
def test_the_shapes_are_right_however_slow_or_fast_the_body(diffusivity, shape):
    body = ts.Stack([ts.Layer(1, ts.Material(1, diffusivity=diffusivity))], shape=shape)
    modes = ts.compute_modes(body, count=40)
    assert_allclose(modes.project(modes.expand([1])), np.eye(40)[0], atol=1e-11)
    assert ts.cross_check(modes).shape_error[:10].max() < 1e-7
