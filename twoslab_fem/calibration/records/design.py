"""The readings against one trial body: a problem that is linear in the start and the histories."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.basis import Basis, TrialModes
from twoslab_fem.calibration.records.histories import Knots
from twoslab_fem.calibration.records.nodes import Nodes, kinks_of
from twoslab_fem.calibration.unknowns import filled_drive, on_body, sensors_of, with_followers
from twoslab_fem.loads import inertia
from twoslab_fem.loads.forcing import Drive, Forcing
from twoslab_fem.loads.history import History
from twoslab_fem.loads.open_wall import continued
from twoslab_fem.loads.reach import shortened
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.parameters import filled
from twoslab_fem.model.readings import Readings
from twoslab_fem.model.unknown import Unknown
from twoslab_fem.model.wall import Schedule
from twoslab_fem.observation.measured import Measured
from twoslab_fem.observation.rows import Rows
from twoslab_fem.observation.sensors import sensor_table

# The readings are averaged into so many rows, which follow a few hundred waves at a few sensors.
_ROWS = 3000
# Where no load bends, changes grow ever slower. Fewer stretches then serve, which lengthen.
_DECAY_ROWS, _DECAY_STRETCHES = 600, 150
# The time grows as their cube with a history, and for a discrepancy, so those get fewer.
_HISTORY_ROWS, _DISCREPANCY_ROWS = 900, 250
# A drift or a wrong start shows most in fewer still.
_COARSE_ROWS = 30


class Apart(Schedule):
    """Stands for an unknown history. It equals no other load, so that it shares with none."""

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = object.__hash__


@dataclass(frozen=True, eq=False)
class Design:
    """The rows of the readings, and what each unknown part causes in them.

    Attributes:
        data: The readings, less the response to the known loads.
        free: The columns for the start's modes and residual modes.
        histories: Those for each history's cosines.
        modes: Of the trial body.
        forcing: The response to its known loads.
        at_points: The modes and residual modes, as each series of readings sees them.
        time_constants: Of each series.
    """

    data: Array
    free: Array
    histories: list[Array]
    modes: Basis
    forcing: Forcing
    at_points: Array
    time_constants: Array


class Designer:
    """Builds a design for each trial. Collective.

    Attributes:
        knots: Of the histories.
        range: Of the readings.
        silent: A table of zeros for each history, by name.
        places: Takes a value for each series of readings to the rows.
        designs_made: So far.
        merge: Takes the rows to the fewer in which a discrepancy is sought.
        coarsenings: That map, and one to still fewer.
    """

    def __init__(
        self, body: Any, measured: Measured, histories: list[str], solve: TrialModes
    ) -> None:
        self.body, self.measured, self.histories, self.solve = body, measured, histories, solve
        readings, drive = measured.data, measured.drive
        span = [drive.start - drive.past, drive.start + drive.duration]
        self.silent = {name: Apart(span, [0, 0]) for name in histories}
        kinks = kinks_of(filled(body, self.silent), drive)
        self.range = _range_of(readings)
        self.rows = rows = _rows_for(measured, kinks, bool(histories))
        self.merge = rows.merged_as(Rows(measured, _DISCREPANCY_ROWS, drive.duration / 4))
        self.coarsenings = [self.merge, rows.merged_as(Rows(measured, _COARSE_ROWS, 0.0))]
        self._nodes = Nodes(rows, measured, kinks)
        self._data = rows.average @ readings.values
        self._offsets = dict(_offsets(measured, rows))
        count = len(readings.values)
        channels = csr_array((np.ones(count), rows.point, np.arange(count + 1)))
        self.places = rows.average @ channels.tocsc()
        moments = np.diff(self.places.indptr).max()
        self.knots = Knots(drive.duration, max(moments + 1, 4) if histories else 2)
        self.designs_made = 0

    def offset_rows(self, name: str) -> Array | None:
        """Return the rows that a unit of this number adds to, if it is nothing but an offset."""
        names = with_followers(self.body, self.measured.drive, {name: 0.0})
        if names.keys() <= self._offsets.keys():
            return np.sum([self._offsets[sensor][1] for sensor in names], axis=0)
        return None

    def is_thick(self, values: Mapping[str, float]) -> bool:
        """Tell whether, with these values, a design may leave out what the sensors cannot feel."""
        if not self.solve.takes_any_thickness:
            return False
        values = with_followers(self.body, self.measured.drive, values)
        body, drive = self._run(values)
        return self._shortened(body, drive, values) is not body

    def design(
        self, values: Mapping[str, float], solve: Any = None, is_shortened: bool = False
    ) -> Design:
        """Set the readings against the body and the sensors with these values.

        A body that `is_shortened` spends its modes near the sensors. Its readings respond to loads
        and starts as the true body's do, but its steady states are not the true ones.
        """
        self.designs_made += 1
        values = with_followers(self.body, self.measured.drive, values)
        body, drive = self._run(values)
        if is_shortened:
            body = self._shortened(body, drive, values)
        forcing = Forcing((solve or self.solve)(body), drive)
        modes = forcing.modes
        table, time_constants = self.sensed(forcing, modes, values)
        data = self.less_offsets(values)
        nodes, free = self._nodes, np.zeros((len(data), forcing.width))
        for some, times, back, lag in _batches(nodes.times, time_constants[nodes.channel], forcing):
            block = table[nodes.channel[some]]
            average = nodes.average if len(some) == len(nodes.times) else nodes.average[:, some]
            data -= average @ np.einsum("pn,pn->p", block, forcing.at(times, lag)[back])
            free += average @ (block * forcing.decay(times, lag)[back])
        histories = [self._history(n, forcing, table, time_constants) for n in self.histories]
        return Design(data, free, histories, modes, forcing, table, time_constants)

    def less_offsets(self, values: Mapping[str, float]) -> Array:
        """Return the rows of the readings, if the sensors have these offsets."""
        return self._data - sum(
            (values[n] - old) * unit_rows for n, (old, unit_rows) in self._offsets.items()
        )

    def shapes(self, design: Design) -> Array:
        """Return the rows that the modes would have if they did not decay."""
        return self.places @ design.at_points[:, : len(design.modes)]

    def readings(self, design: Design, start: Array, histories: list[Array]) -> Array:
        """Return the model for each reading, from a start and the histories' values."""
        forcing, channel, parts = design.forcing, self.rows.point, []
        for name, values in zip(self.histories, histories, strict=True):
            history = History.linear(self.knots.times, values)
            columns, rates, feeds = self._load(name, forcing)
            parts.append((history, columns, rates, feeds, history.response(rates)))
        elapsed, model = self.measured.elapsed, np.empty(len(channel))
        for some, times, back, lag in _batches(elapsed, design.time_constants[channel], forcing):
            state = forcing.at(times, lag) + start * forcing.decay(times, lag)
            for history, columns, rates, feeds, response in parts:
                felt = inertia.driven(history, times, rates, response(times), lag)
                state[:, columns] += feeds * felt
            model[some] = np.einsum("pn,pn->p", design.at_points[channel[some]], state[back])
        return model

    def sensed(
        self, forcing: Forcing, modes: Basis, values: Mapping[str, Any]
    ) -> tuple[Array, Array]:
        """Return what each series reads of the modes and residual modes, and its time constant."""
        readings, first = self.measured.data, self.measured.data.channels[0]
        points, time_constants = self._sensors(forcing.drive, values)
        points = on_body(points, modes.body, values)
        return sensor_table(modes, self.measured, points, readings.is_flux[first]), time_constants

    def _run(self, values: Mapping[str, Any]) -> tuple[Any, Drive]:
        """Return the body and the drive with these values, which include their followers."""
        drive = filled_drive(self.measured.drive, values)
        body = filled(self.body, {**values, **self.silent})
        return continued(body, drive, self.rows.points), drive

    def _shortened(self, body: Any, drive: Drive, values: Mapping[str, Any]) -> Any:
        points, _ = self._sensors(drive, values)
        return shortened(body, drive, points[:, 0])

    def _sensors(self, drive: Drive, values: Mapping[str, Any]) -> tuple[Array, Array]:
        """Return the position and the time constant of each series of readings."""
        readings, first = self.measured.data, self.measured.data.channels[0]
        if not any(name.startswith("sensor.") for name in values):
            return self.rows.points, readings.time_constants[first]
        sensors = list(sensors_of(drive).values())
        points = np.array([sensors[n].position for n in readings.sensor[first]])
        return points, np.array([sensors[n].lag for n in readings.sensor[first]])

    def _load(self, name: str, forcing: Forcing) -> tuple[Array, Array, Array]:
        """Return the columns that a history feeds, their rates, and the feed at a value of 1."""
        columns = np.flatnonzero(feeds := forcing.feeds[self.load_number(name, forcing.modes.body)])
        return columns, forcing.rates[columns], feeds[columns]

    def load_number(self, name: str, body: Any) -> int:
        """Return the place of an unknown history among a trial body's loads."""
        return next(n for n, load in enumerate(loads_of(body)) if load.value is self.silent[name])

    def _history(self, name: str, forcing: Forcing, table: Array, time_constants: Array) -> Array:
        columns, rates, feeds = self._load(name, forcing)
        feeds, own_rates = table[:, columns] * feeds, []
        # A sensor's inertia acts as one more mode, as in `inertia.driven`.
        extra = np.zeros((len(table), np.count_nonzero(time_constants)))
        for number, channel in enumerate(np.flatnonzero(time_constants)):
            own_rates.append(sensor_rate := inertia.rate_beside(rates, time_constants[channel]))
            feeds[channel] *= sensor_rate / (sensor_rate - rates)
            extra[channel, number] = -feeds[channel].sum()
        by_row = self.places @ np.hstack([feeds, extra])
        hats = self.knots.responses(np.append(rates, own_rates), by_row, self.rows.times)
        return hats @ self.knots.cosines


