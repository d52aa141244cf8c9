"""The part of the temperature that walls and sources cause."""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import exprel, gammainc

from twoslab_fem.arrays import LAST_DIGIT, Array, require_finite
from twoslab_fem.basis import Basis
from twoslab_fem.basis.residual import Known
from twoslab_fem.errors import InputError
from twoslab_fem.loads import inertia
from twoslab_fem.loads.history import History
from twoslab_fem.loads.skin import Skin
from twoslab_fem.loads.source import Source
from twoslab_fem.model.checks import refuse_expression
from twoslab_fem.model.initial import Initial
from twoslab_fem.model.loads import Load, loads_of
from twoslab_fem.model.log import Log, resolve
from twoslab_fem.model.wall import Schedule
from twoslab_fem.parallel import together

# A run that may be sampled at any time is resolved from this part of its duration on, or sooner.
_EARLIEST = 1e-8
# A mode with less λ × duration never settles. Its steady state can be huge, and is not needed.
_SETTLES = 1e-3
# A mode under this part of the last rate has a steady state that rounding may have blurred.
_SLOW = 1e-3
# A load that gives the decaying modes under this part of its heat warms evenly, but for rounding.
_SHAPELESS = 1e-7


@dataclass(frozen=True)
class Designed:
    """Initial conditions whose shapes are known, and whose sizes a fit finds.

    Attributes:
        flashes: The ends of a rod that may have been flashed: 0 for the left, −1 for the right.
        jumps: Starts that are uniform in each material, as a temperature for each material.
        is_resolved: Whether they get residual modes. If not, the eigenmodes alone hold them.
    """

    flashes: tuple[int, ...] = ()
    jumps: tuple[tuple[float, ...], ...] = ()
    is_resolved: bool = False


@dataclass(frozen=True, eq=False)
class Drive:
    """The interval of a run, and what its loads need beside the body.

    Attributes:
        start: When it begins.
        duration: Its length.
        source: Added to the body's own.
        log: Holds the columns that walls and sources name.
        lead: How long before the start the record began; None if nothing before it counts.
        initial: The state then, if it is declared.
        field: The temperature at the start, if it is given as a `Function` or a callable.
        earliest: The shortest time that must be resolved, if the run is read but never sampled.
        designed: The starts that a fit tries, if `initial` is not declared.
        sampled: The histories of the walls' callables so far. A fit's trials share them.
    """

    start: float
    duration: float
    source: Any = None
    log: Log | None = None
    lead: float | None = None
    initial: Initial | None = None
    field: Any = None
    earliest: float | None = None
    designed: Designed = dataclasses.field(default_factory=Designed)
    sampled: dict[Any, History] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        refuse_expression("source", self.source)

    @property
    def past(self) -> float:
        """The `lead`, or zero if there is none."""
        return self.lead or 0.0

    @property
    def begins_steady(self) -> bool:
        """Whether the initial condition is declared to be the steady state."""
        return self.initial is not None and self.initial.is_steady

    def later(self, lag: float) -> "Drive":
        """Return the run that starts so much later, and has the same loads and the same past."""
        lead = self.past + lag
        return replace(self, start=self.start + lag, duration=self.duration - lag, lead=lead)

    def known(self, materials: int, sources: tuple[Any, ...] = ()) -> Known:
        """Return what the residual modes must hold, in a body of so many materials."""
        designed = self.designed if self.designed.is_resolved else Designed()
        flashes, jumps = designed.flashes, designed.jumps
        if self.initial is not None and not self.initial.is_steady:
            levels = self.initial.levels(materials)
            jumps = (tuple(levels - levels.mean()),) if np.ptp(levels) else ()
        earliest = self.earliest or _EARLIEST * self.duration
        is_sampled = self.earliest is None
        return Known(self.duration, earliest, is_sampled, sources, flashes, jumps, self.field)

    def resolved(self, value: Any, past: float = 0.0) -> Any:
        """Turn a column into a table, which must cover the run and so long before it."""
        return resolve(value, self.log, self.start - past, self.start + self.duration)

    def followed(self, load: Load, past: float = 0.0) -> History:
        """Return a load's history, from so long before the start until the end."""
        value = self.resolved(load.value, past)
        return self.history(load.name, value, self.start - past, self.duration + past)

    def history(
        self, name: str, value: Any, start: float, duration: float, age: float = 0
    ) -> History:
        """Follow a wall's value, as `History.of` does."""
        if not callable(value):
            return History.of(name, value, start, duration, age)
        if (key := (id(value), start, duration, age)) not in self.sampled:
            self.sampled[key] = History.of(name, value, start, duration, age)
        return self.sampled[key]


