"""The starts that experiments are designed to have: a temperature for each material, or a flash."""

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.inference.posterior import CoefficientPosterior
from twoslab_fem.inference.terms import Expansion, Model
from twoslab_fem.loads.forcing import Designed, Forcing
from twoslab_fem.model.body import Body
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.unknown import UNKNOWN_HISTORY
from twoslab_fem.projection.weigh.terms import DenseRows

# Each material adds cells and a few dozen residual modes to every trial, so a trial's cost grows as
# the square of their number. This limit keeps a fit of many layers affordable.
_MOST_MATERIALS = 12
_MATERIALS, _FLASHES = "materials", {0: "left flash", -1: "right flash"}


def designed_starts(body: Stack | Body, is_stepped: bool) -> Designed:
    """Return the starts that a fit of this body tries.

    A body that is stepped in time gets no residual modes for them, since its mesh cannot hold a
    flash.
    """
    # An unknown history can hold a flash itself, and so can a table of flux.
    is_pulsed = any(
        load.value == UNKNOWN_HISTORY or (load.varies and not load.is_temperature)
        for load in loads_of(body)
    )
    flashes = tuple(_FLASHES) if body.dimension == 1 and not is_pulsed else ()
    materials = len(body.labels)
    jumps = tuple(map(tuple, np.eye(materials))) if materials > 1 else ()
    return Designed(flashes, jumps, is_resolved=not is_stepped and materials <= _MOST_MATERIALS)


def designed_terms(rows: DenseRows) -> list[Expansion]:
    """Return a term for the materials' temperatures, and one for each flash. Collective.

    A flash's coefficient is the rise that its heat would give the whole body.
    """
    forcing, designed = rows.forcing, rows.forcing.drive.designed
    states = {}
    if designed.jumps:
        moments = rows.modes.material_moments()
        states[_MATERIALS] = (
            forcing.jump_states() if designed.is_resolved else _tapered(forcing, moments)
        )
    if designed.flashes:
        at_ends = rows.modes.sample(rows.modes.bulk.bounds[0])
        flashes = forcing.flash_states() if designed.is_resolved else _tapered(forcing, at_ends)
        for name, flash in zip(_FLASHES.values(), flashes, strict=True):
            states[name] = rows.modes.bulk.heat_capacity * flash[None]
    decay = forcing.left_after(rows.lead)
    return [rows.expansion(name, state * decay) for name, state in states.items()]


def designed_changes(designed: Designed, model: Model, data: Array, unit: Array) -> Array:
    """Return the size of each flash, and then of each jump, that a model finds in rows of data.

    The sizes are temperatures. `unit` holds the rows that a temperature of one gives.
    """
    terms = {term.name: term for term in model if isinstance(term, Expansion)}

    def coefficients(name: str) -> Array:
        return CoefficientPosterior(model, len(data), name).gain @ data

    changes = []
    for name in _FLASHES.values():
        if name in terms:
            changes.append(np.abs(terms[name].design @ coefficients(name) / unit).max())
    if _MATERIALS in terms:
        changes += [np.ptp(coefficients(_MATERIALS))] * len(designed.jumps)
    return np.array(changes)


def _tapered(forcing: Forcing, moments: Array) -> Array:
    """Return states (rows) that hold these modal coefficients, without ringing at the sensors."""
    count = moments.shape[1]
    taper = np.exp(-20 * (np.arange(count) / count) ** 8)
    return np.pad(moments * taper, ((0, 0), (0, forcing.width - count)))
