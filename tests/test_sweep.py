"""The first hundred draws of `benchmarks.sweep`, and checks of its solver and of its check."""

from dataclasses import asdict, replace
from functools import partial
from itertools import islice

from mpi4py import MPI

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import j0, j1, jn_zeros

import twoslab_fem as ts
from benchmarks import FRESH_SEEDS, sweep
from benchmarks.sweep import rigs, scales
from benchmarks.sweep.check import LIMITS, Outcome, Run, check
from benchmarks.sweep.experiment import Experiment
from benchmarks.sweep.extras import FIRST_SEED, SPOILT, with_extras
from benchmarks.sweep.problems import draw
from benchmarks.sweep.solver import Solver, Space, cell_edges
from tests.bodies import HELD, UNIT, joint, rms
from tests.ensembles import Ensemble, count_outside
from tests.tiers import fault, marked, quick, slow
from twoslab_fem.jobs import ritz
from twoslab_fem.loads import forcing

SEEDS = range(100)
LINES = [seed for seed in SEEDS if (p := draw(seed)).stack.dimension == 1 and p.ranks == 1]
# Besides thirty in 1D: a plate, meshes of both kinds, a block, route separable, and two ranks.
QUICK = [*LINES[:30], 34, 5, 15, 8, 41, 30]

BARS, BEST = "T_error over the error", "over the best cut-off"
# Each bound is the figure as measured, plus about a hundredth for other builds of the libraries.
ENSEMBLES = {
    ("quick", BARS): Ensemble(median=1.87, worst=9.6, outside=2),
    ("quick", BEST): Ensemble(median=1.02, worst=2.14, outside=0),
    ("all", BARS): Ensemble(median=1.57, worst=9.6, outside=2),
    ("all", BEST): Ensemble(median=1.03, worst=4.41, outside=2),
}
DRAWS = {"quick": QUICK, "all": SEEDS}
FAULTS = {
    BARS: "at the centre of a solid, where all modes peak, the bars are too wide or miss a spot",
    BEST: "a quench beside hot spots is missed, or a mode of noise is kept",
}


@pytest.fixture
def outcome(remembered):
    def checked(seed):
        ranks = draw(seed).ranks
        return asdict(check(seed) if ranks == 1 else sweep.in_a_process([seed], ranks)[0])

    return lambda seed: Outcome(**remembered(f"draw {seed}", partial(checked, seed)))


@pytest.mark.parametrize("seed", quick(SEEDS, *QUICK))
def test_a_draw_is_within_its_limits(seed, outcome):
    faults = outcome(seed).faults
    assert faults.keys() <= {BARS, BEST}, (faults, draw(seed))
    assert outcome(seed).route == draw(seed).expected_route


@pytest.mark.parametrize(("draws", "name"), quick(ENSEMBLES, 0, 1))
def test_the_statistics_of_the_draws_together(draws, name, outcome):
    ratios = [outcome(seed).figures[name] for seed in DRAWS[draws]]
    ENSEMBLES[draws, name].check(ratios, LIMITS[name])


@slow
@pytest.mark.parametrize("name", [marked(fault(reason), name) for name, reason in FAULTS.items()])
def test_no_draw_is_outside_the_statistical_limits(name, outcome):
    assert not count_outside([outcome(seed).figures[name] for seed in SEEDS], LIMITS[name])


WIDE = fault("beside waves, T_error allows for faster modes that the start does not have")


@pytest.mark.parametrize("trait", [marked(WIDE, "waves"), SPOILT])
def test_the_first_rods_with_waves_or_spoilt_readings(trait):
    problems = (draw(seed) for seed in range(FIRST_SEED, 300))
    rods = (p for p in problems if p.stack.dimension == 1 and p.data != "logger")
    for problem in islice((p for p in map(with_extras, rods) if trait in p.traits), 3):
        assert not check(problem.seed).faults, problem


@slow
def test_the_coefficients_of_route_lanczos_hold_the_response_to_the_loads(monkeypatch):
    monkeypatch.setattr(ritz, "UNASKED_ENTRIES", 0)
    run = Run(draw(106), MPI.COMM_SELF)
    result, modes = run.result, run.result.modes
    change = modes.project(lambda x: result.sample(x[:2].T, 0)) - result.coefficients(0)
    assert result.route == "lanczos"
    assert rms(modes.sample(run.probes) @ change) < 1e-6 * run.range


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


def test_the_check_notices_loads_that_are_a_hundredth_too_strong(monkeypatch, outcome):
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
