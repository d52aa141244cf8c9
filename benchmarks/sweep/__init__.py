"""Every feature beside every other: drawn problems, each checked against an independent solver.

`problems` draws one from a seed. `solver` and `experiment` make its truth and its data, `meshes`
gives it to DOLFINx, and `check` runs it. `python -m benchmarks.sweep SEED ...` repeats some draws.
`extras` gives some of them waves or bad readings. `rigs` adds real sensors to some, and fits
them too. `hot` makes some nonlinear, and `scales` makes some thick or thin, and checks their
early times.
"""

import json
import os
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from pathlib import Path

import numpy as np

from benchmarks import FRESH_SEEDS
from benchmarks.ranks import SHARED_CORES, mpiexec
from benchmarks.sweep import scales
from benchmarks.sweep.check import LIMITS, Outcome
from benchmarks.sweep.extras import SPOILT, with_extras
from benchmarks.sweep.problems import draw

# Draws for one process: enough to pay for its imports, and few enough to share out evenly.
_BATCH = 20
# A process that has not ended after so many seconds has hung.
_PATIENCE = 900


def in_a_process(seeds: Sequence[int], ranks: int) -> list[Outcome]:
    """Check these draws on so many ranks. A crash or a hang is an outcome too."""
    if not seeds:
        return []
    command = [*mpiexec(ranks), sys.executable, "-m", "mpi4py", "-m", "benchmarks.sweep"]
    with subprocess.Popen(
        [*command, *map(str, seeds)],
        cwd=Path(__file__).parents[2],
        env=os.environ | SHARED_CORES,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    ) as job:
        try:
            output, errors = job.communicate(timeout=_PATIENCE)
        except subprocess.TimeoutExpired:
            job.terminate()
            output, errors = job.communicate()
    lines = [line for line in output.splitlines() if line.startswith("{")]
    found = [Outcome(**json.loads(line)) for line in lines]
    if len(found) < len(seeds):
        error = f"exit code {job.returncode}: {errors[-1500:]}"
        found.append(Outcome(seeds[len(found)], {}, None, error))
    return found + in_a_process(seeds[len(found) :], ranks)


def outcomes(seeds: Sequence[int]) -> Iterator[Outcome]:
    """Check each draw on its own number of ranks, using all the cores."""
    ranks_of = {seed: draw(seed).ranks for seed in seeds}
    for ranks in sorted(set(ranks_of.values())):
        own = [seed for seed in seeds if ranks_of[seed] == ranks]
        batches = [own[first : first + _BATCH] for first in range(0, len(own), _BATCH)]
        with ThreadPoolExecutor(max((os.cpu_count() or 1) // ranks, 1)) as pool:
            yield from chain.from_iterable(pool.map(in_a_process, batches, [ranks] * len(batches)))


def print_figures(
    title: str, draws: Sequence[Mapping[str, float]], limits: Mapping[str, tuple[float, float]]
) -> None:
    """Print each figure's spread over the draws that have it, and how many pass its limits."""
    print(f"{title:40}{'draws':>6}{'least':>9}{'median':>9}{'95%':>9}{'most':>9}{'outside':>9}")
    for name, (low, high) in limits.items():
        if figures := [own[name] for own in draws if name in own]:
            spread = "".join(f"{q:9.3g}" for q in np.quantile(figures, [0, 0.5, 0.95, 1]))
            outside = sum(not low <= figure <= high for figure in figures)
            print(f"{name:40}{len(figures):6}{spread}{outside:9}")


def run(quick: bool) -> None:
    """Print each draw that is outside a limit, and then each figure over all the draws."""
    found = []
    for outcome in outcomes(FRESH_SEEDS[: 4 if quick else 1000]):
        found.append(outcome)
        if outcome.faults:
            print(f"{with_extras(draw(outcome.seed))}\n    {outcome.faults}", flush=True)
    print_figures("", [outcome.figures for outcome in found], LIMITS)
    early = [scales.errors(seed) for seed in FRESH_SEEDS[-1 if quick else -200 :]]
    print_figures("forward, at every time scale", early, scales.LIMITS)
    for route, count in Counter(outcome.route for outcome in found).items():
        sound = sum(not outcome.faults for outcome in found if outcome.route == route)
        print(f"route {route}: {sound} of {count} within every limit")
    traits = {outcome.seed: with_extras(draw(outcome.seed)).traits for outcome in found}
    for trait in ("waves", SPOILT):
        are_sound = [not outcome.faults for outcome in found if trait in traits[outcome.seed]]
        print(f"with {trait}: {sum(are_sound)} of {len(are_sound)} within every limit")
    print(f"{sum(bool(outcome.error) for outcome in found)} of {len(found)} ended in an error")
