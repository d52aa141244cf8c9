"""Readings on Ritz vectors that were made from them, and that already hold their coefficients."""

from dataclasses import replace
from functools import partial

import numpy as np

from twoslab_fem.basis import Basis
from twoslab_fem.basis.probe import Probe
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.projection.measured import Measured
from twoslab_fem.projection.observe.observation import Observation, projected, rounding_of
from twoslab_fem.projection.observe.points import misfit, roughness, with_free


def observe_ritz(modes: Basis, forcing: Forcing, measured: Measured, probe: Probe) -> Observation:
    """Scale the coefficients so that a reading's noise is each true mode's. Collective."""
    ritz, count, size = modes.ritz_weights, len(modes), probe.size
    assert ritz is not None
    scale = (size / (modes.bulk.volume * ritz.capacity)) ** 0.5
    free = ritz.moments - forcing.at(measured.elapsed[:1])[0, :count]
    left = misfit(probe, measured, with_free(forcing, measured.lag, free))
    observed = projected(
        modes,
        forcing,
        measured.lag,
        size=size,
        scale=scale,
        data=scale * free,
        rest=float(np.linalg.norm(left)),
        rounding=rounding_of(np.linalg.norm(measured.data.values), scale * free),
        per_l2=(size / modes.bulk.volume) ** 0.5,
    )
    return replace(
        observed,
        counts=ritz.counts,
        pooled=ritz.starts,
        misfit=partial(misfit, probe, measured),
        roughness=roughness(measured, left),
    )
