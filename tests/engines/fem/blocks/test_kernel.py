"""The compiled product against SciPy's, and what happens when it cannot be compiled."""

import re

from mpi4py import MPI

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

import twoslab_fem as ts
from tests.engines.fem.eigen import solids
from twoslab_fem.engines.fem.blocks import kernel


def drawn(rng, shape, dtype):
    """A matrix in which some rows are empty."""
    return csr_array((rng.normal(size=shape) * (rng.random(shape) < 0.1)).astype(dtype))


def forget():
    kernel.loaded_kernel.cache_clear()


@pytest.fixture
def cache(monkeypatch, tmp_path):
    monkeypatch.setattr(kernel, "cache_folder", lambda: tmp_path / "a cache")
    forget()
    yield tmp_path / "a cache"
    forget()


def check_every_width(dtype):
    rng = np.random.default_rng(0)
    matrix = drawn(rng, (31, 17), dtype)
    for width in range(140):
        block = rng.normal(size=(17, width)).astype(dtype)
        ghosts = block[12:].copy()
        right, base = rng.normal(size=(2, 20, width)).astype(dtype)
        for terms in ((None, None), (right, None), (None, base), (right, base)):
            fenced = np.full((22, width), np.nan, dtype)
            kernel.multiply(matrix, block[:12], ghosts, fenced[1:-1], -0.3, *terms, first=11)
            less, more = (0 if term is None else term for term in terms)
            exact = more - 0.3 * ((matrix @ block)[11:] - less)
            assert_allclose(fenced[1:-1], exact, rtol=0, atol=20 * np.finfo(dtype).eps)
            assert np.isnan(fenced[[0, -1]]).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_width_gives_scipys_product_and_writes_nothing_else(dtype):
    check_every_width(dtype)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_so_does_the_version_for_other_processors(dtype, cache, monkeypatch, tmp_path):
    source = kernel.SOURCE.read_text()
    assert "defined(__x86_64__)" in source
    (plain := tmp_path / "plain.c").write_text(source.replace("defined(__x86_64__)", "0"))
    monkeypatch.setattr(kernel, "SOURCE", plain)
    check_every_width(dtype)


@pytest.mark.parametrize(
    "fault",
    [
        {"block": np.ones((4, 3))},
        {"block": np.ones((5, 3), order="F")},
        {"block": np.ones((5, 3), np.float32)},
        {"out": np.ones((6, 6))[:, :3]},
        {"right": np.ones((5, 3))},
        {"base": np.ones((6, 2))},
        {"ghosts": np.ones((1, 3))},
        {"first": 1},
    ],
)
def test_arrays_that_it_would_misread_are_refused(fault):
    matrix = drawn(np.random.default_rng(0), (6, 5), float)
    sound = {"block": np.ones((5, 3)), "ghosts": np.ones((0, 3)), "out": np.ones((6, 3))}
    kernel.multiply(matrix, **sound)
    with pytest.raises(ValueError, match="the kernel needs an array"):
        kernel.multiply(matrix, **sound | fault)


def test_a_compiler_is_needed_only_once(cache, monkeypatch):
    kernel.load_kernels(MPI.COMM_SELF)
    forget()
    monkeypatch.setattr(kernel.subprocess, "run", lambda *_, **__: pytest.fail("compiled again"))
    kernel.load_kernels(MPI.COMM_SELF)
    assert [path.suffix for path in cache.iterdir()] == [".so", ".so"]


@pytest.mark.parametrize("compiler", ["false", "no-such-compiler"])
def test_with_no_compiler_the_direct_solver_takes_over(compiler, cache, monkeypatch, caplog):
    body = solids.loaded(MPI.COMM_SELF, (4, 2, 2))
    direct = ts.compute_modes(body, count=2, solver="direct")
    monkeypatch.setenv("CC", compiler)
    with caplog.at_level("INFO", "twoslab_fem"):
        modes = ts.compute_modes(body, count=2, solver="iterative")
    assert modes.solver == "direct"
    assert_allclose(modes.eigenvalues, direct.eigenvalues)
    assert re.search(f"gave up, since the kernel.* did not compile .*{compiler}", caplog.text)
    assert not list(cache.iterdir())


def test_a_damaged_library_is_named(cache):
    kernel.compiled_library("float").write_bytes(b"")
    with pytest.raises(ts.DependencyError, match=r"should be deleted .*kernel-float"):
        kernel.load_kernels(MPI.COMM_SELF)
