"""The dense form: Gaussian data with any covariance, such as a few sensors over time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack, solve_triangular

from twoslab_fem.arrays import Array, absorb, triangular
from twoslab_fem.inference.problem import JITTER, Likelihood, LinearProblem
from twoslab_fem.inference.terms import Expansion, Model, Process, Term, noise_of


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
        """Return the part of K that the processes and the noise make together."""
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
class Dense(LinearProblem[Factorisation]):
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

    def condition(self, model: Model) -> Factorisation:
        return Factorisation(model, len(self.data))

    def log_marginal_likelihood(self, model: Model) -> Likelihood:
        """Return −½ yᵀK⁻¹y − ½ ln |K|, as in Algorithm 2.1 of Rasmussen and Williams."""
        factors = self.condition(model)
        white = factors.whiten(self.data)
        determinant = factors.half_log_determinant + self.spare * np.log(factors.noise)
        value = -float(white @ white) / 2 - determinant
        return Likelihood(value, lambda: (self._gradient(model, factors, white), None))

    def _gradient(self, model: Model, factors: Factorisation, white: Array) -> Array:
        """Return ½ tr((ααᵀ − K⁻¹) ∂K) for each hyperparameter, where α = K⁻¹y."""
        if factors.processes:
            dual = factors.solve(self.data)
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
                covariance, slope = factors.processes[term]
                gradient += [
                    2 * float(np.vdot(weights, covariance)),
                    float(np.vdot(weights, slope)),
                ]
            gradient[0] -= gradient[first]
        return np.array(gradient)
