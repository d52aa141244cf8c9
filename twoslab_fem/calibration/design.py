"""The readings against one trial body: a problem that is linear in the start and the histories."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.basis import Basis
from twoslab_fem.calibration.histories import Knots
from twoslab_fem.calibration.rows import Rows
from twoslab_fem.calibration.starts import Starts
from twoslab_fem.loads.forcing import Forcing
from twoslab_fem.loads.history import History
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.parameters import filled
from twoslab_fem.projection.measured import Measured


class _Silent:
    """Stands for an unknown history while the known loads are summed. It equals no other load."""

    def __call__(self, time: float) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class Design:
    """`matrix` @ x ≈ `data`, in rows. x holds the parts of the start, then each history's cosines.

    Attributes:
        modes: Of the trial body.
        forcing: The response to its known loads.
        shapes: The start's parts, as coefficients of the modes and tails, one row each.
        at_points: The modes and tails at the distinct points.
    """

    matrix: Array
    data: Array
    modes: Basis
    forcing: Forcing
    shapes: Array
    at_points: Array


class Designer:
    """Builds designs whose columns mean the same from one trial to the next. Collective.

    Attributes:
        knots: Of the histories, if there are any.
        starts: The parts of a start.
    """

    def __init__(
        self, body: Any, measured: Measured, histories: list[str], solve: Callable[[Any], Basis]
    ) -> None:
        self.body, self.measured, self.histories, self.solve = body, measured, histories, solve
        self.rows, self.starts = Rows(measured), Starts()
        self._silent = {name: _Silent() for name in histories}
        self._order = np.argsort(measured.elapsed, kind="stable")
        self._average = csc_array(self.rows.average)[:, self._order]
        moments = len(np.unique(self.rows.times))
        self.knots = (
            Knots(measured.drive.duration, moments, len(histories) or 1) if histories else None
        )

    def offsets(self, name: str) -> Array:
        """Return the rows that a unit offset of this sensor adds to."""
        readings = self.measured.data
        number = list(readings.log.sensors).index(
            name.removeprefix("sensor.").removesuffix(".offset")
        )
        return self.rows.average @ (readings.sensor == number).astype(float)

    def design(self, values: Mapping[str, float], like: Design | None = None) -> Design:
        """Set the readings against the body with these values.

        Its modes are turned `like` others.
        """
        body = filled(self.body, {**values, **self._silent})
        modes, measured = self.solve(body), self.measured
        forcing = Forcing(modes, measured.drive)
        points = on_body(self.rows.points, body, values)
        table = modes.probe(points, measured.side).matrix(forcing.width)
        shapes = self.starts.shapes(modes, forcing, like.modes if like else None)
        data, free = np.zeros(len(self.rows.mass)), np.zeros((len(self.rows.mass), forcing.width))
        for part in chunks(len(self._order), 3 * forcing.width):
            some, average = self._order[part], self._average[:, part]
            times, back = np.unique(measured.elapsed[some], return_inverse=True)
            block = table[self.rows.point[some]]
            forced = np.einsum("pn,pn->p", block, forcing.at(times)[back])
            data += average @ (measured.data.values[some] - forced)
            free += average @ (block * forcing.decay(times)[back])
        columns = [
            free @ shapes.T,
            *(self._history(n, modes, forcing, table) for n in self.histories),
        ]
        return Design(np.hstack(columns), data, modes, forcing, shapes, table)

    def forcing_with(self, design: Design, cosines: Array) -> Callable[[Array], Array]:
        """Return times → the loads' coefficients, with histories that have these amplitudes."""
        parts = []
        for name, own in (
            zip(self.histories, cosines.reshape(len(self.histories), -1), strict=True)
            if self.knots
            else ()
        ):
            assert self.knots is not None
            load, rates, feeds = self._load(name, design.modes, design.forcing)
            history = History.linear(self.knots.times, self.knots.cosines @ own)
            parts.append((load, feeds, history.response(rates)))

        def at(times: Array) -> Array:
            state = design.forcing.at(times)
            for columns, feeds, response in parts:
                state[:, columns] += feeds * response(times)
            return state

        return at

    def _load(self, name: str, modes: Basis, forcing: Forcing) -> tuple[Array, Array, Array]:
        """Return the columns that a history feeds, their rates, and the feed at a value of 1."""
        assert self.knots is not None
        loads, count = loads_of(modes.body), len(modes)
        load = next(n for n, item in enumerate(loads) if item.value is self._silent[name])
        # A held wall's tail follows it at once, and a flux's at the rate of the first mode left
        # out.
        tail = 1e9 / self.knots.times[1] if loads[load].is_temperature else forcing.rates[-1]
        feeds = np.append(modes.load_shares[load], tail)
        return np.r_[:count, count + load], np.append(modes.eigenvalues, tail), feeds

    def _history(self, name: str, modes: Basis, forcing: Forcing, table: Array) -> Array:
        assert self.knots is not None
        columns, rates, feeds = self._load(name, modes, forcing)
        places = self.rows.average @ csc_array(
            (np.ones(len(self.rows.point)), (np.arange(len(self.rows.point)), self.rows.point))
        )
        hats = self.knots.responses(rates, places @ table[:, columns] * feeds, self.rows.times)
        return hats @ self.knots.cosines


def on_body(points: Array, body: Any, values: Mapping[str, Any]) -> Array:
    """Keep a sensor on the far wall if an unknown layer has been made too thin to hold it."""
    if not any(name.endswith("thickness") for name in values):
        return points
    return np.column_stack([np.minimum(points[:, 0], body.edges[-1]), points[:, 1:]])
