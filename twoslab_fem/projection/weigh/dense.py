"""The dense form: a few sensors over time, or points that do not tell the modes apart."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy.linalg import solve_triangular

from twoslab_fem.arrays import Array
from twoslab_fem.inference.dense import Dense
from twoslab_fem.inference.hyperpriors import hyperprior
from twoslab_fem.inference.learn import learn, with_sigma_points
from twoslab_fem.inference.posterior import StatePosterior, square_root
from twoslab_fem.inference.problem import Hypothesis, probabilities
from twoslab_fem.inference.terms import Expansion, Term, by_name
from twoslab_fem.observation.noise import NoiseLevel
from twoslab_fem.observation.observation import Observation
from twoslab_fem.projection.bars import Bars
from twoslab_fem.projection.error_covariance import ErrorCovariance, decaying
from twoslab_fem.projection.estimate import Cutoff, InitialState
from twoslab_fem.projection.weigh.local import radial_mixing
from twoslab_fem.projection.weigh.posterior import Posterior
from twoslab_fem.projection.weigh.terms import (
    SURE,
    DenseRows,
    discrepancy_spectrum,
    observed_noise,
    reference_rate,
    size_near,
)
from twoslab_fem.projection.weigh.waves import waves_in_rows

# The log odds that something unmodelled happened just at the start of a run, where the record or
# `[initial]` says what came before. Any more, and a sensor's stray turn is amplified.
_EVENT_LOG_ODDS = -5
# However few modes sparse points see at one time, a start is likely to have had so many.
_FEWEST_MODES = 12
# The heat that the model lacks is tabulated at so many times, for records of a million rows.
_TABLE_TIMES = 300


@dataclass(frozen=True, eq=False, kw_only=True)
class DensePosterior(Posterior):
    """The posterior of the whole state, with all its correlations.

    Attributes:
        rows: The data's rows.
        hypotheses: The models that were learnt.
        state: The posterior of the state, less the loads' response and `offset`.
        gain: The map from the rows to the start's part that decays freely.
        offset: The level about which the prior is centred.
        resolution: The part of each mode of a start that comes through to the posterior mean.
    """

    rows: DenseRows
    hypotheses: list[Hypothesis]
    state: StatePosterior
    gain: Array
    offset: Array
    resolution: Array

    @cached_property
    def wider(self) -> StatePosterior:
        """The posterior that allows for the doubt in the hyperparameters too."""
        data = self.state.data
        return StatePosterior(
            data, with_sigma_points(Dense(data), self.hypotheses), self.observed.forcing.rates
        )

    @property
    def undisturbed_for(self) -> float:
        has_event = ["event" in by_name(hypothesis.model) for hypothesis in self.hypotheses]
        return self.rows.lead if probabilities(self.hypotheses) @ has_event < 0.5 else 0.0

    def mean(self, weights: Array | None, filter_: str) -> InitialState:
        """Return the posterior mean: whole, or its free modes alone under a filter's `weights`."""
        observed, gain, data = self.observed, self.gain, self.state.data
        shapes, discrepancy_mean, resolution = observed.forcing.shapes, None, self.resolution
        lasting = self.offset + self.state.mean_without("event") if self.rows.lead else None
        if weights is not None:
            kept = np.pad(weights, (0, observed.count - len(weights)))
            switched = shapes.T @ observed.forcing.amounts(gain)
            passed = np.pad(kept, (0, len(gain) - observed.count))
            gain = switched + passed[:, None] * (gain - switched)
            resolution = kept * resolution
            lasting = None if lasting is None else passed * lasting
        elif observed.series:
            # The mean bends at the rows' times, and is smooth between them.
            even = np.linspace(0, observed.forcing.duration, _TABLE_TIMES)
            times = np.union1d(even, observed.series.times)
            discrepancy_mean = scipy.interpolate.make_interp_spline(
                times, self.state.process_means(times), 1
            )
        free = self.offset + gain @ data
        return InitialState(free, gain, resolution, filter_, discrepancy_mean, lasting=lasting)

    def error_about(self, start: InitialState, cutoff: Cutoff) -> Bars:
        observed, state = self.observed, self.state
        prior = state.prior_variances()[: observed.count]

        def squares(elapsed: float) -> Array:
            estimate = start.state(observed.forcing, np.array([elapsed]))[0]
            return self.wider.error(elapsed, estimate - self.offset)

        def noise(elapsed: float) -> list[Array]:
            if start.discrepancy_mean is not None:
                return [self.sigma * state.gain(elapsed)]
            return decaying(observed.forcing, self.sigma * start.gain)(elapsed)

        def unseen(elapsed: float) -> list[Array]:
            rest = squares(elapsed)
            for factor in noise(elapsed):
                rest[: len(factor), : len(factor)] -= factor @ factor.T
            return [square_root(rest)]

        lost = self.truncation_error(np.zeros(observed.count), prior, None)
        total = ErrorCovariance(lambda elapsed: [square_root(squares(elapsed))], lost)
        if not cutoff.regularised:
            return Bars(ErrorCovariance(noise), ErrorCovariance(), total)
        # A mode matters if evenly spread readings would show it above their noise.
        visible = prior**0.5 * observed.ideal * observed.decay > self.white_noise
        wanted = visible if cutoff.chosen else np.arange(observed.count) < cutoff.kept
        hidden = np.flatnonzero(wanted & (start.resolution < 0.5))
        return Bars(ErrorCovariance(noise), ErrorCovariance(unseen), total, tuple(hidden.tolist()))

    def standardised(self, free: Array) -> tuple[Array, Array]:
        factor = np.linalg.cholesky(self.state.error_covariance())
        left = self.state.data - self.rows.design @ (free - self.offset)
        both = np.column_stack([self.rows.design[:, : self.observed.count], left])
        both = solve_triangular(factor, both, lower=True)
        return both[:, :-1], both[:, -1]


