"""The noise level, as given and as the data show it."""

from dataclasses import dataclass

from twoslab_fem.projection.measurement import Measurement
from twoslab_fem.projection.prior import learn_prior


@dataclass(frozen=True)
class Noise:
    """Standard deviations of one reading.

    Attributes:
        sigma: The best value: the given one, or else an estimate.
        given: The user's value.
        scatter: From what no mode explains. Model error adds to it.
        roughness: From fine detail alone.
        bound: The user's bound on the norm of all the noise, in the fit's units.
    """

    sigma: float
    given: float | None
    scatter: float | None
    roughness: float | None
    bound: float | None

    @property
    def cautious(self) -> float:
        """The level to regularise against: an understated noise is not believed."""
        scatter = self.scatter or 0.0
        return scatter if scatter > 1.2 * self.sigma else self.sigma


def assess_noise(
    measurement: Measurement,
    settled: bool,
    sigma: float | None,
    epsilon: float | None,
    volume: float,
) -> Noise:
    """Combine what the user said with what the data show. Collective."""
    fit = measurement.fits[settled]
    given = sigma if epsilon is None else epsilon / volume**0.5
    scatter = measurement.scatter(settled)
    best = given or scatter
    if best is None:
        best = learn_prior(fit, None).sigma
    return Noise(
        sigma=max(best, fit.floor),
        given=given,
        scatter=scatter,
        roughness=measurement.roughness(settled),
        bound=None if epsilon is None else epsilon * measurement.per_l2,
    )
