"""The statistical model, against SciPy's densities, textbook conditioning and simulation."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.special import gamma, kv
from scipy.stats import multivariate_normal, norm

from twoslab_fem.inference.dense import Dense
from twoslab_fem.inference.diagonal import BandPosterior, Diagonal
from twoslab_fem.inference.learn import learn
from twoslab_fem.inference.local import local_mean
from twoslab_fem.inference.posterior import CoefficientPosterior, StatePosterior, square_root
from twoslab_fem.inference.problem import Hypothesis, probabilities
from twoslab_fem.inference.terms import (
    Expansion,
    Hyperparameter,
    Noise,
    Process,
    Spectrum,
    fixed,
    matern_rough,
    matern_smooth,
)

WIDE = Hyperparameter(0, 3)
RATES, AGE = np.arange(1.0, 7), 0.5
WEIGHTS = 1 / RATES


def matern(distance, order):
    """Its general form, by Bessel's function."""
    distance = np.maximum(distance, 1e-12)
    return 2 ** (1 - order) / gamma(order) * distance**order * kv(order, distance)


def dense_model(seed, rows, processes, mixed):
    """Return a model, data, and time → the joint covariance of the state and the data."""
    rng = np.random.default_rng(seed)
    shapes, times = rng.normal(size=(rows, 6)), rng.uniform(0.1, 2, rows)
    design = shapes * np.exp(-np.outer(times, RATES))
    noise, (size, power, smoothness) = rng.uniform(-3, 0), rng.uniform(-1, 1, 3)
    mixing = np.cov(rng.normal(size=(6, 9))) if mixed else None
    start = Expansion("initial", design, Spectrum((WIDE,) * 3, RATES), np.eye(6), mixing=mixing)
    model = {Noise(WIDE): np.array([noise]), start: np.array([size, power, smoothness])}
    orders = {}
    for order, kernel in [(0.5, matern_rough), (2.5, matern_smooth)][:processes]:
        term = Process(str(order), (WIDE, WIDE), kernel, shapes, WEIGHTS, times, AGE)
        model[term] = orders[order] = rng.uniform(-1, 1, 2)
    variances = RATES**-power * np.exp(-np.exp(smoothness) * RATES)
    variances *= np.exp(2 * size) / variances.sum()
    prior = np.outer(variances, variances) ** 0.5 * (mixing @ mixing if mixed else np.eye(6))

    def joint(time):
        free = np.vstack([np.diag(np.exp(-RATES * time)), design])
        places, logs = np.vstack([np.eye(6), shapes]), np.log(np.r_[[time] * 6, times] + AGE)
        covariance = free @ prior @ free.T + np.diag(np.r_[[0] * 6, [np.exp(2 * noise)] * rows])
        for order, (amplitude, scale) in orders.items():
            correlation = matern(np.abs(logs[:, None] - logs) / np.exp(scale), order)
            covariance += np.exp(2 * amplitude) * (places * WEIGHTS @ places.T) * correlation
        return covariance

    return model, rng.normal(size=rows), joint


def assert_gradient(problem, model):
    ends = np.cumsum([len(theta) for theta in model.values()])[:-1]

    def value(flat):
        return problem.log_marginal_likelihood(dict(zip(model, np.split(flat, ends), strict=True)))

    flat = np.concatenate(list(model.values()))
    expected = approx_fprime(flat, lambda at: value(at)[0], 1e-7)
    assert_allclose(value(flat).derivatives()[0], expected, atol=1e-5 * np.abs(expected).max())


CASES = list(product(range(3), [4, 30], [0, 2], [False, True]))


@pytest.mark.parametrize(("seed", "rows", "processes", "mixed"), CASES)
def test_the_dense_likelihood_is_the_gaussian_density(seed, rows, processes, mixed):
    model, data, joint = dense_model(seed, rows, processes, mixed)
    expected = multivariate_normal(cov=joint(0)[6:, 6:]).logpdf(data) + rows * np.log(2 * np.pi) / 2
    assert Dense(data).log_marginal_likelihood(model)[0] == pytest.approx(expected)
    assert_gradient(Dense(data), model)


@pytest.mark.parametrize(("seed", "rows", "processes", "mixed"), CASES)
def test_the_posterior_is_the_conditional_gaussian(seed, rows, processes, mixed):
    model, data, joint = dense_model(seed, rows, processes, mixed)
    posterior = StatePosterior(data, [Hypothesis(model, 0)], RATES)
    for time in (0.7, 0):
        whole = joint(time)
        gain = np.linalg.solve(whole[6:, 6:], whole[6:, :6]).T
        covariance, mean = whole[:6, :6] - gain @ whole[6:, :6], gain @ data
        assert_allclose(posterior.gain(time), gain, atol=1e-8)
        assert_allclose(posterior.error(time, mean + 1), covariance + 1, atol=1e-8)
        free = posterior.gain(time, processes=False) @ data
        assert_allclose(free + posterior.process_means(np.array([time]))[0], mean, atol=1e-8)
    if not processes and not mixed:
        own = CoefficientPosterior(model, rows, "initial")
        assert_allclose(own.gain, gain, atol=1e-8)
        assert_allclose(own.covariance, covariance, atol=1e-8)


