"""A case file with what a fit has established filled in, and all else as the user wrote it.

The file is edited by tomlrt, since TOML Kit writes invalid TOML for some valid spellings.
"""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomlrt

from twoslab_fem.io.cases.guesses import one_by_one
from twoslab_fem.io.cases.places import Place, places_in
from twoslab_fem.model.case import Case
from twoslab_fem.model.wall import Schedule
from twoslab_fem.results.fit import Fit

# Numbers on a line of a history's table.
_PER_LINE = 4
# Our comments begin so, and a fit of a fitted case removes the earlier ones.
_MARK = "twoslab fit:"


def established(fit: Fit) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the values that a case may state as facts, and notes on the rest, both by name.

    A history is found for the fitted numbers, so it is a fact only if they all are.
    """
    values: dict[str, Any] = {}
    notes = {}
    for name, number in fit.parameters.items():
        if number.doubt:
            notes[name] = f"stays a guess: {number.doubt}. The search ended at {number.value:.6g}"
            continue
        values[name] = number.value
        if number.status != "determined":
            notes[name] = "stopped at the bound that you set"
    for name, history in fit.histories.items():
        if not fit.converged:
            notes[name] = "stays unknown: the fit did not converge"
        elif any(number.doubt for number in fit.parameters.values()):
            notes[name] = "stays unknown: it depends on a number that is still a guess"
        else:
            values[name] = history.schedule
    return values, notes


def fitted_text(
    case: Case, values: Mapping[str, Any], notes: Mapping[str, str], folder: Path
) -> str:
    """Return the text of the case, for a file in `folder`.

    Args:
        case: As it was read from its file.
        values: The numbers and the histories to fill in, by name. Other unknowns stay unknown.
        notes: By name, what a comment beside a value is to say of it.
        folder: The paths of meshes are made relative to it.
    """
    document = tomlrt.loads(re.sub(rf"[ \t]*# {_MARK} .*", "", case.text))
    for table, key in places_in(document).values():
        if isinstance(table[key], dict) and isinstance(table[key].get("guess"), list):
            _replace(document, (table, key), list(map(tomlrt.Table.inline, one_by_one(table[key]))))
    places = places_in(document)
    for name, value in values.items():
        new = _history(value) if isinstance(value, Schedule) else float(value)
        _replace(document, places[_as_written(document, case, name)], new)
    for name, note in notes.items():
        table, key = _line_of(document, places[_as_written(document, case, name)])
        earlier = f"{table.comments[key]}  # " if key in table.comments else ""
        # A name may hold any character, and a comment may not.
        table.comments[key] = f"{earlier}{_MARK} {repr(name)[1:-1]} {note}"
    geometry = document.get("geometry", {})
    for key in {"mesh", "facets"} & geometry.keys():
        if not Path(geometry[key]).is_absolute():
            target = (case.files[0].parent / geometry[key]).resolve()
            geometry[key] = os.path.relpath(target, folder.resolve())
    return tomlrt.dumps(document)


def _replace(document: tomlrt.Document, place: Place, value: Any) -> None:
    """Put a value in a place. Comments within the old value move to the lines above the new."""
    table, key = place
    comments = list(_comments_in(table[key]))
    table[key] = value
    if comments:
        table, key = _line_of(document, place)
        table.leading_comments[key] = (*table.leading_comments.get(key, ()), *comments)


def _comments_in(value: Any) -> Iterator[str]:
    if _has_own_lines(value):
        yield from filter(None, [*value.header_leading_block, value.header_comment])
    for key in _keys(value):
        if not _has_own_lines(value[key]):
            yield from filter(None, [*value.leading_block.get(key, ()), value.comments.get(key)])
        yield from _comments_in(value[key])


def _line_of(document: tomlrt.Document, place: Place) -> Place:
    """Return the first `key = value` line that holds a place, or a part of the table there."""
    table, key = place
    if _has_own_lines(table[key]):
        return _line_of(document, (table[key], next(iter(table[key]))))
    while not _has_own_lines(table):
        table, key = next((outer, at) for outer, at in _walk(document) if outer[at] is table)
    return table, key


def _has_own_lines(value: Any) -> bool:
    """Tell whether a value is a table that is written with a header or with dotted keys."""
    if isinstance(value, tomlrt.Table):
        return not value.is_inline
    return isinstance(value, tomlrt.Document)


def _walk(value: Any) -> Iterator[Place]:
    for key in _keys(value):
        yield value, key
        yield from _walk(value[key])


def _keys(value: Any) -> list[Any]:
    if isinstance(value, list):
        return list(range(len(value)))
    return list(value) if isinstance(value, dict) else []


def _as_written(document: Any, case: Case, name: str) -> str:
    """The case may name by its number a group that the mesh names in words."""
    groups = zip(case.body.labels, document.get("material", ()), strict=False)
    # In this order "steel.1" is tried before "steel", with which it begins.
    for label, written in sorted(groups, reverse=True):
        if name.startswith(f"material.{label}."):
            return f"material.{written}." + name.removeprefix(f"material.{label}.")
    return name


def _history(schedule: Schedule) -> Any:
    def listed(numbers: Any) -> str:
        lines = (numbers[n : n + _PER_LINE] for n in range(0, len(numbers), _PER_LINE))
        return "[\n" + "".join(f"    {', '.join(map(repr, line))},\n" for line in lines) + "]"

    table = f"{{ times = {listed(schedule.times)}, values = {listed(schedule.values)} }}"
    return tomlrt.loads(f"history = {table}")["history"]
