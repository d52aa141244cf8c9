"""A `Function` or a callable, projected in the weighted product."""

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis.quadrature import Quadrature, Sampled
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.model.checks import is_function
from twoslab_fem.model.sides import OWN_CELL
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.observation import Observation, projected, rounding_of


def observe_field(forcing: Forcing, measured: Measured) -> Observation:
    """Count a field as one reading per degree of freedom, or per quadrature point. Collective."""
    modes = forcing.modes
    field, bulk, count = measured.data, modes.bulk, len(modes)
    rule = modes.quadrature(field)

    def evaluated(rule: Quadrature) -> Array:
        return rule.evaluate(field) - (rule.evaluate(measured.defect) if measured.defect else 0)

    values = evaluated(rule)
    moments = rule.moments(rule.capacity * values)
    if is_function(field):
        size, quadrature_error = field.function_space.dofmap.index_map.size_global, 0.0
    else:
        size, coarse = rule.comm.allreduce(len(values)), modes.quadrature(field, coarse=True)
        change = moments - coarse.moments(coarse.capacity * evaluated(coarse))
        quadrature_error = float(np.linalg.norm(change))
    size = max(size, count)
    scale = (size / bulk.heat_capacity) ** 0.5
    forced = forcing.at(measured.elapsed)[0]
    left = values - rule.synthesize(moments)
    if forced[count:].any():
        remainder = np.append(np.zeros(count), forced[count:])
        left -= rule.evaluate(Sampled(lambda x: modes.probe(x, OWN_CELL).values(remainder)))
    rest = scale * rule.norm(left)
    data = scale * (moments - forced[:count])
    return projected(
        forcing,
        measured.lag,
        size=size,
        scale=scale,
        data=data,
        rest=rest,
        rounding=max(
            rounding_of(scale * rule.norm(values), data), scale * quadrature_error / count**0.5
        ),
        per_l2=scale * bulk.most_capacity**0.5,
    )
