"""How far heat goes in a run, and layers that are shortened to what their sensors can feel."""

from dataclasses import replace

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.stack import Stack, diffusivities
from twoslab_fem.model.wall import Schedule

REACH = 6.0
"""A change of temperature falls to erfc(3) = 2e-5 of its size over so many diffusion lengths."""


def diffusion_lengths(body: Stack, drive: Drive) -> Array:
    """Return (κt)^½ along x in each layer, where t runs from the first load to the run's end."""
    return np.sqrt(diffusivities(body)[:, 0] * _span(body, drive))


def shortened(body: Stack, drive: Drive, places: Array) -> Stack:
    """Return the body without most of what lies beyond the reach of sensors at these x.

    Every layer and wall stays. Past the reach, on each side, the layers keep at most one more
    diffusion length between them. A body that has nothing to lose is returned as it is.
    """
    lengths = diffusion_lengths(body, drive)
    thicknesses = np.array([layer.thickness for layer in body.layers], float)
    # Here depth is counted in diffusion lengths, from the left wall.
    depths = np.r_[0, np.cumsum(thicknesses / lengths)]
    first, last = np.interp([places.min(), places.max()], body.edges, depths)

    def spare(low: float, high: float) -> Array:
        """Return the thickness that each layer can lose between two depths."""
        between = np.diff(np.clip(depths, low, high))
        return np.maximum(between - 1 / len(lengths), 0) * lengths

    left, right = spare(-np.inf, first - REACH), spare(last + REACH, np.inf)
    if not (left.any() or right.any()):
        return body
    layers = [
        replace(layer, thickness=float(thickness))
        for layer, thickness in zip(body.layers, thicknesses - left - right, strict=True)
    ]
    return replace(body, layers=layers, origin=float(body.edges[0] + left.sum()))


def _span(body: Stack, drive: Drive) -> float:
    """Return the time from when the first load is followed until the end of the run."""
    past = drive.past
    for load in loads_of(body) if drive.initial is None else ():
        if isinstance(value := drive.resolved(load.value), Schedule):
            past = max(past, drive.start - value.times[0])
    return drive.duration + past
