"""The unit in which a search moves each signed number, so that the user's units do not matter."""

from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.calibration.parameters import Parameters
from twoslab_fem.calibration.records.design import Design, Designer
from twoslab_fem.calibration.records.explanations import LEAST_NOISE
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.parameters import filled
from twoslab_fem.model.unknown import Unknown

# A position is open once its deviation is half this part of the body. A step for its derivative
# must pass the tolerance within which points are put on a wall.
_POSITION = 0.25


def set_scales(parameters: Parameters, among: Array, designer: Designer, first: Design) -> None:
    """Make a unit of each of these move the readings by their range. Collective."""
    bulk, drive = first.modes.bulk, designer.measured.drive
    # The source that warms the body by the range. A trial of this size shows in any units.
    source = designer.range * bulk.most_capacity / drive.duration
    heats = {"source": source, "flux": source * np.ptp(bulk.bounds, axis=1).min()}
    for n in np.flatnonzero(among).tolist():
        name, kind = parameters.names[n], parameters.kinds[n]
        if kind == "position":
            _confine(parameters, n, bulk.bounds)
            continue
        if kind == "scale":
            load = heats.get(name.split(".")[-2], designer.range)
            usual = load / (_table_size(designer.body, name, drive) or 1)
        elif kind in heats:
            usual = heats[kind]
        else:
            parameters.scales[n] = max(parameters.scales[n], designer.range)
            continue
        parameters.scales[n] = max(abs(parameters.guesses[n]), usual)
        change = designer.design(parameters.values(np.eye(len(parameters))[n])).data - first.data
        size = np.abs(change / designer.rows.unit).max()
        if size > LEAST_NOISE * designer.range:
            parameters.scales[n] *= designer.range / size


def _confine(parameters: Parameters, number: int, bounds: Array) -> None:
    """Keep a coordinate within the body's bounds. A unit of it is a part of their span."""
    coordinate = parameters.names[number].rpartition(".")[2]
    low, high = bounds[int(coordinate) - 1 if coordinate.isdigit() else 0]
    parameters.scales[number] = _POSITION * (high - low)
    parameters.confine(number, low, np.inf if "thickness" in parameters.kinds else high)


def _table_size(body: Any, scale: str, drive: Drive) -> float:
    """Return the mean size, over the run, of the table or the column that has this scale."""
    # No other table has just this scale, so its load shares with none.
    mark = Unknown(1 + 1e-9)
    for load in loads_of(filled(body, {scale: mark})):
        if getattr(load.value, "scale", None) is mark:
            history = drive.followed(load)
            peaks = np.abs(history.series[:, :, 0]).sum(axis=1)
            return float(np.average(peaks, weights=np.diff(history.edges)))
    return 0.0
