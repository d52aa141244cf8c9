"""Check the draws whose seeds are given, on all ranks, and print each outcome as a line of JSON."""

import json
import logging
import sys
import warnings
from dataclasses import asdict

from mpi4py import MPI

from benchmarks.sweep.check import check

logging.disable(logging.WARNING)
warnings.simplefilter("error", RuntimeWarning)
for word in sys.argv[1:]:
    outcome = check(int(word), MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(asdict(outcome)), flush=True)