def test_a_tiny_noise_is_not_rounded_away():
    design = np.random.default_rng(0).normal(size=(8, 5))
    data = design @ np.arange(5.0)
    terms = Noise(WIDE), Expansion("x", design, fixed(5, 1e3), np.eye(5))
    model = dict(zip(terms, np.log([[1e-9], [1e3 * 5**0.5]]), strict=True))
    found = CoefficientPosterior(model, 8, "x")
    assert_allclose(found.gain @ data, np.arange(5), atol=1e-9)
    assert_allclose(found.covariance, 1e-18 * np.linalg.inv(design.T @ design), 1e-6)


def diagonal_model(count):
    rates = np.arange(1.0, count + 1)
    signal = Expansion("initial", np.exp(-rates / count), Spectrum((WIDE,) * 2, rates), None, WIDE)
    floor = Expansion("floor", np.ones(count), Spectrum((WIDE,), rates), None, WIDE)
    return {
        Noise(WIDE): np.array([-2.0]),
        signal: np.array([1, 0.5, 1]),
        floor: np.array([0.0, -1]),
    }


@pytest.mark.parametrize("seed", range(3))
def test_the_diagonal_likelihood_is_the_mixture_of_the_method_page(seed):
    model, data, ones = diagonal_model(9), np.random.default_rng(seed).normal(size=9), np.ones(9)
    rates, chances = np.arange(1.0, 10), np.array([0.35, 0.5, 0.15])
    signal = np.exp(2) * rates**-0.5 / np.sum(rates**-0.5) * np.exp(-2 * rates / 9)

    def factors(log_odds):
        present = 1 / (1 + np.exp(-log_odds))
        return zip([0, 0.15, 1, 7], [1 - present, *(present * chances)], strict=True)

    densities, fractions = 0, 0
    for (u, p), (v, q) in product(factors(1), factors(-1)):
        variance = np.exp(-4) + u * signal + v / 9
        density = p * q * norm.pdf(data, scale=variance**0.5) * (2 * np.pi) ** 0.5
        densities, fractions = densities + density, fractions + density * u * signal / variance
    problem = Diagonal(data**2, ones, ones)
    assert problem.log_marginal_likelihood(model)[0] == pytest.approx(np.log(densities).sum())
    found = BandPosterior.of(problem, [Hypothesis(model, 0)])
    assert_allclose(found.signal_fraction, fractions / densities)
    assert_gradient(problem, model)
    assert_gradient(Diagonal(data**2, 5 * rates, rates), model)


@pytest.mark.parametrize("seed", range(3))
def test_learning_finds_the_hyperparameters_that_made_the_data(seed):
    rng, rates = np.random.default_rng(seed), np.arange(1.0, 151)
    design = rng.normal(size=(600, 150))
    data = design @ rng.normal(0, 2 / rates) + rng.normal(0, 0.03, 600)
    terms = [Noise(WIDE), Expansion("x", design, Spectrum((WIDE, WIDE), rates))]
    found = learn(Dense(data), terms)
    assert found.noise == pytest.approx(0.03, rel=0.1)
    assert found.model[terms[1]][1] == pytest.approx(2, abs=0.35)
    assert probabilities([found, learn(Dense(data), terms[:1])])[0] == 1
    floored = [Noise(Hyperparameter(0, 3, lower=np.log(0.1))), terms[1]]
    assert learn(Dense(data), floored).noise == pytest.approx(0.1)


def test_a_square_root_keeps_small_entries_beside_large_ones():
    factor = np.random.default_rng(0).normal(size=(5, 5)) * [[1e-6], [1], [1e9], [0], [1]]
    root = square_root(factor @ factor.T)
    assert_allclose(root @ root.T, factor @ factor.T, 1e-9, 1e-100)


@pytest.mark.parametrize("seed", range(3))
def test_local_variances_come_near_the_mean_that_knows_them(seed):
    rng, places = np.random.default_rng(seed), np.arange(400)
    variances = np.where(places < 100, 9.0, 1e-4)
    design = rng.normal(size=(150, 400)) / 3
    field = rng.normal(0, variances**0.5)
    data = design @ field + rng.normal(size=150)

    def error_under(prior):
        dual = np.linalg.solve(design * prior @ design.T + np.eye(150), data)
        return np.linalg.norm(prior * (dual @ design) - field)

    windows = 1.0 * (places[:, None] // 50 == places // 50)
    error = np.linalg.norm(local_mean(design, data, windows) - field)
    assert error < 1.3 * error_under(variances) < error_under(np.full(400, variances.mean()))
