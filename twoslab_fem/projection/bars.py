"""Error bars: the posterior's spread about the start that was returned."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.sparse import issparse

from twoslab_fem.arrays import Array
from twoslab_fem.basis.location import Location
from twoslab_fem.inference.posterior import square_root
from twoslab_fem.projection.choose import Cutoff
from twoslab_fem.projection.error_covariance import ErrorCovariance, TruncationError, decaying
from twoslab_fem.projection.project.cutoff import InitialState
from twoslab_fem.projection.rules.stops import MOST_GROWTH
from twoslab_fem.projection.weigh.dense import DenseErrors
from twoslab_fem.projection.weigh.diagonal import DiagonalErrors
from twoslab_fem.projection.weigh.errors import Errors

# The lost detail is placed under so many tapers. More blur its place. One vanishes at its nodes,
# and such ripples make the mean of a draw far too uncertain.
_TAPERS = 2


@dataclass(frozen=True, eq=False)
class Bars:
    """The errors of a start.

    Attributes:
        noise: What white noise of the reading's size causes.
        unseen: What a regularised fit could not see.
        total: Noise, discrepancy and lost detail together.
        unseen_modes: Those that matter, but do not come through.
    """

    noise: ErrorCovariance
    unseen: ErrorCovariance
    total: ErrorCovariance
    unseen_modes: tuple[int, ...] = ()

    def variances(
        self, location: Location, elapsed: float, parts: Collection[str]
    ) -> dict[str, Array]:
        """Return the variance of each of these parts, as `ErrorBars` names them. Collective."""
        covariances = {"T_std": self.noise, "T_unseen": self.unseen, "T_error": self.total}
        return {part: covariances[part].variance(location.probe, elapsed) for part in parts}

    def draws(
        self, location: Location, elapsed: float, count: int, rng: np.random.Generator
    ) -> Array:
        """Return random errors with the variance of T_error, one row each. Collective."""
        return self.total.draws(location.probe, elapsed, count, rng)


def error_bars(errors: Errors, cutoff: Cutoff, start: InitialState) -> Bars:
    """Return the bars, from the posterior in either form."""
    if isinstance(errors, DenseErrors):
        return _dense_bars(errors, cutoff, start)
    assert isinstance(errors, DiagonalErrors)
    observed, switches, gain = errors.observed, errors.switches, start.gain
    lift = switch_response(errors, start)
    noise = errors.sigma * gain, errors.sigma * lift @ square_root(switches.gain @ switches.gain.T)
    made = [gain * errors.variance[: gain.shape[1]] ** 0.5, lift @ square_root(switches.covariance)]
    if not cutoff.kept and not errors.switched:
        # If not even the slowest mode survives, the start is as open as the noise leaves it.
        growth = np.exp(min(observed.rates[0] * observed.lag, MOST_GROWTH))
        made.append(np.array([[errors.variance[0] ** 0.5 / observed.ideal[0] * growth]]))
    deviations = np.abs(1 - start.resolution) * errors.second_moment**0.5
    lost = _lost(errors, deviations, errors.second_moment, _pattern(errors, cutoff))
    forcing = observed.forcing
    return Bars(
        ErrorCovariance(decaying(forcing, *noise)),
        ErrorCovariance(),
        ErrorCovariance(decaying(forcing, *made), lost),
    )


def _dense_bars(errors: DenseErrors, cutoff: Cutoff, start: InitialState) -> Bars:
    observed, posterior = errors.observed, errors.posterior
    prior = posterior.prior_variances()[: observed.count]

    def squares(elapsed: float) -> Array:
        state = start.state(observed.forcing, np.array([elapsed]))[0]
        return errors.wider.error(elapsed, state - errors.offset)

    def noise(elapsed: float) -> list[Array]:
        if start.discrepancy_mean is not None:
            return [errors.sigma * posterior.gain(elapsed)]
        return decaying(observed.forcing, errors.sigma * start.gain)(elapsed)

    def unseen(elapsed: float) -> list[Array]:
        rest = squares(elapsed)
        for factor in noise(elapsed):
            rest[: len(factor), : len(factor)] -= factor @ factor.T
        return [square_root(rest)]

    lost = _lost(errors, np.zeros(observed.count), prior, None)
    total = ErrorCovariance(lambda elapsed: [square_root(squares(elapsed))], lost)
    if not cutoff.regularised:
        return Bars(ErrorCovariance(noise), ErrorCovariance(), total)
    # A mode matters if evenly spread readings would show it above their noise.
    visible = prior**0.5 * observed.ideal * observed.decay > errors.white_noise
    wanted = visible if cutoff.chosen else np.arange(observed.count) < cutoff.kept
    hidden = np.flatnonzero(wanted & (start.resolution < 0.5))
    return Bars(ErrorCovariance(noise), ErrorCovariance(unseen), total, tuple(hidden.tolist()))


def _lost(
    errors: Errors, deviations: Array, variances: Array, pattern: Array | None
) -> TruncationError:
    """Past the last mode, the variances are taken to fall as they do at a jump, by Weyl's law."""
    observed = errors.observed
    last = np.median(variances[-max(observed.count // 20, 1) :]) * np.isfinite(observed.rates[-1])
    beyond = last * observed.weights.sum() * observed.modes.body.dimension
    return TruncationError(observed.forcing, deviations, observed.weights, float(beyond), pattern)


def _pattern(errors: DiagonalErrors, cutoff: Cutoff) -> Array | None:
    """Return a multitaper estimate of where the finest detail recovered is."""
    observed, edge = errors.observed, min(cutoff.kept, errors.significant)
    if edge <= observed.level_modes:
        return None
    rates = observed.rates[:edge]
    place = np.sqrt(rates / rates[-1])
    tapers = np.sin(np.pi * np.outer(place, np.arange(_TAPERS) + 0.5))
    # The spectrum's fall is divided out, so that the finest modes count as much as the others.
    whitened = (errors.coefficients * errors.signal_fraction)[:edge] / errors.envelope[:edge] ** 0.5
    pattern = whitened[:, None] * tapers
    size = np.linalg.norm(pattern) / observed.modes.bulk.heat_capacity**0.5
    return pattern / size if size else None


def relative_error(errors: Errors, start: InitialState, bars: Bars) -> float:
    """Return T_error over what was recovered: the start's shape, and its change until the data."""
    observed = errors.observed
    times, modal = np.array([0, observed.lag]), slice(observed.count)
    first, later = (observed.forcing.at(times) + start.state(observed.forcing, times))[:, modal]
    uniform = observed.modes.material_moments().sum(axis=0)
    shape = first - uniform * (uniform @ first) / (uniform @ uniform or 1)
    recovered = (shape @ shape + np.sum((first - later) ** 2)) / observed.modes.bulk.heat_capacity
    return (bars.total.mean_square(observed.weights) / max(recovered, errors.white_noise**2)) ** 0.5


def switch_response(errors: Errors, start: InitialState) -> Array:
    """Return what one more unit of each load's shape adds to the start, as columns."""
    (kept, used), response = start.gain.shape, errors.observed.forcing.shapes.T.copy()
    response[:kept] -= start.gain @ errors.observed.columns[:used, :-1]
    return response


def error_bound(errors: Errors, cutoff: Cutoff, start: InitialState) -> float | None:
    """Return (‖gain‖² ‖noise‖² + K_max ‖grad T‖² / λ_next)^½, where that holds."""
    observed, gradient, gain = errors.observed, errors.stated.gradient_bound, start.gain
    if gradient is None or cutoff.regularised or start.filter != "sharp" or start.detail:
        return None
    if issparse(gain):
        # The geometric mean of these two norms bounds the spectral one.
        norm = (abs(gain).sum(axis=0).max() * abs(gain).sum(axis=1).max()) ** 0.5
    else:
        norm = np.linalg.norm(gain, 2) if gain.size else 0.0
    size = errors.bound or errors.sigma * observed.size**0.5
    energy = observed.modes.bulk.most_conductivity * gradient**2
    return float(np.hypot(norm * size, (energy / observed.rates[cutoff.kept]) ** 0.5))
