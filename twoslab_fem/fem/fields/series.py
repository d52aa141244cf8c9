"""Writing a time series for ParaView."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import dolfinx.io

from twoslab_fem.parallel import Comm, on_root


def write_series(index: Path, steps: Path, states: Iterable[tuple[float, Any]], comm: Comm) -> None:
    """Write (time, Function) pairs into the folder `steps`, listed in `index`. Collective."""
    inner = steps / "T.pvd"
    on_root(comm, steps.mkdir)
    _write(inner, states, comm)
    comm.allgather(None)

    def finish() -> None:
        # The writer does not report a failed write.
        for path in steps.iterdir():
            with path.open("rb") as stream:
                stream.seek(max(path.stat().st_size - 40, 0))
                if b"</VTKFile>" not in stream.read():
                    raise OSError(f"{path.name} was cut short")
        listing = re.sub(r'file="(?:[^"]*/)?', f'file="{steps.name}/', inner.read_text())
        index.write_text(listing)
        inner.unlink()

    on_root(comm, finish)


def _write(path: Path, states: Iterable[tuple[float, Any]], comm: Comm) -> None:
    """The writer saves its index once more when it is freed, so it lives only in here."""
    with dolfinx.io.VTKFile(comm, str(path), "w") as series:
        for time, function in states:
            series.write_function(function, time)
