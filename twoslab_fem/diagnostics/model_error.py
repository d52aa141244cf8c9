"""How large the model's error is, and where it sits."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from twoslab_fem.arrays import Array, rms
from twoslab_fem.basis import Basis
from twoslab_fem.errors import Caveat
from twoslab_fem.model.readings import Readings
from twoslab_fem.model.stack import Stack
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.noise import NEGLIGIBLE, noise_of_series
from twoslab_fem.observation.outliers import OUTLYING
from twoslab_fem.observation.rows import MOST_SENSORS
from twoslab_fem.projection.supply import EXPLAINED
from twoslab_fem.projection.weigh.posterior import Posterior

GROSS = 0.25
"""A model that misses readings by this part of their own variation does not describe them."""
# Averages over this many neighbours cut the noise to a quarter, and leave the model's error.
_NEIGHBOURS = 16
_MOST_SAMPLES = 4000
# Error has a place if half of it lies within this part of the body.
_NARROW = 0.15


@dataclass(frozen=True)
class ModelError:
    """Error in the data that white noise does not explain.

    Attributes:
        size: Its root mean square over the readings. What mimics a start cannot be counted.
        noise: The white noise beside it.
        place: Where it sits, in words, if that can be told.
    """

    size: float
    noise: float
    place: str | None

    def __str__(self) -> str:
        beside = "far above" if self.size > 2 * self.noise else "beside"
        return (
            f"the data show model error of {self.size:.2g} rms or more, {beside} the noise of "
            f"{self.noise:.2g}{f', most of it {self.place}' if self.place else ''}. The result and "
            "its error allow for it. For a sharper one, check the materials, joints, walls, "
            "positions and duration, and any smoothing of the data"
        )


def model_error(
    measured: Measured, posterior: Posterior, misfit: Array | None, feature: float
) -> ModelError | None:
    """Return the model's error, if the data show one. Collective."""
    observed = posterior.observed
    white = (
        posterior.given or (observed.roughness if misfit is not None else None) or posterior.sigma
    )
    white = max(white, observed.rounding)
    scatter = (
        posterior.white_noise if observed.series else max(observed.scatter or 0, posterior.sigma)
    )
    excess = scatter > white * (EXPLAINED + 5 / observed.size**0.5)
    if not (excess or posterior.is_discrepant):
        return None
    square = posterior.discrepancy_size**2 + max(scatter**2 - white**2, 0)
    if square**0.5 < max(NEGLIGIBLE * observed.spread, observed.rounding):
        return None
    place = None
    if misfit is not None and observed.series:
        place = _sensor(measured, misfit)
    elif misfit is not None:
        place = _region(observed.modes, measured.data.points, misfit * measured.weights, feature)
    return ModelError(float(square**0.5), white, place)


def _sensor(measured: Measured, misfit: Array) -> str | None:
    readings = measured.data
    first, sensor = readings.channels
    squares = np.bincount(sensor, (misfit * measured.weights) ** 2)
    if len(first) < 3 or squares.max() < squares.sum() / 2:
        return None
    return f"at {_sensor_of(readings, first[np.argmax(squares)])}"


def missed_sensor(readings: Readings, misfit: Array) -> Iterator[Caveat]:
    """Warn of the sensor that a model misses worst, if by much of what that sensor has shown.

    Beside a sensor that varies far more, such a miss is only a small part of the whole record.
    """
    first, channel = readings.channels
    if readings.times is None or not 1 < len(first) <= MOST_SENSORS:
        return
    misses = {}
    for number, row in enumerate(first):
        rows = np.flatnonzero(channel == number)
        rows = rows[np.argsort(readings.times[rows], kind="stable")]
        miss, variation = rms(misfit[rows]), float(np.std(readings.values[rows]))
        floor = NEGLIGIBLE * np.ptp(readings.values[readings.is_flux == readings.is_flux[row]])
        if miss > max(GROSS * variation, OUTLYING * noise_of_series(misfit[rows]), floor):
            misses[row] = miss, variation
    if misses:
        row = max(misses, key=misses.__getitem__)
        yield Caveat(
            "missed sensor",
            f"the model misses {_sensor_of(readings, row)} by {misses[row][0]:.2g} rms, and its "
            f"readings vary by only {misses[row][1]:.2g}. Check its position and its offset, and "
            "the materials and walls near it",
        )


def _sensor_of(readings: Readings, row: int) -> str:
    if readings.sensor is not None and readings.log is not None:
        return f"sensor {list(readings.log.sensors)[readings.sensor[row]]}"
    return f"the sensor at {_named(readings.points[row])}"


def _region(modes: Basis, points: Array, misfit: Array, feature: float) -> str | None:
    """Find the axes along which the smoothed misfit is concentrated, and any joint there."""
    if len(points) < 4 * _NEIGHBOURS:
        return None
    some = points[np.random.default_rng(0).permutation(len(points))[:_MOST_SAMPLES]]
    near = KDTree(points, balanced_tree=False).query(some, k=_NEIGHBOURS)[1]
    values = misfit[near]
    # Products of different neighbours have no share of white noise.
    squares = values.mean(axis=1) ** 2 - values.var(axis=1, ddof=1) / _NEIGHBOURS
    squares = np.maximum(squares, (values**2).mean(axis=1) - 2 * np.median(values**2) / 0.455)
    squares, centre = np.maximum(squares, 0), np.full(points.shape[1], np.nan)
    for axis, (x, span) in enumerate(zip(some.T, np.ptp(points, axis=0), strict=True)):
        order = np.argsort(x)
        x, summed = x[order], np.cumsum(np.r_[0, squares[order]])
        ends = np.searchsorted(x, x + _NARROW * span, side="right")
        low = int(np.argmax(summed[ends] - summed[:-1]))
        if span and summed[ends[low]] - summed[low] > summed[-1] / 2:
            centre[axis] = np.average(x[low : ends[low]], weights=squares[order][low : ends[low]])
    if np.isnan(centre).all():
        return None
    reach = max(feature, _NARROW * np.ptp(points[:, 0]) / 2)
    if isinstance(modes.body, Stack) and not np.isnan(centre[0]):
        edges = modes.body.edges
        edge = int(np.argmin(np.abs(edges - centre[0])))
        if abs(edges[edge] - centre[0]) < reach:
            kind = "joint" if 0 < edge < len(edges) - 1 else "wall"
            return f"{'along' if len(centre) > 1 else 'at'} the {kind} at x = {edges[edge]:.4g}"
    worst = some[np.argmax(squares)]
    around = worst + reach / 2 * np.vstack([np.eye(len(worst)), -np.eye(len(worst))])
    names = [modes.body.labels[n] for n in np.unique(modes.materials(around)) if n >= 0]
    joint = f"at the joint of {names[0]} and {names[1]}, " if len(names) > 1 else ""
    return f"{joint}near {_named(centre)}"


def _named(point: Array) -> str:
    return ", ".join(f"{a} = {v:.3g}" for a, v in zip("xyz", point, strict=False) if v == v)
