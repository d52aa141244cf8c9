"""Running programs in processes of their own."""

import os
import subprocess
import sys

from benchmarks.ranks import mpiexec
from tests.bodies import ROOT


def environment():
    """Return the variables with which a child process finds this checkout."""
    paths = filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths), "PYTHONUTF8": "1"}


def python(*arguments, ranks=None, cwd=None, check=True, **keywords):
    """Run Python, alone or under mpiexec. A hang ends in a failure."""
    launcher = mpiexec(ranks) if ranks else []
    done = subprocess.run(
        [*launcher, sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=environment(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        timeout=900,
        **keywords,
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done