def _range_of(readings: Readings) -> float:
    """Return the range of the thermometers' readings or of the meters', whichever is greater."""
    kinds = (readings.values[readings.is_flux == kind] for kind in (False, True))
    spread = max(float(np.ptp(values)) for values in kinds if len(values))
    return max(spread, 1e-9 * float(np.abs(readings.values).max()), 1e-100)


def _rows_for(measured: Measured, kinks: Array | None, has_histories: bool) -> Rows:
    sensors, duration = len(measured.data.channels[0]), measured.drive.duration
    if has_histories:
        # A history has a knot for each row of one sensor, so more sensors afford more rows.
        return Rows(measured, min(int(_HISTORY_ROWS * sensors ** (1 / 3)), _ROWS), np.inf)
    if kinks is None or kinks[kinks < duration].any():
        return Rows(measured, _ROWS, np.inf)
    most = int(np.clip(_DECAY_STRETCHES * sensors, _DECAY_ROWS, _ROWS))
    return Rows(measured, most, duration / _DECAY_STRETCHES)


def _offsets(measured: Measured, rows: Rows) -> Iterator[tuple[str, tuple[float, Array]]]:
    """Yield each unknown offset's name, with its guess and the rows that a unit of it adds to."""
    for number, (name, sensor) in enumerate(sensors_of(measured.drive).items()):
        if isinstance(sensor.offset, Unknown):
            unit = measured.flux_scale if sensor.measures == "flux" else 1.0
            column = rows.average @ (unit * (measured.data.sensor == number))
            yield f"sensor.{name}.offset", (float(sensor.offset), column)


def _batches(
    times: Array, time_constants: Array, forcing: Forcing
) -> Iterator[tuple[Array, Array, Array, float]]:
    """Yield entries of one time constant, their distinct times, each one's place there, and it."""
    for time_constant in np.unique(time_constants):
        entries = np.flatnonzero(time_constants == time_constant)
        parts = list(chunks(len(entries), 3 * forcing.width))
        if len(parts) > 1:
            entries = entries[np.argsort(times[entries], kind="stable")]
        for some in (entries[part] for part in parts):
            yield some, *np.unique(times[some], return_inverse=True), time_constant
