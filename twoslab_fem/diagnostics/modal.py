"""The diagnostics of a start that was recovered as a sum of modes."""

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis.accuracy import unresolved_modes
from twoslab_fem.diagnostics import warnings
from twoslab_fem.diagnostics.error_sizes import error_bound, relative_error
from twoslab_fem.diagnostics.figures import Diagnostics
from twoslab_fem.diagnostics.model_error import ModelError, model_error
from twoslab_fem.errors import Caveat
from twoslab_fem.loads.skin import unresolved_times
from twoslab_fem.observation.meters import as_read, residuals
from twoslab_fem.projection.pipeline import Recovery
from twoslab_fem.projection.weigh.posterior import Posterior


def diagnose(recovery: Recovery) -> tuple[Diagnostics, list[Caveat]]:
    """Return the figures and the warnings of a recovery. Collective."""
    data, start, misfit = recovery.request.data, recovery.start, recovery.misfit
    posterior, cutoff = recovery.posterior, recovery.cutoff
    observed, fault = posterior.observed, model_error_of(recovery)
    bound = error_bound(posterior, cutoff, start)
    caveats = _caveats(recovery, fault)
    if posterior.stated.gradient_bound is not None and bound is None:
        text = "there is no error bound for a regularised fit, a smooth filter or a prior"
        caveats.append(Caveat("no error bound", text))
    if misfit is None:
        unexplained = posterior.unexplained(start.free)
        residual = float(np.sqrt((observed.rest + unexplained @ unexplained) / observed.size))
        flux_residual = None
    else:
        residual, flux_residual = residuals(data.data, as_read(data, misfit))
    # With thermometers and flux meters, the noise that was learnt is that of both kinds together.
    is_mixed = bool(residual and flux_residual) and posterior.given is None
    # A slow sensor still feels what has decayed in the body.
    time_constant = data.data.time_constants.max() if data.readings else 0.0
    felt = observed.forcing.decay(np.array([observed.lag]), time_constant)[0, : observed.count]
    figures = Diagnostics(
        route=recovery.route,
        cutoff=cutoff.rate,
        modes_kept=round(observed.counts[: cutoff.kept].sum()),
        regularised=cutoff.regularised,
        residual=residual,
        flux_residual=flux_residual,
        sigma=residual if is_mixed else posterior.sigma,
        sigma_estimated=posterior.given is None,
        model_error=fault.size if fault else 0.0,
        model_error_place=fault.place if fault else None,
        amplification=float((start.resolution / np.maximum(observed.decay, felt)).max(initial=1)),
        smallest_feature_by_material=tuple(_smallest_features(recovery).tolist()),
        filter=start.filter,
        unseen_modes=recovery.bars.unseen_modes,
        error_bound=bound,
        error_bound_l2=bound and bound / observed.modes.bulk.least_capacity**0.5,
    )
    return figures, caveats


def model_error_of(recovery: Recovery) -> ModelError | None:
    """Return the model's error, if the data show one and it cannot be truncation. Collective."""
    if not recovery.has_enough_modes:
        return None
    feature = float(_smallest_features(recovery).min())
    return model_error(recovery.request.data, recovery.posterior, recovery.bare_misfit, feature)


def picard_plot(posterior: Posterior) -> Array:
    """Return two rows: the size of each mode's coefficient in the data, and that of its error."""
    observed = posterior.observed
    sizes = np.stack([np.abs(observed.data) / observed.counts**0.5, posterior.variance**0.5])
    return sizes / np.maximum(observed.ideal, 1e-100)


def _smallest_features(recovery: Recovery) -> Array:
    """Return half the wavelength of the first mode that is lost, in each material."""
    observed, kept = recovery.posterior.observed, recovery.cutoff.kept
    # A level has no size, so the first mode lost is sought among those that decay.
    resolution = np.append(recovery.start.resolution[observed.zero_modes : kept], 0)
    first_lost = observed.zero_modes + int(np.argmax(resolution < 0.5))
    return np.pi * np.sqrt(observed.modes.bulk.diffusivities / observed.rates[first_lost])


def _caveats(recovery: Recovery, fault: ModelError | None) -> list[Caveat]:
    data, start, bars = recovery.request.data, recovery.start, recovery.bars
    posterior, cutoff = recovery.posterior, recovery.cutoff
    observed, doubt = posterior.observed, relative_error(posterior, start, bars)
    return [
        *warnings.survival(posterior, cutoff),
        *warnings.coverage(posterior, cutoff, bars, doubt),
        *warnings.shortage(data, posterior, cutoff, recovery.has_enough_modes),
        *warnings.discrepancy(posterior, fault, doubt),
        *warnings.emptiness(posterior, cutoff),
        *warnings.worth(posterior, cutoff, doubt),
        *warnings.noise(posterior, cutoff, start),
        *unresolved_modes(observed.modes, cutoff.kept, observed.lag),
        *unresolved_times(observed.forcing.skins(), np.r_[0, data.elapsed], data.drive.start),
        *warnings.prior(posterior, start, bars),
    ]
