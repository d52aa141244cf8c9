import json
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose

from tests.bodies import SPECTRA
from tests.engines.fem.mesh import curves
from tests.probing import grids, probed
from tests.processes import python
from tests.tiers import quick, slow

RUN = [
    "-m",
    "twoslab_fem",
    "backward",
    "case.toml",
    "measured.csv",
    "--duration",
    "0.1",
    "-o",
    "out",
]


@cache
def job(ranks, *arguments):
    return json.loads(
        python("-m", "mpi4py", "-m", "tests.mpi_jobs", *arguments, ranks=ranks).stdout
    )


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert_allclose(found[name], values, rtol=1e-9, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("name", "ranks"),
    quick(product(["reconstructions", "contacts", "empty_ranks", "slices"], [2, 3]), 0),
)
def test_the_same_on_one_rank_and_on_several(name, ranks):
    assert_same(job(ranks, name), job(1, name))


@pytest.mark.parametrize(("shape", "order"), list(product(["disk", "cylinder"], [1, 2])))
@slow
def test_round_contacts_and_walls_on_two_ranks(shape, order, tmp_path):
    path = curves.write_cored(tmp_path / "a.msh", shape, order, 0.2)
    shared, (inside, outside) = job(2, "round_sides", path, shape), curves.on_contact(shape)
    assert_allclose(shared["core"], inside, atol=0.04 * inside)
    assert_allclose(shared["sleeve"], outside, atol=0.04 * inside)
    assert_allclose(shared["rim"], 0, atol=1e-9)
    assert_same(shared, job(1, "round_sides", path, shape))


@slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_early_times_and_open_ground_on_several_ranks(ranks):
    errors = job(ranks, "early_times")
    assert max(errors.values()) < 1, errors


@slow
def test_a_rank_that_holds_no_sensor():
    assert_allclose(list(job(2, "lone_sensors").values()), 0, atol=1e-8)


@pytest.mark.parametrize("ranks", [2, 3])
@slow
def test_multigrid_on_several_ranks(ranks):
    alone, shared = job(1, "multigrid"), job(ranks, "multigrid")
    assert all(alone["iterated"] + shared["iterated"])
    assert_allclose(shared["rates"], alone["rates"], 2e-9)
    assert_allclose(shared["T"], alone["T"], atol=1e-5)


@slow
def test_a_solid_with_fewer_cells_than_ranks():
    assert_same(job(2, "one_cube"), job(1, "one_cube"))


@slow
def test_a_deep_cycle_on_two_ranks():
    shared = job(2, "deep_cycle")
    assert shared["solver"]
    assert_allclose(shared["ratios"], 1, 2e-9)


@slow
def test_a_fall_back_on_two_ranks():
    shared = job(2, "fall_back")
    assert shared["factored"]
    assert_allclose(*shared["rates"], 1e-9)


@slow
def test_fits_priors_and_routes_on_two_ranks():
    alone, shared = job(1, "newer_parts"), job(2, "newer_parts")
    assert alone.keys() == shared.keys() >= {"separable", "lanczos", "film"}
    assert alone["fit"] == pytest.approx(0.2, rel=0.02)
    for name, values in alone.items():
        # These iterate to a tolerance, so they agree to that and not to rounding.
        assert_allclose(shared[name], values, atol=1e-5, err_msg=name)


@slow
def test_a_rig_on_two_ranks():
    alone, shared = job(1, "rig"), job(2, "rig")
    assert_allclose(alone["fit"], [0.4, 0.0057, 12], rtol=0.02)
    for name, values in alone.items():
        assert_allclose(shared[name], values, rtol=1e-4, err_msg=name)


@slow
def test_a_hot_body_on_two_ranks():
    alone, shared = job(1, "hot"), job(2, "hot")
    assert_allclose(alone["fit"], [27, 0.8], rtol=0.02)
    for name, values in alone.items():
        assert_allclose(shared[name], values, rtol=1e-3, err_msg=name)


@slow
def test_vtk_reads_a_series_from_two_ranks(tmp_path):
    found = job(2, "series", tmp_path)
    ((_, grid),) = grids(tmp_path / "T.pvd")
    assert_allclose(probed(grid, np.array(found["points"]))[0], found["values"], atol=1e-6)


