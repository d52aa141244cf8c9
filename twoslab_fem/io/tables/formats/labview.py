"""LabVIEW measurement files (.lvm), as one sheet whose first column is the time.

The library lvm-read is not used, since it turns a bad cell into a gap.
"""

import math
import re
from collections.abc import Iterator
from functools import partial

from twoslab_fem.errors import InputError
from twoslab_fem.io.tables.formats.sheets import Row, Sheet, lines_of
from twoslab_fem.io.tables.numbers import looks_numeric
from twoslab_fem.io.tables.stamps import Stamp

LABVIEW_MARK = re.compile(r"\s*LabVIEW Measurement(?:[\t,;]*\n(?:.*\n){0,5}?\w+)?([\t,;])")
_OPENS_HEADER = re.compile(r"LabVIEW Measurement|Channels|Notes|(Test|UUT)_\S+")
_PLAIN = re.compile(r" *[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)? *", re.ASCII)
Header = dict[str, list[str]]


def labview_sheet(text: str) -> Sheet:
    """Read all the segments, under the channels' names. Comments are left out."""
    mark, lines = LABVIEW_MARK.match(text), lines_of(text)
    assert mark
    declared = sum(map(int, re.findall(r"\nSamples\W(\d{1,9})", text)))
    header = next(_data(lines, mark[1]), (0, [], {}))[2]
    # A relative time counts from the channel's stamp, and an absolute one from 1904.
    origin = math.nan if "Absolute" in header.get("Time_Pref", ()) else _stamp(header)
    rows = partial(_timed, lines, mark[1])
    return Sheet(rows, trims=True, size=len(lines), declared=declared, origin=origin)


def _data(lines: list[str], separator: str) -> Iterator[tuple[int, list[str], Header]]:
    """Yield each row of data, with the header of its segment."""
    header: Header = {}
    in_header, is_special = True, False
    for number, line in enumerate(lines, start=1):
        tag, *rest = cells = [cell.strip() for cell in line.split(separator)]
        if tag in ("***Start_Special***", "***End_Special***"):
            is_special = "Start" in tag
        elif is_special or not any(cells):
            continue
        elif tag == "X_Value":
            in_header, header = False, header | {tag: cells}
        elif _OPENS_HEADER.fullmatch(tag) or (in_header and tag and not looks_numeric(tag)):
            in_header, header = True, header | {tag: [c.replace(",", ".") for c in rest if c]}
        else:
            yield number, [cell.replace(",", ".") for cell in cells], header


def _timed(lines: list[str], separator: str) -> Iterator[Row]:
    """Fill in times that are only declared. A segment that counts anew is placed by its stamp."""
    first = segment = None
    time = first_time = shift = 0.0
    count = 0
    for number, cells, header in _data(lines, separator):
        if first is None:
            first, names = header, _names(header, len(cells))
            clocks = [n for n, name in enumerate(names) if name == "X_Value"]
            yield 0, ["time (s)", *("" if name == "X_Value" else name for name in names[1:])]
            units = iter(header.get("Y_Unit_Label", []))
            yield 0, [f"[{'' if name == 'X_Value' else next(units, '')}]" for name in names]
        elif header is not segment and _names(header, len(names)) != names:
            raise InputError(f"line {number}: the channels change, so split the file there")
        count = count + 1 if header is segment else 0
        cells = [*cells[: len(names)], *[""] * (len(names) - len(cells))]
        for stamp, row in _by_clock(cells, clocks) or [(_declared_time(header, count), cells)]:
            if not _PLAIN.fullmatch(stamp):
                yield number, [stamp, *row[1:]]
                continue
            if segment is None:
                first_time = float(stamp)
            elif header is not segment and float(stamp) + shift <= time:
                shift = first_time + _stamp(header) - _stamp(first) - float(stamp)
            if math.isnan(shift):
                raise InputError(
                    f"line {number}: the time begins anew, in a segment with no Date and Time: "
                    "split the file"
                )
            time, segment = float(stamp) + shift, header
            yield number, [repr(time), *row[1:]]
        segment = header


def _names(header: Header, width: int) -> list[str]:
    for dimension in set(header.get("X_Dimension", [])) - {"Time"}:
        raise InputError(f"its X_Dimension is {dimension[:30]}, where a record has Time")
    names = header.get("X_Value", ["X_Value", *[""] * (width - 1)])
    return names[: names.index("Comment")] if "Comment" in names else names


def _by_clock(cells: list[str], clocks: list[int]) -> list[tuple[str, list[str]]]:
    """Each channel may have a clock of its own, before it. Return a row for each time."""
    if len(clocks) == 1:
        return [(cells[0], cells)] if cells[0] else []
    owners = [cells[max(c for c in clocks if c <= n)] for n in range(len(cells))]
    return [
        (time, [cell if owner == time else "" for cell, owner in zip(cells, owners, strict=True)])
        for time in dict.fromkeys(filter(None, owners))
    ]


def _declared_time(header: Header, count: int) -> str:
    starts, steps = (set(header.get(tag, [])) for tag in ("X0", "Delta_X"))
    if len(starts) > 1 or len(steps) > 1:
        raise InputError("its channels differ in X0 or Delta_X: save it with a time for each")
    start, step = next(iter(starts), "0"), next(iter(steps), "")
    try:
        return repr(float(start) + count * float(step))
    except ValueError:
        return ""


def _stamp(header: Header) -> float:
    """Return when a segment began, in seconds since `EPOCH`, or NaN."""
    try:
        stamp = Stamp.of(f"{header['Date'][0]} {header['Time'][0]}")
        return stamp.on_the_wall("ymd") + stamp.fraction
    except (LookupError, ValueError, OverflowError):
        return math.nan
