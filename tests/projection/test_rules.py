import numpy as np
import pytest

import twoslab_fem as ts
from benchmarks import rules
from tests.bodies import PLATE, SLABS, bump, noisy, rms, spot
from tests.tiers import quick


@pytest.mark.parametrize(("dimension", "kind"), quick(rules.STATES, 0, 3))
def test_rule_auto_is_near_the_best_cutoff(dimension, kind):
    # The narrow state is the hardest: one of its hundred runs lies between 2 and 2.5.
    narrow = kind == "narrow"
    seeds = range(20 if narrow else 2)
    found = rules.ratios(dimension, rules.STATES[dimension, kind], seeds, ["auto"])
    ratios, warned = np.array([(score.over_best, score.warned) for _, score in found]).T
    assert np.median(ratios) <= 1.25
    assert ratios.max() <= (2.5 if narrow else 2)
    assert np.mean(ratios > 2) <= 0.03
    assert warned.mean() <= 0.1


@pytest.mark.parametrize(
    "choice", [{"rule": "discrepancy"}, {"rule": "gcv"}, {"rule": "lcurve"}, {"filter": "tikhonov"}]
)
def test_the_other_rules_beat_doing_nothing(choice, engine):
    points, states = ts.simulate(SLABS, bump, 0.1)
    result = ts.backward(SLABS, (points, noisy(states[-1], 1e-3)), 0.1, engine=engine, **choice)
    truth = bump(points.T)
    assert rms(result.sample(points, 0) - truth) < rms(states[-1] - truth) / 3


def test_the_tikhonov_filter_halves_the_mode_at_the_cutoff():
    modes = ts.compute_modes(SLABS, count=60, engine="analytic")
    rate = modes.eigenvalues[20]
    result = ts.backward(modes, modes.expand(np.eye(21)[20]), 0.1, cutoff=rate, filter="tikhonov")
    assert result.coefficients(0)[20] == pytest.approx(np.exp(0.1 * rate) / 2)


@pytest.mark.parametrize("sigma", [1e-2, 1e-5])
def test_the_noise_is_estimated_and_sets_the_number_of_modes(sigma):
    points, states = ts.simulate(PLATE, spot, 0.1, cells=30)
    result = ts.backward(PLATE, (points, noisy(states[-1], sigma)), 0.1, engine="analytic")
    assert result.sigma_estimated
    assert result.sigma == pytest.approx(sigma, rel=0.1)
    assert result.modes_kept < len(result.modes) < 100
