"""The form by wavenumber, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, linalg, stats

from twoslab_fem.inference import completion
from twoslab_fem.inference.block import Block, scatter_in_bands
from twoslab_fem.inference.completion import Completion, PixelNoise, Transform, Window
from twoslab_fem.inference.learn import learn
from twoslab_fem.inference.terms import BlockTerm, Hyperparameter
from twoslab_fem.observation.film.pixels import Rows


@pytest.mark.parametrize("holes", [0, 0.02, 0.3])
@pytest.mark.parametrize("tables", [1, 6])
def test_the_completion_is_the_dense_posterior_mean(holes, tables, monkeypatch):
    monkeypatch.setattr(completion, "TOLERANCE", 1e-10)
    monkeypatch.setattr(completion, "FAINT", 0)
    rng, rows = np.random.default_rng(0), 3
    along, across = (fft.idct(np.eye(n), norm="ortho", axis=0) * n**0.5 for n in (12, 10))
    index = np.argwhere(np.ones((6, 7))).T
    several = np.array([along[2:9, rng.permutation(7)] for _ in range(tables)])
    transform = Transform(several, across[1:9, :6], index)
    seen, noise = rng.random((8, rows, 7)) >= holes, PixelNoise(np.array([1, 1, 0.5]) / 100, 0.03)
    roots = rng.normal(size=(2, rows, rows))
    covariance, counts = roots @ roots.swapaxes(1, 2), np.array([12, 30])
    frames = rng.normal(size=seen.shape) * seen
    solver = Completion(Window(transform, seen, np.array([12, 10])), noise, covariance, counts)
    _, residual, squares = solver(frames, np.zeros((42, rows)), 1000)

    units = np.eye(42 * rows).reshape(-1, 42, rows)
    design = np.array([transform.frames(unit)[seen] for unit in units]).T
    signal = design @ linalg.block_diag(*np.repeat(covariance, counts, axis=0)) @ design.T
    errors = np.kron(np.eye(8), np.kron(noise.covariance, np.eye(7)))[np.ix_(*[seen.ravel()] * 2)]
    assert_allclose(
        residual[seen], errors @ np.linalg.solve(signal + errors, frames[seen]), atol=1e-7
    )
    assert_allclose(squares, frames[seen] @ np.linalg.solve(signal + errors, frames[seen]), 1e-7)


def test_the_likelihood_is_gaussian_and_its_maximum_is_the_truth():
    rng, decay = np.random.default_rng(0), np.exp(-np.outer([0.2, 1], np.arange(4)))
    vectors = np.repeat(decay, 3000, axis=0) * rng.normal(0, 5, (6000, 1))
    vectors += rng.normal(0, 0.01, vectors.shape)
    counts, wide = np.array([3000, 3000]), Hyperparameter(0, 3)
    problem = Block(scatter_in_bands(vectors, counts), counts)
    terms = [
        BlockTerm("noise", (wide,), lambda theta: np.exp(2 * theta) * np.array([np.eye(4)] * 2)),
        BlockTerm("start", (wide,), lambda theta: np.exp(theta) * decay[:, :, None], True),
    ]
    model = learn(problem, terms).model
    assert_allclose(np.exp([model[term][0] for term in terms]), [0.01, 5], 0.03)
    covariance = sum(term.covariance(model[term]) for term in terms)
    pairs = zip(covariance, np.split(vectors, 2), strict=True)
    expected = sum(stats.multivariate_normal(cov=own).logpdf(part).sum() for own, part in pairs)
    constant = vectors.size * np.log(2 * np.pi) / 2
    assert problem.log_marginal_likelihood(model).value == pytest.approx(expected + constant)


@pytest.mark.parametrize("count", [1, 2, 10, 11, 37, 2000])
def test_rows_hold_every_frame_once_and_are_exact_for_cubics(count):
    times = np.sort(np.random.default_rng(count).random(count))
    rows = Rows(times)
    rule, means = rows.samples(0), [np.mean(own**3) for own in np.split(times, rows.firsts[1:])]
    assert (rows.counts.sum(), np.count_nonzero(rows.counts)) == (count, min(count, 10))
    assert_allclose((rule.weights * rule.times**3).sum(axis=1), means, 1e-9)
