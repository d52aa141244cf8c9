"""Where a run gets its modes, and how it asks for more."""

from typing import Protocol

from twoslab_fem.basis import Basis
from twoslab_fem.errors import InputError
from twoslab_fem.modes import REPEAT_GAP

FIRST_COUNT = {1: 40, 2: 48, 3: 30}
MOST_COUNT = {1: 1000, 2: 600, 3: 200}
"""The most modes computed unasked, by dimension. An explicit cut-off may go further."""


class Supply(Protocol):
    """Computes the modes of one body."""

    most_modes: int

    def modes(self, count: int | None = None, below: float | None = None) -> Basis:
        """Return the first `count` modes, or all up to the rate `below`. Collective."""


class Fixed:
    """Supplies modes that the user has already computed."""

    def __init__(self, modes: Basis) -> None:
        if not len(modes):
            raise InputError("there are no modes below that rate: compute more")
        self._modes, self.most_modes = modes, len(modes)

    def modes(self, count: int | None = None, below: float | None = None) -> Basis:
        """Return them, unless they stop short of `below`."""
        if below is not None and self._modes.next_eigenvalue <= below * (1 + REPEAT_GAP):
            raise InputError(
                f"the cutoff is {below:g}, but the {len(self._modes)} modes given stop short of "
                f"{self._modes.next_eigenvalue:g}: compute the modes below {below:g}"
            )
        return self._modes


def first_modes(supply: Supply, dimension: int, below: float | None) -> Basis:
    """Return the modes with which a run begins. Collective."""
    if below is None:
        return supply.modes(count=min(FIRST_COUNT[dimension], supply.most_modes))
    modes = supply.modes(below=below)
    if not len(modes) or modes.eigenvalues[0] > below * (1 + REPEAT_GAP):
        slowest = modes.eigenvalues[0] if len(modes) else modes.next_eigenvalue
        raise InputError(
            f"the cutoff {below:g} keeps no mode: the slowest has the rate {slowest:g}. "
            "Raise the cutoff, or use rule auto"
        )
    return modes


def more_modes(supply: Supply, modes: Basis, rate: float) -> Basis | None:
    """Return more modes, up to about `rate`, or None at the limit. Collective."""
    dimension = modes.body.dimension
    most = min(MOST_COUNT[dimension], supply.most_modes)
    if len(modes) >= most:
        return None
    factor = 1.1 * min(rate / modes.next_eigenvalue, 10) ** (dimension / 2)
    count = max(int(len(modes) * min(max(factor, 1.4), 3)), FIRST_COUNT[dimension])
    return supply.modes(count=min(count, most))
