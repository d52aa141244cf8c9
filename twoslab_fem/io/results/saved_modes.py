"""Saving modes, and loading them on any number of ranks.

The file is a ZIP archive, whose checksums guard every member. `header.json` describes the modes.
From the FEM engine, `keys-N.npy` and `rows-N.npy` hold blocks of nodes and the modes' values there.
"""

import io
import json
import math
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.basis import Basis
from twoslab_fem.basis.freezing import refuse_nonlinear
from twoslab_fem.basis.modes import Modes
from twoslab_fem.engines.analytic.modes import AnalyticModes
from twoslab_fem.engines.engine import has_dolfinx
from twoslab_fem.engines.slowest import basis_of
from twoslab_fem.errors import InputError, TwoslabError, located
from twoslab_fem.io.atomic import move_in, require_writable, staged
from twoslab_fem.io.results.fingerprint import mesh_fingerprint
from twoslab_fem.io.results.header import OTHER_BODY, check_header, header_of
from twoslab_fem.io.text import require_file
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack
from twoslab_fem.parallel import SERIAL, Comm, collective, on_root, together


@collective
def save_modes(modes: Modes, path: str | PathLike[str]) -> None:
    """Write modes to one file, which appears whole or not at all. Collective.

    A file that is already at `path` is replaced.
    """
    modes = basis_of(modes)
    if not isinstance(modes, Basis):
        raise InputError(f"expected Modes to save, not {type(modes).__name__}")
    folder, name, comm = Path(path).parent, Path(path).name, modes.comm
    if on_root(comm, Path(path).is_dir):
        raise InputError(f"{path} is a folder: give the name of a file")
    on_root(comm, lambda: require_writable(folder))
    with staged(folder, comm, lambda stage: move_in(stage, folder, [name])) as stage:
        write_modes(modes, stage / name)


def write_modes(modes: Basis, path: Path) -> None:
    """Write the archive straight to `path`, which should be in a stage. Collective."""
    comm, fem = modes.comm, None if isinstance(modes, AnalyticModes) else modes
    header = header_of(modes)
    with ExitStack() as stack:
        with together(comm):
            if comm.rank == 0:
                archive = stack.enter_context(zipfile.ZipFile(path, "w"))
                archive.writestr("header.json", json.dumps(header))
        for number, block in enumerate(_blocks(fem) if fem is not None else ()):
            with together(comm):
                for name, array in zip(("keys", "rows"), block, strict=False):
                    with archive.open(f"{name}-{number}.npy", "w") as member:
                        np.save(member, array, allow_pickle=False)
        with together(comm):
            stack.close()


@collective
def load_modes(path: str | PathLike[str], body: Stack | Body, *, comm: Comm = None) -> Modes:
    """Read modes saved for this body. Its wall values and sources may have changed. Collective.

    `comm` shares out a stack's mesh, as in `compute_modes`.

    Raises:
        InputError: The file is damaged, is of a later format, or was made for another body.
    """
    refuse_nonlinear(body, "saved modes cannot serve it. Leave them out")
    comm = body.mesh.comm if isinstance(body, Body) else comm
    with located(path), ExitStack() as stack:
        with together(comm or SERIAL), _intact():
            require_file(Path(path), math.inf)
            archive = stack.enter_context(zipfile.ZipFile(path))
            header = json.loads(archive.read("header.json"))
            check_header(header, body)
        if header["engine"] == "fem":
            return _load_fem(archive, header, body, comm)
        count = len(header["eigenvalues"])
        if header.get("fields") == "fem" and has_dolfinx():
            from twoslab_fem.engines.fem import compat
            from twoslab_fem.engines.fem.fields.sampled import MeshedExactModes

            return MeshedExactModes(body, count, None, comm or compat.MPI.COMM_SELF)
        return AnalyticModes(body, count, None)


def _blocks(modes: Any) -> Iterator[tuple[Array, ...]]:
    """Pass the owned rows to rank 0 one block at a time. Other ranks get empty tuples."""
    comm, keys = modes.comm, modes.operators.numbering.keys()
    for rank, owned in enumerate(comm.allgather(len(keys))):
        for rows in chunks(owned, len(modes)):
            block = (keys[rows], modes.pairs.vectors[rows]) if comm.rank == rank else ()
            gathered = comm.gather(block)
            yield gathered[rank] if comm.rank == 0 else ()


def _load_fem(archive: zipfile.ZipFile, header: Any, body: Stack | Body, comm: Comm) -> Modes:
    from twoslab_fem.engines.fem import compat, engine
    from twoslab_fem.engines.fem.eigen.eigensolve import Eigenpairs

    comm = comm or compat.MPI.COMM_SELF
    operators, plan = engine.rebuild(body, header["degree"], header["edges"], comm)
    if plan is None and header["fingerprint"] != mesh_fingerprint(operators):
        raise InputError(OTHER_BODY)
    keys = operators.numbering.keys()
    order = np.argsort(keys)
    values = np.array(header["eigenvalues"], float)
    vectors, filled = np.empty((len(keys), len(values))), np.zeros(len(keys), bool)
    with together(operators.comm), _intact():
        for number in range(len(archive.namelist()) // 2 if len(keys) else 0):
            stored = _member(archive, f"keys-{number}.npy")
            place = order[np.minimum(np.searchsorted(keys, stored, sorter=order), len(keys) - 1)]
            if (mine := keys[place] == stored).any():
                vectors[place[mine]] = _member(archive, f"rows-{number}.npy")[mine]
                filled[place[mine]] = True
        if not filled.all():
            raise ValueError("some nodes are missing")
    next_value = math.inf if header["next_eigenvalue"] is None else header["next_eigenvalue"]
    error = header.get("solver_error")
    pairs = Eigenpairs(values, operators.halo.extend(vectors), next_value, error)
    return engine.restore(body, operators, plan, pairs, comm)


def _member(archive: zipfile.ZipFile, name: str) -> Array:
    return np.load(io.BytesIO(archive.read(name)), allow_pickle=False)


@contextmanager
def _intact() -> Iterator[None]:
    try:
        yield
    except (TwoslabError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"this is not a whole file of saved modes ({error}): compute and save them again"
        ) from error
