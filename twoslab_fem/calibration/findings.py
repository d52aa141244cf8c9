"""What a fit found, and how well."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.calibration.parameters import AT_BOUND, Parameters
from twoslab_fem.errors import Caveat
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.wall import Schedule

# A deviation in θ past this is no knowledge: a factor of e^½, or half the data's range.
_OPEN = 0.5
# A column that others match to this part is the same as they are, but for the derivative's error.
_COLLINEAR = 1e-5
# A step takes this part of a history's first interval, and so loses no heat that matters.
_STEP_RISE = 1e-3


@dataclass(frozen=True)
class Estimate:
    """A fitted number.

    Attributes:
        value: The best value; no more than a guess unless it is determined.
        std: Its standard deviation; None unless it is determined.
        status: "determined", "undetermined", "at its bound" or "not converged".
        doubt: Why the value is no more than a guess. It is None if the number is determined, or
            if the data hold it at a bound that the user set.
    """

    value: float
    std: float | None
    status: str
    doubt: str | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Trace:
    """A fitted history, linear between its times.

    Attributes:
        times: On the readings' clock.
        values: The flux or the temperature.
        std: Each value's standard deviation.
        resolution: The shortest change in time that the readings resolve.
        settled: For an insulated body with a steady start, the flux that balances the other loads.
            `schedule` begins at this value. Otherwise it is None.
    """

    times: Array
    values: Array
    std: Array
    resolution: float
    settled: float | None = field(default=None, repr=False)

    @property
    def schedule(self) -> Schedule:
        """The history as a wall's value."""
        return stepped_from(self.settled, Schedule(self.times, self.values))


def stepped_from(value: float | None, schedule: Schedule) -> Schedule:
    """Let a table begin at this value, if any, and step at once to its own first value."""
    if value is None:
        return schedule
    first, second, *later = schedule.times
    times = [first, first + _STEP_RISE * (second - first), second, *later]
    return Schedule(times, [value, *schedule.values])


@dataclass(frozen=True, eq=False)
class Findings:
    """What a fit found. `Fit` defines most of it.

    Attributes:
        model: The fitted temperature for each reading.
        variants: Changes of the values, whose effects' squares add up to their variance.
        modes_wanted: How many modes the start may need, if the fit had too few; otherwise 0.
    """

    parameters: dict[str, Estimate]
    correlations: Array
    model: Array
    discrepancy: float
    converged: bool
    caveats: tuple[Caveat, ...]
    variants: list[dict[str, Any]]
    histories: dict[str, Trace] = field(default_factory=dict)
    modes_wanted: int = 0

    @property
    def is_established(self) -> bool:
        """Whether the search converged, and left no number a guess."""
        return self.converged and not any(number.doubt for number in self.parameters.values())

    @property
    def values(self) -> dict[str, Any]:
        """What to put in place of each unknown."""
        values = {name: number.value for name, number in self.parameters.items()}
        return values | {name: history.schedule for name, history in self.histories.items()}

    @property
    def doubts(self) -> int:
        """How many of the numbers are not determined, and one more if the search has failed."""
        return sum(number.std is None for number in self.parameters.values()) + (not self.converged)

    def warning_of(self, *caveats: Caveat) -> "Findings":
        """Return these findings with more warnings."""
        return replace(self, caveats=(*self.caveats, *caveats))

    def settled_to(self, values: Mapping[str, float]) -> "Findings":
        """Return these findings, with the named histories stepping from these values at first."""
        histories = {n: replace(h, settled=values.get(n)) for n, h in self.histories.items()}
        variants = [
            variant | {name: stepped_from(value, variant[name]) for name, value in values.items()}
            for variant in self.variants
        ]
        return replace(self, histories=histories, variants=variants)


def moves(theta: Array, covariance: Array) -> Array:
    """Return θ moved by one deviation along each principal axis (row), but at most by `_OPEN`."""
    variances, axes = np.linalg.eigh(covariance)
    steps = np.minimum(np.sqrt(np.maximum(variances, 0)), _OPEN) * axes
    return theta + (steps * np.where(steps.sum(axis=0) < 0, -1, 1)).T


