"""Thermometers and flux meters in one problem, each kind with its own noise.

The meters' readings are multiplied by the ratio of the two noises. All later steps then see one
noise, in degrees. The ratio is taken from the readings' differences, and then from the misfit.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from twoslab_fem.arrays import Array, rms
from twoslab_fem.basis import Bulk
from twoslab_fem.errors import InputError
from twoslab_fem.model.readings import Readings
from twoslab_fem.observation.measured import SAME_NOISE, Measured, typical_sigma, weights_of
from twoslab_fem.observation.noise import NoiseLevel, noise_by_differences

T = TypeVar("T")
# The ratio has settled after so many runs.
_MOST_PASSES = 4
# A misfit under this part of the noise in the differences has been fitted away, as by a history.
_OVERFITTED = 0.5


def balanced(
    measured: Measured,
    stated: NoiseLevel,
    bulk: Callable[[], Bulk],
    run: Callable[[Measured, NoiseLevel], tuple[T, Array | None]],
) -> T:
    """Return the outcome of a run on data whose flux meters have been scaled. Collective.

    Args:
        measured: As they were read.
        stated: The least noise, of a thermometer unless the readings have their own.
        bulk: Gives the body's. Meters alone are scaled by its thermal resistance.
        run: Returns its outcome, and the readings less the model, in their own units.
    """
    if not (readings := measured.readings) or not readings.is_flux.any():
        return run(measured, stated)[0]
    if readings.is_flux.all():
        if readings.sigma is None and (stated.sigma or stated.epsilon):
            raise InputError("that noise is a thermometer's: give a meter's as its sensor's sigma")
        scaled = with_flux_scale(measured, _resistance(bulk(), measured.drive.duration))
        return run(scaled, _restated(stated, scaled))[0]
    kinds = (~readings.is_flux, readings.is_flux)
    weights = np.ones(len(readings.values))
    given = np.array([stated.sigma or 0, 0])
    if readings.sigma is not None:
        given = np.array([typical_sigma(readings.sigma[kind]) for kind in kinds])
        weights = np.where(readings.is_flux, given[1], given[0]) / readings.sigma
    rough = np.array([noise_by_differences(readings, kind) for kind in kinds])
    noises, floors = np.maximum(rough, given), np.maximum(_OVERFITTED * rough, given)
    scale = noises[0] / noises[1]
    for _ in range(_MOST_PASSES):
        scaled = with_flux_scale(measured, scale)
        outcome, misfit = run(scaled, _restated(stated, scaled))
        assert misfit is not None
        left = weights * misfit
        noises = np.maximum([rms(left[kind]) for kind in kinds], floors)
        scale = noises[0] / noises[1]
        if 1 / SAME_NOISE < scale / scaled.flux_scale < SAME_NOISE:
            break
    return outcome


def with_flux_scale(measured: Measured, scale: float) -> Measured:
    """Multiply the meters' readings. Their sigmas take the size of the thermometers'."""
    if not (readings := measured.readings) or not (is_flux := readings.is_flux).any():
        return measured
    if (sigma := readings.sigma) is not None and is_flux.all():
        sigma = sigma * scale
    elif sigma is not None:
        ratio = typical_sigma(sigma[~is_flux]) / typical_sigma(sigma[is_flux])
        sigma = np.where(is_flux, ratio, 1) * sigma
    scaled = replace(readings, values=np.where(is_flux, scale, 1) * readings.values, sigma=sigma)
    return replace(measured, data=scaled, weights=weights_of(scaled), flux_scale=scale)


def as_read(scaled: Measured, values: Array) -> Array:
    """Turn a value for each reading back into the units of its sensor."""
    if scaled.flux_scale == 1:
        return values
    return values / np.where(scaled.data.is_flux, scaled.flux_scale, 1)


def residuals(readings: Readings, misfit: Array) -> tuple[float, float | None]:
    """Return the weighted root mean square of the thermometers' misfit, or 0; and the meters'."""

    def of(kind: Array) -> float | None:
        if not kind.any():
            return None
        weights = None if readings.sigma is None else readings.sigma[kind] ** -2.0
        return float(np.sqrt(np.average(misfit[kind] ** 2, weights=weights)))

    return of(~readings.is_flux) or 0.0, of(readings.is_flux)


def _restated(stated: NoiseLevel, scaled: Measured) -> NoiseLevel:
    sigma = scaled.data.sigma
    return stated if sigma is None else replace(stated, sigma=typical_sigma(sigma))


def _resistance(bulk: Bulk, duration: float) -> float:
    """Return the thermal resistance of the depth that heat reaches, or of the whole body."""
    depth = min(np.sqrt(bulk.diffusivities.max() * duration), np.ptp(bulk.bounds, axis=1).min())
    return float(depth / bulk.most_conductivity)
