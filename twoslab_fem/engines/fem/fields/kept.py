"""Holding a mesh that we made only while it is in use.

Each DOLFINx mesh takes several of MPI's few thousand communicators. A result that is merely kept
lets go of its mesh, and builds it again when it is asked for a field.
"""

import weakref
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from twoslab_fem.parallel import Comm

T = TypeVar("T")
# The last few stay alive, so that work on one or two results never rebuilds.
_RECENT: deque[Any] = deque(maxlen=4)


class Kept(Generic[T]):
    """Something that `build` makes alike every time."""

    def __init__(self, comm: Comm, build: Callable[[], T], built: T | None = None) -> None:
        self._comm, self._build = comm, build
        self._held: Callable[[], T | None] = lambda: None
        if built is not None:
            self._hold(built)

    def get(self) -> T:
        """Return it. Collective."""
        held = self._held()
        if any(self._comm.allgather(held is None)) or held is None:
            held = self._build()
        return self._hold(held)

    def _hold(self, held: T) -> T:
        if not any(held is other for other in _RECENT):
            _RECENT.append(held)
        self._held = weakref.ref(held)
        return held
