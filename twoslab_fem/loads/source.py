"""The `source` argument: heat per volume and time, as a number, a `Function` or a callable."""

from collections.abc import Callable
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.loads.history import History
from twoslab_fem.model.checks import finite, is_function
from twoslab_fem.parallel import total

# A callable is looked at so many times for its shapes.
_SNAPSHOTS = 17
# Its history has at most so many panels, since each sample is a whole quadrature.
_PANELS = 200
# It gets residual modes for at most so many shapes, and for none that adds under this part.
_MOST_SHAPES, _NEGLIGIBLE = 6, 1e-6


class Source:
    """The source as the eigenmodes feel it, and as a few shapes that each follow one value.

    The shapes are snapshots, each of which adds the most to those before. They get residual modes.
    Collective to build.

    Args:
        modes: The body's.
        source: What the user gave.
        start: The time from which it is followed.
        duration: For how long.

    Attributes:
        shapes: Fields.
        history: The heat that each eigenmode gets, and then the amount of each shape.
        left_out: The largest weighted norm of the heating that neither holds.
    """

    def __init__(self, modes: Basis, source: Any, start: float, duration: float) -> None:
        rule = modes.quadrature(source)
        varies = callable(source) and not is_function(source)

        def field_at(time: float) -> Callable[[Array], Any]:
            if varies:
                return lambda x: source(x, start + time)
            return source if is_function(source) else lambda _: finite("source", source)

        def products(first: Array, second: Array) -> Array:
            return total(rule.comm, first * (rule.weights / rule.capacity) @ second.T)

        times = np.linspace(duration, 0, _SNAPSHOTS if varies else 1)
        snapshots = np.array([rule.evaluate(field_at(time)) for time in times])
        chosen = _pivots(products(snapshots, snapshots))
        self.shapes, shapes = tuple(map(field_at, times[chosen])), snapshots[chosen]
        # In these units the shapes are orthonormal, and weigh as much as a mode's feed does.
        to_units = np.linalg.inv(np.linalg.cholesky(products(shapes, shapes)))
        duals = to_units @ shapes * rule.weights

        def feeds(times: Array) -> Array:
            heats = (rule.evaluate(field_at(float(time))) for time in times)
            return np.array(
                [
                    np.r_[rule.moments(heat), total(rule.comm, duals @ (heat / rule.capacity))]
                    for heat in heats
                ]
            )

        if varies:
            history = History.sampled(
                "the source", feeds, np.linspace(0, duration, 9), _PANELS, _PANELS
            )
        else:
            history = History.constant(feeds(times)[0], duration)
        history.series[..., len(modes) :] = history.series[..., len(modes) :] @ to_units
        self.history = history
        rests = snapshots - history.at(times)[:, len(modes) :] @ shapes
        self.left_out = max(
            rule.norm(rest / rule.capacity - rule.synthesize(rule.moments(rest))) for rest in rests
        )


def _pivots(gram: Array) -> list[int]:
    """Choose the vectors that add most to those before, by pivoted Cholesky steps."""
    chosen: list[int] = []
    threshold = _NEGLIGIBLE**2 * gram.diagonal().max()
    while len(chosen) < _MOST_SHAPES and gram.diagonal().max() > threshold:
        chosen.append(pivot := int(np.argmax(gram.diagonal())))
        gram = gram - np.outer(gram[pivot], gram[pivot] / gram[pivot, pivot])
    return chosen
