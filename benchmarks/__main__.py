"""`python -m benchmarks [PART ...] [--quick] [--measured DIR] [--pools DIR]`, on one thread."""

import argparse
import os
from importlib import import_module
from pathlib import Path

PARTS = [
    "command",
    "speed",
    "solids",
    "scale",
    "frames",
    "films",
    "rules",
    "outliers",
    "waves",
    "examples",
    "priors",
    "fits",
    "rigs",
    "time_scales",
    "hot",
    "sweep",
]

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
parser.add_argument("--measured", type=Path, metavar="DIR", help="run on the records in DIR alone")
parser.add_argument("--pools", type=Path, metavar="DIR", help="or on the sequences in DIR")
args = parser.parse_args()
if unknown := set(args.parts) - set(PARTS):
    parser.error(f"unknown part {unknown.pop()}")
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
if args.measured:
    import_module("benchmarks.measured").run(args.measured)
if args.pools:
    import_module("benchmarks.pools").run(args.pools)
for part in args.parts or (() if args.measured or args.pools else PARTS):
    import_module(f"benchmarks.{part}").run(args.quick)
    print(flush=True)