class Forcing:
    """A particular solution, as coefficients of the modes and then of the residual modes.

    It starts from the declared initial condition. Without one, each load is followed from the first
    row of its table, or else of the record. The body had then settled to its temperatures, and to
    any flux or source whose table goes back before the start. Others are switched on.
    Collective to build.

    Attributes:
        modes: Those given, followed by this run's residual modes. Use these to evaluate a state.
        width: The number of both together.
        rates: The decay rate of each.
        next_rate: That of the first mode left out.
        feeds: The rate at which each load (row) feeds each of them, at a value of one.
        shapes: Each load's steady response, one row each. A start may hold any amount of them.
        has_free_level: Marks the modes that never decay, unless the initial condition sets them.
        ages: For how long before the start each load is followed.
        first_values: Each load's value then.
        left_out: The weighted norm of what the `source` argument adds past the last mode, and that
            the residual modes do not hold.
    """

    def __init__(self, modes: Basis, drive: Drive) -> None:
        self.drive, self.duration = drive, drive.duration
        loads, eigenvalues, count = loads_of(modes.body), modes.eigenvalues, len(modes)
        with together(modes.comm):
            followed = [_followed(load, drive, eigenvalues) for load in loads]
        self._histories = [history for history, _, _ in followed]
        self.ages = np.array([age for _, age, _ in followed])
        self.first_values = np.array([history.at(np.zeros(1))[0, 0] for history in self._histories])
        self.is_temperature = np.array([load.is_temperature for load in loads], bool)
        self._was_on = self.is_temperature | np.array([on for *_, on in followed], bool)
        self.varies = drive.source is not None or any(h.varies for h in self._histories)

        source, source_age = None, drive.past if drive.initial else 0.0
        if drive.source is not None:
            source = Source(
                modes, drive.source, drive.start - source_age, drive.duration + source_age
            )
        self._known = drive.known(len(modes.body.labels), source.shapes if source else ())
        self.modes = modes = modes.with_residual_modes(self._known)
        residual = modes.residual
        self.width, self.rates = modes.width, np.append(eigenvalues, residual.rates)
        self.next_rate = min(modes.next_eigenvalue, 1e100)
        self.left_out = source.left_out * min(self.duration, 1 / self.next_rate) if source else 0.0
        self.has_free_level = (self.rates == 0) & (drive.initial is None or drive.begins_steady)

        shares, parts = modes.load_shares, residual.parts[: len(loads)]
        self.feeds = np.hstack([shares, parts * residual.rates])
        self._steady = np.hstack([shares / np.where(eigenvalues > 0, eigenvalues, np.inf), parts])
        self.shapes = self._steady * self._settling(shares)
        self._states_left = self._beginnings()
        left = (state * self.left_after(age) for state, age in self._states_left)
        self._opening = sum(left, np.zeros(self.width))
        self._inputs = [
            _Input(history, age, np.flatnonzero(feeds), feeds, self.rates)
            for history, age, feeds in zip(self._histories, self.ages, self.feeds, strict=True)
            if history.series.any() and feeds.any()
        ]
        if source:
            amounts, heat = source.history.series[..., count:], source.history.series[..., :count]
            feeds = residual.parts[len(loads) :][: len(source.shapes)] * residual.rates
            history = History(source.history.edges, np.concatenate([heat, amounts @ feeds], axis=2))
            every = np.arange(self.width)
            self._inputs.append(_Input(history, source_age, every, np.ones(self.width), self.rates))

    @property
    def is_loaded(self) -> bool:
        """Whether any wall value or source differs from zero."""
        return bool(self._inputs)

    def at(self, times: Array, time_constant: float = 0.0) -> Array:
        """Return the coefficients at times since the start, one row each.

        With a time constant, they are as a sensor feels them that has followed the loads as long.
        """
        result = np.zeros((len(times), self.width))
        for state, age in self._states_left if time_constant else [(self._opening, 0.0)]:
            if len(used := np.flatnonzero(state)):
                result[:, used] += state[used] * inertia.decay(
                    self.rates[used], times + age, time_constant
                )
        for driven in self._inputs:
            result[:, driven.columns] += driven.at(times, time_constant)
        require_finite("the loads' responses", result)
        return result

    def decay(self, times: Array, time_constant: float = 0.0) -> Array:
        """Return what is left of each column after these times, one row each.

        A sensor with a time constant feels it later, and at the start still feels what came before.
        A mode is taken to have lasted since the record began, or for one of its own decay times.
        """
        felt = inertia.decay(self.rates, times, time_constant)
        if time_constant and self.drive.lead:
            ages = np.minimum(self.drive.lead, 1 / np.maximum(self.rates, 1e-100))
            lived, waited = self.rates * ages, ages / time_constant
            excess = lived * exprel(lived - waited)
            felt += inertia.decay(np.array([1 / time_constant]), times) * excess
        return felt

    def at_start(self) -> Array:
        """Return the coefficients at the start."""
        return self.at(np.zeros(1))[0]

    def left_after(self, time: float) -> Array:
        """Return what is left of each column after one time."""
        return self.decay(np.array([time]))[0]

    def shapes_at(self, time: float) -> Array:
        """Return what is left of `shapes` after a time."""
        return self.shapes * self.left_after(time)

    def amounts(self, states: Array) -> Array:
        """Return the amount of each of `shapes` (row) in states (columns), by their remainders."""
        count = len(self.modes)
        return np.linalg.pinv(self.shapes[:, count:].T) @ states[count:]

    def flash_states(self) -> Array:
        """Return the state (row) that a unit of heat leaves at each end that may be flashed.

        The heat has spread for the shortest time that is resolved. Collective.
        """
        modes, residual, ends = self.modes, self.modes.residual, list(self._known.flashes)
        first = len(self._histories) + len(self._known.sources)
        feeds = residual.parts[first : first + len(ends)] * residual.rates
        states = np.hstack([modes.sample(modes.bulk.bounds[0, ends]), feeds])
        return states * self.left_after(self._known.earliest)

    def jump_states(self) -> Array:
        """Return the state (row) of each start that is uniform in each material. Collective."""
        jumps = np.array(self._known.jumps)
        first = len(self._histories) + len(self._known.sources) + len(self._known.flashes)
        parts = self.modes.residual.parts[first : first + len(jumps)]
        return np.hstack([jumps @ self.modes.material_moments(), parts])

    def skins(self, designed: Sequence[float] = ()) -> list[Skin]:
        """Return each input's skin, for the check of the cells that hold it.

        `designed` holds the part of the readings' range that a fit has put down to each of its
        flashes and jumps.
        """
        residual, initial = self.modes.residual, self.drive.initial
        before = np.where(self._was_on, self.first_values, 0)
        if self.drive.begins_steady:
            before = self.first_values
        elif initial is not None:
            before = np.where(
                self.is_temperature, initial.levels(len(self.modes.body.labels)).mean(), 0
            )
        loads = zip(self._histories, before, self.ages, residual.cell_times, strict=False)
        skins = [Skin(*load, residual.degree) for load in loads]
        lead = self.drive.past
        step = History.constant(1.0, lead + self.duration)
        weights = [1.0] * len(self._known.jumps) if initial else list(designed)
        if self._known.field is not None:
            weights = [residual.field_error]
        cell_times = residual.cell_times[len(skins) + len(self._known.sources) :]
        for cell_time, weight in zip(cell_times, weights, strict=False):
            skins.append(Skin(step, 0.0, lead, cell_time, residual.degree, weight))
        return skins

    def _settling(self, shares: Array) -> Array:
        """Return the part of each load's (row) steady state that each mode can have reached."""
        settled = gammainc(2, np.outer(self.duration + self.ages, self.rates) / _SETTLES)
        settled[self.is_temperature] = 1
        decaying = np.linalg.norm(shares[:, self.modes.eigenvalues > 0], axis=1)
        is_shapeless = decaying < _SHAPELESS * np.linalg.norm(shares, axis=1)
        settled[is_shapeless, : len(self.modes)] = 0
        return settled

    def _beginnings(self) -> list[tuple[Array, float]]:
        """Return the states from which the loads are followed, and how long before the start."""
        modes, initial = self.modes, self.drive.initial
        if initial is None:
            states = np.where(self._was_on, self.first_values, 0)[:, None] * self.shapes
            return list(zip(states, self.ages, strict=True))
        if initial.is_steady:
            return list(zip(self.first_values[:, None] * self._steady, self.ages, strict=True))
        levels = initial.levels(len(modes.body.labels))
        # A uniform temperature is the steady state under walls and ambients at that temperature.
        state = levels.mean() * self._steady[self.is_temperature].sum(axis=0)
        moments = modes.material_moments()
        slow = np.flatnonzero(modes.eigenvalues <= _SLOW * modes.eigenvalues[-1:])
        state[slow] = levels.mean() * moments.sum(axis=0)[slow]
        if self._known.jumps:
            state += self.jump_states()[0]
        return [(state, self.drive.past)]


