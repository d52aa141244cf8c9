"""The first hundred draws of `benchmarks.sweep`, and checks of its solver and of its check."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import j0, j1, jn_zeros

import twoslab_fem as ts
from benchmarks import FRESH_SEEDS, sweep
from benchmarks.sweep import rigs, scales
from benchmarks.sweep.check import check
from benchmarks.sweep.experiment import Experiment
from benchmarks.sweep.problems import draw
from benchmarks.sweep.solver import Solver, Space, cell_edges
from tests.bodies import HELD, UNIT, joint, rms
from tests.tiers import fault, quick, slow
from twoslab_fem.loads import forcing

SEEDS = range(100)
LINES = [seed for seed in SEEDS if (p := draw(seed)).stack.dimension == 1 and p.ranks == 1]
# Besides thirty in 1D: a plate, meshes of both kinds, a block, route separable, and two ranks.
QUICK = [*LINES[:30], 34, 5, 15, 8, 41, 30]

BARS, BEST = "T_error over the error", "over the best cut-off"
FAULTS = {
    "the bars are too wide at the centre of a solid, where all modes peak": {BARS: [39]},
    "the bars miss a spot at the very centre of a solid": {BARS: [26]},
    "a quench beside hot spots is missed": {BEST: [53]},
    "a mode of noise is kept, and is largest at the centre of a solid": {BEST: [44]},
}
KNOWN = {
    (seed, name): reason
    for reason, figures in FAULTS.items()
    for name, seeds in figures.items()
    for seed in seeds
}


@cache
def outcome(seed):
    ranks = draw(seed).ranks
    return check(seed) if ranks == 1 else sweep.in_a_process([seed], ranks)[0]


def cases():
    """Yield each draw for all its figures but the known faults, and then for each of those."""
    for seed in SEEDS:
        marks = [] if seed in QUICK else [slow]
        yield pytest.param(seed, None, marks=marks, id=str(seed))
        for (own, name), reason in KNOWN.items():
            if own == seed:
                yield pytest.param(seed, name, marks=[*marks, fault(reason)])


@pytest.mark.parametrize(("seed", "known"), list(cases()))
def test_a_draw_is_within_its_limits(seed, known):
    found = outcome(seed)
    if known:
        assert known not in found.faults
        return
    new = {name: value for name, value in found.faults.items() if (seed, name) not in KNOWN}
    assert not new, draw(seed)
    assert found.route == draw(seed).route


# Rods on both engines and on meshes, and a plate.
@pytest.mark.parametrize("seed", quick([5, 0, 1, 2, 3, 7, 11, 13, 15, 19, 21, 9], 0))
def test_a_rig_is_within_its_limits(seed):
    assert not rigs.faults(seed)


# In the last three the layers do not separate, and an interface meets a loaded wall.
@pytest.mark.parametrize("seed", quick([*LINES[:30], 64, 68, 19, 59, 210, 355], *range(10), 30))
def test_a_draw_is_right_at_every_time_scale(seed):
    errors = scales.errors(seed)
    assert errors
    assert all(error <= scales.LIMITS[name][1] for name, error in errors.items()), errors


def test_the_draws_cover_every_choice_and_none_is_published():
    def traits(seeds):
        return set().union(*(draw(seed).traits for seed in seeds))

    assert traits(SEEDS) == traits(range(500))
    assert traits(SEEDS) - traits(QUICK) == {"ranks 3", "route lanczos"}
    durations = [draw(seed).duration for seed in QUICK]
    assert min(durations) < 1e-8 < 1e7 < max(durations)
    assert not set(SEEDS) & set(FRESH_SEEDS)


def test_the_check_notices_loads_that_are_a_hundredth_too_strong(monkeypatch):
    genuine = forcing.Forcing.at
    assert not outcome(9).faults
    monkeypatch.setattr(forcing.Forcing, "at", lambda *arguments: 1.01 * genuine(*arguments))
    assert "forward" in check(9).faults


def stepped(stack, start, duration, points):
    space = Space.on(stack, cell_edges(stack, np.full(len(stack.layers), 0.25), 1), 7)
    states = Solver(stack, space).march(start(space.nodes.T)[:, None], duration, 20)
    return space.sample(states[-1, :, 0], points)


def test_the_solver_against_the_series_for_a_quenched_cylinder():
    rod = ts.Stack([ts.Layer(1, UNIT)], shape="cylinder", walls={"right": HELD})
    r, zeros = np.linspace(0, 1, 21)[:, None], jn_zeros(0, 30)
    exact = j0(r * zeros) @ (2 / (zeros * j1(zeros)) * np.exp(-0.03 * zeros**2))
    assert_allclose(stepped(rod, lambda x: 1 + 0 * x[0], 0.03, r), exact, atol=1e-7)


def test_the_solver_against_finite_volumes():
    walls = {
        "left": ts.Wall(flux=ts.Schedule([0, 0.05, 0.1], [0, 5, -2])),
        "top": ts.Wall(heat_transfer_coefficient=2, ambient=1),
    }
    plate = joint(0.2, width=1, walls=walls)
    heated = replace(plate.layers[1], source=4.0, loss_coefficient=3, ambient=-1)
    plate = replace(plate, layers=[plate.layers[0], heated])
    points, states = ts.simulate(plate, lambda x: x[0] * x[1], 0.1, cells=20, steps=20)
    assert rms(stepped(plate, lambda x: x[0] * x[1], 0.1, points) - states[-1]) < 1e-4


@pytest.mark.parametrize("seed", quick(range(20), 0, 2, 5))
def test_the_solvers_own_error_is_far_under_the_noise(seed):
    usual, finer = (Experiment(draw(seed), refinement) for refinement in (1, 2))
    change = usual.later().at(usual.probes) - finer.later().at(usual.probes)
    assert rms(change) < 0.05 * usual.problem.sigma
