"""Inside other people's programs."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import HELD, PLATE, SLABS, SPECTRA, UNIT, bump, kink, material, spot
from tests.meshes import function, interval, rectangle, wall_tags
from tests.processes import environment, python
from tests.tiers import slow
from twoslab_fem.engines.fem import memory


@slow
def test_a_sweep_keeps_more_results_than_mpi_has_communicators_for():
    # MPICH has 2,048, and a mesh takes several. With a few hundred left, fewer results show it.
    script = """
from mpi4py import MPI
import twoslab_fem as ts
from tests.bodies import UNIT, bump
taken = [MPI.COMM_SELF.Dup() for _ in range(1750)]
results = []
for n in range(150):
    results.append(ts.forward(ts.Stack([ts.Layer(1 + n, UNIT)]), bump, 1, cutoff=0.1 / (1 + n)))
    first = results[-1].initial.x.array[0]
    assert results[-1].initial is results[-1].initial
assert abs(results[0].sample([0.5], 0) - results[0].initial.x.array[0]) < 1e-12
print(results[0].sample([0.5], 0)[0])
"""
    assert float(python("-c", script).stdout) == pytest.approx(0.13525725795, rel=1e-8)


def test_signal_handlers_stay_the_programs():
    script = """
import os, signal
seen = []
numbers = [n for n in signal.Signals if n.name in ("SIGTERM", "SIGHUP", "SIGPIPE", "SIGQUIT")]
for number in numbers:
    signal.signal(number, lambda number, _: seen.append(number))
import twoslab_fem as ts
from tests.bodies import ROOT, UNIT
ts.compute_modes(ts.read_body(ROOT / "meshes/two_slabs.msh", {1: UNIT, 2: UNIT}), count=2)
for number in numbers:
    os.kill(os.getpid(), number)
