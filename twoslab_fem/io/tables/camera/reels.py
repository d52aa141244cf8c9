"""Finding the frames in a file, or in a folder or list of files, and reading those wanted."""

import logging
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.tables.clock import Clock
from twoslab_fem.io.tables.formats import Hints, is_text, read_table, table_of
from twoslab_fem.io.tables.formats.blocks import Blocks
from twoslab_fem.io.tables.formats.radiometric import is_radiometric, read_radiometric, stamp_of
from twoslab_fem.io.tables.picking import EXPORT, MAX_FILM_BYTES, Pick, Picked
from twoslab_fem.io.tables.stamps import EPOCH
from twoslab_fem.io.tables.table import Table
from twoslab_fem.io.tables.units import (
    TEMPERATURE_UNITS,
    Units,
    seconds_in,
    settings,
    unit_in_settings,
    unit_of,
)
from twoslab_fem.io.text import require_file

log = logging.getLogger(__name__)


class Reel:
    """The frames in some files.

    Args:
        files: One with any number of frames, or several with one each.
        hints: How to read them.
        matrix: Returns the pixels of a table.
        units: Converts their temperatures.

    Attributes:
        clock: Turns a number or a stamp into the frames' time.
    """

    def __init__(
        self, files: list[Path], hints: Hints, matrix: Callable[[Table], Array], units: Units
    ) -> None:
        self._hints, self._matrix, self._units = hints, matrix, units
        for file in files:
            with located(file):
                require_file(file, MAX_FILM_BYTES)
        thermal = [file for file in files if is_radiometric(file)]
        if thermal and (others := len(files) - len(thermal)):
            log.warning("%d files are no radiometric JPEG like the rest, and were skipped", others)
        self.files, self.clock = thermal or files, Clock(units.time)
        self._times: Array | None = None
        if len(thermal) > 1:
            self._read_stamps()

    def read(self, pick: Pick) -> Picked:
        """Return the frames that are wanted."""
        files = self.files
        if len(files) == 1:
            return self._from_file(files[0], pick)
        numbers = [re.findall(r"\d{1,18}", file.stem)[-1:] for file in files]
        if pick.step and all(numbers) and np.ptp(np.diff(np.array(numbers, int)[:, 0])):
            log.warning("the files' numbers are unevenly spaced, but they were taken --step apart")
        return pick.gather(len(files), lambda number: self._lone(files[number]), self._times)

    def _lone(self, file: Path) -> Array:
        picked = self._from_file(file, Pick(step=1, window=(0, 0)))
        if len(picked.times) > 1:
            raise InputError(f"{file} holds {len(picked.times)} frames: give that file alone")
        return picked.frames[0]

    def _from_file(self, file: Path, pick: Pick) -> Picked:
        with located(file):
            picked = self._as_written(file, pick)
            frames, reference = (
                self._units.temperatures(part, unit_of(str(picked.unit)), "this file")
                for part in (picked.frames, picked.reference)
            )
        return replace(picked, frames=frames, reference=reference)

    def _as_written(self, file: Path, pick: Pick) -> Picked:
        hints = replace(self._hints, pick=pick)
        if is_radiometric(file):
            return replace(pick.gather(1, lambda _: read_radiometric(file)), unit="celsius")
        if is_text(file) and len(blocks := Blocks(file, hints.encoding)):
            unit = _declared_unit(blocks.above)
            picked = pick.gather(
                len(blocks), lambda n: self._matrix(table_of(blocks.sheet(n), hints, file.name))
            )
            return replace(picked, unit=unit)
        if (table := read_table(file, hints)).frames:
            return table.frames
        unit = _declared_unit(table.above) or table.unit(table.block()[0])
        return replace(pick.gather(1, lambda _: self._matrix(table)), unit=unit)

    def _read_stamps(self) -> None:
        seconds = []
        for file in self.files:
            with located(file):
                if (stamp := stamp_of(file)) is None:
                    return
            seconds.append((stamp - EPOCH).total_seconds())
        self._times = np.round(np.array(seconds) - seconds[0], 6) / seconds_in(self.clock.unit)
        self.clock = replace(self.clock, zero=seconds[0], dated=True)
        self._units.used["time_unit"] = self.clock.unit or "s"


def _declared_unit(header: list[list[str]]) -> str:
    """Return the unit in a line such as `Units = Temperature (C)`. Refuse one of no temperature."""
    for unit in filter(re.compile(r"(?i)count|radian|signal|digital").search, settings(header)):
        raise InputError(f"it holds {unit[:40]}, and not temperatures: {EXPORT}")
    return unit_in_settings(header, TEMPERATURE_UNITS)
