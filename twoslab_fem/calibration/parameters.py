"""A fit's parameters, which are the unknown numbers of a case, as the search sees them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.unknown import Unknown

DIFFERENCE = 1e-4
"""The step in θ for a derivative. It is far above the error of the eigenvalues, 1e-8."""
AT_BOUND = 1e-6
"""A search that ends this near to a bound, in θ, was stopped by it."""
_SIGNED = {"ambient", "flux", "source", "temperature", "offset", "scale", "position"}
# The deviation in θ that stands for knowing nothing.
_WIDE = 30.0
# A positive number is sought within this factor of its guess, unless it has bounds of its own.
_REACH = 1e4


class Parameters:
    """The unknown numbers of a case, as a vector θ that is zero at the guesses.

    A positive parameter is its guess times e^θ. A signed one is its guess plus θ times its scale.

    Attributes:
        names: The name of each parameter, such as "wall.left.flux".
        kinds: The last part of each name, such as "flux".
        guesses: The value at which each begins.
        logarithmic: Marks the positive parameters.
        linear: Marks the parameters in which the readings are linear.
        scales: The scale of each signed parameter, which an objective sets to suit its data.
    """

    def __init__(self, unknowns: Mapping[str, Unknown]) -> None:
        self.names = list(unknowns)
        # The entries of a list are numbered.
        self.kinds = [name.rstrip(".0123456789").rpartition(".")[2] for name in self.names]
        self.logarithmic = np.array([kind not in _SIGNED for kind in self.kinds], bool)
        self.linear = ~self.logarithmic & np.array(
            [kind != "position" for kind in self.kinds], bool
        )
        self._stds = np.array([unknown.std for unknown in unknowns.values()])
        self.guesses = np.array([float(unknown) for unknown in unknowns.values()])
        self._stated_limits = np.array([[u.min, u.max] for u in unknowns.values()]).reshape(-1, 2).T
        self._limits = self._stated_limits.copy()
        self._is_emissivity = np.array([kind == "emissivity" for kind in self.kinds], bool)
        for number in np.flatnonzero(self._is_emissivity).tolist():
            self.confine(number, -np.inf, 1)
        self._window: tuple[Array | float, Array | float] = (-np.inf, np.inf)
        self.scales = np.maximum(np.abs(self.guesses), 1)

    def __len__(self) -> int:
        return len(self.names)

    def values(self, theta: Array) -> dict[str, float]:
        """Return the numbers by name."""
        # Loads that are zero or equal would vanish or merge, and change the problem's shape.
        apart = 1e-13 * np.pi * np.arange(1, len(self) + 1)
        signed = self.guesses + self.scales * (theta + apart)
        values = np.where(self.logarithmic, self.guesses * np.exp(theta * self.logarithmic), signed)
        values = np.where(self._is_emissivity, np.minimum(values, 1), values)
        return dict(zip(self.names, values.tolist(), strict=True))

    def theta(self, values: Mapping[str, float]) -> Array:
        """Return θ for the numbers by name."""
        ordered = np.array([values[name] for name in self.names])
        theta = (ordered - self.guesses) / self.scales
        theta[self.logarithmic] = np.log(ordered[self.logarithmic] / self.guesses[self.logarithmic])
        return theta

    @contextmanager
    def within(self, low: Array, high: Array) -> Iterator[None]:
        """Narrow the bounds of θ for a time."""
        self._window = (low, high)
        try:
            yield
        finally:
            self._window = (-np.inf, np.inf)

    def confine(self, number: int, low: float, high: float) -> None:
        """Keep one number within the range in which it can physically lie."""
        lowest, highest = self._limits[:, number] = np.clip(self._limits[:, number], low, high)
        if lowest == highest:
            raise InputError(
                f"{self.names[number]} has no room to be fitted: its min or max leaves it only "
                f"{lowest:g}, and it cannot lie beyond that. Widen its bounds, or give a number"
            )

    def stated_bounds_reached(self, theta: Array) -> dict[str, float]:
        """Return, by name, the user's own `min` or `max` for each number that lies at one."""
        gaps = np.abs(self._stated_limits - list(self.values(theta).values()))
        ends, places = np.nonzero(gaps < AT_BOUND * self.slopes(theta))
        limits = self._stated_limits[ends, places].tolist()
        return {self.names[n]: limit for n, limit in zip(places, limits, strict=True)}

    def slopes(self, theta: Array) -> Array:
        """Return the change of each number per unit of θ."""
        return np.where(self.logarithmic, list(self.values(theta).values()), self.scales)

    @property
    def stated(self) -> Array:
        """Marks the numbers whose guesses have a deviation."""
        return np.isfinite(self._stds)

    @property
    def stds(self) -> Array:
        """The deviation of each entry of θ, before the data are seen."""
        return np.minimum(self._stds / np.where(self.logarithmic, self.guesses, self.scales), _WIDE)

    @property
    def bounds(self) -> Array:
        """The lowest θ, and the highest."""
        ratios = self._limits / np.where(self.logarithmic, self.guesses, 1)
        given = (ratios > 0) & np.isfinite(ratios)
        logs = np.log(np.where(given, ratios, [[1 / _REACH], [_REACH]]))
        bounds = np.where(self.logarithmic, logs, (self._limits - self.guesses) / self.scales)
        return np.clip(bounds, *self._window)
