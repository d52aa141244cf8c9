"""Step 2, Weigh the errors: an observation → one description of noise and model error, per mode."""

from dataclasses import replace

import numpy as np

from twoslab_fem.projection.observe.observation import Observation
from twoslab_fem.projection.weigh.drift import without_drift
from twoslab_fem.projection.weigh.envelope import learn_prior
from twoslab_fem.projection.weigh.errors import Errors, Stated
from twoslab_fem.projection.weigh.spectrum import split_spectrum
from twoslab_fem.projection.weigh.switches import find_switches

# The scatter of a few dozen readings may pass a true sigma by this much.
_BELIEVED_UP_TO = 1.2


def weigh(seen: Observation, stated: Stated) -> Errors:
    """Find the errors, and with them how the loads stood before the start."""
    errors = _weigh(seen.less_shapes(seen.forcing.usual_amounts), stated)
    switches = find_switches(errors.system, errors.variance)
    if switches.change.any():
        errors = _weigh(seen.less_shapes(switches.amounts), stated)
    return replace(errors, switches=switches)


def _weigh(seen: Observation, stated: Stated) -> Errors:
    given = stated.per_reading(seen.modes.bulk.volume)
    # A sensor's drift is part of the scatter. Only from one reading to the next is it absent.
    found = seen.roughness if seen.series and seen.roughness else seen.scatter
    sigma = max(given or found or learn_prior(seen, None).sigma, seen.rounding)
    least = found if found and found > _BELIEVED_UP_TO * sigma else sigma
    if seen.series:
        system, white, drift = without_drift(seen, least)
        spectrum = split_spectrum(system, least, floors=False)
        return Errors(system, stated, sigma, least, spectrum, white, drift)
    return Errors(seen, stated, sigma, least, split_spectrum(seen, least), None, np.zeros(0))
