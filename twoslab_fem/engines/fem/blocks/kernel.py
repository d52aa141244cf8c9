"""Compiling and calling `kernel.c`, with the compiler and the cache that forms use.

That is the package's only C: a sparse product that does a whole sweep of the smoother in one pass.
SciPy's product takes three times as long on a block, and PETSc's longer. The kernel is compiled on
first use, so that one wheel serves every platform.
"""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
import sysconfig
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from twoslab_fem.arrays import Array
from twoslab_fem.engines.fem.compat import cache_folder
from twoslab_fem.errors import DependencyError
from twoslab_fem.parallel import Comm, on_root, together

SOURCE = Path(__file__).with_suffix(".c")
_PRECISIONS = {np.dtype(np.float32): "float", np.dtype(np.float64): "double"}


def load_kernels(comm: Comm) -> None:
    """Make `multiply` ready. Other ranks compile only if they lack rank 0's cache. Collective."""
    for name in _PRECISIONS.values():
        on_root(comm, partial(compiled_library, name))
        with together(comm):
            loaded_kernel(name)


def multiply(
    matrix: csr_array,
    block: Array,
    ghosts: Array,
    out: Array,
    weight: float = 1,
    right: Array | None = None,
    base: Array | None = None,
    first: int = 0,
) -> None:
    """Set `out` to base + weight (matrix block − right), for the matrix's rows from `first` on.

    The block goes on in `ghosts`. All are in C order and in the matrix's precision, and `out`
    overlaps none of the others.
    """
    (rows, width), owned, real = out.shape, len(block), matrix.dtype
    arrays = (
        _address(matrix.indptr[first : first + rows + 1], (rows + 1,), np.int32),
        _address(matrix.indices, (matrix.nnz,), np.int32),
        _address(matrix.data, (matrix.nnz,), real),
        _address(block, (owned, width), real),
        _address(ghosts, (matrix.shape[1] - owned, width), real),
        _address(out, out.shape, real),
    )
    terms = (None if term is None else _address(term, out.shape, real) for term in (right, base))
    loaded_kernel(_PRECISIONS[real])(rows, owned, width, *arrays, weight, *terms)


def _address(array: Array, shape: tuple[int, ...], dtype: Any) -> int:
    """Return where an array begins, if it is laid out as the kernel will take it to be."""
    if array.shape != shape or array.dtype != dtype or not array.flags.c_contiguous:
        raise ValueError(f"the kernel needs an array of {np.dtype(dtype)} {shape} in C order")
    return array.ctypes.data


@cache
def loaded_kernel(precision: str) -> Any:
    path, real = compiled_library(precision), getattr(ctypes, f"c_{precision}")
    try:
        function = ctypes.CDLL(str(path)).multiply
    except (OSError, AttributeError) as error:
        raise DependencyError(f"the kernel is damaged, and should be deleted ({error})") from error
    size, pointer = ctypes.c_int64, ctypes.c_void_p
    function.argtypes = [*[size] * 3, *[pointer] * 6, real, pointer, pointer]
    function.restype = None
    return function


def compiled_library(precision: str) -> Path:
    """Return the library's file. It appears whole or not at all, so it needs no lock."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    command = [*compiler, "-O2", "-shared", "-fPIC", f"-Dreal={precision}"]
    # A build with `-march` in CC must not serve a run that has another CC.
    version = hashlib.sha256(SOURCE.read_bytes() + shlex.join(command).encode()).hexdigest()[:16]
    folder = cache_folder()
    if (path := folder / f"kernel-{precision}-{platform.machine()}-{version}.so").exists():
        return path
    command.append(str(SOURCE))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder) as scratch:
            built = Path(scratch, path.name)
            subprocess.run([*command, "-o", built], check=True, capture_output=True, text=True)
            built.replace(path)
    except (OSError, subprocess.CalledProcessError) as error:
        cause = getattr(error, "stderr", "").strip() or error
        raise DependencyError(
            f"the kernel, which needs GCC or Clang and room in {folder}, did not compile ({cause})"
        ) from error
    return path
