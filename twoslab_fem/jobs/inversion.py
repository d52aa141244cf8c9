"""What a route gives, so that one driver can make a result of it."""

from abc import ABC, abstractmethod

from twoslab_fem.arrays import Array
from twoslab_fem.diagnostics.figures import Diagnostics
from twoslab_fem.diagnostics.holdout import Prediction
from twoslab_fem.errors import Caveat
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack
from twoslab_fem.observation.measured import Measured
from twoslab_fem.results.fields import TemperatureField
from twoslab_fem.results.sampler import ErrorBars, FieldSampler


class Inversion(ABC):
    """An earlier temperature, recovered for one set of the body's numbers.

    Building one is collective, and so are the methods that compute.

    Attributes:
        temperature: The field over the interval.
        bars: Its errors; None under a prior or a bound.
        misfit: The readings less the field, in their own units; None if the data are a field.
        variants: The field again, with each of the route's own uncertain numbers changed by its
            standard deviation.
    """

    temperature: TemperatureField
    bars: ErrorBars | None
    misfit: Array | None
    variants: tuple[TemperatureField, ...] = ()

    @abstractmethod
    def vary(self, body: Stack | Body, data: Measured) -> TemperatureField:
        """Go back with the same choices, for a slightly different body or sensors."""

    @abstractmethod
    def predict_earliest(self, gap: float) -> Prediction | None:
        """Recover the earliest readings from those that are at least `gap` later."""

    @abstractmethod
    def diagnose(self, sampler: FieldSampler) -> tuple[Diagnostics, list[Caveat]]:
        """Return the figures and the warnings. `sampler` gives T_error, with all the variants."""

    def bare_misfit(self) -> Array | None:
        """Return the misfit without the model's error, where that is part of the field."""
        return self.misfit

    def keeps(self, caveat: Caveat) -> bool:
        """Tell whether a warning of the fit belongs in the result too."""
        return True
