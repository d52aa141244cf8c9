"""Data on Ritz vectors that were made from them, and that already hold their coefficients."""

from dataclasses import replace
from functools import partial

import numpy as np

from twoslab_fem.basis import Basis, RitzWeights
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.observation.field import observe_field
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.noise import roughness
from twoslab_fem.observation.observation import Observation, projected, rounding_of
from twoslab_fem.observation.points import misfit, with_free
from twoslab_fem.observation.sensors import probe_for


def observe_ritz(modes: Basis, ritz: RitzWeights, measured: Measured) -> Observation:
    """Return the linear problem of route lanczos, whose rows stand for many modes. Collective."""
    forcing = Forcing(modes, measured.drive)
    if measured.readings:
        observed = _of_readings(forcing, ritz, measured)
    else:
        observed = observe_field(forcing, measured)
    return replace(observed, counts=ritz.counts, pooled=ritz.starts)


def _of_readings(forcing: Forcing, ritz: RitzWeights, measured: Measured) -> Observation:
    """Scale the coefficients so that a reading's noise is each true mode's."""
    modes, probe = forcing.modes, probe_for(forcing.modes, measured)
    scale = (probe.size / (modes.bulk.volume * ritz.capacity)) ** 0.5
    free = ritz.moments - forcing.at(measured.elapsed[:1])[0, : len(modes)]
    left = misfit(probe, measured, with_free(forcing, measured.lag, free))
    observed = projected(
        forcing,
        measured.lag,
        size=probe.size,
        scale=scale,
        data=scale * free,
        rest=float(np.linalg.norm(left)),
        rounding=rounding_of(np.linalg.norm(measured.data.values), scale * free),
        per_l2=(probe.size / modes.bulk.volume) ** 0.5,
    )
    return replace(
        observed, misfit=partial(misfit, probe, measured), roughness=roughness(measured, left)
    )
