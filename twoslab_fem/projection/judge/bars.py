"""Error bars: what the noise, the model's error and the lost detail each do to the start."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import diags_array, issparse

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Probe
from twoslab_fem.projection.choose import Cutoff
from twoslab_fem.projection.project.cutoff import Start
from twoslab_fem.projection.rules.stops import MOST_GROWTH
from twoslab_fem.projection.weigh.errors import Errors

# A mode matters if evenly spread readings would show it at this many times their noise.
_MATTERS = 3


@dataclass(frozen=True, eq=False)
class Spread:
    """A random field at the start.

    Attributes:
        factors: Its coefficients are the sum of each of these times independent unit noise.
        beyond: The variance, the same everywhere, of what lies past the last mode.
    """

    factors: tuple[Any, ...] = ()
    beyond: float = 0.0

    def mean_square(self, heat_capacity: float) -> float:
        """Return its variance, averaged over a body of this heat capacity."""
        return float(
            self.beyond + sum((factor**2).sum() for factor in self.factors) / heat_capacity
        )

    def variance(self, probe: Probe, decay: Array, decay_beyond: float) -> Array:
        """Return its variance at points, once its parts have decayed so far. Collective."""
        variance = np.full(probe.size, self.beyond * decay_beyond**2)
        for factor in self.factors:
            if min(factor.shape) and abs(factor).max() > 0:
                variance += probe.variance(diags_array(decay[: factor.shape[0]]) @ factor)
        return variance


@dataclass(frozen=True, eq=False)
class Bars:
    """The errors of a start.

    Attributes:
        noise: What white noise of the reading's size causes.
        unseen: What a regularised fit could not see.
        whole: Noise, model error and lost detail together.
        passed: The part of each true coefficient that comes through.
        unseen_modes: Those that matter, but do not come through.
    """

    noise: Spread
    unseen: Spread
    whole: Spread
    passed: Array
    unseen_modes: tuple[int, ...]


def error_bars(errors: Errors, cutoff: Cutoff, start: Start) -> Bars:
    """Carry the errors through the start's linear map, and add what it leaves out."""
    seen, gain, switches = errors.system, start.gain, errors.switches
    kept, used = gain.shape
    response = gain @ seen.triangle[:used]
    passed = np.append(response.diagonal() * seen.decay[:kept], np.zeros(seen.count - kept))
    lift = switch_response(errors, start)
    white = gain if errors.white is None else gain @ errors.white[:used]
    noise = (errors.sigma * white, errors.sigma * lift * np.linalg.norm(switches.gain, axis=1))
    strengths, axes = np.linalg.eigh(switches.covariance)
    made = (gain * errors.variance[:used] ** 0.5, lift @ axes * abs(strengths) ** 0.5)

    level, unseen, hidden = seen.level_modes, Spread(), np.zeros(0, int)
    if cutoff.regularised:
        doubts = errors.prior.doubts
        missed = np.eye(seen.count) - np.pad(
            response * seen.decay, ((0, seen.count - kept), (0, 0))
        )
        unseen = Spread((missed[:, level:] * doubts[level:],))
        sizes = _no_rougher_than_a_jump(errors, np.where(np.isfinite(doubts), doubts, 0) ** 2)
        lost, last = missed * sizes**0.5, sizes[-1]
        visible = doubts * seen.ideal * seen.decay > _MATTERS * errors.prior.sigma
        wanted = visible if cutoff.chosen else np.arange(seen.count) < cutoff.kept
        hidden = np.flatnonzero(wanted & (passed < 0.5))
    else:
        sizes = _start_variances(errors)
        lost, last = diags_array(np.abs(1 - passed) * sizes**0.5, format="csr"), sizes[-1]
    # Past the last mode the variances are taken to fall as they do at a jump, by Weyl's law.
    modes = seen.counts.sum() * seen.modes.body.dimension * np.isfinite(seen.rates[-1])
    whole = Spread(
        (*made, lost, _hidden_level(errors, cutoff)), last * modes / seen.modes.bulk.heat_capacity
    )
    return Bars(Spread(noise), unseen, whole, passed, tuple(hidden.tolist()))


def switch_response(errors: Errors, start: Start) -> Array:
    """Return what one more unit of each load's shape adds to the start, as columns."""
    (kept, used), response = start.gain.shape, errors.system.forcing.shapes.T.copy()
    response[:kept] -= start.gain @ errors.system.columns[:used, :-1]
    return response


def error_bound(errors: Errors, cutoff: Cutoff, start: Start) -> float | None:
    """Return (‖gain‖² ‖noise‖² + K_max ‖grad T‖² / λ_next)^½, where that holds."""
    seen, gradient = errors.system, errors.stated.gradient_bound
    if gradient is None or cutoff.regularised or start.filter != "sharp" or start.detail:
        return None
    gain = start.gain if errors.white is None else start.gain @ errors.white[: start.gain.shape[1]]
    if issparse(gain):
        # The geometric mean of these two norms bounds the spectral one.
        norm = (abs(gain).sum(axis=0).max() * abs(gain).sum(axis=1).max()) ** 0.5
    else:
        norm = np.linalg.norm(gain, 2) if gain.size else 0.0
    size = errors.bound or errors.sigma * seen.size**0.5
    energy = seen.modes.bulk.most_conductivity * gradient**2
    return float(np.hypot(norm * size, (energy / seen.rates[cutoff.kept]) ** 0.5))


def _start_variances(errors: Errors) -> Array:
    """Return each coefficient's expected square: as measured, or else as the envelope has it."""
    seen, spectrum = errors.system, errors.spectrum
    shown = np.maximum(np.abs(seen.triangle.diagonal()), 0.1 * seen.ideal) * seen.decay + 1e-100
    known = spectrum.share > 0.5
    measured = spectrum.share * (seen.data / shown) ** 2 / seen.counts
    return np.where(known, measured, _no_rougher_than_a_jump(errors, spectrum.start))


def _no_rougher_than_a_jump(errors: Errors, sizes: Array) -> Array:
    """Make variances fall past the last mode seen, however flat the envelope was up to there."""
    seen, sizes, rates = errors.system, sizes.copy(), errors.system.rates[:-1]
    edge = min(max(errors.significant, seen.level_modes), seen.count - 1)
    if rates[edge] > 0:
        fall = (rates[edge:] / rates[edge]) ** -((seen.modes.body.dimension + 1) / 2)
        sizes[edge:] = np.minimum(sizes[edge:], sizes[edge] * fall)
    return sizes


def _hidden_level(errors: Errors, cutoff: Cutoff) -> Array:
    """If not even the slowest mode survives, the start is as open as the noise leaves it."""
    seen = errors.system
    if cutoff.kept or errors.switches.gain.any():
        return np.eye(0)
    growth = np.exp(min(seen.rates[0] * seen.lag, MOST_GROWTH))
    return np.array([[errors.variance[0] ** 0.5 / seen.ideal[0] * growth]])
