"""Clocks, events, code pages and workbooks. Each file holds 40 hourly rows of two sensors."""

import re
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
import xlwt
from numpy.testing import assert_allclose
from odf import opendocument, table

import twoslab_fem as ts
from twoslab_fem.model.readings import within

FIRST = datetime(2031, 3, 27, 6)
VALUES = np.round(np.array([5, 3]) - np.outer(np.arange(40), [0.25, 0.125]), 3)
SENSORS = {"top": ts.Sensor(0), "deep": ts.Sensor(1)}
CLOCKS = {
    "no leading zero": ("time", lambda t: f"{t:%Y-%m-%d} {t.hour}:00"),
    "day first": ("time", lambda t: f"{t:%d.%m.%Y %H:%M:%S}"),
    "month first, with PM": ("Date Time", lambda t: f"{t:%m/%d/%y %I:%M:%S %p}"),
    "year first, short": ("time", lambda t: f"{t:%y/%m/%d %H:%M}"),
    "a month's name": ("time", lambda t: f"{t:%d-%b-%Y %H:%M}"),
    "two columns": ('#,Date,"Time, GMT+01:00"', lambda t: f"1,{t:%m/%d/%Y,%I:%M:%S %p}"),
    "compact": ("TIMESTAMP", lambda t: f"{t:%Y%m%d%H%M}"),
    "compact, the end of two": ("TIMESTAMP_START,TIMESTAMP_END", lambda t: f"1,{t:%Y%m%d%H%M%S}"),
    "summer time with zones": (
        "time",
        lambda t: f"{t + timedelta(hours=t.day - 27):%FT%T}+0{t.day - 26}:00",
    ),
    "past 24 hours": ("elapsed", lambda t: f"{(t - FIRST) // timedelta(hours=1)}:00:00"),
    "spreadsheet days": ("time", lambda t: f"{(t - datetime(1899, 12, 30)) / timedelta(1):.6f}"),
}


def text(clock="day first", first=FIRST, names="top,deep"):
    heading, form = CLOCKS[clock]
    rows = [f"{form(first + timedelta(hours=n))},{a},{b}" for n, (a, b) in enumerate(VALUES)]
    return "\n".join([f"{heading},{names}", *rows]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(content, sensors=SENSORS, **options):
        if content is not None:
            (tmp_path / "log").write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        return ts.read_measurements(tmp_path / "log", 1, sensors=sensors, **options)

    return read


def assert_log(readings):
    assert_allclose(readings.times, 3600 * np.arange(40).repeat(2), atol=0.11)
    assert_allclose(readings.values, VALUES.ravel())


@pytest.mark.parametrize("clock", CLOCKS)
def test_clocks(clock, read):
    assert_log(read(text(clock), **{"date_order": "ymd"} if "short" in clock else {}))


def test_even_steps_settle_the_order_of_day_and_month(read):
    content = text(first=datetime(2031, 3, 4, 6))
    assert_log(read(content))
    assert_log(read(content, date_order="dmy"))


def test_dates_that_stay_open_need_the_option(read):
    content = "time,top,deep\n" + "".join(f"0{n}.03.2031 06:00,1.5,2.5\n" for n in (4, 5, 6))
    with pytest.raises(ts.InputError, match="--date-order dmy or mdy"):
        read(content)
    assert read(content, date_order="dmy").times.max() == 2 * 86_400


def test_spaces_between_date_clock_and_half_of_the_day(read):
    assert_log(read(text("month first, with PM").replace(",", " ")))


@pytest.mark.parametrize(
    "window", [(7200, 10_800), ("7200", "27.03.2031 9:00"), (203103270800, "2031-03-27T09:00")]
)
def test_a_window_by_numbers_or_stamps(window, read):
    assert_allclose(within(read(text()), window).values, VALUES[2:4].ravel())


def test_a_clock_that_turns_back_is_named(read):
    with pytest.raises(ts.InputError, match=r"line 5: the clock .*summer time"):
        read(text().replace("27.03.2031 09:", "27.03.2031 08:"))
    head, *rows = text().splitlines()
    assert read("\n".join([head, *rows[::-1]])).times[0] == 39 * 3600


def test_a_step_stands_in_for_a_clock(read):
    content = re.sub(r"(?m)^[^,]*,", "", text())
    with pytest.raises(ts.InputError, match="--step"):
        read(content)
    assert_log(read(content, step=3600))


@pytest.mark.parametrize(
    "event",
    ["<battery checked>", "27.03.2031 08:30:00,door opened", "27.03.2031 08:30:00,door opened,"],
)
def test_events_between_rows_are_skipped_and_counted(event, read, caplog):
    assert_log(read(text().replace("27.03.2031 09:", f"{event}\n27.03.2031 09:")))
    assert "1 lines of text were skipped, the first being line 5" in caplog.text


def test_no_closing_row_of_readings_is_taken_for_a_footer(read):
    assert_log(read(re.sub(r"-([\d.]+)", r"(\1)", text()) + "End of record\n"))
    with pytest.raises(ts.InputError, match="line 42, column 2"):
        read(text() + "28.03.2031 22:00:00,1.5 K,2 K\n")


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1251", "верх,низ"),
        ("cp1253", "πάνω,κάτω"),
        ("cp932", "表面,深部"),
        ("cp1250", "góra,głębia"),
        ("cp866", "верх,низ"),
    ],
)
def test_another_code_page_needs_its_encoding(page, names, read):
    content, sensors = text(names=names).encode(page), dict.fromkeys(names.split(","), ts.Sensor(0))
    assert_log(read(content, sensors, encoding=page))
    with pytest.raises(ts.InputError, match="--encoding"):
        read(content, sensors)
    assert_log(read(text().replace("time", f"# {names}\ntime").encode(page)))


