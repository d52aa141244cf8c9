"""Logs whose clocks, units or rows could be misread. Each gives the right value, or is refused."""

from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from twoslab_fem.model.readings import within

SENSORS = {"A": ts.Sensor(0), "B": ts.Sensor(1)}
SPRING = [f"2025-03-30 {hour}:00" for hour in ("01:00", "01:30", "03:00", "03:30", "04:00")]
AUTUMN = [f"2025-10-26 {hour}:00" for hour in ("02:00", "02:30", "02:00", "02:30", "03:00")]
TOA5 = '"TOA5","s"\n"TIMESTAMP","A","B","W"\n"TS","Deg C","Deg C","Deg C"\n"","Avg","Smp","Smp"\n'


@pytest.fixture
def read(tmp_path):
    def read(*texts, sensors=SENSORS, **options):
        paths = [tmp_path / f"log{number}.csv" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, "utf-8")
        return ts.read_measurements(paths, 1, sensors=sensors, **options)

    return read


def log(heading, stamps, names="A,B"):
    values = ",20.5" * len(names.split(","))
    return f"{heading},{names}\n" + "".join(f"{stamp}{values}\n" for stamp in stamps)


def stamps(form, step, count=6, first=datetime(2025, 4, 3, 10, 59, 50)):
    return [f"{first + timedelta(seconds=step * row):{form}}" for row in range(count)]


def of(readings, sensor, part="values"):
    return getattr(readings, part)[readings.sensor == sensor]


@pytest.mark.parametrize(
    ("heading", "cells", "step", "options"),
    [
        ("Time [ms]", range(0, 3000, 500), 0.5, {"time_unit": "s"}),
        ("time_ms", range(0, 3000, 500), 0.5, {"time_unit": "s"}),
        ("Minutes", range(6), 60, {"time_unit": "s", "columns": {"t": 1}}),
        ("t (m)", range(6), 60, {"time_unit": "s"}),
        ("time", range(6), 1, {"time_unit": "h"}),
        ("time", stamps("%F %T", 1800), 0.5, {"time_unit": "hours"}),
        ("time", 1_750_000_000_000 + 500 * np.arange(6), 0.5, {"time_unit": "s"}),
        ("time", 1_750_000_000 + 30 * np.arange(6), 0.5, {"time_unit": "min"}),
        ("time", 300_000_000 * np.arange(6), 3e8, {"time_unit": "min"}),
        ("time", 1_750_000_000 + np.arange(6), 1, {"time_unit": "us"}),
        ("time (mm:ss)", stamps("%M:%S", 1), 1, {}),
        ("time (hh:mm)", stamps("%H:%M", 60), 60, {}),
        ("time", stamps("%T", 7200, 12), 7200, {}),
        ("time", stamps("%a %b %d %T CST %Y", 5), 5, {}),
        ("time", stamps("%T %d/%b/%Y", 5), 5, {}),
        ("Date,Time", stamps("%F,%I:%M:%S p. m.", 5), 5, {}),
        ("Date,Time", stamps("%Y%m%d,%H%M%S", 5), 5, {}),
        ("Time", stamps("%H%M%S", 5), 5, {}),
        ("Date", stamps("%Y%m%d", 86_400, first=datetime(2025, 10, 29)), 86_400, {}),
        ("Timestamp", [f"{45864.5 + 5 * row / 86400:.8f}" for row in range(6)], 5, {}),
        ("time", SPRING, 1800, {"timezone": "Europe/Berlin"}),
        ("time", AUTUMN, 1800, {"timezone": "Europe/Berlin"}),
        ("time", AUTUMN[2:], 1800, {"timezone": "Europe/Berlin"}),
        ("time", AUTUMN[::-1], -1800, {"timezone": "Europe/Berlin"}),
        ('"Date Time, GMT+02:00"', AUTUMN, 1800, {"timezone": "Europe/Berlin"}),
    ],
)
def test_a_clock_gives_its_steps_in_the_cases_unit(heading, cells, step, options, read):
    assert_allclose(np.diff(of(read(log(heading, cells), **options), 0, "times")), step, 1e-7)


