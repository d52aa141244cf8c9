"""`python -m benchmarks [speed] [scale] [rules] [--quick]`, with one thread for everyone."""

import argparse
import os
from importlib import import_module

PARTS = ("speed", "scale", "rules")

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
args = parser.parse_args()
if unknown := set(args.parts) - set(PARTS):
    parser.error(f"unknown part {unknown.pop()}")
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
for part in args.parts or PARTS:
    import_module(f"benchmarks.{part}").run(args.quick)
    print(flush=True)
