"""A pytest plugin that records the answers of every test, to show that a change moves none.

Run `make test-all ARGS="-p tests.answers --answers DIR"` before the change and after it, with two
folders. Then `python -m tests.answers BEFORE AFTER` lists the answers that differ.
"""

import dataclasses
import functools
import hashlib
import json
import logging
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import twoslab_fem as ts
from twoslab_fem.cli import commands

JOBS = ("backward", "forward", "fit", "backward_frames")
CALLS_OF_A_TEST, POINTS = 4, 7
# Numbers count as the same if they differ by less than this part of the largest in their array.
TOLERANCE = 1e-7
NOT_ANSWERS = ("sampler", "misfit", "body", "readings", "initial")
answers = []


def pytest_addoption(parser):
    parser.addoption("--answers", type=Path, required=True, help="the folder to record in")


def pytest_configure(config):
    config.option.answers.mkdir(parents=True, exist_ok=True)
    for name in JOBS:
        job = recording(getattr(ts, name))
        for module in (ts, ts.api, commands):
            if hasattr(module, name) and getattr(module, name) is job.__wrapped__:
                setattr(module, name, job)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    answers.clear()
    try:
        return (yield)
    finally:
        if answers:
            name = hashlib.sha1(item.nodeid.encode()).hexdigest()
            text = json.dumps({item.nodeid: answers})
            (item.config.option.answers / f"{name}.json").write_text(text)


def recording(job):
    @functools.wraps(job)
    def call(*arguments, **options):
        result = job(*arguments, **options)
        if len(answers) < CALLS_OF_A_TEST:
            with unlogged():
                answers.append({"call": f"{job.__name__} {figures_of_call(arguments)}"})
                answers[-1] |= {"figures": plain(result), "samples": samples(result)}
        return result

    return call


def figures_of_call(arguments):
    """Tell calls apart, since a cache may spare a test some of them."""
    return [argument for argument in arguments if isinstance(argument, float | int)]


@contextmanager
def unlogged():
    logging.disable()
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def is_answer(name):
    return name not in NOT_ANSWERS and not name.startswith("_")


def plain(value):
    """Return a result, or a part of one, in types that JSON holds."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return {name: plain(getattr(value, name)) for name in names if is_answer(name)}
    if isinstance(value, dict):
        return {name: plain(part) for name, part in value.items()}
    if isinstance(value, np.ndarray):
        return value.ravel()[:: 1 + value.size // 50].tolist()
    if isinstance(value, tuple | list):
        return [plain(part) for part in value]
    return value.item() if isinstance(value, np.generic) else value


def samples(result):
    """Return the field and its errors at a few points, or the refusals to give them."""
    if not isinstance(result, ts.Evolution):
        return {}
    points, values = result.sampler.modes.random_points(POINTS), {}
    time = result.start + 0.03 * result.duration
    for name in ("sample", "error", "standard_deviation", "unseen", "draws"):
        if hasattr(result, name):
            count = [2] if name == "draws" else []
            try:
                values[name] = plain(getattr(result, name)(points, time, *count))
            except ts.TwoslabError as error:
                values[name] = str(error)
    return values


def differences(before, after, place):
    """Yield a line for each place at which two records differ. Tests of one alone are left out."""
    if isinstance(before, dict) and isinstance(after, dict):
        if before.get("call") == after.get("call"):
            for name in before.keys() & after.keys():
                yield from differences(before[name], after[name], f"{place} {name}")
    elif isinstance(before, list) and all(isinstance(part, dict) for part in before) and before:
        for number, pair in enumerate(zip(before, after, strict=False)):
            yield from differences(*pair, f"{place} {number}")
    elif not is_same(before, after):
        yield f"{place}\n    {before}\n    {after}"


def is_same(before, after):
    before, after = np.asarray(before), np.asarray(after)
    if before.shape != after.shape or before.dtype.kind != "f" or after.dtype.kind != "f":
        return np.array_equal(before, after)
    size = np.abs(before[np.isfinite(before)]).max(initial=0)
    return np.allclose(before, after, rtol=0, atol=TOLERANCE * size, equal_nan=True)


def read(folder):
    records = (json.loads(path.read_text()) for path in Path(folder).glob("*.json"))
    return {test: calls for record in records for test, calls in record.items()}


if __name__ == "__main__":
    first, second = (read(folder) for folder in sys.argv[1:])
    lines = sorted(differences(first, second, ""))
    print(*lines, sep="\n")
    print(f"{len(lines)} differences in {len(first.keys() & second.keys())} tests")
    sys.exit(bool(lines))
