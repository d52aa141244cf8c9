"""What dense data imply, averaged over hypotheses by their probabilities."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_triangular

from twoslab_fem.arrays import Array, absorb, decayed
from twoslab_fem.inference.dense import Dense, Factorisation
from twoslab_fem.inference.problem import Hypothesis, probabilities
from twoslab_fem.inference.terms import Expansion, Model, Process, noise_of


class StatePosterior:
    """The Gaussian posterior of a state whose entries decay at these rates, from dense data."""

    def __init__(self, data: Array, hypotheses: Sequence[Hypothesis], rates: Array) -> None:
        self.data, self._rates = data, rates
        self._parts = [
            (chance, hypothesis.model, Dense(data).condition(hypothesis.model))
            for hypothesis, chance in zip(hypotheses, probabilities(hypotheses), strict=True)
            if chance
        ]

    def gain(self, time: float, processes: bool = True) -> Array:
        """Return the map from the data to the mean state, or to its part that decays freely."""
        gain = np.zeros((len(self._rates), len(self.data)))
        for chance, model, factors in self._parts:
            gain += chance * factors.solve(self._covariances(model, time, processes)[0].T).T
        return gain

    def mean_without(self, prefix: str) -> Array:
        """Return the mean state at time zero, less the processes and the terms of such names."""
        mean = np.zeros(len(self._rates))
        for chance, model, factors in self._parts:
            others = {term: model[term] for term in model if not term.name.startswith(prefix)}
            mean += chance * self._covariances(others, 0, False)[0] @ factors.solve(self.data)
        return mean

    def error(self, time: float, estimate: Array) -> Array:
        """Return the expected outer product of the state less an estimate of it."""
        squares = np.zeros((len(self._rates),) * 2)
        for chance, model, factors in self._parts:
            cross, prior = self._covariances(model, time, True)
            explained = factors.whiten(cross.T)
            bias = factors.whiten(self.data) @ explained - estimate
            squares += chance * (prior - explained.T @ explained + np.outer(bias, bias))
        return squares

    def process_means(self, times: Array) -> Array:
        """Return the processes' part of the mean state, one row for each time."""
        means = np.zeros((len(times), len(self._rates)))
        for chance, model, factors in self._parts:
            for term in factors.processes:
                mean = term.means(model[term], times, factors.solve(self.data))
                means[:, : mean.shape[1]] += chance * mean
        return means

    def prior_variances(self) -> Array:
        """Return each entry's variance at time zero, less the processes', before any data."""
        priors = (p * self._covariances(model, 0, False)[1] for p, model, _ in self._parts)
        return np.diag(sum(priors))

    def discrepancy(self) -> Array:
        """Return the mean of all in the data that is neither noise nor an initial state."""
        mean = np.zeros(len(self.data))
        for chance, _, factors in self._parts:
            covariance = factors.process_covariance() + _stateless(factors)
            mean += chance * covariance @ factors.solve(self.data)
        return mean

    def error_covariance(self) -> Array:
        """Return the prior covariance of that and the noise."""
        return sum(
            chance * (factors.error_covariance() + _stateless(factors))
            for chance, _, factors in self._parts
        )

    def _covariances(self, model: Model, time: float, processes: bool) -> tuple[Array, Array]:
        """Return the state's prior covariance with the data, and with itself."""
        width, decay = len(self._rates), decayed(self._rates * time)
        cross, prior = np.zeros((width, len(self.data))), np.zeros((width, width))
        for term, theta in model.items():
            if isinstance(term, Expansion) and term.states is not None:
                states = term.mixed(decay[:, None] * term.states * term.deviations(theta))
                cross += states @ term.columns(theta).T
                prior += states @ states.T
            elif isinstance(term, Process) and processes:
                modes = np.arange(len(term.weights))
                cross[modes] += term.cross_covariance(theta, time)
                prior[modes, modes] += np.exp(2 * theta[0]) * term.weights
        return cross, prior


def _stateless(factors: Factorisation) -> Array:
    parts = (part @ part.T for term, part in factors.columns.items() if term.states is None)
    return sum(parts, np.zeros(1))


def mean_state(data: Array, model: Model, width: int) -> Array:
    """Return the posterior mean of the state at time zero, under a model with no processes.

    It is found by least squares. The gain of `StatePosterior` squares the condition number, and
    loses every digit where modes that are nearly alike at the sensors cancel one another.
    """
    terms = [term for term in model if isinstance(term, Expansion)]
    columns = [term.columns(model[term]) for term in terms]
    ends = np.cumsum([0, *(part.shape[1] for part in columns)])
    prior = np.diag(np.append(np.ones(ends[-1]), 0))
    r_factor = absorb(prior, np.column_stack([*columns, data]) / noise_of(model))
    variables = solve_triangular(r_factor[:-1, :-1], r_factor[:-1, -1]) if terms else np.zeros(0)
    state = np.zeros(width)
    for term, (first, last) in zip(terms, pairwise(ends), strict=True):
        if term.states is not None:
            state += term.mixed(term.states * term.deviations(model[term])) @ variables[first:last]
    return state


class CoefficientPosterior:
    """The Gaussian posterior of the coefficients of some unmixed expansions, from dense data.

    Attributes:
        gain: The map from the data to their mean.
        covariance: About that mean.
        resolution: The part of each that comes through to that mean.
    """

    def __init__(self, model: Model, rows: int, *names: str) -> None:
        terms = [t for name in names for t in model if isinstance(t, Expansion) and t.name == name]
        others = Factorisation({term: model[term] for term in model if term not in terms}, rows)
        scales = np.concatenate([term.deviations(model[term]) for term in terms])
        columns = np.hstack([term.columns(model[term]) for term in terms])
        unit = np.eye(len(scales))
        root = solve_triangular(absorb(np.array(unit, order="F"), others.whiten(columns)), unit)
        self.gain = scales[:, None] * root @ (others.solve(columns) @ root).T
        self.covariance = scales[:, None] * root @ root.T * scales
        self.resolution = 1 - np.sum(root**2, axis=1)


def square_root(covariance: Array) -> Array:
    """Return F with FFᵀ = `covariance`, less any part of it that rounding has made negative."""
    # Its entries may be in any units.
    scales = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    variances, axes = np.linalg.eigh(np.clip(covariance / scales / scales[:, None], -1, 1))
    return scales[:, None] * axes * np.sqrt(np.maximum(variances, 0))
