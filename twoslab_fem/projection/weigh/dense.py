"""The dense form: a few sensors over time, or points that do not tell the modes apart."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from twoslab_fem.arrays import Array
from twoslab_fem.inference.dense import Dense
from twoslab_fem.inference.learn import learn, with_sigma_points
from twoslab_fem.inference.posterior import StatePosterior
from twoslab_fem.inference.problem import Hypothesis, probabilities
from twoslab_fem.inference.terms import Expansion, Hyperparameter, Term
from twoslab_fem.projection.observe.observation import Observation
from twoslab_fem.projection.weigh.errors import Errors, NoiseLevel
from twoslab_fem.projection.weigh.local import radial_mixing
from twoslab_fem.projection.weigh.terms import (
    SURE,
    DenseRows,
    discrepancy_spectrum,
    observed_noise,
    reference_rate,
    size_near,
)

# The log odds that something unmodelled happened just at the start of a run, where the record or
# `[initial]` says what came before. Any more, and a sensor's stray turn is amplified.
_EVENT_LOG_ODDS = -5
# However few modes sparse points see at one time, a start is likely to have had so many.
_FEWEST_MODES = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class DenseErrors(Errors):
    """`Errors`, with the posterior of the whole state.

    Attributes:
        rows: The data's rows.
        hypotheses: The models that were learnt.
        posterior: Of the state, less the loads' response and `offset`.
        gain: The map from the rows to the start's part that decays freely.
        offset: The level about which the prior is centred.
        resolution: The part of each mode of a start that comes through to the posterior mean.
    """

    rows: DenseRows
    hypotheses: list[Hypothesis]
    posterior: StatePosterior
    gain: Array
    offset: Array
    resolution: Array

    @cached_property
    def wider(self) -> StatePosterior:
        """The posterior that allows for the doubt in the hyperparameters too."""
        data = self.posterior.data
        return StatePosterior(
            data, with_sigma_points(Dense(data), self.hypotheses), self.observed.forcing.rates
        )

    def standardised(self, free: Array) -> tuple[Array, Array]:
        factor = np.linalg.cholesky(self.posterior.error_covariance())
        left = self.posterior.data - self.rows.design @ (free - self.offset)
        both = np.column_stack([self.rows.design[:, : self.observed.count], left])
        both = solve_triangular(factor, both, lower=True)
        return both[:, :-1], both[:, -1]


def weigh_dense(observed: Observation, stated: NoiseLevel) -> DenseErrors:
    """Average over the hypotheses of a discrepancy or none, and of an event at the start."""
    forcing, count = observed.forcing, observed.count
    rows, data, offset = _rows(observed)
    clean, discrepant = _hypotheses(observed, stated, rows, Dense(data))
    hypotheses = clean + discrepant
    chances = probabilities(hypotheses)
    posterior = StatePosterior(data, hypotheses, forcing.rates)
    gain = posterior.gain(0, processes=False)
    to_amounts = forcing.amounts(gain)
    amounts = to_amounts @ data
    doubts = np.diag(forcing.amounts(forcing.amounts(posterior.error(0, gain @ data)).T))
    modal_gain = gain[:count] - forcing.shapes[:, :count].T @ to_amounts
    resolution = np.einsum("nr,rn->n", modal_gain, rows.design[:, :count])
    white_noise = float(chances @ [hypothesis.noise for hypothesis in hypotheses])
    return DenseErrors(
        observed=observed.less_shapes(amounts),
        stated=stated,
        white_noise=white_noise,
        amounts=amounts,
        switched=bool((amounts**2 > 9 * doubts).any()),
        significant=int(np.flatnonzero(resolution > 0.5).max(initial=-1)) + 1,
        discrepancy=np.zeros(count),
        discrepancy_size=min(
            np.linalg.norm(posterior.discrepancy()) / observed.size**0.5, rows.size
        ),
        is_discrepant=bool(chances[len(clean) :].sum() > SURE),
        rows=rows,
        hypotheses=hypotheses,
        posterior=posterior,
        gain=gain,
        offset=offset,
        resolution=resolution,
    )


def _hypotheses(
    observed: Observation, stated: NoiseLevel, rows: DenseRows, problem: Dense
) -> tuple[list[Hypothesis], list[Hypothesis]]:
    """Learn the models without a discrepancy, and those with one."""
    ages, initial = observed.forcing.ages, observed.forcing.drive.initial
    noise = observed_noise(observed, stated.per_reading(observed.modes.bulk.volume))
    reference = reference_rate(observed, noise)
    if not observed.series:
        reference = max(reference, observed.modes.eigenvalues[:_FEWEST_MODES][-1])
    mixing = radial_mixing(observed.modes)
    terms: list[Term] = [noise, *rows.level(rows.size)]
    if initial is None:
        terms += rows.switches("switch", ages)
        terms.append(rows.free_modes("initial", rows.lead, size_near(rows.size), reference, mixing))
    if series := observed.series:
        discrepancy = rows.processes(series.shapes, series.times, series.unit, observed.variation)
    else:
        spectrum = discrepancy_spectrum(
            observed, observed.rates[:-1], observed.counts, observed.data**2
        )
        columns = rows.design[:, : observed.count] / observed.decay / observed.ideal
        discrepancy = [Expansion("discrepancy", columns, spectrum)]
    clean = [learn(problem, terms)]
    discrepant = [learn(problem, terms + discrepancy)]
    if rows.lead or initial:
        terms += rows.switches("event", 0 * ages)
        # One that was far larger than what it left in the data is less likely still.
        size = Hyperparameter(np.log(observed.variation), 1)
        terms.append(rows.free_modes("event", 0, size, reference, mixing))
        discrepant.append(learn(problem, terms + discrepancy, _EVENT_LOG_ODDS))
        if probabilities(discrepant)[1] > 0.5:
            # Otherwise an event would pass for model error.
            clean.append(learn(problem, terms, _EVENT_LOG_ODDS, like=discrepant[1].model))
    return clean, discrepant


def _rows(observed: Observation) -> tuple[DenseRows, Array, Array]:
    """Return the rows, their data less the level that fits best, and that level."""
    forcing, count, still = observed.forcing, observed.count, observed.forcing.has_free_level
    system = (
        observed.series.system
        if observed.series
        else np.hstack([observed.dense, observed.columns])[: observed.size]
    )
    design, offset = np.zeros((len(system), forcing.width)), np.zeros(forcing.width)
    design[:, :count] = system[:, :count] * observed.decay
    if observed.series:
        design[:, count:] = observed.series.residual
    else:
        remainders = system[:, count:-1] - design[:, :count] @ forcing.shapes[:, :count].T
        design += remainders @ forcing.amounts(np.eye(forcing.width))
    offset[still] = np.linalg.lstsq(design[:, still], system[:, -1], rcond=None)[0]
    data = system[:, -1] - design @ offset
    size = max(float(np.linalg.norm(data)) / observed.size**0.5, observed.variation)
    return DenseRows(observed.modes, forcing, design, size), data, offset
