"""Reading .msh and .unv files with the Gmsh library."""

import logging
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.errors import DependencyError, InputError
from twoslab_fem.io.meshes import gmsh_worker
from twoslab_fem.io.meshes.raw_mesh import CUT_SHORT, Block, RawMesh
from twoslab_fem.io.text import decode

log = logging.getLogger(__name__)
_SHAPES = {"Line": "interval"}
# A reader that is this slow, per megabyte and at least, has been sent in circles by a damaged file.
_SECONDS_PER_MB, _LEAST_SECONDS = 2, 20


def read_gmsh(path: Path) -> RawMesh:
    """Read format 2.2, 4.0 or 4.1, text or binary."""
    content = path.read_bytes()
    if not re.match(rb"\$MeshFormat\s+[\d.]+ 1 ", content):
        content = _plain_text(content)
    header = re.match(rb"\$MeshFormat\s+([\d.]+)\s", content)
    if not header:
        raise InputError(
            "this is not a Gmsh mesh, which starts with $MeshFormat: export it as .msh"
        )
    if header[1] not in (b"2", b"2.0", b"2.1", b"2.2", b"4", b"4.0", b"4.1"):
        raise InputError(f"Gmsh format {header[1].decode()} is not read: export as 2.2 or 4.1")
    if b"$EndElements" not in content or not re.search(rb"\$End\w+\s*$", content[-200:]):
        raise InputError(CUT_SHORT)
    if (start := content.find(b"\n$Periodic")) >= 0:
        log.warning(
            "%s has periodic walls, which are not modelled: they are taken as insulated, unless "
            "the case says otherwise",
            path.name,
        )
        end = content.find(b"$EndPeriodic", start)
        content = content[:start] + content[end + len(b"$EndPeriodic") :]
    return _through_gmsh(content, path.name, "mesh.msh", own_tags=header[1].startswith(b"2"))


def read_universal(path: Path) -> RawMesh:
    """Read an I-DEAS universal file, as Salome writes it."""
    text = decode(path.read_bytes()).rstrip()
    if not re.match(r"\s*-1\s", text) or not re.search(r"\n +2412\s", text) or text[-3:] != " -1":
        raise InputError(CUT_SHORT)
    return _through_gmsh(f"{text}\n".encode(), path.name, "mesh.unv", own_tags=False)


def _plain_text(content: bytes) -> bytes:
    if content.isascii() and not any(mark in content for mark in (b"\r", b"\0", b"\n ", b"\t")):
        return re.sub(rb"(\n\$\w+) +", rb"\1", b"\n" + content).strip() + b"\n"
    return re.sub(r"(?m)^[ \t]+|[ \t]+$", "", decode(content)).strip().encode() + b"\n"


def _through_gmsh(content: bytes, name: str, copy_name: str, own_tags: bool) -> RawMesh:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise DependencyError(
            f"reading this file needs Gmsh ({error}): pip install gmsh and, on Debian or Ubuntu, "
            "apt install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
        ) from error
    # Gmsh runs any script that it is given, or finds beside the file. It gets a checked copy only.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / copy_name
        copy.write_bytes(content)
        try:
            # Loading changes sizes and views all over a session, and the .unv reader can crash.
            apart = gmsh.isInitialized() or copy.suffix != ".msh"
            with _handlers_kept():
                arrays = (_load_apart if apart else gmsh_worker.load)(str(copy), own_tags)
        except Exception as error:
            reason = str(error).replace(str(copy), name)
            raise InputError(f"the mesh is damaged ({reason}): export it again") from error
    return _raw_mesh(arrays)


@contextmanager
def _handlers_kept() -> Iterator[None]:
    """Gmsh resets signal handlers behind Python's back. Only the main thread can put them back."""
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            if handler not in (None, signal.SIG_DFL):
                with suppress(ValueError):
                    signal.signal(number, handler)


def _load_apart(path: str, own_tags: bool) -> dict[str, Any]:
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "OMPI_COMM"))}
    done = subprocess.run(
        [sys.executable, "-P", gmsh_worker.__file__, path, str(own_tags), f"{path}.npz"],
        env=environment | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=_LEAST_SECONDS + _SECONDS_PER_MB * os.path.getsize(path) / 1e6,
    )
    if done.returncode:
        raise RuntimeError(done.stderr.decode(errors="replace").strip()[-200:] or "Gmsh crashed")
    with np.load(f"{path}.npz", allow_pickle=False) as stored:
        return dict(stored)


def _raw_mesh(arrays: dict[str, Any]) -> RawMesh:
    blocks, names = [], {}
    for key in (key.removeprefix("nodes ") for key in arrays if key.startswith("nodes ")):
        nodes, reference, groups = (
            arrays[f"{part} {key}"] for part in ("nodes", "reference", "groups")
        )
        _, kind, degree, _ = key.split()
        if (shape := _SHAPES.get(kind, kind.lower())) not in ("triangle", "tetrahedron"):
            reference = (reference + 1) / 2
        members = dict.fromkeys(groups.tolist(), np.arange(len(nodes)))
        blocks.append(Block(shape, int(degree), reference.round(10), nodes, members))
        for group, name in zip(members, arrays[f"names {key}"].tolist(), strict=False):
            names[reference.shape[1], group] = name
    return RawMesh(arrays["points"], blocks, names)
