"""Exact modes for the many like bodies that a fit tries."""

from collections import deque
from typing import Any

import numpy as np

from twoslab_fem.basis import TrialModes
from twoslab_fem.engines.analytic.modes import AnalyticModes
from twoslab_fem.engines.analytic.separation import separate
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.stack import Stack

# A trial's derivatives come between it and its next use.
_KEPT = 16


class NearbyModes(TrialModes):
    """Reuses the modes of a recent body, if only the values of its loads were different."""

    takes_any_thickness = True

    def __init__(self, count: int) -> None:
        self._count = count
        self._recent: deque[tuple[Any, AnalyticModes]] = deque(maxlen=_KEPT)

    def __call__(self, body: Stack) -> AnalyticModes:
        """Return the first modes of a body."""
        key = _shape_of(body)
        for recent_key, modes in self._recent:
            if recent_key == key:
                return modes.under(body)
        modes = AnalyticModes(body, self._count, None)
        self._recent.append((key, modes))
        return modes


def _shape_of(body: Stack) -> Any:
    """Return all that the modes and the residual modes depend on."""
    lines = [
        [np.asarray(part).tobytes() for part in vars(line).values()] for line in separate(body)
    ]
    loads = [(n.is_temperature, n.walls, n.sources.tobytes()) for n in loads_of(body)]
    return lines, loads
