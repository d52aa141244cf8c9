"""The error of a result: that of a wholly seen frame, and what the unseen pixels add."""

from collections.abc import Collection
from functools import cached_property, lru_cache

import numpy as np
import scipy

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.basis.location import Location
from twoslab_fem.observation.film.pixels import Samples
from twoslab_fem.observation.film.terms import HEAT, TEMPERATURE
from twoslab_fem.projection.error_covariance import ANYWHERE
from twoslab_fem.projection.film.places import Places
from twoslab_fem.projection.film.solve import Solution

# The error is worked out at so many depths at most.
_MOST_DEPTHS = 12


class Bars:
    """The posterior's spread about a solution."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self._model, self._scene = solution, solution.model, solution.model.scene
        self._counts = self._scene.fine.counts
        self._pictures = lru_cache(_MOST_DEPTHS + 1)(self._picture)

    def variances(
        self, location: Location, elapsed: float, parts: Collection[str]
    ) -> dict[str, Array]:
        """Return the variance of each of these parts of the error, as `ErrorBars` names them."""
        places, variances = Places(self._scene, location.points), {}
        if {"T_std", "T_unseen"} & set(parts):
            variances["T_std"] = self._noise_variance(places, elapsed)
        if {"T_error", "T_unseen"} & set(parts):
            variances["T_error"] = self._variance(places, elapsed)
        if "T_unseen" in parts:
            variances["T_unseen"] = variances["T_error"] - variances["T_std"]
        return variances

    def draws(
        self, location: Location, elapsed: float, count: int, rng: np.random.Generator
    ) -> Array:
        """Return random errors with the variance of T_error, one row each."""
        places = Places(self._scene, location.points)
        draws = np.empty((count, len(location.points)))
        for rows in chunks(count, len(self._solution.coefficients)):
            draws[rows] = self._draws(places, elapsed, rows.stop - rows.start, rng)
        return draws

    def _variance(self, places: Places, elapsed: float) -> Array:
        """Return the variance of the whole error."""

        def planes(depths: Array) -> Array:
            pictures = (np.add(*self._pictures(elapsed, depth)) for depth in depths)
            return np.column_stack([places.on_grid(picture) for picture in pictures])

        return np.maximum(places.through_depth(planes, _MOST_DEPTHS), 0)

    def _noise_variance(self, places: Places, elapsed: float) -> Array:
        """Return the variance that the pixels' white noise causes."""
        noise = self._model.noise.variances / self._scene.window.pixels

        def planes(depths: Array) -> Array:
            gains = [self._model.gain(_at(elapsed, depth))[:, 0] for depth in depths]
            return places.sums(np.repeat((np.square(gains) @ noise).T, self._counts, axis=0), 2)

        return np.maximum(places.through_depth(planes, _MOST_DEPTHS), 0)

    def _draws(self, places: Places, elapsed: float, count: int, rng: np.random.Generator) -> Array:
        """Return random errors (rows). Each part has its spectrum on the face, and its own size."""
        here = _at(elapsed, self._scene.samples.depth)
        spectra = (self.band_variances(here)[1], np.square(self._unseen(here)).sum(axis=1))
        parts = [places.on_grid(picture) for picture in self._pictures(elapsed, here.depth)]
        scale = self._variance(places, elapsed) / np.maximum(sum(parts), 1e-300)
        draws = np.zeros((len(scale), count))
        for spectrum, part in zip(
            (np.repeat(spectra[0], self._counts), spectra[1]), parts, strict=True
        ):
            drawn_variance = places.sums(spectrum[:, None], 2)[:, 0]
            fields = places.sums(
                spectrum[:, None] ** 0.5 * rng.standard_normal((len(spectrum), count))
            )
            draws += fields * np.sqrt(scale * part / np.maximum(drawn_variance, 1e-300))[:, None]
        return draws.T

    def band_variances(self, sample: Samples, names: tuple[str, ...] = TEMPERATURE) -> Array:
        """Return the variance of a wave in each band, before the data and after them."""
        terms, thetas = self._scene.fine, self._model.thetas
        prior = terms.covariance(thetas, sample, sample, names)[:, 0, 0]
        cross = terms.covariance(thetas, sample, self._scene.samples, names)
        explained = self._model.posterior.explained(cross)
        return np.array([prior, np.maximum(prior - explained, 0)])

    @cached_property
    def resolution(self) -> Array:
        """The part of the start's heat on the face that comes through, in each band."""
        prior, posterior = self.band_variances(_at(0, self._scene.samples.depth), HEAT)
        return np.where(prior > 0, 1 - posterior / np.maximum(prior, 1e-300), 0)

    def _picture(self, elapsed: float, depth: float) -> tuple[Array, Array]:
        """Return the two variances over the whole domain, on one plane."""
        sample, waves = _at(elapsed, depth), self._scene.grid_waves
        prior, posterior = self.band_variances(sample)
        variance = waves.to_power(2).frames(np.repeat(posterior, self._counts)[:, None])[:, 0]
        variance += _beyond(posterior, self._counts)
        energy = self._local_energy(sample, posterior / np.maximum(prior, 1e-300))
        variance *= ANYWHERE + (1 - ANYWHERE) * energy
        squares = np.mean(waves.frames(self._unseen(sample)) ** 2, axis=1)
        zones = self._zones.ravel()
        means = np.bincount(zones, squares.ravel()) / np.maximum(np.bincount(zones), 1)
        return variance, means[self._zones]

    def _local_energy(self, sample: Samples, lost: Array) -> Array:
        """Return the local energy of the waves that come through only in part. Its mean is 1."""
        finest = self._solution.mean(sample)[:, 0] * np.repeat(lost, self._counts) ** 0.5
        if not (total := finest @ finest):
            return np.ones(1)
        # The window is a wavelength of those waves wide.
        number = (np.arange(len(finest)) + 1) @ finest**2 / total
        width = np.sqrt(self._scene.window.pixels / number)
        squares = self._scene.grid_waves.frames(finest[:, None])[:, 0] ** 2
        energy = scipy.ndimage.gaussian_filter(squares, width)
        energy /= energy[self._is_seen].mean()
        return np.where(self._is_seen, energy, np.maximum(energy, 1))

    def _unseen(self, sample: Samples) -> Array:
        """Return what the unseen pixels change in the result, for each simulation (column)."""
        gain = self._model.gain(sample)
        misses = (completed - drawn for drawn, completed in self._model.simulations)
        changes = [self._model.each_wave(gain, miss)[:, 0] for miss in misses]
        return np.transpose(changes) if changes else np.zeros((self._counts.sum(), 1))

    @cached_property
    def _is_seen(self) -> Array:
        """Marks the pixels of the whole domain that the first row holds."""
        return np.pad(self._scene.window.is_seen[:, 0], self._scene.pads[::-1])

    @cached_property
    def _zones(self) -> Array:
        """Numbers the pixels by their distance from the edge of what was seen, on either side."""
        solid = scipy.ndimage.median_filter(self._is_seen, 3)
        if solid.all() or not solid.any():
            return self._is_seen.astype(int)
        inside, outside = (
            scipy.ndimage.distance_transform_edt(region) for region in (solid, ~solid)
        )
        zones = np.rint(3 * (np.log1p(inside) - np.log1p(outside))).astype(int)
        return zones - zones.min()


def _at(elapsed: float, depth: float) -> Samples:
    return Samples.at(np.array([elapsed]), depth)


def _beyond(variances: Array, counts: Array) -> float:
    """Sum the variances past the last wave, as the power that the later half of the waves show."""
    total = counts.sum()
    middle = variances[np.searchsorted(np.cumsum(counts), total / 2)]
    power = np.log2(max(middle, 1e-300) / max(variances[-1], 1e-300))
    # None falls more slowly than at a jump.
    return float(variances[-1] * total / (max(power, 1.5) - 1))
