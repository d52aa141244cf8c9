"""The terms of a scene with their hyperparameters: a Gaussian model of its frames."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.inference.block import BlockPosterior, scatter_in_bands, whitening
from twoslab_fem.inference.completion import Completion, PixelNoise
from twoslab_fem.observation.film.pixels import Samples
from twoslab_fem.observation.film.scene import Scene
from twoslab_fem.observation.film.terms import TEMPERATURE, Thetas

NOISE = "noise"
"""The name of the pixels' own errors among the terms."""
# Frames are simulated until they hold so many waves, but no more than so many times.
_SIMULATED_WAVES, _MOST_SIMULATED = 5000, 6
# If this part of the face is seen, so is about that part of every wave.
_MOSTLY_SEEN = 0.5
# Simulated shares are averaged over this span in the logarithm of a wave's number plus the second.
_POOLED, _POOLED_FIRST = 0.4, 10
# No direction is credited with less than this part of the face's share.
_LEAST_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Model:
    """The terms of a scene, with their hyperparameters.

    Attributes:
        sigma: The least noise of a reading, if one is stated.
    """

    scene: Scene
    thetas: Thetas
    sigma: float | None

    @cached_property
    def noise(self) -> PixelNoise:
        """The errors of single pixels."""
        return pixel_noise(self.scene, self.sigma, self.thetas[NOISE])

    @cached_property
    def covariance(self) -> Array:
        """The covariance between the rows in each band, of all terms but the pixels' noise."""
        rows = self.scene.samples
        return self.scene.fine.covariance(self.thetas, rows, rows)

    @cached_property
    def posterior(self) -> BlockPosterior:
        """Conditions on a wave's rows, which hold the terms and the noise."""
        return BlockPosterior(self.covariance + self.noise.covariance / self.scene.window.pixels)

    @cached_property
    def complete(self) -> Completion:
        """Takes frames to the coefficients of their completion."""
        return Completion(self.scene.window, self.noise, self.covariance, self.scene.fine.counts)

    @cached_property
    def simulations(self) -> list[tuple[Array, Array]]:
        """Frames drawn from the model: the coefficients of each, and those of its completion."""
        scene, window, rng = self.scene, self.scene.window, np.random.default_rng(0)
        if window.is_seen.all() and not scene.pads.any():
            return []
        variances, axes = np.linalg.eigh(self.covariance)
        roots = (axes * np.sqrt(np.maximum(variances, 0))[:, None]) @ axes.swapaxes(1, 2)
        shape, pairs = (len(scene.face.rates), len(scene.rows.counts)), []
        for _ in range(int(np.clip(_SIMULATED_WAVES // shape[0], 1, _MOST_SIMULATED))):
            drawn = self.each_wave(roots, rng.standard_normal(shape))
            noise = self.noise.draw(window.is_seen.shape, rng) * window.is_seen
            frames = (window.transform.frames(drawn) + noise) * window.is_seen
            drawn += window.transform.moments(noise) / window.pixels
            pairs.append((drawn, self.complete(frames, scene.first_guess(frames)).coefficients))
        return pairs

    @cached_property
    def shares(self) -> tuple[Array, Array]:
        """How much of its variance a completed wave holds, in each wide band.

        In a small window the strong directions of long waves are determined whole, and the others
        hardly at all. So the share of each principal direction is found by simulation.

        Returns:
            The greatest share; and the matrix that takes a wave's rows to their full variance.
        """
        scene, terms = self.scene, self.scene.coarse
        if scene.share >= _MOSTLY_SEEN or not self.simulations:
            return np.full(len(terms.counts), scene.share), np.eye(
                len(self.noise.variances)
            ) / scene.share**0.5
        noise = self.noise.covariance / scene.window.pixels
        covariance = terms.covariance(self.thetas, scene.samples, scene.samples) + noise
        white = whitening(noise[None])[0]
        variances, axes = np.linalg.eigh(white @ covariance @ white.T)
        to_axes = axes.swapaxes(1, 2) @ white
        held = np.mean(
            [scatter_in_bands(completion, terms.counts) for _, completion in self.simulations],
            axis=0,
        )
        shares = np.einsum("bdr,brs,bds->bd", to_axes, held, to_axes) / variances
        places = np.log(np.cumsum(terms.counts) - terms.counts / 2 + _POOLED_FIRST)
        weights = np.exp(-(((places[:, None] - places) / _POOLED) ** 2) / 2) * terms.counts
        shares = np.clip(
            weights @ shares / weights.sum(axis=1)[:, None], _LEAST_SHARE * scene.share, 1
        )
        return shares.max(axis=1), np.linalg.solve(to_axes, to_axes / shares[:, :, None] ** 0.5)

    def gain(
        self, samples: Samples, names: tuple[str, ...] = TEMPERATURE, part: Thetas | None = None
    ) -> Array:
        """Return the map from a wave's rows to the mean of some terms: [band, sample, row].

        With `part`, it is to the part of those terms that has these hyperparameters.
        """
        cross = self.scene.fine.covariance(part or self.thetas, samples, self.scene.samples, names)
        return self.posterior.gain(cross)

    def each_wave(self, matrices: Array, coefficients: Array) -> Array:
        """Multiply each wave's rows by the matrix of its band."""
        ends = pairwise(np.r_[0, np.cumsum(self.scene.fine.counts)].tolist())
        parts = (
            coefficients[a:b] @ matrix.T for (a, b), matrix in zip(ends, matrices, strict=True)
        )
        return np.concatenate(list(parts))


def pixel_noise(scene: Scene, sigma: float | None, theta: Array) -> PixelNoise:
    """`theta` holds the logarithm of the noise beyond the least, and of any fixed pattern."""
    variance = max(sigma or 0, scene.least_noise) ** 2 + np.exp(2 * theta[0])
    return PixelNoise(variance / scene.rows.counts, float(np.exp(2 * theta[1:]).sum()))
