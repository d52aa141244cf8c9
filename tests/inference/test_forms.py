"""The dense, the diagonal and the block form, against one Gaussian that is written out.

They are different models: the diagonal form has heavy tails, and the block form may be tempered.
They must agree where the data are Gaussian, and every mode is observed.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, minimize
from scipy.stats import multivariate_normal

from twoslab_fem.inference.block import Block
from twoslab_fem.inference.dense import Dense
from twoslab_fem.inference.diagonal import BandPosterior, Diagonal
from twoslab_fem.inference.learn import learn
from twoslab_fem.inference.posterior import StatePosterior
from twoslab_fem.inference.problem import Hypothesis
from twoslab_fem.inference.terms import BlockTerm, Expansion, Hyperparameter, Noise, Spectrum

RATES = np.arange(1.0, 61)
DECAY, ONES = np.exp(-RATES / 8), np.ones(len(RATES))
WIDE, ALWAYS = Hyperparameter(0, 3), Hyperparameter(40, 1e-9)
SPECTRUM = Spectrum((WIDE, WIDE), RATES)
# The logarithms of the noise and of the start's size, and the power of its spectrum.
TRUTH = np.array([-4.0, 1.0, 0.8])


def prior_variances(size, power):
    return np.exp(2 * size) * RATES**-power / np.sum(RATES**-power)


def covariance(theta):
    return np.diag(np.exp(2 * theta[0]) + DECAY**2 * prior_variances(*theta[1:]))


def log_density(theta, data):
    return (
        multivariate_normal.logpdf(data, cov=covariance(theta)) + len(data) * np.log(2 * np.pi) / 2
    )


def dense(data):
    terms = [Noise(WIDE), Expansion("start", np.diag(DECAY), SPECTRUM, np.diag(ONES))]
    return Dense(data), dict(zip(terms, np.split(TRUTH, [1]), strict=True))


def diagonal(data):
    """In a mean of endlessly many squares, the factors that make the tails heavy are all one."""
    terms = [Noise(WIDE), Expansion("start", DECAY, SPECTRUM, presence=ALWAYS)]
    thetas = np.split(np.append(TRUTH, ALWAYS.mean), [1])
    return Diagonal(data**2, ONES, 1e40 * ONES), dict(zip(terms, thetas, strict=True))


def block(data):
    def start(theta):
        return (DECAY**2 * SPECTRUM.variances(theta)[0])[:, None, None]

    noise = BlockTerm("noise", (WIDE,), lambda theta: np.exp(2 * theta) * ONES[:, None, None])
    terms = [noise, BlockTerm("start", SPECTRUM.hyperparameters, start)]
    problem = Block(data[:, None, None] ** 2, ONES)
    return problem, dict(zip(terms, np.split(TRUTH, [1]), strict=True))


@pytest.fixture(params=range(3))
def data(request):
    return np.random.default_rng(request.param).multivariate_normal(0 * ONES, covariance(TRUTH))


@pytest.mark.parametrize("form", [dense, diagonal, block])
def test_the_likelihood_and_its_gradient(form, data):
    problem, model = form(data)
    likelihood = problem.log_marginal_likelihood(model)
    assert likelihood.value == pytest.approx(log_density(TRUTH, data), abs=1e-6)
    expected = approx_fprime(TRUTH, log_density, 1e-7, data)
    assert_allclose(likelihood.derivatives()[0][:3], expected, atol=1e-3)


@pytest.mark.parametrize("form", [dense, diagonal, block])
def test_learning_reaches_the_most_probable_hyperparameters(form, data):
    def cost(theta):
        return np.sum((theta / WIDE.std) ** 2) / 2 - log_density(theta, data)

    problem, model = form(data)
    learnt = np.concatenate(list(learn(problem, list(model)).model.values()))[:3]
    # A half is what moving one hyperparameter by its own deviation costs.
    assert cost(learnt) < minimize(cost, TRUTH).fun + 0.5


def test_the_posterior_of_the_start(data):
    prior = prior_variances(*TRUTH[1:])
    gain = np.linalg.solve(covariance(TRUTH), DECAY * prior)
    mean, variance = gain * data, prior - gain * DECAY * prior

    posterior = StatePosterior(data, [Hypothesis(dense(data)[1], 0)], RATES)
    assert_allclose(posterior.gain(0) @ data, mean, 1e-6)
    assert_allclose(np.diag(posterior.error(0, mean)), variance, 1e-6)

    problem, model = diagonal(data)
    posterior = BandPosterior.of(problem, [Hypothesis(model, 0)])
    assert_allclose(posterior.signal_fraction * data / DECAY, mean, 1e-6)
    assert_allclose(posterior.second_moment - mean**2, variance, 1e-6)

    problem, model = block(data)
    posterior = problem.condition(model)
    cross = (DECAY * prior)[:, None, None]
    assert_allclose(posterior.gain(cross).ravel() * data, mean, 1e-6)
    assert_allclose(prior - posterior.explained(cross), variance, 1e-6)
