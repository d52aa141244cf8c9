"""Dates and times of day as loggers write them."""

import re
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

ORDERS = ("dmy", "mdy", "ymd")
DAY = 86_400
EPOCH = datetime(2000, 1, 1)
"""Stamps are counted in seconds from this moment."""
ZONE = r"(?:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?|UTC|[A-Z]{2,3}T"
"""A time zone's name or its offset, as in GMT+02:00 or CEST."""
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_YEAR = r"(?:\d{4}|\d\d)"
_DATE = (
    rf"\d{{4}}[-/.年]\d\d?[-/.月]\d\d?日?|\d\d?[-/.] ?\d\d?[-/.] ?{_YEAR}"
    rf"|\d\d?[-/. ]*{_MONTH}[-/ ]?{_YEAR}|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
    rf"|{_MONTH}[-/ ]+\d\d?(?:[-/, ]+{_YEAR}(?![:\d])|(?= .* \d{{4}}$))"
)
_CLOCK = (
    r"(?P<h>\d{1,9}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d))?"
    r"(?:(?:[.,]|(?<=:\d\d:\d\d):(?=\d{3}\b))(?P<part>\d+))? {0,3}"
    rf"(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<zone>(?-i:{ZONE})|z|[+-]\d\d(?::?\d\d)?)?"
)
STAMP = re.compile(
    r"(?=\D*\d)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?:(?P<date>{_DATE})(?:[ T_,]+|$))?(?:{_CLOCK}(?:[ ,]+(?P<after>{_DATE}|\d{{4}}))?)?",
    re.IGNORECASE,
)
"""A date, a time of day, or both."""


class Stamp(NamedTuple):
    """A stamp's parts.

    Attributes:
        date: As it is written, or empty.
        seconds: The whole seconds since midnight, or of the elapsed time.
        fraction: Of a second. It is held apart, so that it keeps its digits.
        zone: As it is written, or empty.
    """

    date: str
    seconds: int
    fraction: float
    zone: str

    @classmethod
    def of(cls, text: str, minutes_first: bool = False) -> "Stamp":
        """Split a stamp. With `minutes_first`, 1:30 is 90 seconds. Raises ValueError."""
        if not (parts := STAMP.fullmatch(text)):
            raise ValueError(text)
        date = " ".join(filter(None, parts.group("date", "after")))
        hours, minutes, seconds = (int(parts[field] or 0) for field in "hms")
        if not (parts["s"] or date) and (minutes_first or parts["part"]):
            hours, minutes, seconds = 0, hours, minutes
        if hours > (12 if parts["half"] else 24 if date else 1e9):
            raise ValueError(text)
        if parts["half"]:
            hours = hours % 12 + 12 * (parts["half"].lower() == "p")
        fraction, zone = float(f".{parts['part'] or 0}"), (parts["zone"] or "").upper()
        return cls(date, 3600 * hours + 60 * minutes + seconds, fraction, zone)

    def on_the_wall(self, order: str) -> int:
        """Return the whole seconds since `EPOCH` that a wall clock shows. Raises ValueError."""
        return self.seconds + (_day_number(self.date, order) * DAY if self.date else 0)


@lru_cache(1000)
def _day_number(text: str, order: str) -> int:
    """Count the days since `EPOCH`. `order` applies where the form leaves it open."""
    from dateutil import parser

    parts = re.findall(r"\d+|[A-Za-z]+", text)
    if all(map(str.isdigit, parts)):
        # dateutil would swap a day and a month that do not fit, where we need it to fail.
        order = "ymd" if len(parts[0]) == 4 else order
        year = "%Y" if len(parts[order.index("y")]) == 4 else "%y"
        form = " ".join(year if field == "y" else f"%{field}" for field in order)
        return (datetime.strptime(" ".join(parts), form) - EPOCH).days
    is_year_first = order == "ymd" and len(parts[0]) == len(parts[-1]) == 2
    spelled = " ".join(parts[::-1] if is_year_first else parts)
    return (parser.parse(spelled, dayfirst=True, default=EPOCH) - EPOCH).days
