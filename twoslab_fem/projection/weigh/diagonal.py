"""The diagonal form: data that tell the modes apart."""

from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import LAST_DIGIT, Array
from twoslab_fem.inference.diagonal import BandPosterior
from twoslab_fem.inference.learn import learn, with_sigma_points
from twoslab_fem.inference.posterior import square_root
from twoslab_fem.inference.problem import Hypothesis, probabilities
from twoslab_fem.inference.terms import Model
from twoslab_fem.observation.noise import NoiseLevel
from twoslab_fem.observation.observation import Observation
from twoslab_fem.projection.bars import Bars
from twoslab_fem.projection.error_covariance import ErrorCovariance, decaying
from twoslab_fem.projection.estimate import Cutoff, InitialState
from twoslab_fem.projection.weigh.load_steps import LoadSteps, find_load_steps
from twoslab_fem.projection.weigh.posterior import Posterior
from twoslab_fem.projection.weigh.terms import SURE
from twoslab_fem.projection.weigh.waves import waves_in_bands
from twoslab_fem.projection.weigh.whitening import Whitening

# The lost detail is placed under so many tapers. More blur its place. One vanishes at its nodes,
# and such ripples make the mean of a draw far too uncertain.
_TAPERS = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class DiagonalPosterior(Posterior):
    """The posterior of each mode by itself.

    Attributes:
        whitening: Takes the data to independent scores.
        plain: The likeliest model in which no load was switched.
        steps: The amplitudes of the loads' steps at the start.
        coefficients: Each mode's at the start, as its score alone gives it.
        signal_fraction: The part of that which is expected to be signal.
        second_moment: The expected square of the true one.
        envelope: The variance of that under the learnt spectrum.
        likely_variance: Of each row's error, with the discrepancy only if that is the likelier.
    """

    whitening: Whitening
    plain: Model
    steps: LoadSteps
    coefficients: Array
    signal_fraction: Array
    second_moment: Array
    envelope: Array
    likely_variance: Array

    def amounts_in(self, data: Array) -> Array:
        """Return the amounts of the loads' shapes in other data at the same points."""
        return find_load_steps(
            self.whitening, self.observed, self.whitening.unmix @ data, self.plain
        ).amounts

    def error_about(self, start: InitialState, cutoff: Cutoff) -> Bars:
        observed, steps, gain = self.observed, self.steps, start.gain
        lift = self.step_response(start)
        noise = self.sigma * gain, self.sigma * lift @ square_root(steps.gain @ steps.gain.T)
        made = [
            gain * self.variance[: gain.shape[1]] ** 0.5,
            lift @ square_root(steps.covariance),
        ]
        if not cutoff.kept and not self.switched:
            # If not even the slowest mode survives, the start is as open as the noise leaves it.
            growth = np.exp(min(observed.rates[0] * observed.lag, LAST_DIGIT))
            made.append(np.array([[self.variance[0] ** 0.5 / observed.ideal[0] * growth]]))
        deviations = np.abs(1 - start.resolution) * self.second_moment**0.5
        lost = self.truncation_error(deviations, self.second_moment, self._pattern(cutoff))
        forcing = observed.forcing
        return Bars(
            ErrorCovariance(decaying(forcing, *noise)),
            ErrorCovariance(),
            ErrorCovariance(decaying(forcing, *made), lost),
        )

    def step_response(self, start: InitialState) -> Array:
        """Return what one more unit of each load's shape adds to the start, as columns."""
        (kept, used), response = start.gain.shape, self.observed.forcing.shapes.T.copy()
        response[:kept] -= start.gain @ self.observed.columns[:used, :-1]
        return response

    def standardised(self, free: Array) -> tuple[Array, Array]:
        observed, deviations = self.observed, self.variance**0.5
        design = observed.dense * observed.decay / deviations[:, None]
        return design, self.unexplained(free) / deviations

    def _pattern(self, cutoff: Cutoff) -> Array | None:
        """Return a multitaper estimate of where the finest detail recovered is."""
        observed, edge = self.observed, min(cutoff.kept, self.significant)
        if edge <= observed.level_modes:
            return None
        rates = observed.rates[:edge]
        place = np.sqrt(rates / rates[-1])
        tapers = np.sin(np.pi * np.outer(place, np.arange(_TAPERS) + 0.5))
        # The spectrum's fall is divided out, so that the finest modes count as much as the others.
        whitened = (self.coefficients * self.signal_fraction)[:edge] / self.envelope[:edge] ** 0.5
        pattern = whitened[:, None] * tapers
        size = np.linalg.norm(pattern) / observed.modes.bulk.heat_capacity**0.5
        return pattern / size if size else None


