"""Seeded damage to our own formats: always a result, or a clear error."""

import random
import re

import numpy as np
import pytest

import twoslab_fem as ts
from tests.io.cases.test_case import LAYERS
from tests.io.tables.test_measurements import TABLES
from tests.tiers import quick

PIECES = [
    *",;.\t\n \"'[]{}=#%-+eE09:\\\0°",
    "nan",
    "inf",
    "1e999",
    "true",
    "[]",
    "{}",
    "[[1]]",
    "9" * 400,
]
PIECES += [
    "1979-05-27",
    "07:32:00",
    "2026-13-45 10:00",
    "x",
    "T",
    "t",
    "[[layer]]",
    "\n[wall.left]\n",
]
FRAME = {"extent": (0, 1, 0, 1)}


def damage(text, rng):
    parts = re.split(r"(\s+|[,;=])", text)
    for _ in range(rng.randint(1, 4)):
        here, there = rng.randrange(len(parts)), rng.choice(parts)
        parts[here] = rng.choice(["", there, rng.choice(PIECES), parts[here] + rng.choice(PIECES)])
    raw = "".join(parts).encode(rng.choice(["utf-8"] * 5 + ["utf-16"]))
    return raw[: rng.randrange(len(raw) + 1)] if rng.random() < 0.2 else raw


def outcomes(path, texts, read, seed):
    rng, results = random.Random(seed), []
    for _ in range(600):
        path.write_bytes(damage(rng.choice(texts), rng))
        try:
            results.append(read(path))
        except ts.InputError as error:
            assert str(error).startswith(f"{path}: ")
    assert 5 < len(results) < 595
    return results


@pytest.mark.parametrize("seed", quick(range(5), 0))
def test_damaged_case_files(seed, tmp_path):
    for case in outcomes(tmp_path / "case.toml", [LAYERS], ts.read_case, seed):
        assert np.isfinite(case.body.bounds).all()


@pytest.mark.parametrize("seed", quick(range(3), 0))
@pytest.mark.parametrize(
    ("texts", "options"),
    [
        (list(TABLES.values()), {"dimension": 1}),
        (["1,5;2;3;\n4;7;6;\n8;1;2;\n"], {"dimension": 2} | FRAME),
        (["Frame 1,5,2\n,4,7\n\nFrame 2,8,1\n,6,3\n"], {"dimension": 2, "step": 1} | FRAME),
        (["time,A\n0:00:01,3\n0:00:02,4\n"], {"dimension": 1, "sensors": {"A": ts.Sensor(0)}}),
    ],
    ids=["points", "frame", "sequence", "logger"],
)
def test_damaged_tables(texts, options, seed, tmp_path):
    def read(path):
        return ts.read_measurements(path, **options)

    for readings in outcomes(tmp_path / "data.csv", texts, read, seed):
        assert np.isfinite(readings.values).all()