@pytest.mark.parametrize(
    ("heading", "cells", "words"),
    [
        ("Time [ms]", range(6), 'add time_unit = "s"'),
        ("time", 1_750_000_000_000 + np.arange(6), 'add time_unit = "s"'),
        ("time", stamps("%M:%S", 1), "minutes and seconds, or hours and minutes"),
        ("time", stamps("%H%M", 60), "jumps as a clock does"),
        ("time", stamps("%F %H:%M", 5, 40), "stands still"),
        ("time", [1, 2, 3, 1, 2, 3], "line 5: the clock stops or runs backward"),
        ("time", [1, "########", "########", 4], "line 3, column 1"),
        ("time", SPRING, "line 4: .*summer time.*--timezone"),
        ("time", AUTUMN, "line 4: .*summer time.*--timezone"),
    ],
)
def test_a_clock_with_no_sure_meaning_is_refused(heading, cells, words, read):
    with pytest.raises(ts.InputError, match=words):
        read(log(heading, cells))


def test_times_that_widen_are_no_clock(read):
    times = [0, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000]
    assert_allclose(of(read(log("time", times)), 0, "times"), times)


def test_a_lost_hour_in_a_clock_that_is_never_changed(read):
    assert read(log("time", SPRING), timezone="UTC").times.max() == 3 * 3600


def test_a_window_by_stamps_is_in_the_zone_and_the_unit(read):
    readings = read(log("time", SPRING), timezone="Europe/Berlin", time_unit="min")
    assert_allclose(of(within(readings, ("2025-03-30 03:00", "3:30")), 0, "times"), [60, 90])


def test_a_time_of_day_passes_midnight_only_in_one_loggers_rows(read):
    evening = stamps("%T", 3600, first=datetime(2025, 1, 1, 21))
    assert_allclose(
        of(within(read(log("time", evening)), ("1:00", None)), 0, "times"), [14_400, 18_000]
    )
    with pytest.raises(ts.InputError, match="passes midnight"):
        read(log("time", evening, "A"), log("time", evening[3:], "B"))
    with pytest.raises(ts.InputError, match="passes midnight"):
        read(log("time", evening, "x,T"), sensors=None)


def test_points_that_are_read_across_a_change_of_the_clocks(read):
    text = log("time", np.repeat(SPRING, 3), "x,T")
    with pytest.raises(ts.InputError, match="summer time"):
        read(text, sensors=None)
    assert read(text, sensors=None, timezone="Europe/Berlin").times.max() == 7200


def test_zones_by_their_letters(read):
    winter = log("Date-Time (EST)", stamps("%F 10:%M:%S", 1), "A")
    summer = log("Date-Time (EDT)", stamps("%F 11:%M:%S", 1), "B")
    readings = read(winter, summer, timezone="America/New_York")
    assert_allclose(of(readings, 0, "times"), of(readings, 1, "times"))
    for zone, words in {
        None: "EST and EDT",
        "Asia/Tokyo": "never uses",
        "Berlin": "unknown",
    }.items():
        with pytest.raises(ts.InputError, match=words):
            read(winter, summer, timezone=zone)


def test_an_average_stands_at_the_middle_of_its_interval(read):
    rows = "".join(f'"2026-05-04 10:{row}0:00",20.5,30.5,{10 * row}\n' for row in range(3))
    readings = read(TOA5 + rows)
    assert_allclose(of(readings, 0, "times"), [0, 600, 1200])
    assert_allclose(of(readings, 1, "times"), [300, 900, 1500])
    assert readings.log.clock("2026-05-04 10:00") == 300
    wall = dict(zip(readings.log.times, readings.log.column("W"), strict=True))
    assert wall == {0: 0, 300: 0, 600: 5, 900: 10, 1200: 15, 1500: 20}


def test_an_interval_that_is_given_by_its_ends(read):
    ends = stamps("%Y%m%d%H%M", 1800, first=datetime(2025, 4, 3))
    readings = read(log("TIMESTAMP_START,TIMESTAMP_END", map(",".join, pairwise(ends))))
    assert readings.log.clock("2025-04-03 00:15") == readings.times.min() == 0


def test_labview_files_that_began_apart(read):
    def file(name, stamp):
        head = f"LabVIEW Measurement|\nChannels|1\nDate|2026/05/04\nTime|{stamp}\nY_Unit_Label|K"
        return f"{head}\nX_Value|{name}\n0.0|293.15\n1.0|294.15\n".replace("|", "\t")

    readings = read(file("A", "10:00:00"), file("B", "10:00:30.5"), temperature_unit="celsius")
    assert_allclose([readings.times, readings.values], [[0, 1, 30.5, 31.5], [20, 21, 20, 21]])


