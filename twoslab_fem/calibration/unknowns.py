"""The unknowns of a run, and the run with values in their place."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.log import Sensor
from twoslab_fem.model.parameters import filled, leaders_of, unknowns_of
from twoslab_fem.observation.measured import Measured


def sensors_of(drive: Drive) -> Mapping[str, Sensor]:
    """Return the sensors that read the data, by name."""
    return drive.log.sensors if drive.log else {}


def all_unknowns(body: Any, measured: Measured) -> dict[str, Any]:
    """Return the body's unknowns, the initial condition's and the sensors'."""
    return unknowns_of(body, sensors_of(measured.drive), measured.drive.initial)


def with_followers(body: Any, drive: Drive, values: Mapping[str, Any]) -> dict[str, Any]:
    """Add the value of each number that follows one of these."""
    leaders = leaders_of(body, drive.initial, sensors_of(drive)).items()
    return {**values, **{name: values[leader] for name, leader in leaders if leader in values}}


def filled_drive(drive: Drive, values: Mapping[str, Any]) -> Drive:
    """Put values into the initial condition and the sensors."""
    log = drive.log and replace(drive.log, sensors=filled(drive.log.sensors, values))
    return replace(drive, initial=filled(drive.initial, values), log=log)


def filled_run(body: Any, measured: Measured, values: Mapping[str, Any]) -> tuple[Any, Measured]:
    """Put values everywhere. Readings move with their sensors, and lose the new offsets."""
    values = with_followers(body, measured.drive, values)
    body, drive = filled(body, values), filled_drive(measured.drive, values)
    if (readings := measured.readings) is None:
        return body, replace(measured, drive=drive)
    if any(name.startswith("sensor.") for name in values):
        old, new = (sensors_of(version).values() for version in (measured.drive, drive))
        change = np.array(
            [after.offset - before.offset for before, after in zip(old, new, strict=True)]
        )
        points = np.array([sensor.position for sensor in new])[readings.sensor]
        less = readings.values - change[readings.sensor]
        readings = replace(readings, points=points, values=less, log=drive.log)
    if (points := on_body(readings.points, body, values)) is not readings.points:
        readings = replace(readings, points=points)
    return body, replace(measured, data=readings, drive=drive)


def on_body(points: Array, body: Any, values: Mapping[str, Any]) -> Array:
    """Keep a sensor on the far wall if an unknown layer has been made too thin to hold it."""
    if not any(name.endswith("thickness") for name in values):
        return points
    return np.column_stack([np.minimum(points[:, 0], body.edges[-1]), points[:, 1:]])