def unidentifiable(parameters: Parameters, slopes: Array, responses: Sequence[Array] = ()) -> Array:
    """Mark the parameters whose effect others imitate exactly, unless a `std` settles them.

    Args:
        parameters: Those of the fit.
        slopes: The effect of each (column) on the readings.
        responses: The effect of each fitted history, whose size is as free as a number is.
    """
    marks, is_free = np.zeros(len(parameters), bool), ~parameters.stated
    effects = np.column_stack([slopes[:, is_free], *responses])
    unit = effects / (np.linalg.norm(effects, axis=0) + 1e-300)
    _, singular_values, axes = np.linalg.svd(unit, full_matrices=False)
    null_directions = axes[singular_values < _COLLINEAR, : is_free.sum()]
    marks[is_free] = (np.abs(null_directions) > 0.01).any(axis=0)
    return marks


def findings_at(
    parameters: Parameters,
    theta: Array,
    covariance: Array,
    is_unidentifiable: Array,
    converged: bool,
    discrepancy: float,
    model: Array,
    drive: Drive,
) -> Findings:
    """Return the findings of a search that has ended at θ, with the warnings on its parameters.

    Args:
        parameters: Those of the fit.
        theta: Their best values.
        covariance: Of the error in θ.
        is_unidentifiable: Marks those that the data cannot tell, whatever their deviations say.
        converged: Whether the search came to rest.
        discrepancy: The root mean square of the model's error, or 0 if none shows.
        model: The fitted value for each reading.
        drive: That of the run.
    """
    deviations, fitted = np.sqrt(np.diag(covariance)), {}
    is_open = is_unidentifiable | (deviations > _OPEN)
    stopped = (np.abs(parameters.bounds - theta).min(axis=0) < AT_BOUND) & ~is_unidentifiable
    stds = deviations * parameters.slopes(theta)
    stated_bounds = parameters.stated_bounds_reached(theta)
    for n, (name, value) in enumerate(parameters.values(theta).items()):
        faults = {
            "at its bound": stopped[n],
            "undetermined": is_open[n],
            "not converged": not converged,
        }
        status = next((status for status, fault in faults.items() if fault), "determined")
        # Data that press against a bound leave model error, which widens the deviation.
        is_pressed = stopped[n] and discrepancy > 0
        reasons = {
            "the fit did not converge": not converged,
            "it stopped at a bound that you did not set": stopped[n] and name not in stated_bounds,
            "it is undetermined, since other values fit as well": is_open[n] and not is_pressed,
        }
        doubt = next((reason for reason, applies in reasons.items() if applies), None)
        std = float(stds[n]) if status == "determined" else None
        fitted[name] = Estimate(stated_bounds.get(name, value), std, status, doubt)
    return Findings(
        parameters=fitted,
        correlations=covariance / deviations / deviations[:, None],
        model=model,
        discrepancy=discrepancy,
        converged=converged,
        caveats=tuple(_doubts(fitted, converged, drive)),
        variants=[parameters.values(move) for move in moves(theta, covariance)],
    )


def _doubts(fitted: dict[str, Estimate], converged: bool, drive: Drive) -> Iterator[Caveat]:
    """Warn of numbers that were not found."""

    def named(status: str) -> str:
        return ", ".join(name for name, number in fitted.items() if number.status == status)

    if not converged:
        yield Caveat(
            "not converged", "the fit did not converge: check the model, or give better guesses"
        )
    if names := named("undetermined"):
        declare = "" if drive.initial else "declare [initial], "
        yield Caveat(
            "undetermined",
            f"the data cannot determine {names}: other values fit as well, alone or changed "
            f"together. Give one of them as a number or with a std, {declare}add a "
            "known flux, or read more points",
        )
    if names := named("at its bound"):
        yield Caveat(
            "at a bound",
            f"{names} stopped at a bound: the data ask for a value beyond it, or for none",
        )