def test_a_missing_sensor_lists_the_real_names(read):
    with pytest.raises(ts.InputError, match="Known: time, поверхность, глубина"):
        read(text(names="поверхность,глубина").encode("cp1251"), encoding="cp1251")


@pytest.mark.parametrize("encoding", ["utf-8", "no such", "hex"])
def test_a_wrong_encoding_is_named(encoding, read):
    with pytest.raises(ts.InputError, match="correct --encoding"):
        read(text(names="верх,низ").encode("cp1251"), encoding=encoding)


def test_an_offset_is_taken_off(read):
    assert_allclose(read(text(), {"top": ts.Sensor(0, offset=0.5)}).values, VALUES[:, 0] - 0.5)


@pytest.mark.parametrize("form", ["xlsx", "elapsed", "xls", "ods"])
def test_workbooks(form, read, tmp_path):
    zero = timedelta(0) if form == "elapsed" else FIRST
    rows = [
        ["time", *SENSORS],
        *([zero + timedelta(hours=n), *v] for n, v in enumerate(VALUES.tolist())),
    ]
    if form == "xls":
        sheet, dated = (
            (book := xlwt.Workbook()).add_sheet("log"),
            xlwt.easyxf("", "YYYY-MM-DD hh:mm"),
        )
        for n, m in np.ndindex(41, 3):
            sheet.write(n, m, rows[n][m], *[dated] * (m == 0))
    elif form == "ods":
        (book := opendocument.OpenDocumentSpreadsheet()).spreadsheet.addElement(
            sheet := table.Table(name="log")
        )
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for cell in row:
                kinds = {
                    str: ("string", "stringvalue"),
                    float: ("float", "value"),
                    datetime: ("date", "datevalue"),
                }
                kind, key = kinds[type(cell)]
                line.addElement(
                    table.TableCell(valuetype=kind, **{key: str(cell).replace(" ", "T")})
                )
    else:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
    book.save(str(tmp_path / "log"))
    assert_log(read(None))
    with pytest.raises(ts.InputError, match="not a whole workbook"):
        read((tmp_path / "log").read_bytes()[:900])


def test_one_far_cell_does_not_fill_the_memory(read, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "log")
    with pytest.raises(ts.InputError, match="limit"):
        read(None)


@pytest.mark.parametrize(
    ("first", "step", "form"),
    [
        (0.9, 3600, "h:mm:ss"),
        (0.5, 0.0025, "h:mm:ss.000"),
        (0, 0.0025, "[h]:mm:ss.000"),
        (47_000.5, 0.0025, "yyyy-mm-dd hh:mm:ss.000"),
    ],
)
def test_a_workbooks_times_are_exact(first, step, form, read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["time", *SENSORS])
    for number, values in enumerate(VALUES.tolist()):
        book.active.append([first + number * step / 86_400, *values])
        book.active.cell(number + 2, 1).number_format = form
    book.save(tmp_path / "log")
    assert_allclose(read(None).times[::2], step * np.arange(40), atol=3e-6)
