"""The log marginal likelihood of a sum of terms, in the two forms that the data can take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.special import expit

from twoslab_fem.arrays import Array, absorb, triangular
from twoslab_fem.inference.terms import Expansion, Model, Process, Term, noise_of

JITTER = 1e-13
"""Keeps a covariance positive against its own rounding."""
# A coefficient that is present has one of these factors on its variance, by these chances. Such
# heavy tails are what tells a moved joint from signal.
_FACTORS, _CHANCES = np.array([1e-30, 0.15, 1, 7]), np.array([0.35, 0.5, 0.15])
# Squares that are measured at once are right to no better than the scatter of so many.
_MOST_FREEDOM = 6


class Factorisation:
    """The data's covariance K. Expansions are never squared, so a tiny noise is not rounded away.

    With processes, K = RᵀR by Cholesky and QR. Without, K = σ² (I + U S² Uᵀ) by the expansions'
    singular values, at a cost that is linear in the rows.

    Attributes:
        columns: Each expansion's design, times the root of its coefficients' covariance.
        processes: Each one's covariance, and the derivative of that by its scale.
        half_log_determinant: Of K.
    """

    def __init__(self, model: Model, rows: int) -> None:
        self.columns = {t: t.columns(model[t]) for t in model if isinstance(t, Expansion)}
        self.processes = {t: t.covariance(model[t]) for t in model if isinstance(t, Process)}
        self.noise, self._triangle = noise_of(model), None
        self.all_columns = np.hstack([np.empty((rows, 0)), *self.columns.values()])
        if self.processes or self.all_columns.shape[1] > rows / 3:
            root = lapack.dpotrf(self.error_covariance())[0]
            self._triangle = absorb(root, self.all_columns.T.copy("F"))
            self.half_log_determinant = float(np.log(np.abs(self._triangle.diagonal())).sum())
            return
        self._axes, singular_values, _ = np.linalg.svd(self.all_columns / self.noise, False)
        stretches = np.hypot(1, singular_values)
        self._shrink = 1 - 1 / stretches
        self.half_log_determinant = np.log(stretches).sum() + rows * np.log(self.noise)

    def process_covariance(self) -> Array:
        """Return the processes' part of K."""
        rows = len(self.all_columns)
        return sum((part for part, _ in self.processes.values()), np.zeros((rows, rows)))

    def error_covariance(self) -> Array:
        """Return that, with the noise's."""
        covariance = self.process_covariance()
        covariance.flat[:: len(covariance) + 1] += self.noise**2 + JITTER * np.trace(covariance)
        return covariance

    def whiten(self, values: Array) -> Array:
        """Return W `values`, for a W with WᵀW = K⁻¹."""
        if self._triangle is None:
            return (values - self._axes * self._shrink @ (self._axes.T @ values)) / self.noise
        return solve_triangular(self._triangle, values, trans="T", check_finite=False)

    def solve(self, values: Array) -> Array:
        """Return K⁻¹ `values`."""
        if self._triangle is None:
            return self.whiten(self.whiten(values))
        return solve_triangular(self._triangle, self.whiten(values), check_finite=False)

    def inverse(self) -> Array:
        """Return K⁻¹, of a model with processes."""
        upper = lapack.dpotri(self._triangle)[0]
        return upper + np.triu(upper, 1).T


