"""The hypothesis that the start was a few modes and nothing else.

The spectrum of an ordinary start makes a fast mode unlikely, however far it stands out of the
noise. But a wrong model spreads its error over many modes, so a few that stand alone are signal.
"""

from collections.abc import Callable, Sequence

import numpy as np

from twoslab_fem.arrays import LAST_DIGIT, ROUNDING, Array
from twoslab_fem.inference.dense import Dense
from twoslab_fem.inference.diagonal import Diagonal
from twoslab_fem.inference.learn import learn
from twoslab_fem.inference.problem import Hypothesis
from twoslab_fem.inference.terms import Expansion, Hyperparameter, Noise, given
from twoslab_fem.observation.observation import Observation
from twoslab_fem.projection.weigh.posterior import PLAUSIBLE
from twoslab_fem.projection.weigh.terms import DenseRows
from twoslab_fem.projection.weigh.whitening import Whitening

# A mode stands out by so many deviations, which noise does in one mode of two million.
_STANDING = 5
# More modes than this are an ordinary start, whose spectrum describes them.
_MOST_WAVES = 5
# Each wave costs this much log probability, for being that mode and having that size.
_COST = 2.5
# The waves are of like sizes, at the start or when they are read: this is the deviation among their
# logarithms. So a faint one beside strong ones, such as a wrong model leaves, is not taken back.
_DISPARITY = 1.0
# The log odds, if a load acts on the body. A wrong load leaves an error that is nearly one mode.
_LOADED_LOG_ODDS = -3.0
# A square wave's first overtone has so many times its wavenumber, and so small a part of its size.
_OVERTONE = 3


def waves_in_bands(
    whitening: Whitening, observed: Observation, problem: Diagonal, rivals: Sequence[Hypothesis]
) -> list[Hypothesis]:
    """Return the hypothesis in the diagonal form, if it is likelier than its rivals.

    Those are the ordinary start without a discrepancy, and with one.
    """
    design = whitening.band_responses
    threshold = _STANDING**2 * np.exp(2 * whitening.noise.size.mean)
    stands = problem.energy > threshold
    if not _are_few(whitening.band_rates[stands], observed.lag):
        return []
    variances = np.where(stands, problem.energy, 0) / np.where(stands, design, 1) ** 2

    def learnt(log_odds: float) -> Hypothesis:
        is_surely_present = Hyperparameter(-np.log(ROUNDING), 1e-9)
        term = Expansion("waves", design, given(variances), None, is_surely_present)
        return learn(problem, [whitening.noise, term], log_odds)

    fading = np.exp((1 - _OVERTONE**2) * whitening.band_rates[stands] * observed.lag)
    if (problem.energy[stands] * (fading / _OVERTONE) ** 2 > threshold).all():
        # Any edge in the start would show. Such slow waves are also harmless to take back.
        return [learnt(-np.log(ROUNDING))]
    at_start = (variances * problem.counts)[stands]
    return _if_likeliest(learnt, observed, at_start, problem.energy[stands], rivals)


def waves_in_rows(
    rows: DenseRows,
    observed: Observation,
    problem: Dense,
    noise: Noise,
    rivals: Sequence[Hypothesis],
) -> list[Hypothesis]:
    """Return the hypothesis in the dense form, if it is likelier than its rivals."""
    if rows.lead or observed.forcing.drive.initial:
        # The start is then what has become of an earlier state.
        return []
    level = np.flatnonzero(observed.forcing.has_free_level)
    design = rows.design[:, : observed.count]
    least_gain = _STANDING**2 * min(rival.noise for rival in rivals) ** 2
    chosen = _pursued(design, problem.data, level.tolist(), least_gain)
    waves = chosen[len(level) :]
    if not _are_few(observed.rates[waves], observed.lag):
        return []
    norms = np.linalg.norm(design[:, chosen], axis=0)
    when_read = np.linalg.lstsq(design[:, chosen] / norms, problem.data, rcond=None)[0]
    at_start = (when_read / norms)[len(level) :] ** 2

    def learnt(log_odds: float) -> Hypothesis:
        term = rows.expansion("waves", np.eye(observed.forcing.width)[waves], given(at_start))
        return learn(problem, [noise, *rows.level(rows.size), term], log_odds)

    return _if_likeliest(learnt, observed, at_start, when_read[len(level) :] ** 2, rivals)


def _are_few(rates: Array, lag: float) -> bool:
    """Tell whether waves of these rates are few, and can be taken back without overflow."""
    return 0 < len(rates) <= _MOST_WAVES and rates.max() * lag <= LAST_DIGIT


def _pursued(design: Array, data: Array, first: list[int], least_gain: float) -> list[int]:
    """Choose columns after the `first`, for as long as each explains so much of the squares.

    This is forward selection. Decays are much alike, so after each step every column that was
    chosen is offered for exchange.
    """
    unit = design / (np.linalg.norm(design, axis=0) + 1e-300)

    def best_beside(others: list[int]) -> tuple[int, float]:
        basis = np.linalg.qr(unit[:, others])[0]
        rest = unit - basis @ (basis.T @ unit)
        gains = (data @ rest) ** 2 / np.maximum(np.sum(rest**2, axis=0), ROUNDING)
        gains[others] = 0
        return int(gains.argmax()), float(gains.max())

    waves: list[int] = []
    while len(waves) <= _MOST_WAVES and (best := best_beside(first + waves))[1] > least_gain:
        waves.append(best[0])
        for _ in range(2 * len(waves)):
            waves = [*waves[1:], best_beside(first + waves[1:])[0]]
    return first + waves


def _if_likeliest(
    learnt: Callable[[float], Hypothesis],
    observed: Observation,
    at_start: Array,
    when_read: Array,
    rivals: Sequence[Hypothesis],
) -> list[Hypothesis]:
    """Weigh waves of these squared sizes, which `learnt` fits under given log odds.

    If they are less likely than a rival they do not count, since their huge sizes would swamp the
    error bars.
    """
    size = np.sqrt(at_start.sum() / observed.modes.bulk.heat_capacity)
    if observed.spread < _background(observed) < size / PLAUSIBLE:
        # A ripple on a background may be its error, if it would have begun far larger than that.
        return []
    disparity = min(float(np.var(np.log(squares) / 2)) for squares in (at_start, when_read))
    log_odds = -len(at_start) * (_COST + disparity / (2 * _DISPARITY**2))
    waves = learnt(log_odds + _LOADED_LOG_ODDS * observed.forcing.is_loaded)
    return [waves] if all(waves.log_evidence > rival.log_evidence for rival in rivals) else []


def _background(observed: Observation) -> float:
    """Return the root mean square of the loads' response and the level, at the first reading."""
    forced = observed.forcing.at(np.array([observed.lag]))[0, : observed.count]
    level = observed.data[: observed.zero_modes]
    heat_capacity = observed.modes.bulk.heat_capacity
    return float(np.sqrt(forced @ forced / heat_capacity + level @ level / observed.size))
