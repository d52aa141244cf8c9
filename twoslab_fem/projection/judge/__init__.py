"""Step 5, Judge: the start → error bars and warnings. It changes no number."""

from dataclasses import dataclass, replace

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.loads.skin import unresolved_times
from twoslab_fem.projection.choose import Cutoff
from twoslab_fem.projection.judge import warnings
from twoslab_fem.projection.judge.bars import Bars, error_bars, error_bound, relative_error
from twoslab_fem.projection.judge.model_error import ModelError, model_error
from twoslab_fem.projection.measured import Measured
from twoslab_fem.projection.project.cutoff import InitialState
from twoslab_fem.projection.trajectory import Trajectory
from twoslab_fem.projection.weigh.errors import Errors


@dataclass(frozen=True, eq=False)
class Verdict:
    """How far to trust a start. `Reconstruction` defines the figures.

    Attributes:
        misfit: The data less the model, for each reading.
        picard: Each mode's coefficient in the data, and its error.
    """

    bars: Bars
    residual: float
    misfit: Array | None
    picard: Array
    amplification: float
    features: tuple[float, ...]
    error_bound: float | None
    model_error: ModelError | None
    warnings: tuple[str, ...]


def judge(
    measured: Measured, errors: Errors, cutoff: Cutoff, start: InitialState, whole: bool
) -> Verdict:
    """Size the errors. `whole` says whether the modes reach past all signal. Collective."""
    observed, bars = errors.observed, error_bars(errors, cutoff, start)
    misfit, residual = residual_of(measured, errors, start)
    # A level has no size, so the first mode lost is sought among those that decay.
    resolution = np.append(start.resolution[observed.zero_modes : cutoff.kept], 0)
    lost = observed.zero_modes + int(np.argmax(resolution < 0.5))
    features = np.pi * np.sqrt(observed.modes.bulk.diffusivities / observed.rates[lost])
    bound, doubt = error_bound(errors, cutoff, start), relative_error(errors, start, bars)
    # Where the discrepancy is part of the result, it must be left out to be placed.
    bare = misfit
    if start.lacking is not None:
        bare = residual_of(measured, errors, replace(start, lacking=None))[0]
    fault = model_error(measured, errors, bare, float(features.min())) if whole else None
    said = [
        *warnings.survival(errors, cutoff),
        *warnings.coverage(errors, cutoff, bars, doubt),
        *warnings.shortage(measured, errors, cutoff, whole),
        *warnings.discrepancy(errors, fault, doubt),
        *warnings.worth(cutoff, doubt),
        *warnings.outliers(errors, misfit, measured.weights),
        *warnings.noise(errors, cutoff, start),
        *warnings.mesh(observed.modes, cutoff.kept, observed.lag),
        *unresolved_times(
            observed.forcing.skins(), np.r_[0, measured.elapsed], measured.drive.start
        ),
        *warnings.prior(errors, start, bars),
    ]
    if errors.stated.gradient_bound is not None and bound is None:
        said.append("there is no error bound for a regularised fit, a smooth filter or a prior")
    # A slow sensor still feels what has decayed in the body.
    slowest = measured.data.time_constants.max() if measured.readings else 0.0
    felt = observed.forcing.decay(np.array([observed.lag]), slowest)[0, : observed.count]
    picard = np.stack([np.abs(observed.data) / observed.counts**0.5, errors.variance**0.5])
    return Verdict(
        bars=bars,
        residual=residual,
        misfit=misfit,
        picard=picard / np.maximum(observed.ideal, 1e-100),
        amplification=float((start.resolution / np.maximum(observed.decay, felt)).max(initial=1)),
        features=tuple(features.tolist()),
        error_bound=bound,
        model_error=fault,
        warnings=tuple(said),
    )


def residual_of(
    measured: Measured, errors: Errors, start: InitialState
) -> tuple[Array | None, float]:
    """Return the data less the model, if they are readings, and its root mean square."""
    observed = errors.observed
    if observed.misfit is not None:
        misfit = observed.misfit(Trajectory(observed.forcing, start).states)
        return misfit, float(np.sqrt(np.mean((misfit * measured.weights) ** 2)))
    miss = errors.unexplained(start.free)
    return None, float(np.sqrt((observed.rest + miss @ miss) / observed.size))
