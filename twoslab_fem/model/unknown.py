"""What a case may leave open: a number to be fitted, or a history to be found."""

import math
from numbers import Real

from twoslab_fem.errors import InputError

UNKNOWN_HISTORY = "unknown"
"""As a wall's flux or temperature: a history for `fit` to find."""


class Unknown(float):
    """A number for `fit` to find. It stands where the number would, and its value is the guess.

    Args:
        guess: Where the search starts.
        min: The least value allowed.
        max: The greatest.
        std: How well the guess is known beforehand, as a standard deviation.
    """

    min: float
    max: float
    std: float

    def __new__(
        cls, guess: float, min: float = -math.inf, max: float = math.inf, std: float = math.inf
    ) -> "Unknown":
        for name, value in (("guess", guess), ("min", min), ("max", max), ("std", std)):
            if isinstance(value, Unknown) and name != "guess":
                raise InputError(f"{name} cannot be fitted: give a number")
            if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) <= math.inf:
                raise InputError(f"{name} must be a number, not {value!r}")
        if not min <= guess <= max or min == max:
            raise InputError(f"the guess {guess:g} must lie between min {min:g} and max {max:g}")
        if std <= 0:
            raise InputError(
                f"std must be positive, not {std:g}: a number that is known is no guess"
            )
        unknown = super().__new__(cls, guess)
        unknown.min, unknown.max, unknown.std = float(min), float(max), float(std)
        return unknown

    def __repr__(self) -> str:
        return f"Unknown({float(self)!r})"


class SameAs(Unknown):
    """A number that follows an `Unknown` elsewhere in the case, so that `fit` finds them as one.

    Args:
        leader: The very object that stands in the other place.
    """

    leader: Unknown

    def __new__(cls, leader: Unknown) -> "SameAs":
        if not isinstance(leader, Unknown):
            raise InputError(
                f"SameAs follows an Unknown, not {leader!r}: write a known value twice"
            )
        follower = float.__new__(cls, leader)
        follower.min, follower.max, follower.std = leader.min, leader.max, leader.std
        follower.leader = leader.leader if isinstance(leader, SameAs) else leader
        return follower

    def __getnewargs__(self) -> tuple[Unknown]:
        return (self.leader,)

    def __repr__(self) -> str:
        return f"SameAs({self.leader!r})"
