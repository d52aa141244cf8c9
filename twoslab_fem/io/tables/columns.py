"""Telling which column of a table is which."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.tables.formats.sheets import COMMENT_MARKS, is_comment
from twoslab_fem.io.tables.heading import LENGTHS, Heading, known_unit
from twoslab_fem.io.tables.numbers import looks_numeric
from twoslab_fem.io.tables.table import Table
from twoslab_fem.model.checks import one_of

ROLES = ("x", "y", "z", "T", "t", "sigma")


def headings(table: Table, wanted: Sequence[str] = ()) -> list[Heading]:
    """Return the columns' names, or nothing if no row above the numbers names them.

    Of several rows, the lowest is taken that best holds the names `wanted`, then a known role, and
    then no name twice.
    """
    width = table.values.shape[1]
    filled = ~np.isnan(table.values).all(axis=0)
    needed = int(np.flatnonzero(filled).max(initial=0)) + 1
    # A list of the channels' settings may give each a second name.
    labels = {cells[0]: cells[1] for cells in table.above if len(cells) > 1 and cells[1]}
    best, most = [], (0, False, False, False)
    # Some loggers write the unit in a column of its own, before the reading.
    has_units = any("Unit" in cells for cells in table.above[-1:])
    below = [[table.text.get(n - 1, (0, ""))[1] if has_units else "" for n in range(width)]]
    for cells in reversed(table.above[-30:]):
        commented = is_comment(cells)
        if commented and cells[0] == "#" and len(cells) == width:
            commented = False
        elif commented:
            first = cells[0].lstrip("".join(COMMENT_MARKS) + " ")
            cells = [first, *cells[1:]] if first else cells[1:]
        if len(cells) == width - 1 == needed - 1 and (np.diff(table.values[:, 0]) == 1).all():
            # R numbers the rows, and gives that column no heading.
            cells = ["", *cells]
        if len(cells) < needed or any(cells[width:]):
            continue
        cells = (cells + [""] * width)[:width]
        under = list(zip(*below, strict=True))
        # A row of thermocouples' types may say K too.
        below += [] if re.search(r"(?i)\btype?\b", cells[0]) else [cells]
        named = [cell for cell in cells if cell]
        is_units = all(re.fullmatch(r"[(\[].*[)\]]|[-=]+", c) or known_unit(c) for c in named)
        if (is_units and not set(named) & set(wanted)) or len(named) < min(2, int(filled.sum())):
            continue
        row = [Heading.of(*column, cells) for column in zip(cells, under, strict=True)]
        for n, heading in enumerate(row):
            if (label := labels.get(heading.aliases[0])) and label not in cells:
                row[n] = replace(heading, aliases=(*heading.aliases, label))
        has_role = any(heading.role for heading in row)
        is_text = not commented and not all(map(looks_numeric, named))
        held = sum(bool(columns_called(row, name)) for name in wanted if is_text or has_role)
        merit = held, has_role, is_text or has_role, len(set(named)) == len(named)
        if merit[2] and merit > most:
            best, most = row, merit
    return best


def columns_called(names: list[Heading], wanted: str) -> list[int]:
    """Return the columns that have this name: as written, without a unit, or as an alias."""
    target = unicodedata.normalize("NFKC", wanted).strip()
    ways: list[list[Any]] = [
        [(n.text,) for n in names],
        [(n.name,) for n in names],
        [n.aliases for n in names],
    ]
    for way, is_exact in [(0, True), (1, True), (0, False), (1, False), (2, False)]:
        form: Callable[[str], str] = str if is_exact else str.casefold
        texts = [
            [form(unicodedata.normalize("NFKC", text)) for text in spellings]
            for spellings in ways[way]
        ]
        places = [n for n, spellings in enumerate(texts) if form(target) in spellings]
        if target and places:
            return places
    return []


def find_column(names: list[Heading], width: int, wanted: str) -> int:
    """Return the column with this name, or this number counted from 1."""
    if len(places := columns_called(names, wanted)) > 1:
        raise InputError(f"several columns are called {wanted!r}: give a column's number")
    if places:
        return places[0]
    numbers, target = [str(n + 1) for n in range(width)], unicodedata.normalize("NFKC", wanted)
    if target.strip() not in numbers:
        known = [name.text for name in names if name.text]
        hint = located("if these names are garbled, give --encoding")
        with nullcontext() if wanted.isascii() else hint:
            one_of("column", wanted, known or numbers)
    return int(target) - 1


def timed_columns(names: list[Heading], wanted: str | None) -> dict[int, float]:
    """Return the times in headings such as `T (K) @ t=0.5`, if several columns have one."""
    pattern = r" @ .*?\b(?:t|time)=([-+]?[\d.]+(?:e[-+]?\d+)?)"
    timed = {
        n: m[1] for n, h in enumerate(names) if (m := re.search(pattern, h.text, re.IGNORECASE))
    }
    kinds = dict.fromkeys(names[n].name for n in timed)
    if len(kinds) > 1 and wanted is None:
        kinds = dict.fromkeys(names[n].name for n in timed if names[n].role in ("T", "t?")) or kinds
    timed = {
        n: time for n, time in timed.items() if names[n].name in ([wanted] if wanted else kinds)
    }
    if len(timed) < 2 or len(timed) == len(kinds):
        return {}
    try:
        times = {n: float(time) for n, time in timed.items()}
    except ValueError as error:
        raise InputError(f"a heading's time is not a number ({error})") from None
    if len(set(times.values())) < len(times):
        raise InputError(
            "several columns are for the same time: choose the quantity with --columns T=NAME, "
            "or export one value of each parameter"
        )
    return times


def assign_roles(
    table: Table, names: list[Heading], chosen: Mapping[str, str], needed: list[str]
) -> dict[str, int]:
    """Find each role's column: the user's choice, else by name, else by the only order possible."""
    width = table.values.shape[1]
    for role in chosen:
        one_of("column role", role, ROLES)
    roles = {role: find_column(names, width, str(wanted)) for role, wanted in chosen.items()}
    if len(set(roles.values())) < len(roles):
        raise InputError("--columns gives one column two roles")
    used: Any = ~np.isnan(table.values).all(axis=0)
    if names:
        roles = _by_name(names, roles, needed, used)
    elif not roles and used.sum() == len(needed):
        return dict(zip(needed, np.flatnonzero(used).tolist(), strict=True))
    if "t" in needed and "t" not in roles:
        dated = [n for n, name in enumerate(names) if name.is_date and used[n]]
        roles |= dict(zip("t", [*table.stamps, *dated], strict=False))
    if names:
        left = [n for n in np.flatnonzero(used).tolist() if n not in roles.values()]
        left = [n for n in left if not names[n].role and not _is_bookkeeping(names[n])]
        if [role for role in needed if role not in roles] == ["T"] and len(left) == 1:
            roles["T"] = left[0]
    if absent := [role for role in needed if role not in roles]:
        listed = (
            ", ".join(n.text for n in names if n.text) if names else f"{used.sum()} with no header"
        )
        example = ",".join(f"{role}={n + 1}" for n, role in enumerate(needed))
        matrix = " For a camera frame, give --extent." * bool(used.sum() > 8 and "T" in needed)
        raise InputError(
            f"cannot tell which column is {' or '.join(absent)} (the columns are {listed[:200]}): "
            f"name them, as in --columns {example}.{matrix}"
        )
    units = {names[roles[axis]].unit for axis in "xyz" if names and axis in roles} & LENGTHS
    if len(units) > 1:
        raise InputError(f"the coordinates are in different units ({', '.join(sorted(units))})")
    return roles


def _is_bookkeeping(heading: Heading) -> bool:
    pattern = r"|#|n|no\.?|nr\.?|i|id|index|row|node|unnamed.*|vtk.*|arc_length|point ?id"
    return bool(re.fullmatch(pattern, heading.name.lower()))


def _by_name(
    names: list[Heading], chosen: dict[str, int], needed: list[str], used: Array
) -> dict[str, int]:
    roles = dict(chosen)
    free = {n: name for n, name in enumerate(names) if n not in chosen.values()}
    bare = [n for n, name in free.items() if name.role == "t?"]
    claims = {role: [n for n, name in free.items() if name.role == role] for role in ROLES}
    if len(bare) == 1:
        # A lone t or T is the temperature, unless another column already is.
        taken = "T" in roles or claims["T"] or "T" not in needed
        other = any(used[n] and not (h.role or _is_bookkeeping(h)) for n, h in free.items())
        lower = names[bare[0]].name == "t"
        if taken and not lower and (claims["t"] or "t" in roles or "T" in needed):
            # Capitals leave it open whether this is the time, or a second temperature.
            shouted = all(name.name == name.name.upper() for name in names)
            claims["t" if shouted and not claims["t"] else "T"] += bare
        elif taken or (lower and other and not claims["t"]):
            claims["t"] += bare
        else:
            claims["T"] += bare
    else:
        for n in bare:
            claims[names[n].name] += [n]
    for role, columns in claims.items():
        if role not in roles and len(columns) > 1 and (role in needed or "T" in needed):
            listed = " and ".join(f"{n + 1} ({names[n].text})" for n in columns[:4])
            raise InputError(f"columns {listed} could each be {role}: choose with --columns.")
        if role not in roles and columns:
            roles[role] = columns[0]
    return roles
