"""What the user states of the errors in the data."""

from dataclasses import dataclass

from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import non_negative, positive
from twoslab_fem.model.readings import Readings
from twoslab_fem.projection.measured import typical_sigma


@dataclass(frozen=True)
class NoiseLevel:
    """What the user knows. `twoslab_fem.backward` defines the fields."""

    sigma: float | None = None
    epsilon: float | None = None
    gradient_bound: float | None = None

    @classmethod
    def checked(
        cls, data: object, sigma: float | None, epsilon: float | None, gradient_bound: float | None
    ) -> "NoiseLevel":
        """Check the arguments, and take in the readings' own sigma."""
        each = data.sigma if isinstance(data, Readings) else None
        if sum(level is not None for level in (epsilon, sigma, each)) > 1:
            raise InputError(
                "the noise is given twice: use one of epsilon, sigma, and a sigma per reading"
            )
        sigma = sigma if each is None else typical_sigma(each)
        if gradient_bound is not None and epsilon is None and sigma is None:
            raise InputError("an error bound needs the noise level too: give epsilon or sigma")
        return cls(
            None if sigma is None else positive("sigma", sigma),
            None if epsilon is None else positive("epsilon", epsilon),
            None if gradient_bound is None else non_negative("gradient_bound", gradient_bound),
        )

    def per_reading(self, volume: float) -> float | None:
        """Return the standard deviation of a reading, if it was given in either way."""
        return self.sigma if self.epsilon is None else self.epsilon / volume**0.5
