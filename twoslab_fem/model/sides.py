"""Which material a point on a contact belongs to."""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.model.body import Body
from twoslab_fem.model.checks import one_of
from twoslab_fem.model.stack import Stack


class _Within(Enum):
    CELL = "cell"


OWN_CELL = _Within.CELL
"""The side of points that we take from a mesh's cells. None of them is moved to a curved facet."""
Side = str | int | Sequence[str | int] | _Within | None
"""A material's name or number, or several in order of preference."""


def precedence(body: Stack | Body, side: Side) -> Array:
    """Rank the materials: a shared point goes to the lowest. By default, the first listed."""
    labels = body.labels
    numbers = range(1, len(labels) + 1) if isinstance(body, Stack) else body.materials
    wanted = side if isinstance(side, list | tuple) else [side]
    wanted = [] if side is None or side is OWN_CELL else wanted
    ranks = np.arange(len(labels)) + len(wanted)
    for rank, key in reversed(list(enumerate(map(str, wanted)))):
        names = labels if key in labels else [str(number) for number in numbers]
        one_of("side", key, dict.fromkeys(labels + names))
        ranks[[name == key for name in names]] = rank
    return ranks
