"""What `forward`, `backward` and `backward_frames` return."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.basis.modes import Modes
from twoslab_fem.diagnostics.figures import Diagnostics
from twoslab_fem.diagnostics.warnings import announce
from twoslab_fem.errors import InputError
from twoslab_fem.loads.skin import unresolved_times
from twoslab_fem.model.checks import finite, whole_number
from twoslab_fem.model.sides import Side
from twoslab_fem.parallel import Comm, collective, same_everywhere, together
from twoslab_fem.results import text
from twoslab_fem.results.fit import Fit
from twoslab_fem.results.outcome import Outcome


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Evolution(Outcome):
    """A temperature field from `start` to `start + duration`. It prints as a short summary.

    Fields are DOLFINx functions on the FEM engine, and callables of x on the analytic one.
    Everything that returns a field or values is collective.

    Attributes:
        start: The time of `initial`.
        duration: The time from `initial` to `final`.
        cutoff: The bound on the decay rate.
        modes_kept: How many modes lie below it.
        residual: The root-mean-square difference between the data and this field.
        flux_residual: That of any flux meters. The other is then the thermometers'.
        warnings: Every reason found to doubt the result. They are logged too.
        steps: How many time steps a nonlinear body took. Going forward it then keeps no mode.
    """

    # The engine's fields that a user still holds, and the times for which the mesh was checked.
    _functions: WeakValueDictionary[float, Any] = field(default_factory=WeakValueDictionary)
    _checked_times: set[float] = field(default_factory=set)

    def __repr__(self) -> str:
        return text.table(text.run_rows(self), self.warnings)

    @property
    @collective
    def modes(self) -> Modes:
        """The modes computed, which may be more than those kept. Collective.

        Routes lanczos and film compute none, so they give the slowest, which may be fewer.
        """
        return self.sampler.temperature.eigenmodes()

    @property
    def comm(self) -> Comm:
        """The ranks that hold the result."""
        return self.sampler.modes.comm

    @property
    def initial(self) -> Any:
        """The field at the start."""
        return self._shared(self.start)

    @property
    def final(self) -> Any:
        """The field at the end."""
        return self._shared(self.start + self.duration)

    @collective
    def at(self, time: float) -> Any:
        """Return the field at a time in the interval."""
        return self.sampler.temperature.function(self._agreed(time))

    def sample(self, points: Any, time: float, *, side: Side = None) -> Array:
        """Return the temperature at points, one per row, at a time in the interval."""
        return self._column("T", points, time, side)

    @collective
    def coefficients(self, time: float) -> Array:
        """Return ∫ ρc T φ for each mode φ, at a time in the interval. Collective."""
        return self.sampler.temperature.coefficients(self._elapsed(time))

    @collective
    def plot(self) -> Any:
        """Return the report as a Matplotlib `Figure`."""
        # Matplotlib is slow to import, and only this needs it.
        from twoslab_fem.results.report import draw_report
        from twoslab_fem.results.views import gather_views

        return draw_report(self, gather_views(self))

    @collective
    def _column(self, name: str, points: Any, time: float, side: Side) -> Array:
        return self.sampler.columns(points, self._agreed(time), [name], side)[0]

    @collective
    def _shared(self, time: float) -> Any:
        """Return one field for as long as the user holds it. A kept result must hold no mesh."""
        function = self._functions.get(time)
        if any(self.comm.allgather(function is None)):
            function = self._functions[time] = self.at(time)
        return function

    def _agreed(self, time: float) -> float:
        """Return the time since the start. Log a warning if the mesh cannot resolve it."""
        same_everywhere(self.comm, "times", (time,))
        elapsed = self._elapsed(time)
        if elapsed not in self._checked_times:
            self._checked_times.add(elapsed)
            skins = self.sampler.temperature.skins()
            doubts = unresolved_times(skins, np.array([elapsed]), self.start)
            announce(self.comm, [doubt for doubt in doubts if doubt.text not in self.warnings])
        return elapsed

    def _elapsed(self, time: float) -> float:
        elapsed = finite("time", time) - self.start
        slack = 1e-9 * self.duration + 1e-15 * abs(self.start)
        if not -slack <= elapsed <= self.duration + slack:
            raise InputError(
                f"time {time:g} is outside the interval from {self.start:g} "
                f"to {self.start + self.duration:g}"
            )
        return min(max(elapsed, 0.0), self.duration)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Reconstruction(Evolution, Diagnostics):
    """An `Evolution` recovered from later data, with how far to trust it.

    Attributes:
        route: "modes", "separable", "lanczos" or "film": how the cut-off was reached.
        rule: The rule that chose the cut-off, or None if it was given.
        filter: "sharp", "tikhonov" or "smooth".
        prior: The prior's name, if there was one.
        sigma: The standard deviation of a reading, given or estimated.
        sigma_estimated: Whether it was estimated.
        model_error: The root mean square of the discrepancy in the data; 0 if none shows.
        model_error_place: Where it sits, in words, if that can be told.
        holdout: With readings at several times, how well the earliest were recovered from the rest.
        fit: What was found first, if the body had unknowns.
        amplification: The most by which going back multiplies a coefficient, and its noise.
        smallest_feature_by_material: Half the shortest wavelength recovered, in the body's order.
        regularised: Whether it is a posterior mean, as for a record, sparse readings or route film.
        unseen_modes: The indices of modes that matter, but that the readings do not determine.
        error_bound: On (∫ ρc error²)^½ at the start, if the noise and `gradient_bound` were given.
        error_bound_l2: The same for the plain L2 norm.
        iterations: For a nonlinear body, how many forward runs were made.
        nonlinearity: The root mean square by which they changed the frozen body's start.
        converged: Whether they came to rest. If not, there is a warning too.
    """

    rule: str | None
    prior: str | None
    fit: Fit | None

    def __post_init__(self) -> None:
        figures = [self.residual, self.sigma, self.model_error, self.amplification]
        require_finite("the result's figures", figures)

    def __repr__(self) -> str:
        return text.table(text.run_rows(self) | text.trust_rows(self), self.warnings)

    @property
    def smallest_feature(self) -> float:
        """The finest detail that is recovered in every material."""
        return max(self.smallest_feature_by_material)

    def error(self, points: Any, time: float, *, side: Side = None) -> Array:
        """Return one standard deviation of the whole error: noise, model error and lost detail."""
        return self._column("T_error", points, time, side)

    def standard_deviation(self, points: Any, time: float, *, side: Side = None) -> Array:
        """Return the scatter that the noise causes. It leaves out detail beyond the cut-off."""
        return self._column("T_std", points, time, side)

    def unseen(self, points: Any, time: float, *, side: Side = None) -> Array:
        """Return the likely size of what a regularised fit could not see; otherwise zeros."""
        return self._column("T_unseen", points, time, side)

    @collective
    def draws(
        self, points: Any, time: float, count: int = 100, seed: int = 0, *, side: Side = None
    ) -> Array:
        """Return samples of the posterior at points, one row each.

        They are centred on `sample`, and their standard deviation is `error`. Their errors are
        correlated as the posterior's are, so a peak or a mean of each row gives a bar on that.
        """
        with together(self.comm):
            count = whole_number("count", count)
            if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
                raise InputError(f"seed must be a whole number of zero or more, not {seed!r}")
        same_everywhere(self.comm, "arguments", (count, seed))
        return self.sampler.draws(points, self._agreed(time), count, seed, side)


@dataclass(frozen=True, eq=False, repr=False)
class Frames:
    """The earlier state of each frame.

    Attributes:
        initial: The recovered temperatures at the measured points, one row per frame.
        coefficients: ∫ ρc T φ for each mode φ, one row per frame.
        first: The first frame's full result. Its cut-off, errors and warnings serve for all.
    """

    initial: Array
    coefficients: Array
    first: Reconstruction

    def __post_init__(self) -> None:
        require_finite("the recovered frames", self.initial)

    def __repr__(self) -> str:
        return f"{len(self.initial)} frames, the first of them:\n{self.first}"
