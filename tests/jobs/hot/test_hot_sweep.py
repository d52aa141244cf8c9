"""Draws of `benchmarks.sweep.hot`: hot bodies whose exact answer is that of a linear one."""

import pytest

from benchmarks.sweep.hot import LIMITS, HotDraw
from tests.ensembles import Ensemble, count_outside
from tests.tiers import fault, marked, quick, slow

QUICK = [0, 14, 24]
USUAL = [*QUICK, 1, 2, 3, 4, 5, 6, 9, 11, 12, 15, 17, 18, 19, 20, 27, 29, 81, 100]
# These were picked from several hundred because they are outside a limit.
HARD = [7, 13, 45, 52, 78, 219, 222, 224, 250, 261, 271, 285, 312]
DRAWS = {"quick": QUICK, "usual": USUAL, "hard": HARD}

ERROR, BARS = "backward over the transformed one", "T_error over the transformed one's"
# Each bound is the figure as measured, plus about a hundredth for other builds of the libraries.
ENSEMBLES = {
    ("quick", ERROR): Ensemble(median=1.11, worst=1.17, outside=0),
    ("quick", BARS): Ensemble(median=1.03, worst=1.05, outside=0),
    ("usual", ERROR): Ensemble(median=1.03, worst=1.17, outside=0),
    ("usual", BARS): Ensemble(median=1.06, worst=1.66, outside=0),
    ("hard", ERROR): Ensemble(median=1.47, worst=10.4, outside=6),
    ("hard", BARS): Ensemble(median=2.66, worst=4.1, outside=10),
}
FAULTS = {
    ERROR: "a held wall's switch is lost, or the rule takes a worse cut-off than the peer",
    BARS: "the bars are several times off at the centre of a solid",
}


@pytest.fixture
def figures(remembered):
    return lambda seed: remembered(f"hot draw {seed}", lambda: dict(HotDraw(seed).figures()))


@pytest.mark.parametrize("seed", quick(USUAL + HARD, *range(len(QUICK))))
def test_a_draw_is_within_its_limits(seed, figures):
    for name, figure in figures(seed).items():
        assert name in (ERROR, BARS) or not count_outside([figure], LIMITS[name]), name


@pytest.mark.parametrize(("draws", "name"), quick(ENSEMBLES, 0, 1))
def test_the_statistics_of_the_draws_together(draws, name, figures):
    ratios = [figures(seed)[name] for seed in DRAWS[draws]]
    ENSEMBLES[draws, name].check(ratios, LIMITS[name])


@slow
@pytest.mark.parametrize("name", [marked(fault(reason), name) for name, reason in FAULTS.items()])
def test_no_draw_is_outside_the_statistical_limits(name, figures):
    assert not count_outside([figures(seed)[name] for seed in USUAL + HARD], LIMITS[name])
