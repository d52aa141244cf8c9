"""What `fit` returns."""

from dataclasses import dataclass
from typing import Any

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.calibration.findings import Estimate, Trace
from twoslab_fem.model.body import Body
from twoslab_fem.model.initial import Initial
from twoslab_fem.model.readings import Readings
from twoslab_fem.model.stack import Stack
from twoslab_fem.results import text


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit:
    """A body's unknowns, found from readings. It prints as a short summary.

    Attributes:
        body: The body, with what was found in place of its unknowns.
        parameters: Each number's `value`, `std` and `status`, by name.
        correlations: Between the numbers, in that order.
        histories: Each history's `times`, `values`, `std` and `resolution`, by name.
        readings: Those used, less the sensors' offsets, at their fitted positions.
        model: The fitted value for each of them.
        residual: The root-mean-square difference between the two, over the thermometers.
        flux_residual: The same over the flux meters, if there are any.
        model_error: That of the part of it which is not noise; 0 if none shows.
        initial: The declared initial condition, with what was found in place of its unknowns.
        converged: Whether the search came to rest.
        engine: The one whose modes gave `model` and the histories. On layers that separate, the
            numbers come from the exact roots on either engine.
        warnings: Every reason found to doubt the fit. They are logged too.
    """

    body: Stack | Body
    parameters: dict[str, Estimate]
    correlations: Array
    histories: dict[str, Trace]
    readings: Readings
    model: Array
    residual: float
    model_error: float
    initial: Initial | None
    converged: bool
    engine: str
    warnings: tuple[str, ...]
    flux_residual: float | None = None

    def __post_init__(self) -> None:
        deviations = [estimate.std or 0.0 for estimate in self.parameters.values()]
        bands = [history.std for history in self.histories.values()]
        require_finite("the fit's figures", self.model, deviations, *bands)

    def __repr__(self) -> str:
        return text.table(text.fit_rows(self) | text.misfit_rows(self), self.warnings)

    def plot(self) -> Any:
        """Return the report as a Matplotlib `Figure`. Not collective."""
        from twoslab_fem.results.records import draw_fit

        return draw_fit(self)
