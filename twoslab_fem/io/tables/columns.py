"""Telling which column of a table is which."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from twoslab_fem.errors import InputError
from twoslab_fem.io.tables.formats.sheets import COMMENT_MARKS, is_comment
from twoslab_fem.io.tables.numbers import looks_numeric
from twoslab_fem.io.tables.table import Table
from twoslab_fem.model.checks import one_of

ROLES = ("x", "y", "z", "T", "t", "sigma")
_LENGTHS = {"m", "cm", "mm", "um", "μm", "nm", "in", "ft"}
_DURATIONS = {"s", "sec", "ms", "us", "μs", "min", "h"}
_DEGREES = {"k", "c", "°c", "degc", "f", "°f", "degf", "mk", "kelvin", "celsius"}
_UNITS = _LENGTHS | _DURATIONS | _DEGREES
_AXIS = r"(points?|pos|position|coord|coords|coordinates?)"
_PATTERNS = {
    "x": rf"x|{_AXIS}[x0]|x{_AXIS}|position|depth|distance",
    "y": rf"y|{_AXIS}[y1]|y{_AXIS}",
    "z": rf"z|{_AXIS}[z2]|z{_AXIS}",
    "T": r"temp|temperature?|temperatura",
    "t": r"time|timestamp|timestampend|datetime|elapsed|elapsedtime|zeit|temps|tiempo",
    "sigma": r"(t|temp|temperature)?(sigma|σ|std|stdev|stddev|sd|standarddeviation|uncertainty)t?",
}


@dataclass(frozen=True)
class Heading:
    """A column's name as written, without its unit, that unit, and other names that it goes by."""

    text: str
    name: str
    unit: str
    aliases: tuple[str, ...] = ()

    @classmethod
    def of(cls, text: str, unit: str = "") -> "Heading":
        """Split forms such as `x (mm)`, `T [K]`, `x/mm` and `x_mm`."""
        name = unicodedata.normalize("NFKC", text).split(" @ ")[0].strip(" '\"")
        if bracketed := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", name):
            name, unit = bracketed.groups()
        elif (tail := re.fullmatch(r"(.+?)(?: in | ?[/_ ,] ?)(\S+)", name)) and _is_unit(tail[2]):
            name, unit = tail.groups()
        # BenchLink writes 101 <top> (C) or 101 (C)- top, and HOBO Temp, °C (S/N: 7, LBL: top).
        labels = re.findall(r"<([^<>]+)>|LBL: *([^,)]+)|\)- *(.+)", text)
        aliases = (re.split(r"[<,(]", name)[0], *map("".join, labels))
        return cls(text, name.strip(), _plain_unit(unit), tuple(map(str.strip, aliases)))

    @property
    def is_duration(self) -> bool:
        """Whether it says that it counts time, and so holds no dates."""
        return self.unit in _DURATIONS or bool(re.search(r"(?i)elapsed|\bsec", self.name))

    @property
    def role(self) -> str | None:
        """What the name says the column is; "t?" for a bare t or T."""
        key = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", self.name)).lower()
        if key == "t":
            return "t" if self.unit in _DURATIONS else "T" if self.unit in _DEGREES else "t?"
        return next((role for role, form in _PATTERNS.items() if re.fullmatch(form, key)), None)


def _plain_unit(unit: str) -> str:
    return unicodedata.normalize("NFKC", unit).strip("()[] ").lower().replace(" ", "")


def _is_unit(text: str) -> bool:
    return _plain_unit(text) in _UNITS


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
    units, best, most = [""] * width, [], (0, False, False, False)
    for cells in reversed(table.above[-30:]):
        commented = is_comment(cells)
        if commented and cells[0] == "#" and len(cells) == width:
            commented = False
        elif commented:
            first = cells[0].lstrip("".join(COMMENT_MARKS) + " ")
            cells = [first, *cells[1:]] if first else cells[1:]
        if len(cells) < needed or any(cells[width:]):
            continue
        cells = (cells + [""] * width)[:width]
        named = [cell for cell in cells if cell]
        is_units = all(re.fullmatch(r"[(\[].*[)\]]|[-=]+", c) or _is_unit(c) for c in named)
        if is_units and not set(named) & set(wanted):
            units = cells if any(map(_is_unit, named)) else units
            continue
        if len(named) < min(2, int(filled.sum())):
            continue
        row = [Heading.of(cell, unit) for cell, unit in zip(cells, units, strict=True)]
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
        one_of("column", wanted, [name.text for name in names if name.text] or numbers)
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
    used = ~np.isnan(table.values).all(axis=0)
    if not names:
        if not roles and used.sum() == len(needed):
            return dict(zip(needed, np.flatnonzero(used).tolist(), strict=True))
    else:
        roles = _by_name(names, roles, needed)
        if "t" not in roles and "t" in needed:
            dated = [n for n, name in enumerate(names) if name.name.lower() in ("date", "datum")]
            roles |= dict(zip("t", [*table.stamps, *dated], strict=False))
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
    units = {names[roles[axis]].unit for axis in "xyz" if names and axis in roles} & _LENGTHS
    if len(units) > 1:
        raise InputError(f"the coordinates are in different units ({', '.join(sorted(units))})")
    return roles


def _is_bookkeeping(heading: Heading) -> bool:
    pattern = r"|#|n|no\.?|nr\.?|i|id|index|row|node|unnamed.*|vtk.*|arc_length|point ?id"
    return bool(re.fullmatch(pattern, heading.name.lower()))


def _by_name(names: list[Heading], chosen: dict[str, int], needed: list[str]) -> dict[str, int]:
    roles = dict(chosen)
    free = {n: name for n, name in enumerate(names) if n not in chosen.values()}
    bare = [n for n, name in free.items() if name.role == "t?"]
    claims = {role: [n for n, name in free.items() if name.role == role] for role in ROLES}
    if len(bare) == 1:
        # A lone t or T is the temperature, unless another column already is.
        taken = "T" in roles or claims["T"] or "T" not in needed
        other = any(not n.role and not _is_bookkeeping(n) for n in free.values())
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
            raise InputError(f"columns {listed} could each be {role}: choose with --columns")
        if role not in roles and columns:
            roles[role] = columns[0]
    return roles