class _Input:
    """A history that began `age` before the start, and feeds some of the columns."""

    def __init__(
        self, history: History, age: float, columns: Array, feeds: Array, rates: Array
    ) -> None:
        self._history, self._age, self.columns = history, age, columns
        self._feeds, self._rates = feeds[columns], rates[columns]
        self._response = history.response(self._rates)

    def at(self, times: Array, time_constant: float) -> Array:
        """Return what it has added to those columns, as a sensor with a time constant feels it."""
        times = times + self._age
        response = self._response(times)
        return self._feeds * inertia.driven(
            self._history, times, self._rates, response, time_constant
        )


def _followed(load: Load, drive: Drive, rates: Array) -> tuple[History, float, bool]:
    """Return a load's history, how long before the start it begins, and whether it was on then."""
    start, duration, age = drive.start, drive.duration, drive.past
    if drive.initial:
        return drive.followed(load, age), age, False
    value = drive.resolved(load.value)
    is_table = isinstance(value, Schedule)
    if is_table and drive.lead is not None:
        age = max(start - value.times[0], 0.0)
    if (rates > 0).any():
        sensors = drive.log.sensors.values() if drive.log else ()
        slowest = max([1 / rates[rates > 0][0], *(sensor.lag for sensor in sensors)])
        # By then the slowest mode, or the slowest sensor, has forgotten the load.
        age = min(age, LAST_DIGIT * slowest)
    if callable(value) and age:
        # A function need be defined only over the run.
        with suppress(InputError, ValueError, ArithmeticError), np.errstate(all="ignore"):
            return drive.history(load.name, value, start, duration, age), age, False
        age = 0.0
    return drive.history(load.name, value, start, duration, age), age, is_table and age > 0


def final_values(body: Any, drive: Drive) -> Array:
    """Return each load's value at the end."""
    end = np.array([drive.duration])
    return np.array([drive.followed(load).at(end)[0, 0] for load in loads_of(body)])