def test_a_window_on_a_unix_clock_takes_no_other_row():
    times = 1.75e9 + 1e-3 * np.arange(30)
    record = ts.Readings.from_columns(times, {"A": np.arange(30)}, {"A": ts.Sensor(0)})
    assert within(record, (1.75e9 + 0.01, 1.75e9 + 0.02)).values.tolist() == [*range(10, 21)]


@pytest.mark.parametrize(
    ("header", "name", "celsius"),
    [
        ('time,"Temp, °F (LGR S/N: 1)",other', "Temp", 10),
        ("time,TempF,other", "TempF", 10),
        ("time,temp_f,other", "temp_f", 10),
        ("time,T_f,other", "T_f", 50),
        ("time,Probe F,Probe A", "Probe F", 50),
        ("time,TC (Type K),other", "TC", 50),
        ("time,TC,other\nType,K,K", "TC", 50),
    ],
)
def test_letters_that_are_units_and_letters_that_are_names(header, name, celsius, read):
    options = {"sensors": {name: ts.Sensor(0)}, "temperature_unit": "celsius"}
    assert_allclose(read(f"{header}\n0,50,1\n1,50,1\n", **options).values, celsius)


def test_a_column_of_units(read):
    options = {"sensors": {"Value": ts.Sensor(0)}, "temperature_unit": "celsius"}
    assert_allclose(read("time,Unit,Value\n0,F,50\n1,F,50\n", **options).values, 10)


def test_two_temperature_units_need_the_cases(read):
    text = "time,A (°C),B (K),W (°F),u (°F)\n0,20,293.15,68,1.8\n1,20,293.15,68,1.8\n"
    with pytest.raises(ts.InputError, match=r"B \(K\) is in kelvin.*add temperature_unit"):
        read(text)
    with pytest.raises(ts.InputError, match="add temperature_unit"):
        read(text, sensors={"A": ts.Sensor(0)}).log.column("W")
    sensors = {"A": ts.Sensor(0, "u"), "B": ts.Sensor(1, 1.0)}
    readings = read(text, sensors=sensors, temperature_unit="kelvin")
    assert_allclose([*readings.values, *readings.log.column("W")], 293.15)
    assert_allclose(readings.sigma, 1)


def test_a_table_of_points_is_converted_too(read):
    text = "x,t [ms],T [K]\n0,500,300\n1,500,-999\n1,1500,301\n"
    readings = read(text, sensors=None, time_unit="s", temperature_unit="celsius", missing=["-999"])
    assert_allclose([readings.times, readings.values], [[0.5, 1.5], [26.85, 27.85]])


@pytest.mark.parametrize("job", [ts.backward, ts.forward, lambda *given: ts.fit(*given[:2])])
@pytest.mark.parametrize("line", ['temperature_unit = "celsius"', 'time_unit = "h"'])
def test_readings_that_were_not_converted_to_the_cases_units_are_refused(job, line, read, tmp_path):
    guess = "1" if job in (ts.backward, ts.forward) else "{ guess = 1 }"
    layer = f"[[layer]]\nthickness = 1\nconductivity = 1\ndiffusivity = {guess}\n"
    (tmp_path / "case.toml").write_text(f"{line}\n{layer}")
    with pytest.raises(ts.InputError, match=f"give read_measurements {line.replace(' ', '')}"):
        job(ts.read_case(tmp_path / "case.toml"), read(log("t (s)", range(9), "A (K),B (K)")), 9)


ROWS = "1,20.25,30.25\n2,21.25,31.25\n3,22.25,32.25\n"
STAMPED = [f"2025-04-23 0{row}:00,2{row}.25,3{row}.25" for row in range(3)]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("time,A,B\n1,20.25,30.25\n2,21.25,31.25\nB,time,A\n32.25,3,22.25\n", ""),
        ("time,A,B,note\n" + ROWS.replace("\n", ',"two\nlines"\n'), ""),
        ('"time" "A" "B"\n"1" 1 20.25 30.25\n"2" 2 21.25 31.25\n"3" 3 22.25 32.25\n', ""),
        ("# rig 4\n# May\nA: top, left\nB: deep, left\ntime,A,B\n" + ROWS, ""),
        ("time,A,B\n{},Max: 1,204\n{},Note: a, b\n{}\n".format(*STAMPED), ""),
        ("time,A,B,V\n{},3.6\n<CLOCK SET>\n{}\n{}\n".format(*STAMPED), "CLOCK SET"),
        ("time,A,B\n{}\n{}\n{}\nTotal,63.75,93.75\n".format(*STAMPED), "line 5, 'Total'"),
        (f"time,A,B\n{ROWS}4,,3", "line 5 ends within '3'"),
    ],
)
def test_every_row_is_used_or_named(text, warning, read, caplog):
    assert_allclose(read(text).values, [20.25, 30.25, 21.25, 31.25, 22.25, 32.25])
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"time,A,B\n{ROWS}time,A (K),B\n4,296,33\n", "line 5: the columns change"),
        (f"time,A,B\ns,C,C\n{ROWS}time,A,B\ns,K,K\n4,296,303\n", "line 7: the columns change"),
        (
            'time,A,B,note\n1,20,30,"open\n2,21,31,\n3,22,32,shut"\n4,23,33,\n',
            "line 2: a quotation",
        ),
        ("time,A,B\n1,20 °C,30\n2,294 K,31\n", "line 2, column 2: this cell is in celsius"),
    ],
)
def test_rows_that_would_be_misread_are_refused(text, words, read):
    with pytest.raises(ts.InputError, match=words):
        read(text)


