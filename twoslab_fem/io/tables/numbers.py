"""Numbers and times as people write them in tables."""

import math
import re
from collections.abc import Iterable

from twoslab_fem.errors import InputError
from twoslab_fem.io.tables.stamps import STAMP
from twoslab_fem.io.tables.units import unit_of

MISSING = {"", "-", "--", "---", "na", "n/a", "#n/a", "null", "none"}
_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_PLAIN |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
_LOOKS_NUMERIC = re.compile(
    r"[+-]?((\d+([.,]\d+)*|\d{1,3}([ ']\d{3})+)([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?"
    r"|[+-]?(nan|inf|infinity)",
    re.IGNORECASE,
)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} ']\d{{3}})+([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_WITH_UNIT = re.compile(r"([-+]?[\d.,]*\d) ?(\D{1,12})")
_BRACKETED = re.compile(r"\((\d[\d.,' ]*|[.,]\d+)\)")


def tidy(cell: str) -> str:
    """Strip a cell, and replace typographic signs and spaces, and the brackets of a negative."""
    cell = (cell if cell.isascii() else cell.translate(_PLAIN)).strip()
    if cell[:2] in ("+ ", "- ") and _LOOKS_NUMERIC.fullmatch(digits := cell[2:].lstrip()):
        # Some loggers pad between the sign and the digits.
        return cell[0] + digits
    return f"-{cell[1:-1]}" if cell[:1] == "(" and _BRACKETED.fullmatch(cell) else cell


def without_unit(cell: str) -> tuple[str, str]:
    """Split a tidy cell such as `20.5 °C`. Any other has an empty unit."""
    parts = _WITH_UNIT.fullmatch(cell)
    return (parts[1], unit) if parts and (unit := unit_of(parts[2])) else (cell, "")


def is_stamp(cell: str) -> bool:
    """Tell whether a tidy cell is a date, a time of day, or both."""
    return bool(STAMP.fullmatch(cell))


def looks_numeric(cell: str) -> bool:
    """Tell whether a tidy cell is a number in some convention, or a time stamp."""
    is_number = _LOOKS_NUMERIC.fullmatch
    return len(cell) < 400 and bool(
        is_number(cell) or is_stamp(cell) or is_number(without_unit(cell)[0])
    )


def decimal_mark(cells: Iterable[str]) -> str:
    """Tell from tidy cells which mark is the decimal one. Raise if they allow both."""
    proof: dict[str, str] = {}
    unsure: dict[str, str] = {}
    has_integers = False
    for cell, _ in map(without_unit, cells):
        marks = [mark for mark in ".," if mark in cell]
        if not looks_numeric(cell) or is_stamp(cell):
            continue
        if not marks:
            has_integers |= cell.lstrip("+-").isdigit() and cell.strip("+-0") != ""
        elif len(marks) == 2:
            proof.setdefault(max(marks, key=cell.rindex), cell)
        elif cell.count(marks[0]) > 1:
            proof.setdefault("." if marks == [","] else ",", cell)
        elif re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell):
            unsure.setdefault(marks[0], cell)
        else:
            proof.setdefault(marks[0], cell)
    if len(proof) == 1 and not (unsure.keys() - proof.keys()):
        return next(iter(proof))
    examples = unsure | proof
    if len(examples) == 2 and len(proof) != 1:
        raise InputError(
            f"both decimal marks are used, as in {examples['.']} and {examples[',']}: use one"
        )
    if len(examples) == 2 or ("," in unsure and has_integers):
        doubtful = next(cell for mark, cell in unsure.items() if mark not in proof)
        raise InputError(
            f"{doubtful} may have a decimal mark or a thousands separator: "
            "say which is the decimal mark with --decimal"
        )
    return next(iter(examples), ".")


def parse(cell: str, mark: str) -> float:
    """Read a tidy cell that `float` cannot. Raises ValueError."""
    if not looks_numeric(cell):
        raise ValueError(cell)
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(f"[{other} ']", "", cell)
    if other in cell:
        raise ValueError(cell)
    return float(cell.lower().replace(mark, ".").replace("d", "e"))


def as_missing_value(text: str) -> float | None:
    """Return the number that a user's mark for a missing reading stands for, if it is one."""
    try:
        value = float(text)
    except ValueError:
        return None
    return value if not math.isnan(value) else None
