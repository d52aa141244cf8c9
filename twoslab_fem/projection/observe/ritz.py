"""Readings on Ritz vectors that were made from them, and that already hold their coefficients."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import eye_array

from twoslab_fem.basis import Basis, Probe
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.projection.measured import Measured
from twoslab_fem.projection.observe.observation import Observation, rounding_of
from twoslab_fem.projection.observe.points import misfit, roughness


def observe_ritz(modes: Basis, forcing: Forcing, measured: Measured, probe: Probe) -> Observation:
    """Scale the coefficients so that a reading's noise is each true mode's. Collective."""
    summary, count, size = modes.summary, len(modes), probe.size
    assert summary is not None
    scale = (size / (modes.bulk.volume * summary.capacity)) ** 0.5
    free = summary.moments - forcing.at(measured.elapsed[:1])[0, :count]
    left, shapes = misfit(probe, forcing, measured, free), forcing.shapes_at(measured.lag)
    seen = Observation(
        modes=modes,
        forcing=forcing,
        lag=measured.lag,
        size=size,
        triangle=scale * eye_array(count, format="csr"),
        known_inverse=eye_array(count, format="csr") / scale,
        columns=scale * np.column_stack([shapes[:, :count].T, free]),
        leftover=np.append(np.zeros(len(shapes)), np.linalg.norm(left))[None],
        ideal=np.full(count, scale),
        rounding=rounding_of(np.linalg.norm(measured.data.values), scale * free),
        per_l2=(size / modes.bulk.volume) ** 0.5,
        misfit=partial(misfit, probe, forcing, measured),
    )
    return replace(seen, roughness=roughness(measured, left))
