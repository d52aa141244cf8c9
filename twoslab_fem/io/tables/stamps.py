"""Dates and times of day as loggers write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

from twoslab_fem.errors import InputError

ORDERS = ("dmy", "mdy", "ymd")
DAY = 86_400
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DATE = (
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)"
    rf"|\d\d?[-. ]+{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
    rf"|\d{{4}}-{_MONTH}-\d\d?"
)
_CLOCK = (
    r"(?P<h>\d{1,9}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d))?"
    r"(?:(?:[.,]|(?<=:\d\d:\d\d):(?=\d{3}\b))(?P<part>\d+))? {0,3}"
    r"(?:(?P<half>[ap])\.?m\.?)? ?(?:z|utc|gmt)?(?:(?P<zone>[+-]\d\d):?(?P<zone_m>\d\d)?)?"
)
STAMP = re.compile(rf"(?=.)(?:(?P<date>{_DATE})(?:[ T_,]+|$))?(?:{_CLOCK})?", re.IGNORECASE)
"""A date, a time of day, or both."""


def clock_seconds(stamp: re.Match[str], minutes_first: bool = False, since: int = 0) -> float:
    """Return a stamp's time of day, or its elapsed time. Raises ValueError.

    `since` is taken from the whole seconds, so that the fraction keeps its digits.
    """
    if stamp["h"] is None:
        return -since
    hours, minutes, part = int(stamp["h"]), int(stamp["m"]), float(f".{stamp['part'] or 0}")
    if stamp["s"] is None and (minutes_first or stamp["part"]):
        return 60 * hours + minutes - since + part
    if hours > (12 if stamp["half"] else 24 if stamp["date"] else 1e9):
        raise ValueError(stamp[0])
    if stamp["half"]:
        hours = hours % 12 + 12 * (stamp["half"].lower() == "p")
    if zone := stamp["zone"]:
        hours, minutes = hours - int(zone), minutes - int(zone[0] + (stamp["zone_m"] or "0"))
    return 3600 * hours + 60 * minutes + int(stamp["s"] or 0) - since + part


def day_number(text: str, order: str) -> int:
    """Return a date's day, counted from 2000. `order` applies where the form leaves it open."""
    from dateutil import parser

    info = parser.parserinfo(dayfirst=True)
    parts = re.split(r"[-/.]", text)
    if not text[:1].isdigit() or not all(part.isdigit() for part in parts):
        is_year_first = order == "ymd" and bool(re.fullmatch(r"\d\d\W+[^\W\d]+\W+\d\d", text))
        spelled = " ".join(re.split(r"\W+", text)[::-1]) if is_year_first else text
        day = parser.parse(spelled, info).date()
    else:
        # The parser would swap a day and a month that do not fit, where we need it to fail.
        named = dict(zip("ymd" if len(parts[0]) == 4 else order, parts, strict=True))
        if len(named["y"]) == 1:
            raise ValueError(text)
        day = date(info.convertyear(int(named["y"])), int(named["m"]), int(named["d"]))
    return (day - date(2000, 1, 1)).days


def settle_order(dates: Iterable[str]) -> str:
    """Return the one order in which a column's distinct dates exist and run one way."""
    dates, readings = list(dates), {}
    for order in ORDERS:
        with suppress(ValueError, OverflowError):
            readings[order] = [day_number(text, order) for text in dates]
    if not readings:
        return ORDERS[0]
    steps = {
        order: [b - a for a, b in zip(days, days[1:], strict=False)]  # noqa: RUF007
        for order, days in readings.items()
    }
    # No record changes its year alone, or turns back, if it can be read so that it does neither.
    for fits in (lambda s: all(abs(d) < 360 for d in s), lambda s: len({d > 0 for d in s}) < 2):
        steps = {order: s for order, s in steps.items() if fits(s)} or steps
    if len({tuple(s) for s in steps.values()}) > 1:
        raise InputError(
            f"the dates, {dates[0]} to {dates[-1]}, leave the order of day and month open: "
            f"say which it is with --date-order {' or '.join(steps)}"
        )
    return next(iter(steps))
