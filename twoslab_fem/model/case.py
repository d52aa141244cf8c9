"""A body together with the instruments on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from twoslab_fem.errors import InputError
from twoslab_fem.model.body import Body
from twoslab_fem.model.initial import Initial
from twoslab_fem.model.log import Sensor
from twoslab_fem.model.parameters import open_values
from twoslab_fem.model.readings import Readings, log_of
from twoslab_fem.model.stack import Stack
from twoslab_fem.parallel import Comm


@dataclass(frozen=True, eq=False)
class Case:
    """What a case file describes.

    Attributes:
        body: A `Stack` or a `Body`.
        sensors: The sensors of a logger file, by column name.
        camera: `extent`, `first_row`, `pixels` and `normal` of a camera frame, if given.
        files: The case file and the mesh files that it names.
        initial: How the experiment began, if that is declared.
        text: The case file's TOML, as it was when it was read.
        time_unit: The unit of time that its numbers are in, if it names one.
    """

    body: Stack | Body
    sensors: Mapping[str, Sensor]
    camera: Mapping[str, Any]
    files: tuple[Path, ...]
    initial: Initial | None = None
    text: str = field(default="", repr=False)
    time_unit: str | None = None

    @property
    def temperature_unit(self) -> str | None:
        """The scale that its temperatures are on, if it names one."""
        return self.body.temperature_unit

    @property
    def comm(self) -> Comm:
        """The ranks that share the body's mesh; None for layers."""
        return self.body.comm if isinstance(self.body, Body) else None


def refuse_unread_guesses(body: Any, data: Any) -> None:
    """Raise if a case guesses something of a sensor that the data know nothing of."""
    if isinstance(body, Case):
        read = log.sensors if (log := log_of(data)) else {}
        unread = {name: sensor for name, sensor in body.sensors.items() if name not in read}
        if names := list(open_values(unread)):
            raise InputError(
                f"{', '.join(names)} cannot be fitted, since the data are no logger's columns read "
                "by the case's sensors: give a number, or the logger's file"
            )


def refuse_other_units(body: Any, data: Any) -> None:
    """Raise if readings were read from their file in another unit than a case or a body names."""
    for key, unit in data.units.items() if isinstance(data, Readings) else ():
        if (wanted := getattr(body, key, None)) not in (None, unit):
            raise InputError(
                f"the readings are in {unit}, but the case is in {wanted}: "
                f'give read_measurements {key}="{wanted}"'
            )


def declared(body: Any, initial: Initial | None) -> Initial | None:
    """Return the initial condition that was given as an argument, or else in a case."""
    if not isinstance(initial, Initial | None):
        raise InputError(f"initial must be an Initial, not {type(initial).__name__}")
    return initial or (body.initial if isinstance(body, Case) else None)