@slow
def test_subcommunicators():
    found = job(3, "subcommunicators")
    assert_allclose(found["slabs"], SPECTRA["paper_slabs"][:10], 1e-8)
    assert_allclose(found["plate"], SPECTRA["paper_plate"][:40], 1e-8)


def test_an_error_on_one_rank_is_raised_on_all():
    assert set(job(2, "failures")["raised"]) == {2}


@slow
def test_ranks_share_the_cores():
    assert job(2, "threads")["threads"] <= max(1, psutil.cpu_count() // 2)


@slow
def test_modes_load_on_another_number_of_ranks(tmp_path):
    saved = job(2, "reuse", "save", tmp_path)
    for ranks in (1, 3):
        assert_same(job(ranks, "reuse", "load", tmp_path), saved)


@pytest.mark.parametrize("engine", quick(["fem", "analytic"], 0))
def test_the_command_prints_one_object_and_the_same_result(engine, twoslab):
    twoslab("example . --name plate")
    tables = []
    for ranks in (None, 2):
        assert json.loads(python(*RUN, "--json", "--engine", engine, ranks=ranks).stdout)[
            "modes_kept"
        ]
        tables.append(np.loadtxt("out/initial.csv", delimiter=",", skiprows=1))
    assert_allclose(*tables, atol=1e-9, rtol=0)


@pytest.mark.parametrize(
    ("file", "text"),
    quick([("case.toml", "[[layer]]"), ("measured.csv", "x,T\n9,1\n1,1"), ("out", "")], 1),
)
def test_bad_input_ends_both_ranks_with_one_message(file, text, twoslab):
    twoslab("example .")
    Path(file).write_text(text)
    done = python(*RUN, ranks=2, check=False)
    assert done.returncode == 2
    assert done.stderr.count("twoslab: error") == 1
    assert "Traceback" not in done.stderr
    assert not Path("out").is_dir()


FIT = ["fit", "case.toml", "measured.csv", "-o", "out"]


@pytest.mark.parametrize(
    ("example", "words", "failure", "code"),
    quick(
        [
            ("quench", FIT, "1 MemoryError Newton.solve 9", 1),
            ("quench", FIT, "0 ValueError Newton.residual_function 9", 1),
            ("quench", FIT, "1 SolverError Integrator.step_errors 500", 1),
            ("plate", RUN[2:], "1 MemoryError Pencil.factor 1", 1),
            ("plate", RUN[2:], "1 InputError reconstruct 1", 2),
            ("plate", RUN[2:], "0 KeyboardInterrupt Pencil.count_below 1", 130),
            ("plate", RUN[2:], "1 SystemExit gather_views 1", 1),
            ("plate", RUN[2:], "1 MemoryError write_series 1", 1),
            ("slabs", ["script"], "1 ValueError evolve 1", 1),
            ("slabs", ["script"], "0 MemoryError FemProbe.values 1", 1),
        ],
        0,
    ),
)
def test_a_rank_that_fails_alone_ends_the_job(example, words, failure, code, twoslab):
    twoslab(f"example . --name {example}")
    done = python("-m", "tests.failing_rank", *failure.split(), *words, ranks=2, check=False)
    assert done.returncode == code
    assert f"rank {failure[0]} failed alone" in done.stderr
    assert (done.stdout, Path("out").exists()) == ("", False)


@slow
@pytest.mark.parametrize(("divisor", "is_alone"), [("1 - comm.rank", True), ("0", False)])
def test_an_error_in_the_programs_own_code_ends_the_job(divisor, is_alone):
    script = f"""
from mpi4py.MPI import COMM_WORLD as comm
from tests.bodies import PLATE, ts
ts.parallel.FAILURE_WAIT = 3
modes = ts.compute_modes(PLATE, count=5, comm=comm)
1 / ({divisor})
modes.sample([[0, 0.5]])
"""
    done = python("-c", script, ranks=2, check=False)
    assert (done.returncode, "ZeroDivisionError" in done.stderr) == (1, True)
    assert ("failed alone" in done.stderr) == is_alone


@slow
def test_a_rank_that_fails_in_a_demos_own_code_ends_the_job():
    script = "from demos.common import comm; 1 / (1 - comm.rank); comm.barrier()"
    done = python("-c", script, ranks=2, check=False)
    assert (done.returncode, "ZeroDivisionError" in done.stderr) == (1, True)
