"""The spectrum of some frames: its floor of noise, and the shortest waves that stand out of it."""

import numpy as np
import scipy

from twoslab_fem.arrays import Array

# Waves up to this part of a grid's shortest are told apart on it.
_WIDEST_BAND = 0.95
_RINGS = 24
# Waves stand out while their ring holds this many times the energy of the shortest.
_ABOVE = 2.0
# Waves are kept to this multiple of that wavenumber.
_SPARE = 1.25
LEAST_WAVES = 12
"""Half waves along the shorter side. With fewer, noise is not told from signal."""


def noise_and_band(frames: Array, is_seen: Array) -> tuple[float, float]:
    """Return the noise of frames that have no NaN, and the part of their band that holds signal."""
    first = frames[:, 0]
    # A taper keeps the edges and the holes from filling the spectrum. A lone dead pixel is no hole.
    solid = scipy.ndimage.median_filter(np.pad(is_seen[:, 0], 1), 3)
    inside = scipy.ndimage.distance_transform_edt(solid)[1:-1, 1:-1]
    taper = np.sin(np.pi / 2 * np.minimum(2 * inside / max(inside.max(), 1), 1)) ** 2
    taper = taper if taper.any() else np.ones_like(taper)
    radii = np.hypot(*np.meshgrid(*(np.arange(n) / n for n in first.shape), indexing="ij"))
    rings = np.minimum(radii * _RINGS, _RINGS).astype(int).ravel()
    counts = np.maximum(np.bincount(rings), 1) * np.mean(taper**2)
    noise, band = np.inf, LEAST_WAVES / min(first.shape)
    # A fixed pattern hides less in a difference.
    for picture in [first, first - frames[:, -1]][: frames.shape[1]]:
        waves = scipy.fft.dctn(taper * (picture - picture.mean()), norm="ortho")
        energy = np.bincount(rings, waves.ravel() ** 2) / counts
        noise = min(noise, energy[-1] ** 0.5)
        loudest = np.flatnonzero(energy > _ABOVE * energy[-1]).max(initial=0)
        band = max(band, _SPARE * (loudest + 1) / _RINGS)
    return noise, min(band, _WIDEST_BAND)