def test_names_that_are_numbers_and_a_log_with_no_header(read):
    by_depth = read("time,0.5,1.5\n" + ROWS, sensors={"1.5": ts.Sensor(0)})
    bare = read("".join(f"7,{row}\n" for row in STAMPED), sensors={"4": ts.Sensor(0)})
    assert_allclose([by_depth.values, bare.values], [[30.25, 31.25, 32.25]] * 2)


def test_a_column_of_labels_beside_points(tmp_path):
    (tmp_path / "a.csv").write_text("X,Y,t,LABEL\n0,0,20.5,steel\n1,0,21.5,copper\n")
    assert ts.read_measurements(tmp_path / "a.csv", 2).values.tolist() == [20.5, 21.5]


def test_a_mark_among_the_readings_is_a_reading_and_a_dead_sensor_is_named(read, caplog):
    readings = read("time,A,B\n1,7998,OPEN\n2,7999,7999\n3,8000,OPEN\n")
    assert (readings.values.tolist(), readings.dropped) == ([7998, 7999, 8000], 3)
    assert "sensor B has no reading" in caplog.text


@pytest.mark.parametrize(
    "line", ["Temperature unit: °F", "TempUnit=F", "temperature unit,Fahrenheit", "# Units: deg F"]
)
def test_a_unit_in_the_settings_holds_for_temperatures_that_name_none(read, line):
    text = f"Unit: %RH\n{line}\ntime,A,B (K),q (W/m2)\n1,68,300,68\n2,86,300,86\n3,50,300,50\n"
    readings = read(text, temperature_unit="celsius")
    assert_allclose(of(readings, 0), [20, 30, 10])
    assert_allclose(of(readings, 1), 26.85)
    assert_allclose(readings.log.column("q"), [68, 86, 50])


def test_a_unit_of_time_in_the_settings_is_converted_or_refused(read):
    text = "Time unit: ms\n" + log("time", [0, 500, 1000])
    assert_allclose(of(read(text, time_unit="s"), 0, "times"), [0, 0.5, 1])
    with pytest.raises(ts.InputError, match="add time_unit"):
        read(text)


def test_settings_with_two_scales_are_refused_unless_the_headings_tell(read):
    settings = "Channel 1\nUnit: C\nChannel 2\nUnit: F\n"
    with pytest.raises(ts.InputError, match="celsius and fahrenheit"):
        read(settings + log("time", range(3)))
    readings = read(settings + log("time", range(3), "A (C),B (F)"), temperature_unit="celsius")
    assert_allclose(of(readings, 1), (20.5 - 32) / 1.8)


def test_the_settings_convert_a_thermometer_but_no_flux(read):
    text = "Temperature unit: F\ntime,Low mid,Q,dT,dQ,wall,air (F),q_kW_m2\n"
    text += "".join(f"{time},68,68,9,9,68,68,68\n" for time in range(3))
    sensors = {"Low mid": ts.Sensor(0, sigma="dT"), "Q": ts.Sensor(1, sigma="dQ", measures="flux")}
    readings = read(text, sensors=sensors, temperature_unit="celsius")
    assert_allclose([readings.values[:2], readings.sigma[:2]], [[20, 68], [5, 9]])
    assert_allclose([readings.log.column(name)[0] for name in ("air", "q_kW_m2")], [20, 68])
    with pytest.raises(ts.InputError, match="wall may be a flux, or a temperature in fahrenheit"):
        readings.log.column("wall")
    assert_allclose(read(text, sensors=sensors).log.column("wall"), 68)