print(seen == numbers != [], "PETSC_OPTIONS" in os.environ)
"""
    assert python("-c", script).stdout.split() == ["True", "False"]


def test_a_closed_pipe_ends_quietly(twoslab):
    twoslab("example .")
    command = [sys.executable, "-m", "twoslab_fem", "modes", "case.toml", "--count", "3"]
    with subprocess.Popen(command, stdout=-1, stderr=-1, env=environment()) as run:
        run.stdout.close()
        assert (run.stderr.read(), run.wait()) == (b"", 0)


@pytest.mark.parametrize(
    ("own", "folder", "files"),
    [
        ("0::/slurm/job/step", "slurm/job", ("memory.max", "memory.current")),
        (
            "4:memory:/slurm/job/step",
            "memory/slurm/job",
            ("memory.limit_in_bytes", "memory.usage_in_bytes"),
        ),
    ],
)
def test_the_memory_guard_follows_the_processs_own_group(own, folder, files, tmp_path, monkeypatch):
    (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "own").write_text(f"{own}\n")
    for name, value in zip(files, (90e9, 89.8e9), strict=True):
        (tmp_path / folder / name).write_text(f"{value:.0f}\n")
    monkeypatch.setattr(memory, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "PROCESS_CGROUPS", tmp_path / "own")
    assert memory.available_bytes() == 0.2e9
    with pytest.raises(ts.InputError, match="GB is available"):
        ts.compute_modes(PLATE, count=3000)


def test_a_basis_past_petscs_indices_is_refused_early(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e15)
    mesh = rectangle(1)
    most = np.iinfo(memory.compat.PETSc.IntType).max
    with pytest.raises(ts.InputError, match="past what this PETSc can index"):
        memory.require_memory(mesh.basix_cell(), most / 500, 2, 100, mesh.comm)


def test_threads_take_turns():
    def job(count):
        return ts.compute_modes(PLATE, count=count).eigenvalues, ts.backward(
            SLABS, kink, 0.1, cutoff=5
        ).sample([0], 0)

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(job, range(24, 32)))
    for rates, value in found:
        assert_allclose(rates, SPECTRA["paper_plate"][: len(rates)], 1e-8)
        assert value == found[0][1]


@pytest.mark.parametrize("mixed", [False, True])
def test_a_conductivity_that_is_part_of_a_function(mixed):
    mesh, scalar = interval(20, 0, np.pi), basix.ufl.element("DG", "interval", 0)
    element = basix.ufl.mixed_element([scalar] * 2) if mixed else ("Lagrange", 1, (2,))
    whole = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    for part, value in enumerate((7, 3)):
        whole.sub(part).interpolate(lambda x, value=value: value + 0 * x[0])
    modes = ts.compute_modes(ts.Body(mesh, None, {1: material(whole.sub(1))}), count=2)
    assert modes.eigenvalues[1] == pytest.approx(3, rel=1e-5)
    with pytest.raises(ts.InputError):
        ts.compute_modes(ts.Body(mesh, None, {1: material(whole)}), count=2)


@pytest.mark.parametrize("across", [2, 9])
def test_facet_tags_from_another_mesh(across):
    tags = wall_tags(rectangle(across), lambda x: x[0] > 0.99)
    with pytest.raises(ts.InputError, match="facet_tags belong to another mesh"):
        ts.Body(rectangle(4), None, {1: UNIT}, facet_tags=tags, walls={1: HELD})


def test_results_print_short_and_plot(engine):
    points, states = ts.simulate(SLABS, bump, 0.1)
    results = [ts.backward(SLABS, (points, states[-1]), 0.1, engine=engine)]
    results += [
        ts.backward(PLATE, spot, 0.1, cutoff=20, engine=engine),
        ts.forward(SLABS, bump, 1, engine=engine),
    ]
    for result in results:
        assert f"{result.modes_kept}, up to the rate" in repr(result)
        assert len(repr(result).splitlines()) < 15
        assert f"{len(result.modes)} modes from the {engine} engine" in str(result.modes)
        assert isinstance(result.plot(), Figure)


def test_what_would_pass_for_a_callable_is_refused_at_once():
    mesh = rectangle(2)
    field, body = function(mesh, spot), ts.Body(mesh, None, {1: UNIT})
    expressions = [2 * field, ufl.SpatialCoordinate(mesh)[0]]
    for value in [field, *expressions]:
        for build in (
            lambda v: ts.Wall(flux=v),
            lambda v: ts.Wall(temperature=v),
            lambda v: ts.Layer(1, UNIT, source=v),
            lambda v: ts.Body(mesh, None, {1: UNIT}, sources={1: v}),
        ):
            with pytest.raises(ts.InputError, match="cannot be a DOLFINx Function"):
                build(value)
    for value in expressions:
        for run in (
            lambda v: ts.forward(body, v, 1),
            lambda v: ts.forward(body, field, 1, source=v),
            lambda v: ts.compute_modes(body, count=2).project(v),
        ):
            with pytest.raises(ts.InputError, match="interpolate it into a Function"):
                run(value)


def test_a_constant_serves_as_a_walls_value():
    mesh = interval(4, 0, 1)
    walls = {1: ts.Wall(temperature=dolfinx.fem.Constant(mesh, np.float64(2)))}
    body = ts.Body(
        mesh, None, {1: UNIT}, facet_tags=wall_tags(mesh, lambda x: x[0] > 0.9), walls=walls
    )
    assert ts.forward(body, ts.Initial(0.0), 99).sample([0.0], 99) == pytest.approx(2)


@pytest.mark.parametrize(
    ("call", "arguments", "wrong", "right"),
    [
        (ts.fit, [None], "intial", "initial"),
        (ts.fit, [None], "engin", "engine"),
        (ts.backward, [bump, 1], "cut_off", "cutoff"),
        (ts.forward, [bump, 1], "degre", "degree"),
        (ts.backward_frames, [None, None, 1], "sigmas", "sigma"),
        (ts.compute_modes, [], "counts", "count"),
        (ts.cross_check, [], "bellow", "below"),
    ],
)
def test_an_unknown_keyword_names_the_call_and_the_nearest(call, arguments, wrong, right):
    with pytest.raises(ts.InputError, match=f"^{call.__name__}: .*Did you mean '{right}'") as error:
        call(SLABS, *arguments, **{wrong: 1})
    assert isinstance(error.value, TypeError)
