"""A known record, written in random dialects, clocks and units, is read back exactly or refused."""

import csv
import io
import random
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.tiers import quick

SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86_400}
TIME_SPELLINGS = {
    "ms": ["ms", "msec", "milliseconds"],
    "s": ["s", "sec", "Seconds"],
    "min": ["min", "minutes"],
    "h": ["h", "hr", "hours"],
    "d": ["d", "days"],
}
SCALES = {
    "celsius": (lambda c: c, ["°C", "C", "degC", "deg C", "ºC"]),
    "kelvin": (lambda c: c + 273.15, ["K", "kelvin"]),
    "fahrenheit": (lambda c: 1.8 * c + 32, ["°F", "F", "degF"]),
}
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%y/%m/%d", "%d-%b-%y", "%a %b %d, %Y"]
CLOCKS = ["%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S%z", "%H:%M:%S %Z"]
ZONES = ["UTC", "Europe/Berlin", "America/New_York", "Australia/Sydney"]
# Records begin shortly before a change of the clocks, or of the day, the month or the year.
EVENTS = ["03-09 07", "03-30 01", "04-05 16", "10-26 01", "11-02 06", "02-01 00", "12-31 23"]
REMEDIES = "time_unit|temperature_unit|--timezone|--date-order|--step|mm:ss"


@dataclass
class Written:
    """A file, the record in it, and the options under which it has one meaning."""

    content: bytes
    seconds: np.ndarray
    celsius: np.ndarray
    scales: set
    options: dict


def with_unit(rng, name, unit, cells):
    """Return a column with its unit in its heading, in a row of units, or in each cell."""
    place = rng.choice(["{} [{}]", "{} ({})", "{}/{}", "{} in {}", "row", "cells"])
    if place == "cells":
        return [name, "", *(cell and f"{cell} {unit}" for cell in cells)]
    return [name, unit, *cells] if place == "row" else [place.format(name, unit), "", *cells]


def time_columns(rng, seconds, number):
    """Return the columns of a clock, and the options that describe it."""
    kind = rng.choice(["elapsed", "stamps", "stamps", "two columns", "digits", "days", "stopwatch"])
    if kind == "elapsed":
        unit = rng.choice(list(SECONDS))
        cells = [number(second / SECONDS[unit], 12) for second in seconds]
        return [with_unit(rng, "Time", rng.choice(TIME_SPELLINGS[unit]), cells)], {}
    if kind == "stopwatch":
        return [
            [rng.choice(["Time", "Time (mm:ss)"]), "", *(f"{s // 60}:{s % 60:02}" for s in seconds)]
        ], {}
    first = datetime.strptime(f"2025-{rng.choice(EVENTS)}", "%Y-%m-%d %H").replace(tzinfo=UTC)
    first -= timedelta(seconds=rng.choice(seconds))
    zone = ZoneInfo(rng.choice(ZONES))
    moments = [(first + timedelta(seconds=second)).astimezone(zone) for second in seconds]
    options = {"timezone": zone.key}
    if kind == "days":
        days = [(m.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(1) for m in moments]
        return [["Date Time", "", *(number(day, 8) for day in days)]], options
    date, clock = ("%Y%m%d", "%H%M%S") if kind == "digits" else map(rng.choice, (DATES, CLOCKS))
    options["date_order"] = "".join(
        dict.fromkeys(c for c in date.lower().replace("b", "m") if c in "dmy")
    )
    forms = {"Timestamp": f"{date} {clock}"} if kind == "stamps" else {"Date": date, "Time": clock}
    return [[name, "", *(f"{m:{form}}" for m in moments)] for name, form in forms.items()], options


def written(seed):
    rng = random.Random(seed)
    delimiter, mark = rng.choice([",.", ";,", ";.", "\t.", "\t,"])

    def number(value, decimals):
        return f"{value:.{decimals}f}".replace(".", mark)

    step = rng.choice([1, 5, 60, 600, 1800, 3600, 28_800])
    seconds = [step * row for row in range(rng.randint(12, 60))]
    celsius = np.array([[round(rng.uniform(-20, 400), 1) for _ in "AB"] for _ in seconds])
    celsius[rng.randrange(1, len(seconds)), rng.randrange(2)] = np.nan
    columns, options = time_columns(rng, seconds, number)
    scales = rng.choice([[name] * 2 for name in SCALES] + [rng.sample(list(SCALES), 2)])
    for name, scale, values in zip(("top", "deep"), scales, celsius.T, strict=True):
        convert, spellings = SCALES[scale]
        cells = ["" if np.isnan(value) else number(convert(value), 2) for value in values]
        column = with_unit(rng, name, rng.choice(spellings), cells)
        columns.insert(rng.choice([len(columns), len(columns), 0]), column)
    header, units, *rows = map(list, zip(*columns, strict=True))
    above = [header, units] if any(units) else [header]
    cut = rng.randrange(4, len(rows) - 2)
    between = rng.choice([[], [], [["logger restarted"]], [[]], above])
    order = rng.sample(range(len(header)), len(header)) if between is above else None
    later = [[row[n] for n in order] if order else row for row in [*between, *rows[cut:]]]
    title = rng.choice([[], [["Run 7"], []], [["# bench B"], ["Operator", "M"]]])
    stream, ending = io.StringIO(), rng.choice(["\n", "\r\n"])
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(stream, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerows([*title, *above, *rows[:cut], *later])
    text = stream.getvalue().removesuffix(rng.choice(["", ending]))
    content = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return Written(content, np.array(seconds), celsius, set(scales), options)


def assert_exact(path, file, **options):
    sensors = {"top": ts.Sensor(0), "deep": ts.Sensor(1)}
    readings, is_known = (
        ts.read_measurements(path, 1, sensors=sensors, **options),
        ~np.isnan(file.celsius),
    )
    (scale,) = {options["temperature_unit"]} if "temperature_unit" in options else file.scales
    times = file.seconds[np.nonzero(is_known)[0]] / SECONDS[options.get("time_unit", "s")]
    assert_allclose(readings.values, SCALES[scale][0](file.celsius[is_known]), atol=1e-9)
    assert_allclose(readings.times, times, rtol=1e-6)
    assert readings.dropped == 1


@pytest.mark.parametrize("batch", quick(range(8), 0))
def test_a_record_is_read_back_exactly_or_refused(batch, tmp_path):
    path, refused = tmp_path / "log", []
    for seed in range(250 * batch, 250 * (batch + 1)):
        file, rng = written(seed), random.Random(-seed)
        path.write_bytes(file.content)
        units = {
            "time_unit": rng.choice(list(SECONDS)),
            "temperature_unit": rng.choice(["celsius", "kelvin"]),
        }
        for is_told, options in enumerate([{}, file.options | units]):
            try:
                assert_exact(path, file, **options)
            except ts.InputError as error:
                assert re.search(REMEDIES, str(error)), seed
                refused.append(is_told)
                # With every option, only a stopwatch under a bare heading has two meanings.
                assert not is_told or "minutes and seconds, or hours" in str(error)
    assert 25 < refused.count(False) < 150
