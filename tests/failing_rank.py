"""Run a job in which one rank fails by itself, on entering a function of the package.

Usage: failing_rank.py RANK ERROR FUNCTION CALLS WORDS... The rank raises at that call of the
function, or of any function if it is "*". The words are the command's, or "script".
"""

import builtins
import sys

from mpi4py import MPI

import twoslab_fem as ts
from twoslab_fem import parallel
from twoslab_fem.cli.main import main


def fail_at(function, calls, error):
    def count(frame, event, _):
        nonlocal calls
        is_ours = event == "call" and "/twoslab_fem/" in frame.f_code.co_filename
        if is_ours and function in ("*", frame.f_code.co_qualname) and not (calls := calls - 1):
            print(f"failing in {frame.f_code.co_qualname}", file=sys.stderr, flush=True)
            raise error("sabotaged")

    sys.setprofile(count)


def script():
    """A user's program, which would carry on after an error."""
    try:
        case = ts.read_case("case.toml", comm=MPI.COMM_WORLD)
        result = ts.forward(case, ts.Initial(1.0), 0.1, cutoff=5, comm=MPI.COMM_WORLD)
        result.sample([0.0], 0.1)
    except Exception:
        print("caught")
    MPI.COMM_WORLD.barrier()


if __name__ == "__main__":
    rank, name, function, calls, *words = sys.argv[1:]
    parallel.FAILURE_WAIT = 1.0
    if MPI.COMM_WORLD.rank == int(rank):
        fail_at(function, int(calls), getattr(builtins, name, None) or getattr(ts, name))
    sys.exit(script() if words == ["script"] else main(words))
