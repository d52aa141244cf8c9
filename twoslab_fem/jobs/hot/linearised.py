"""A fit's problem, linearised about one true run. The linear calibration then solves it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import diags_array

from twoslab_fem.arrays import Array
from twoslab_fem.basis import TrialModes
from twoslab_fem.basis.freezing import frozen
from twoslab_fem.calibration.records.design import Apart, Design, Designer
from twoslab_fem.calibration.unknowns import filled_drive, filled_run, with_followers
from twoslab_fem.jobs.hot.engine import readings_of
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.model.parameters import filled
from twoslab_fem.model.sides import OWN_CELL
from twoslab_fem.observation.measured import Measured

if TYPE_CHECKING:
    from twoslab_fem.engines.fem.transient.run import Run
    from twoslab_fem.engines.fem.transient.stepper import Stepper

# The tangent model takes at least so many steps, and so many between two knots of a history.
_STEPS, _STEPS_PER_KNOT = 100, 2


@dataclass(frozen=True, eq=False)
class Iterate:
    """An estimate of all the unknowns.

    Attributes:
        numbers: By name.
        histories: The values at the knots, by name.
        start: A local vector on the stepper's mesh; None if the start is declared.
    """

    numbers: dict[str, float]
    histories: dict[str, Array]
    start: Array | None

    def towards(self, other: "Iterate", part: float, logarithmic: Array) -> "Iterate":
        """Return the estimate this part of the way to another."""
        numbers = {
            name: old * (new / old) ** part if is_log else old + part * (new - old)
            for (name, old), new, is_log in zip(
                self.numbers.items(), other.numbers.values(), logarithmic, strict=True
            )
        }
        histories = {n: h + part * (other.histories[n] - h) for n, h in self.histories.items()}
        start = None if self.start is None else self.start + part * (other.start - self.start)
        return Iterate(numbers, histories, start)


class Linearised(Designer):
    """Runs the true body, and gives designs that are affine in θ about one such run. Collective.

    Call `linearise` and set `slopes` before asking for a design. Its modes are the frozen body's.

    Attributes:
        slopes: Each reading's derivative by a number, or by its logarithm, with whether it is that.
    """

    def __init__(
        self,
        body: Any,
        measured: Measured,
        histories: list[str],
        solve: TrialModes,
        stepper: "Stepper",
    ) -> None:
        super().__init__(body, measured, histories, solve)
        self.stepper = stepper
        self.slopes: dict[str, tuple[Array, bool]] = {}

    def equation(self, iterate: Iterate) -> Any:
        """Discretise the true body with these unknowns."""
        times = self.measured.drive.start + self.knots.times
        tables = {name: Apart(times, values) for name, values in iterate.histories.items()}
        values = with_followers(self.body, self.measured.drive, iterate.numbers)
        drive = filled_drive(self.measured.drive, values)
        return self.stepper.equation(filled(self.body, values | tables), drive)

    def run(self, iterate: Iterate, tolerance: float, like: "Run | None" = None) -> "Run":
        """Step the true body with an iterate's unknowns, by the steps of any run `like`."""
        return self.stepper.run(self.equation(iterate), iterate.start, tolerance, like=like)

    def read(self, run: "Run", numbers: Mapping[str, float]) -> Array:
        """Return what sensors with these numbers read of a run, on the scale of the readings."""
        placed = filled_run(self.body, self.measured, numbers)[1]
        return np.where(placed.data.is_flux, placed.flux_scale, 1) * readings_of(run, placed)

    def misfit(self, model: Array, numbers: Mapping[str, float]) -> Array:
        """Return the rows of the readings, less their offsets and a model."""
        values = with_followers(self.body, self.measured.drive, numbers)
        return self.less_offsets(values) - self.rows.average @ model

    def linearise(self, iterate: Iterate, run: "Run", model: Array) -> None:
        """Take the frozen modes and the tangent model of a run, whose readings are `model`."""
        values = with_followers(self.body, self.measured.drive, iterate.numbers)
        modes = self.solve(frozen(filled(self.body, values | self.silent), run.means()))
        forcing, nodes = Forcing(modes, run.equation.drive), run.equation.nodes
        modes = forcing.modes
        self._basis = nodes.vectors(modes.probe(nodes.points, OWN_CELL).matrix(forcing.width))
        self._settled = self._basis @ forcing.at_start()
        starts = np.zeros((len(self._basis), 0))
        if iterate.start is not None:
            starts = np.column_stack([self._basis, iterate.start - self._settled])
        columns = self._tangent(run, starts, values)
        free, hats = np.split(columns, [starts.shape[1]], axis=1)
        by_history = np.hsplit(hats, len(self.histories)) if self.histories else []
        # The rows that the start and the histories cause now, which the designs leave to be found.
        self._caused = free[:, -1:].sum(axis=1)
        for effect, history in zip(by_history, iterate.histories.values(), strict=True):
            self._caused += effect @ history
        free = free[:, :-1] if free.size else np.zeros((len(columns), forcing.width))
        cosines = [columns @ self.knots.cosines for columns in by_history]
        table, time_constants = self.sensed(forcing, modes, values)
        self._design = Design(self._caused, free, cosines, modes, forcing, table, time_constants)
        self._iterate, self._model, self.slopes = iterate, model, {}

    def design(
        self, values: Mapping[str, float], solve: Any = None, is_shortened: bool = False
    ) -> Design:
        model = self._model.copy()
        for name, (slope, is_logarithmic) in self.slopes.items():
            new, old = values[name], self._iterate.numbers[name]
            model += slope * (np.log(new / old) if is_logarithmic else new - old)
        return replace(self._design, data=self.misfit(model, values) + self._caused)

    def readings(self, design: Design, start: Array, histories: list[Array]) -> Array:
        """Return the readings of the last run, since the fit has by then come to rest."""
        return self._model

    def start_with(self, state: Array) -> Array | None:
        """Return the start whose free part has these coefficients, unless it is declared."""
        return None if self._iterate.start is None else self._settled + self._basis @ state

    def _tangent(self, run: "Run", starts: Array, values: Mapping[str, Any]) -> Array:
        """Return the rows that each start causes, and then each hat of each history."""
        from twoslab_fem.engines.fem.transient.sensing import Sensors, felt
        from twoslab_fem.engines.fem.transient.tangent import Tangent, tangent_times

        rows, knots, equation = self.rows, self.knots.times, run.equation
        if not starts.shape[1] and not self.histories:
            return np.zeros((len(rows.unit), 0))
        readings = filled_run(self.body, self.measured, values)[1].data
        first = readings.channels[0]
        is_flux = readings.is_flux[first]
        sensors = Sensors(equation, readings.points[first], self.measured.side, is_flux)
        # The rows of one series of readings, or of one patch, share their first channel.
        places = self.places.tocsr()
        leaders = np.minimum.reduceat(places.indices, places.indptr[:-1])
        leaders, first_rows, series = np.unique(leaders, return_index=True, return_inverse=True)
        scales = np.where(is_flux, self.measured.flux_scale, 1)
        mixing = diags_array(1 / rows.unit[first_rows]) @ places[first_rows] @ diags_array(scales)
        tangent = Tangent(run, self._basis, self._history_loads(equation))
        longest = min(knots[-1] / _STEPS, knots[1] / _STEPS_PER_KNOT)
        times, unit = tangent_times(knots[-1], longest), np.eye(len(self.histories))

        def hats(time: float) -> Array:
            return np.kron(unit, np.maximum(1 - np.abs(time - knots) / knots[1], 0))

        table = sensors.linearised(mixing, tangent.vectors)
        changes = tangent.changes(starts, hats, times, equation.drive.begins_steady)
        responses = np.array([table(state) @ coefficients for state, coefficients in changes])
        columns = np.empty((len(rows.unit), responses.shape[2]))
        for number, lag in enumerate(readings.time_constants[first[leaders]]):
            in_series = series == number
            columns[in_series] = felt(times, responses[:, number], lag, rows.times[in_series])
        return rows.unit[:, None] * columns

    def _history_loads(self, equation: Any) -> list[int]:
        """Return the place of each history among an equation's loads. Both go wall by wall."""
        return [n for n, load in enumerate(equation.loads) if isinstance(load.value, Apart)]
