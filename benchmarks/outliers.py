"""Dead and spiked readings: the error with them, over the error without."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import twoslab_fem as ts
from benchmarks import FRESH_SEEDS, films
from benchmarks.imperfect import rms
from benchmarks.sweep.experiment import Experiment
from benchmarks.sweep.extras import spoilt
from benchmarks.sweep.problems import draw
from twoslab_fem.model.readings import selected


class Trial(NamedTuple):
    """One problem, solved from clean readings and from spoilt ones.

    Attributes:
        ratio: The error from the spoilt readings, over that from the clean ones.
        spoilt: How many readings were spoilt.
        left_out: How many of the spoilt problem's readings were left out.
        false_alarms: How many of the clean problem's were.
    """

    ratio: float
    spoilt: int
    left_out: int
    false_alarms: int


def _trial(
    solve: Callable[[ts.Readings], ts.Reconstruction],
    error: Callable[[ts.Reconstruction], float],
    readings: ts.Readings,
    sigma: float,
    seed: int,
) -> Trial:
    bad = spoilt(readings, sigma, seed)
    clean, result = solve(readings), solve(bad)
    count = int(np.count_nonzero(bad.values != readings.values))
    left_out, false_alarms = (run.readings.dropped for run in (result, clean))  # type: ignore[union-attr]
    return Trial(error(result) / error(clean), count, left_out, false_alarms)


def drawn(seed: int) -> Trial | None:
    """Spoil a draw of the sweep, if it has readings at points and layers that separate."""
    problem = draw(seed)
    if problem.data == "field" or not problem.separates:
        return None
    truth, engine = Experiment(problem), "fem" if problem.route == "lanczos" else "analytic"
    return _trial(
        lambda readings: ts.backward(problem.stack, readings, problem.duration, engine=engine),
        lambda result: rms(result.sample(truth.probes, 0) - truth.start().at(truth.probes)),
        truth.readings(),
        problem.sigma,
        seed,
    )


def stuck(seed: int) -> Trial | None:
    """Let one sensor of a logged draw stick at 0, at −127 or at its last value.

    The peer is the record with a gap there. False alarms are counted on the clean record, rounded
    to ten times its noise, which leaves true flat lines.
    """
    problem, random = draw(seed), np.random.default_rng(seed)
    if problem.data != "logger" or not problem.separates:
        return None
    truth, engine = Experiment(problem), "fem" if problem.route == "lanczos" else "analytic"
    clean, step = truth.readings(), 10 * problem.sigma
    first, channel = clean.channels
    since = np.quantile(clean.times, random.choice([0, 0.5]))
    is_stuck = (channel == random.integers(len(first))) & (clean.times >= since)
    value = random.choice([0, -127, clean.values[is_stuck][0]])
    result, with_gap, rounded = (
        ts.backward(problem.stack, readings, problem.duration, engine=engine)
        for readings in (
            replace(clean, values=np.where(is_stuck, value, clean.values)),
            selected(clean, ~is_stuck),
            replace(clean, values=step * np.round(clean.values / step)),
        )
    )
    start = truth.start().at(truth.probes)
    error, peer = (rms(run.sample(truth.probes, 0) - start) for run in (result, with_gap))
    left_out, false_alarms = (run.readings.dropped for run in (result, rounded))  # type: ignore[union-attr]
    return Trial(error / peer, int(is_stuck.sum()), left_out, false_alarms)


def filmed(seed: int) -> Trial:
    """Spoil one frame or eight, of a plate with open walls."""
    shot = films.plate(seed, (48, 36), 8 if seed % 2 else 1)
    return _trial(
        lambda readings: ts.backward(shot.body, readings, shot.times[-1], engine="analytic"),
        lambda result: rms(shot.error(result)),
        shot.readings,
        films.NOISE,
        seed,
    )


def _by_kind(seeds: Iterable[int]) -> Iterator[tuple[str, Trial]]:
    for seed in seeds:
        if trial := drawn(seed):
            yield "records" if draw(seed).data == "logger" else "snapshots", trial


def run(quick: bool) -> None:
    """Print the figures."""
    logging.disable(logging.WARNING)
    trials = list(_by_kind(FRESH_SEEDS[: 2 if quick else 200]))
    logged = filter(None, map(stuck, FRESH_SEEDS[200 : 220 if quick else 400]))
    trials += [("records with a stuck sensor", trial) for trial in logged]
    trials += [("frames", filmed(seed)) for seed in FRESH_SEEDS[: 1 if quick else 20]]
    for kind in dict(trials):
        ratios, bad, left_out, false_alarms = np.array([t for k, t in trials if k == kind]).T
        print(
            f"{len(ratios)} {kind}: error over the clean one's {np.median(ratios):.2f} median, "
            f"{np.quantile(ratios, 0.95):.2f} at 95%, {ratios.max():.2f} worst; "
            f"{np.sum(ratios > 1.2)} over 1.2; {left_out.sum():.0f} left out of "
            f"{bad.sum():.0f} spoilt; {false_alarms.sum():.0f} clean ones left out"
        )
    logging.disable(logging.NOTSET)