@dataclass(frozen=True, eq=False)
class Dense:
    """Gaussian data, with any covariance K.

    Attributes:
        spare: The number of further rows that are zero, and in which only the noise acts.
    """

    data: Array
    spare: int = 0

    def compressed(self, terms: Sequence[Term]) -> tuple["Dense", list[Term]]:
        """Return the same problem in as few rows as the expansions have columns, by QR."""
        designs = [term.design for term in terms if isinstance(term, Expansion)]
        ends = np.cumsum([0, *(design.shape[1] for design in designs)])
        if any(isinstance(term, Process) for term in terms) or ends[-1] >= len(self.data) / 2:
            return self, list(terms)
        r_factor = triangular(np.column_stack([*designs, self.data]))
        parts = iter(np.split(r_factor, ends[1:], axis=1))
        shorter = [replace(t, design=next(parts)) if isinstance(t, Expansion) else t for t in terms]
        return Dense(r_factor[:, -1], self.spare + len(self.data) - len(r_factor)), shorter

    def log_marginal_likelihood(self, model: Model) -> tuple[float, Array]:
        """Return −½ yᵀK⁻¹y − ½ ln |K|, and its gradient ½ tr((ααᵀ − K⁻¹) ∂K) for α = K⁻¹y.

        The value is that of Algorithm 2.1 of Rasmussen and Williams, less a constant.
        """
        factors = Factorisation(model, len(self.data))
        white, dual = factors.whiten(self.data), factors.solve(self.data)
        if factors.processes:
            weights = (np.outer(dual, dual) - factors.inverse()) / 2
        # Scaling all the terms scales K, so the noise takes what the others leave of that gradient.
        gradient = [float(white @ white) - len(white) - self.spare]
        for term, theta in list(model.items())[1:]:
            first = len(gradient)
            if isinstance(term, Expansion):
                # The term's part of K is B M² Bᵀ, and each variance scales one column of B.
                unmixed = factors.whiten(term.design * term.deviations(theta))
                mixed = term.mixed(term.mixed(unmixed))
                traces = np.einsum("rn,rn->n", unmixed, mixed)
                excess = (white @ unmixed) * (white @ mixed) - traces
                gradient += list(term.spectrum.variances(theta)[1] @ excess / 2)
            elif isinstance(term, Process):
                by_variance, by_scale = (np.vdot(weights, own) for own in factors.processes[term])
                gradient += [2 * float(by_variance), float(by_scale)]
            gradient[0] -= gradient[first]
        determinant = factors.half_log_determinant + self.spare * np.log(factors.noise)
        return -float(white @ white) / 2 - determinant, np.array(gradient)


@dataclass(frozen=True, eq=False)
class Diagonal:
    """Independent bands of data, each a scale mixture of Gaussians.

    Attributes:
        energy: Each band's mean square.
        counts: How many squares that is the mean of.
        members: How many of them were measured apart. Ritz values measure many at once.
    """

    energy: Array
    counts: Array
    members: Array

    @cached_property
    def freedom(self) -> Array:
        """The degrees of freedom that each band counts for."""
        return np.minimum(self.counts, _MOST_FREEDOM * self.members)

    @cached_property
    def factors(self) -> Array:
        """The factors (rows) in each band. In a mean of many squares, they mostly cancel."""
        return _FACTORS[:, None] ** self.members**-0.5

    def log_marginal_likelihood(self, model: Model) -> tuple[float, Array]:
        """Return the sum over the bands of ln Σ_k p_k (v_k exp(energy / v_k))^(−freedom / 2)."""
        mixture = Mixture(self, model)
        by_variance = (self.energy / mixture.variances - 1) / mixture.variances
        by_variance *= mixture.responsibilities * self.freedom / 2
        gradient = [2 * mixture.noise * by_variance.sum()]
        for number, term in enumerate(mixture.terms):
            shown = mixture.priors[number] * term.design**2
            by_logarithm = np.einsum("cb,cb->b", mixture.factors[number], by_variance) * shown
            present = mixture.responsibilities[mixture.choices[number] > 0].sum()
            gradient += list(mixture.slopes[number] @ by_logarithm)
            gradient.append(present - len(self.energy) * expit(model[term][-1]))
        return mixture.log_likelihood, np.array(gradient)


class Mixture:
    """Every combination (row) of the factors on the expansions, in every band (column).

    Attributes:
        priors: Each expansion's variances, before its factor.
        variances: Of the data.
        responsibilities: The posterior chance of each combination.
    """

    def __init__(self, problem: Diagonal, model: Model) -> None:
        self.noise = noise_of(model) ** 2
        self.terms = [term for term in model if isinstance(term, Expansion)]
        spectra = [term.spectrum.variances(model[term][:-1]) for term in self.terms]
        self.priors, self.slopes = zip(*spectra, strict=True)
        self.choices = np.array(list(product(range(len(_FACTORS)), repeat=len(self.terms)))).T
        self.factors = problem.factors[self.choices]
        chances = np.ones(1)
        for term in self.terms:
            present = expit(model[term][-1])
            chances = np.outer(chances, np.append(1 - present, present * _CHANCES)).ravel()
        shown = np.array([term.design**2 for term in self.terms]) * self.priors
        self.variances = self.noise + np.einsum("tcb,tb->cb", self.factors, shown)
        logs = (problem.energy / self.variances + np.log(self.variances)) * -problem.freedom / 2
        top = logs.max(axis=0)
        joint = chances[:, None] * np.exp(np.maximum(logs - top, -200))
        marginal = joint.sum(axis=0)
        self.responsibilities = joint / marginal
        self.log_likelihood = float(np.sum(top + np.log(marginal)))
