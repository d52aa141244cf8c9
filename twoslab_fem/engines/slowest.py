"""The modes that users get from a result which was computed without them."""

from typing import Any

from twoslab_fem.basis import Basis
from twoslab_fem.basis.modes import Modes
from twoslab_fem.engines.engine import Engine


@Modes.register
class SlowestModes:
    """A body's slowest modes, from route lanczos or film. They act as their `basis` does.

    They stop short of the result's cut-off. So they remember the engine that made the result, and a
    later job can take the same route.
    """

    def __init__(self, basis: Basis, source: Engine) -> None:
        self.basis, self.source = basis, source

    def __getattr__(self, name: str) -> Any:
        # A copy that is being made has no `basis` yet, and `self.basis` would recurse.
        return getattr(object.__getattribute__(self, "basis"), name)

    def __len__(self) -> int:
        return len(self.basis)

    def __repr__(self) -> str:
        return repr(self.basis)


def basis_of(modes: Any) -> Any:
    """Return the basis behind any `Modes`. Other objects pass through."""
    return modes.basis if isinstance(modes, SlowestModes) else modes