def weigh_diagonal(observed: Observation, stated: NoiseLevel) -> DiagonalPosterior:
    """Average over the hypotheses of a discrepancy or none, and of a start of a few waves."""
    whitening = Whitening(observed, stated.per_reading(observed.modes.bulk.volume))

    def hypotheses_for(data: Array) -> list[Hypothesis]:
        problem = whitening.problem(data)
        discrepant = learn(problem, whitening.terms(data, True))
        # A false optimum here would pass for a discrepancy, so there are two searches.
        likes = None, discrepant.model
        clean = [learn(problem, whitening.terms(data, False), like=like) for like in likes]
        return [max(clean, key=lambda hypothesis: hypothesis.log_evidence), discrepant]

    data = whitening.unmix @ observed.data
    hypotheses = hypotheses_for(data)
    plain = max(hypotheses, key=lambda hypothesis: hypothesis.log_evidence).model
    steps = find_load_steps(whitening, observed, data, plain)
    if steps.amounts.any():
        observed = observed.less_shapes(steps.amounts)
        hypotheses = hypotheses_for(data := whitening.unmix @ observed.data)
    problem = whitening.problem(data)
    hypotheses += waves_in_bands(whitening, observed, problem, hypotheses)
    chances = probabilities(hypotheses)
    bands = BandPosterior.of(problem, with_sigma_points(problem, hypotheses))
    coefficients, fraction, moment, discrepancy = np.zeros((4, observed.count))
    coefficients[whitening.rows], fraction[: observed.level_modes] = data / whitening.responses, 1
    fraction[whitening.rows] = bands.signal_fraction[whitening.band]
    moment[whitening.rows] = bands.second_moment[whitening.band]
    if 0 < chances[2:].sum() < SURE:
        # A square wave whose overtones have faded looks like one mode, so the bars allow for them.
        ordinary = BandPosterior.of(problem, with_sigma_points(problem, hypotheses[:2]))
        larger = np.maximum(bands.second_moment, ordinary.second_moment)
        moment[whitening.rows] = larger[whitening.band]
    envelope = np.full(observed.count, np.inf)
    envelope[whitening.rows] = bands.envelope[whitening.band]
    if observed.has_ritz_rows:
        # Heavy tails allow for the scatter of a row's energy. The many modes that it has lost have
        # the spectrum's variance on average.
        moment = np.where(fraction < 0.5, np.minimum(moment, envelope), moment)
    discrepancy[whitening.rows] = bands.discrepancy[whitening.band]
    discrepancy[: observed.level_modes] = bands.discrepancy[0]
    white_noise = float(chances @ [hypothesis.noise for hypothesis in hypotheses])
    likely_discrepancy = discrepancy if chances[1] > 0.5 else np.zeros(observed.count)
    return DiagonalPosterior(
        observed=observed,
        stated=stated,
        white_noise=white_noise,
        amounts=steps.amounts,
        switched=bool((steps.amounts**2 > 9 * np.diag(steps.covariance)).any()),
        significant=int(np.flatnonzero(fraction > 0.5).max(initial=-1)) + 1,
        discrepancy=discrepancy,
        discrepancy_size=float(discrepancy @ observed.counts / observed.size) ** 0.5,
        is_discrepant=bool(chances[1] > SURE),
        whitening=whitening,
        plain=plain,
        steps=steps,
        coefficients=coefficients,
        signal_fraction=fraction,
        second_moment=moment,
        envelope=envelope,
        likely_variance=white_noise**2 + likely_discrepancy,
    )
