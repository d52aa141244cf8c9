"""The entry point of `twoslab`."""

import atexit
import gc
import io
import os
import platform
import sys
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from typing import Any

from twoslab_fem import __version__
from twoslab_fem.cli.arguments import build_parser
from twoslab_fem.cli.console import printable, reporting
from twoslab_fem.errors import (
    DependencyError,
    InputError,
    TwoslabError,
    abort,
    exit_code,
    explanation,
)

# Between two collections. Python's own few hundred take a tenth of a short run.
_ALLOCATIONS = 20_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0, or 2 for bad input, 1 for a failure and 130 if interrupted."""
    if argv is None:
        _spare_the_collector()
    comm = _world()
    rank = comm.rank if comm else int(os.getenv("PMI_RANK", os.getenv("OMPI_COMM_WORLD_RANK", 0)))
    if rank and not comm:
        # Launched in parallel without mpi4py: the first process does all the work.
        return 0
    try:
        with reporting(rank == 0):
            text = _run(argv, comm)
        if rank == 0:
            _show(text)
    except (Exception, KeyboardInterrupt) as error:
        # An error of ours has reached every rank by now. Any other may be this rank's alone.
        is_shared = isinstance(error, TwoslabError)
        if rank == 0 or not isinstance(error, TwoslabError | KeyboardInterrupt):
            print(f"twoslab: error: {printable(explanation(error))}", file=sys.stderr, flush=True)
        if comm and comm.size > 1 and not is_shared:
            abort(comm, error)
        return exit_code(error)
    return 0


def _show(text: str) -> None:
    """Print on standard output. It is no fault if the reader has closed its pipe."""
    try:
        print(printable(text), flush=True)
    except OSError as error:
        # Python would try to flush once more at its exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(
                f"cannot write to standard output: {error.strerror}. Any files of results are whole"
            ) from error


def _run(argv: Sequence[str] | None, comm: Any) -> str:
    with redirect_stdout(io.StringIO()) if comm and comm.rank else nullcontext():
        args = build_parser().parse_args(argv)
    if args.version:
        return f"twoslab-fem {__version__}, Python {platform.python_version()}\n{_stack()}"
    if args.command is None:
        raise InputError(
            "give a command: example, modes, backward, forward or fit (see twoslab --help)"
        )
    # NumPy and all the rest are imported only now, so that help and wrong flags answer at once.
    from twoslab_fem.parallel import SERIAL, all_or_abort

    with all_or_abort(comm or SERIAL, "the command"):
        from twoslab_fem.cli import commands

        jobs = {"example": commands.example, "modes": commands.modes, "fit": commands.fit}
        return jobs.get(args.command, commands.run)(args, comm or SERIAL)


def _spare_the_collector() -> None:
    """Seek garbage seldom, and not at all at the end. Imports leave many objects to search."""
    gc.set_threshold(_ALLOCATIONS)
    atexit.register(gc.freeze)


def _world() -> Any:
    """Return all the ranks, or None without MPI."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI.COMM_WORLD


def _stack() -> str:
    try:
        from twoslab_fem.engines.fem import compat
    except DependencyError as error:
        return f"analytic engine only: {error}"
    return compat.describe_stack()
