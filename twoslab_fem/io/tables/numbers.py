"""Numbers and times as people write them in tables."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime

from twoslab_fem.errors import InputError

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
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_DATED = re.compile(r"\d+[-/.]\d+[-/.]\d+[ T]+\d+:\d\d.*")
_LOCAL_DATE = re.compile(r"(\d\d?[-/.]\d\d?[-/.]\d{2,4}) +(\d\d?)(:\S+)(?: ([AP])M)?")
_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)


def tidy(cell: str) -> str:
    """Strip a cell, and replace typographic signs and spaces."""
    return (cell if cell.isascii() else cell.translate(_PLAIN)).strip()


def is_stamp(cell: str) -> bool:
    """Tell whether a tidy cell is a time of day, with or without a date."""
    return ":" in cell and bool(_CLOCK.fullmatch(cell) or _DATED.fullmatch(cell))


def local_date(cell: str) -> str | None:
    """Return a stamp's date if its order of day and month is open. `parse` leaves such out."""
    return local[1] if (local := _LOCAL_DATE.fullmatch(cell)) else None


def looks_numeric(cell: str) -> bool:
    """Tell whether a tidy cell is a number in some convention, or a time stamp."""
    return len(cell) < 400 and bool(_LOOKS_NUMERIC.fullmatch(cell) or is_stamp(cell))


def decimal_mark(cells: Iterable[str]) -> str:
    """Tell from tidy cells which mark is the decimal one. Raise if they allow both."""
    proof: dict[str, str] = {}
    unsure: dict[str, str] = {}
    whole = False
    for cell in cells:
        marks = [mark for mark in ".," if mark in cell]
        if not looks_numeric(cell) or ":" in cell:
            continue
        if not marks:
            whole |= cell.lstrip("+-").isdigit() and cell.strip("+-0") != ""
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
    if len(examples) == 2 or ("," in unsure and whole):
        doubtful = next(cell for mark, cell in unsure.items() if mark not in proof)
        raise InputError(
            f"{doubtful} may have a decimal mark or a thousands separator: "
            "say which is the decimal mark with --decimal"
        )
    return next(iter(examples), ".")


def parse(cell: str, mark: str) -> float:
    """Read a tidy cell that `float` cannot. Time stamps give seconds. Raises ValueError."""
    if clock := _CLOCK.fullmatch(cell):
        hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups())
        return 3600 * hours + 60 * minutes + seconds
    if local := _LOCAL_DATE.fullmatch(cell):
        _, hour, rest, half = local.groups()
        hour = int(hour) % 12 + 12 * (half == "P") if half else int(hour)
        return parse(f"{hour}{rest}" + ":00" * (rest.count(":") == 1), mark)
    if is_stamp(cell):
        return seconds_of(datetime.fromisoformat(cell.replace("/", "-")))
    if not looks_numeric(cell):
        raise ValueError(cell)
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(f"[{other} ']", "", cell)
    if other in cell:
        raise ValueError(cell)
    return float(cell.lower().replace(mark, ".").replace("d", "e"))


def seconds_of(moment: datetime) -> float:
    """Return a moment in seconds on one fixed clock."""
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH).total_seconds()


def as_missing_value(text: str) -> float | None:
    """Return the number that a user's mark for a missing reading stands for, if it is one."""
    try:
        value = float(text)
    except ValueError:
        return None
    return value if not math.isnan(value) else None
