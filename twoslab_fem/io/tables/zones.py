"""From what a wall clock shows to universal time, by the zones of `zoneinfo`."""

import re
from datetime import timedelta
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.tables.stamps import EPOCH
from twoslab_fem.model.checks import one_of

OFFSET = re.compile(r"(?=.)(?:Z|UTC|GMT)? ?(?:([+-])(\d\d?):?(\d\d)?)?")
"""A zone that needs no table, such as UTC or +02:00."""
HOUR = 3600
# Clocks change only at whole quarters of an hour.
_QUARTER = HOUR // 4
# A record's step is taken from this many rows on either side.
_NEARBY = 50
_zone_names = cache(available_timezones)


def zone_called(name: str | None) -> ZoneInfo | None:
    """Return a user's time zone."""
    if name is None:
        return None
    one_of("timezone", name, sorted(_zone_names()))
    return ZoneInfo(name)


def universal(walls: Array, labels: list[str], zone: ZoneInfo | None) -> Array:
    """Take each stamp's lead over UTC off its seconds. A time that summer time skips is NaN.

    A stamp's label is the zone that it names, or else empty, and then it is in `zone`. In the hour
    that the end of summer time repeats, each stamp is placed nearest to where the record is going.
    """
    quarters = (walls // _QUARTER).tolist()
    leads = [_leads(*pair, zone) for pair in zip(labels, quarters, strict=True)]
    earlier, later = walls - np.transpose(leads)
    ways = [np.r_[first, earlier[1:]] for first in sorted({earlier[0], later[0]})]
    for row in np.flatnonzero(later[1:] > earlier[1:]) + 1:
        step = np.median(np.diff(walls[max(row - _NEARBY, 0) : row + _NEARBY]))
        for times in ways:
            if times[row - 1] + step > (earlier[row] + later[row]) / 2:
                times[row] = later[row]
    return np.where(later < earlier, np.nan, steadiest(ways))


def steadiest(ways: list[Array]) -> Array:
    """Return the first of these readings of a clock that has the fewest jumps of an hour."""
    return max(ways, key=lambda times: np.sum(np.abs(np.diff(times, 2)) < HOUR / 2))


def is_change_of_clocks(before: float, after: float, gain: float, zone: ZoneInfo | None) -> bool:
    """Tell whether clocks gain so many seconds between two times, in `zone` or else in any."""
    zones = [zone] if zone else map(ZoneInfo, _zone_names())
    return any(_lead(each, after, fold=1) - _lead(each, before) == gain for each in zones)


@lru_cache(100)
def _leads(label: str, quarter: int, zone: ZoneInfo | None) -> tuple[float, float]:
    """Return a stamp's lead over UTC the first time that the clock shows it, and the second."""
    if offset := OFFSET.fullmatch(label):
        sign, hours, minutes = offset.groups("0")
        return (HOUR * int(sign + hours) + 60 * int(sign + minutes),) * 2
    if zone is None:
        return 0, 0
    if not label:
        return _lead(zone, _QUARTER * quarter), _lead(zone, _QUARTER * quarter, fold=1)
    for days in range(0, 366, 90):
        season = _QUARTER * quarter + 24 * HOUR * days
        if zone.tzname(EPOCH + timedelta(seconds=season)) == label:
            return (_lead(zone, season),) * 2
    raise InputError(f"the stamps are in {label}, which {zone} never uses: correct --timezone")


def _lead(zone: ZoneInfo, wall: float, fold: int = 0) -> float:
    offset = zone.utcoffset((EPOCH + timedelta(seconds=wall)).replace(fold=fold))
    return offset.total_seconds() if offset else 0