def weigh_dense(observed: Observation, stated: NoiseLevel) -> DensePosterior:
    """Average over the hypotheses of a discrepancy or none, and of an event at the start."""
    forcing, count = observed.forcing, observed.count
    rows, data, offset = _rows(observed, stated.per_reading(observed.modes.bulk.volume) or 0)
    clean, discrepant = _hypotheses(observed, stated, rows, Dense(data))
    hypotheses = clean + discrepant
    chances = probabilities(hypotheses)
    state = StatePosterior(data, hypotheses, forcing.rates)
    gain = state.gain(0, processes=False)
    to_amounts = forcing.amounts(gain)
    amounts = to_amounts @ data
    doubts = np.diag(forcing.amounts(forcing.amounts(state.error(0, gain @ data)).T))
    modal_gain = gain[:count] - forcing.shapes[:, :count].T @ to_amounts
    resolution = np.einsum("nr,rn->n", modal_gain, rows.design[:, :count])
    white_noise = float(chances @ [hypothesis.noise for hypothesis in hypotheses])
    return DensePosterior(
        observed=observed.less_shapes(amounts),
        stated=stated,
        white_noise=white_noise,
        amounts=amounts,
        switched=bool((amounts**2 > 9 * doubts).any()),
        significant=int(np.flatnonzero(resolution > 0.5).max(initial=-1)) + 1,
        discrepancy=np.zeros(count),
        discrepancy_size=min(np.linalg.norm(state.discrepancy()) / observed.size**0.5, rows.size),
        is_discrepant=bool(chances[len(clean) :].sum() > SURE),
        rows=rows,
        hypotheses=hypotheses,
        state=state,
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
        terms += rows.load_steps("switch", ages)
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
        terms += rows.load_steps("event", 0 * ages)
        size = hyperprior("event size", np.log(observed.variation))
        terms.append(rows.free_modes("event", 0, size, reference, mixing))
        discrepant.append(learn(problem, terms + discrepancy, _EVENT_LOG_ODDS))
        if probabilities(discrepant)[1] > 0.5:
            # Otherwise an event would pass for model error.
            clean.append(learn(problem, terms, _EVENT_LOG_ODDS, like=discrepant[1].model))
    return clean + waves_in_rows(rows, observed, problem, noise, clean + discrepant), discrepant


def _rows(observed: Observation, least_noise: float) -> tuple[DenseRows, Array, Array]:
    """Return the rows, their data less the level that fits best, and that level.

    Data that vary by less than the noise that is stated do not show that the start varied less.
    """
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
    size = max(float(np.linalg.norm(data)) / observed.size**0.5, observed.variation, least_noise)
    return DenseRows(observed.modes, forcing, design, size), data, offset
