"""The diagonal form: data that tell the modes apart."""

from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.inference.diagonal import BandPosterior
from twoslab_fem.inference.learn import learn, with_sigma_points
from twoslab_fem.inference.problem import Hypothesis, probabilities
from twoslab_fem.inference.terms import Model
from twoslab_fem.projection.observe.observation import Observation
from twoslab_fem.projection.weigh.errors import Errors, NoiseLevel
from twoslab_fem.projection.weigh.scores import Scores
from twoslab_fem.projection.weigh.switches import Switches, find_switches
from twoslab_fem.projection.weigh.terms import SURE


@dataclass(frozen=True, eq=False, kw_only=True)
class DiagonalErrors(Errors):
    """`Errors`, with the posterior of each mode.

    Attributes:
        scores: How the data were scored.
        plain: The likeliest model in which no load was switched.
        switches: What was found of those.
        coefficients: Each mode's at the start, as its score alone gives it.
        signal_fraction: The part of that which is expected to be signal.
        second_moment: The expected square of the true one.
        envelope: The variance of that under the learnt spectrum.
        likely_variance: Of each row's error, with the discrepancy only if that is the likelier.
    """

    scores: Scores
    plain: Model
    switches: Switches
    coefficients: Array
    signal_fraction: Array
    second_moment: Array
    envelope: Array
    likely_variance: Array

    def amounts_in(self, data: Array) -> Array:
        """Return the amounts of the loads' shapes in other data at the same points."""
        return find_switches(
            self.scores, self.observed, self.scores.unmix @ data, self.plain
        ).amounts

    def standardised(self, free: Array) -> tuple[Array, Array]:
        observed, deviations = self.observed, self.variance**0.5
        design = observed.dense * observed.decay / deviations[:, None]
        return design, self.unexplained(free) / deviations


def weigh_diagonal(observed: Observation, stated: NoiseLevel) -> DiagonalErrors:
    """Average over the hypotheses of a discrepancy or none."""
    scores = Scores(observed, stated.per_reading(observed.modes.bulk.volume))

    def hypotheses_for(data: Array) -> list[Hypothesis]:
        problem = scores.problem(data)
        discrepant = learn(problem, scores.terms(data, True))
        # A false optimum here would pass for a discrepancy, so there are two searches.
        likes = None, discrepant.model
        clean = [learn(problem, scores.terms(data, False), like=like) for like in likes]
        return [max(clean, key=lambda hypothesis: hypothesis.log_evidence), discrepant]

    data = scores.unmix @ observed.data
    hypotheses = hypotheses_for(data)
    plain = max(hypotheses, key=lambda hypothesis: hypothesis.log_evidence).model
    switches = find_switches(scores, observed, data, plain)
    if switches.amounts.any():
        observed = observed.less_shapes(switches.amounts)
        hypotheses = hypotheses_for(data := scores.unmix @ observed.data)
    problem, chances = scores.problem(data), probabilities(hypotheses)
    posterior = BandPosterior.of(problem, with_sigma_points(problem, hypotheses))
    coefficients, fraction, moment, discrepancy = np.zeros((4, observed.count))
    coefficients[scores.rows], fraction[: observed.level_modes] = data / scores.responses, 1
    fraction[scores.rows] = posterior.signal_fraction[scores.band]
    moment[scores.rows] = posterior.second_moment[scores.band]
    envelope = np.full(observed.count, np.inf)
    envelope[scores.rows] = posterior.envelope[scores.band]
    discrepancy[scores.rows] = posterior.discrepancy[scores.band]
    discrepancy[: observed.level_modes] = posterior.discrepancy[0]
    white_noise = float(chances @ [hypothesis.noise for hypothesis in hypotheses])
    likely_discrepancy = discrepancy if chances[1] > 0.5 else np.zeros(observed.count)
    return DiagonalErrors(
        observed=observed,
        stated=stated,
        white_noise=white_noise,
        amounts=switches.amounts,
        switched=bool((switches.amounts**2 > 9 * np.diag(switches.covariance)).any()),
        significant=int(np.flatnonzero(fraction > 0.5).max(initial=-1)) + 1,
        discrepancy=discrepancy,
        discrepancy_size=float(discrepancy @ observed.counts / observed.size) ** 0.5,
        is_discrepant=bool(chances[1] > SURE),
        scores=scores,
        plain=plain,
        switches=switches,
        coefficients=coefficients,
        signal_fraction=fraction,
        second_moment=moment,
        envelope=envelope,
        likely_variance=white_noise**2 + likely_discrepancy,
    )
