"""A case file with its unknowns filled in, and all else as the user wrote it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from twoslab_fem.io.cases.case import case_text
from twoslab_fem.io.cases.places import places_in
from twoslab_fem.model.case import Case
from twoslab_fem.model.wall import Schedule

# Numbers on a line of a history's table.
_PER_LINE = 4


def fitted_text(case: Case, values: Mapping[str, Any], folder: Path) -> str:
    """Return the text of the case for a file in `folder`, with these values by name."""
    path = case.files[0]
    document: Any = tomlkit.parse(case_text(path))
    for table, key in places_in(document).values():
        if isinstance(table[key], dict) and isinstance(table[key].get("guess"), list):
            _replace(table, key, list(table[key]["guess"]))
    places = places_in(document)
    for name, value in values.items():
        table, key = places[_as_written(document, case, name)]
        _replace(table, key, _history(value) if isinstance(value, Schedule) else float(value))
    geometry = document.get("geometry", {})
    for key in {"mesh", "facets"} & geometry.keys():
        if not Path(geometry[key]).is_absolute():
            target = (path.parent / geometry[key]).resolve()
            geometry[key] = os.path.relpath(target, folder.resolve())
    return tomlkit.dumps(document)


def _replace(table: Any, key: Any, value: Any) -> None:
    """An older TOML Kit would leave the value where a guess had its header, under another table."""
    if isinstance(table[key], tomlkit.items.Table) and isinstance(key, str):
        del table[key]
    table[key] = value


def _as_written(document: Any, case: Case, name: str) -> str:
    """The case may name by its number a group that the mesh names in words."""
    for label, written in zip(case.body.labels, document.get("material", ()), strict=False):
        if name.startswith(f"material.{label}."):
            return f"material.{written}." + name.removeprefix(f"material.{label}.")
    return name


def _history(schedule: Schedule) -> Any:
    def listed(numbers: Any) -> str:
        lines = (numbers[n : n + _PER_LINE] for n in range(0, len(numbers), _PER_LINE))
        return "[\n" + "".join(f"    {', '.join(map(repr, line))},\n" for line in lines) + "]"

    return tomlkit.value(
        f"{{ times = {listed(schedule.times)}, values = {listed(schedule.values)} }}"
    )
