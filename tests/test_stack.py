"""Machines and installs that are unlike CI's: caches, locks, cores and older libraries."""

import errno
import fcntl
import os
import tomllib

import numpy as np
import psutil
import pytest
import tifffile
from threadpoolctl import threadpool_info, threadpool_limits

import twoslab_fem as ts
from tests.bodies import ROOT, UNIT
from tests.processes import python
from twoslab_fem import parallel
from twoslab_fem.engines.fem import memory
from twoslab_fem.engines.fem.blocks import kernel
from twoslab_fem.engines.fem.operators import assembly

COMMAND = """
import sys
from twoslab_fem.cli.main import main
sys.exit(main(sys.argv[1:]))
"""
MODES = "modes", "case.toml", "--count", 3


def test_a_cache_that_cannot_be_made_gets_the_remedy(twoslab, tmp_path, monkeypatch):
    twoslab("example .")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "case.toml" / "cache"))
    done = python("-c", COMMAND, *MODES, check=False)
    (message,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert "Set XDG_CACHE_HOME" in message


def test_a_file_system_without_locks_runs_or_gets_the_remedy(twoslab, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    twoslab("example .")
    for name in ("flock", "lockf"):
        monkeypatch.setattr(fcntl, name, refuse)
    monkeypatch.setattr(assembly, "cache_folder", lambda: tmp_path / "cache")
    code, output, errors = twoslab("modes case.toml --count 3")
    # Newer releases of filelock turn to a lock file by themselves.
    assert (code == 0 and output) or (code == 2 and "Set XDG_CACHE_HOME" in errors)


def test_what_a_killed_compiler_left_is_cleared(twoslab, tmp_path, monkeypatch):
    twoslab("example .")
    monkeypatch.setattr(assembly, "cache_folder", lambda: tmp_path / "cache")
    assert twoslab("modes case.toml --count 3")[0] == 0
    sources = sorted((tmp_path / "cache").rglob("*.c"))
    for finished in [*tmp_path.rglob("*.cached"), *tmp_path.rglob("*.so")]:
        finished.unlink()
    assert twoslab("modes case.toml --count 3")[0] == 0
    assert len({source.parent for source in sources}) == len(sources) > 1
    assert all(source.with_suffix(".c.cached").exists() for source in sources)


def test_a_kernel_is_not_shared_between_compilers(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel, "cache_folder", lambda: tmp_path)
    paths = []
    for compiler in ("cc", "cc -fno-tree-vectorize", "cc"):
        monkeypatch.setenv("CC", compiler)
        paths.append(kernel.compiled_library("double"))
    assert paths[0] == paths[2] != paths[1]


class Ranks:
    """Stands for the first of some ranks on one machine, which are bound to these cores."""

    rank = 0

    def __init__(self, bindings):
        self.bindings, self.size = bindings, len(bindings)

    def allgather(self, value):
        if isinstance(value, tuple):
            return [(value[0], set(cores)) for cores in self.bindings]
        return [value] * self.size


@pytest.mark.parametrize(
    ("bindings", "threads"),
    [
        ([range(3)], 3),
        ([range(4), range(4)], 2),
        ([range(4), range(4, 8)], 4),
        ([range(128), range(128)], 32),
    ],
)
def test_threads_keep_to_the_cores_that_a_rank_may_use(bindings, threads, monkeypatch):
    monkeypatch.setattr(psutil, "cpu_count", lambda logical: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(bindings[0]), raising=False)
    with threadpool_limits(48), parallel.fair_threads(Ranks(bindings)):
        assert max(pool["num_threads"] for pool in threadpool_info()) == threads


def test_time_steps_keep_to_the_memory_of_the_control_group(tmp_path, monkeypatch):
    radiating = ts.Wall(emissivity=0.9, ambient=300)
    stack = ts.Stack([ts.Layer(1, UNIT)], walls={"left": radiating}, temperature_unit="kelvin")
    run = ts.forward(stack, ts.Initial(900), 1)
    assert run.steps > 20
    monkeypatch.setattr(memory, "memory_of_ranks", lambda comm: 1e12)
    monkeypatch.setattr(memory, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "PROCESS_CGROUPS", tmp_path / "groups")
    (tmp_path / "groups").write_text("0::/\n")
    (tmp_path / "memory.max").write_text("20000\n")
    with pytest.raises(ts.TwoslabError, match="steps"):
        ts.forward(stack, ts.Initial(900), 1)


def test_an_old_slepc_is_refused_by_name(twoslab):
    old = """
import sys, types
from mpi4py import MPI
import dolfinx
version = types.SimpleNamespace(getVersion=lambda: (3, 19, 2))
sys.modules["slepc4py"] = types.SimpleNamespace(SLEPc=types.SimpleNamespace(Sys=version))
"""
    twoslab("example .")
    done = python("-c", old + COMMAND, *MODES, "--engine", "fem", check=False)
    assert done.returncode == 2
    assert "SLEPc 3.20 or later (found SLEPc 3.19)" in done.stderr


def test_the_analytic_engine_needs_nothing_that_windows_lacks(twoslab, tmp_path):
    windows = """
import enum, os, signal, sys
signal.Signals = enum.IntEnum("Signals", {"SIGINT": 2, "SIGTERM": 15})
del signal.SIGHUP, os.sched_getaffinity
sys.modules |= dict.fromkeys(["dolfinx", "mpi4py", "fcntl"])
"""
    twoslab("example .")
    words = "backward", "case.toml", "measured.csv", "--duration", 0.1, "-o", "out"
    python("-c", windows + COMMAND, *words)
    assert (tmp_path / "out" / "initial.csv").exists()


def test_a_tiff_that_needs_imagecodecs_names_the_extra(tmp_path):
    frame = np.arange(12, dtype=np.float32).reshape(3, 4)
    ways = [{}, {"compression": "zlib"}, {"compression": "lzw"}]
    ways.append({"compression": "zlib", "predictor": 3})
    for number, way in enumerate(ways):
        tifffile.imwrite(tmp_path / f"{number}.tif", frame, photometric=1, **way)
    script = """
import sys
sys.modules["imagecodecs"] = None
import twoslab_fem as ts
for number in range(4):
    try:
        print(ts.read_measurements(f"{number}.tif", 2, extent=[0, 4, 0, 3]).values.sum())
    except ts.DependencyError as error:
        print(str(error).split()[-1])
"""
    printed = python("-c", script, cwd=tmp_path).stdout.split()
    assert printed == ["66.0"] * 2 + ["'twoslab-fem[tiff]'"] * 2


def test_the_conda_list_has_the_bounds_that_the_package_declares():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    listed = (ROOT / "environment.yml").read_text(encoding="utf-8")
    extras = project["optional-dependencies"]
    for line in [f"python{project['requires-python']}", *extras["system"]]:
        assert f"  - {line}" in listed
    assert f"  - python-{extras['gmsh'][0]}" in listed
