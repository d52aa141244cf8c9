"""Running a compiled reader in another process, since a damaged file can crash it or hang it.

Gmsh runs this way, and so do the libraries that read a table in .mat or HDF5.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from twoslab_fem.errors import DependencyError, InputError

REFUSED, NO_LIBRARY = 2, 3
"""Exit codes, after the whole message of an `InputError` or of a `DependencyError`."""
# A reader that is this slow, per megabyte and at least, has been sent in circles.
_SECONDS_PER_MB, MINIMUM_SECONDS = 2, 20


def arrays_from(worker: ModuleType, library: str, path: Path, *options: str) -> dict[str, Any]:
    """Run the script `worker PATH OPTIONS OUTPUT`, and return the arrays in that .npz file."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "OMPI_COMM"))}
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "arrays.npz")
        try:
            done = subprocess.run(
                [sys.executable, "-P", "-Wignore", str(worker.__file__), path, *options, output],
                env=environment | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=MINIMUM_SECONDS + _SECONDS_PER_MB * path.stat().st_size / 1e6,
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"{library} did not finish reading it: export it again") from None
        if not done.returncode:
            with np.load(output, allow_pickle=False) as stored:
                return dict(stored)
    reason = done.stderr.decode(errors="replace").strip()
    if done.returncode in (REFUSED, NO_LIBRARY):
        raise (InputError if done.returncode == REFUSED else DependencyError)(reason)
    reason = reason.replace(str(path), "the file")[-200:] or "it crashed"
    raise InputError(f"{library} cannot read it ({reason}): export it again")
