"""Standard deviations, bounds and warnings."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import HELD, SLABS, SPECTRA, UNIT, bump, kink, material, noisy, rms
from tests.tiers import quick, slow


@slow
def test_the_standard_deviation_by_monte_carlo(engine):
    points, states = ts.simulate(SLABS, bump, 0.1, cells=60)
    sigma, x = 1e-3 * (1 + 4 * (points[:, 0] > 1)), np.linspace(-5, 3, 9)
    modes = ts.compute_modes(SLABS, count=40, engine=engine)
    draws = [ts.Readings(points, noisy(states[-1], sigma, n), sigma=sigma) for n in range(300)]
    runs = [ts.backward(modes, readings, 0.1, cutoff=30) for readings in draws]
    for time in (0, 0.06):
        scatter = np.std([run.sample(x, time) for run in runs], axis=0)
        assert_allclose(runs[0].standard_deviation(x, time), scatter, 0.15)


@slow
def test_the_standard_deviation_by_moving_each_reading_in_turn(engine):
    points = np.linspace(-5, 3, 50)[:, None]
    sigma, x = 1e-3 * (1 + 4 * (points[:, 0] > 1)), np.linspace(-5, 3, 9)
    modes = ts.compute_modes(SLABS, count=20, engine=engine)
    values = modes.sample(points)[:, :3].sum(axis=1)
    first, *runs = [
        ts.backward(modes, ts.Readings(points, values + move, sigma=sigma), 0.1, cutoff=30)
        for move in [0, *np.diag(sigma)]
    ]
    for time in (0, 0.06):
        moved = [run.sample(x, time) - first.sample(x, time) for run in runs]
        assert_allclose(first.standard_deviation(x, time), np.linalg.norm(moved, axis=0), 1e-6)


@pytest.mark.parametrize("seed", quick(range(30), 0))
def test_the_true_error_never_passes_the_sharp_bound(seed):
    rng = np.random.default_rng(seed)
    layers = [ts.Layer(rng.uniform(0.5, 2), material(*rng.uniform(0.3, 4, 2))) for _ in range(3)]
    stack, epsilon, duration = ts.Stack(layers), 10 ** rng.uniform(-5, -1), rng.uniform(0.02, 0.1)
    length, modes = stack.edges[-1], ts.compute_modes(stack, count=200, engine="analytic")
    knots, heights = np.linspace(0, length, 7), rng.normal(size=7)
    gradient = np.sqrt((np.diff(heights) ** 2 / np.diff(knots)).sum())
    x = (np.arange(6000) + 0.5) * length / 6000
    capacity = np.array([la.material.capacity for la in layers])[
        np.searchsorted(stack.edges, x) - 1
    ]
    final = ts.forward(modes, lambda x: np.interp(x[0], knots, heights), duration).final

    # The worst noise lies all in the last mode kept.
    last = int(rng.integers(1, np.searchsorted(modes.eigenvalues, 12 / duration)))
    worst = modes.expand(np.eye(last + 1)[last])
    size = epsilon / (rms(worst(x)) * length**0.5)
    for data in (lambda x: final(x) + size * worst(x), (x, final(x) + size * worst(x))):
        known = {"epsilon": epsilon, "gradient_bound": gradient}
        result = ts.backward(modes, data, duration, cutoff=modes.eigenvalues[last], **known)
        error = result.sample(x, 0) - np.interp(x, knots, heights)
        assert rms(error * capacity**0.5) * length**0.5 <= result.error_bound
        assert rms(error) * length**0.5 <= result.error_bound_l2


def test_the_bound_is_reached():
    # The state is the first mode dropped, and the noise the last one kept.
    def state(x, n):
        return np.sqrt(2 / np.pi) * np.cos(n * x[0])

    result = ts.backward(
        ts.Stack([ts.Layer(np.pi, UNIT)]),
        lambda x: np.exp(-1.6) * state(x, 4) + 0.5 * state(x, 3),
        0.1,
        cutoff=10,
        epsilon=0.5,
        gradient_bound=4,
    )
    assert result.error_bound == pytest.approx(np.hypot(0.5 * np.exp(0.9), 1), rel=1e-6)
    assert result.smallest_feature == pytest.approx(np.pi / 4, rel=1e-6)


def test_the_smallest_feature_is_half_a_wave_in_each_material(engine):
    result = ts.backward(SLABS, kink, 0.1, cutoff=10, engine=engine)
    lost = next(rate for rate in SPECTRA["paper_slabs"] if rate > 10)
    sizes = np.pi * np.sqrt(np.array([0.838, 0.339]) / lost)
    assert result.smallest_feature_by_material == pytest.approx(sizes)
    assert result.smallest_feature == pytest.approx(sizes[0])


def test_warnings_name_their_cause():
    points, states = ts.simulate(SLABS, kink, 0.1)
    values = noisy(states[-1], 1e-3)

    def warned(stack=SLABS, values=values, **keywords):
        return " ".join(
            ts.backward(stack, (points, values), 0.1, engine="analytic", **keywords).warnings
        )

    assert not warned()
    assert "cutoff is too high" in warned(cutoff=200)
    assert "far above the noise" in warned(replace(SLABS, walls={"left": HELD}), sigma=1e-3)
    assert "far above the noise" in warned(replace(SLABS, walls={"left": HELD}))
    assert "number 78" in warned(values=values + 50 * (np.arange(400) == 77))


def test_too_long_a_duration_is_warned_of():
    points, states = ts.simulate(SLABS, kink, 0.1)
    result = ts.backward(SLABS, (points, noisy(states[-1], 1e-4)), 5, engine="analytic")
    assert "duration" in " ".join(result.warnings)


def test_readings_on_a_held_wall_alone_are_refused():
    held = replace(SLABS, walls={"left": HELD})
    with pytest.raises(ts.InputError, match="cannot determine the temperature level"):
        ts.backward(held, ([-5] * 20, noisy(np.zeros(20), 1e-3)), 0.1, engine="analytic")


def test_the_smallest_feature_is_finite_where_a_discrepancy_blurs_the_level():
    # An insulated rod cannot cool, as these sensors do.
    rod, times = ts.Stack([ts.Layer(2, UNIT)]), np.arange(40) / 2
    values = np.outer(times, [-0.42, -0.26]) + np.array([30, 24])
    readings = ts.Readings(np.tile([0.3, 1.6], 40), values.ravel(), times=times.repeat(2))
    assert ts.backward(rod, readings, 20, engine="analytic").smallest_feature < 2.001
