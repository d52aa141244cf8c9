"""Seeded records, as instruments and libraries write them, come back by the channels' names."""

import re
from datetime import datetime, timedelta

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.tiers import quick, slow
from twoslab_fem.io import isolated
from twoslab_fem.model.readings import within

SENSORS = {"top": ts.Sensor(0), "deep": ts.Sensor(1)}


def record(seed):
    """Return a first moment, times, and two channels that are sometimes open."""
    rng = np.random.default_rng(seed)
    count = 2 * int(rng.integers(6, 30))
    values = rng.uniform(-30, 90, (count, 2)).round(2)
    values[1:][rng.random((count - 1, 2)) < 0.1] = np.nan
    first = datetime(2031, 3, 27, 23, 59) + timedelta(seconds=int(rng.integers(60)))
    return first, rng.choice([0.2, 0.25, 2]) * np.arange(count), values


def rows(first, times, values, form, mark, cell="{}"):
    for n, (time, row) in enumerate(zip(times, values, strict=True), 1):
        a, b = (mark if np.isnan(value) else cell.format(value) for value in row)
        t = first + timedelta(seconds=time)
        yield form.format(n=n, t=t, ms=t.microsecond // 1000, s=time, a=a, b=b)


def labview(first, times, values, clocks="One", segments=1, separator="\t", decimal="."):
    lines = [
        "LabVIEW Measurement|",
        "Writer_Version|2",
        f"X_Columns|{clocks}",
        "***End_of_Header***",
    ]
    form = {"One": "{s}|{a}|{b}|ok", "No": "|{a}|{b}", "Multi": "{s}|{a}|{s}|{b}"}[clocks]
    for own, part in zip(np.split(times, segments), np.split(values, segments), strict=True):
        t = first + timedelta(seconds=own[0])
        lines += ["|", "Channels|2||", f"Samples|{len(own)}|{len(own)}|", f"Date|{t:%Y/%m/%d}|"]
        lines += [f"Time|{t:%H:%M:%S.%f}|", "X_Dimension|Time|Time|", "X0|0.0E+0|0.0E+0|"]
        lines += [f"Delta_X|{times[1]}|{times[1]}|", "***Start_Special***", "1|2|3"]
        lines += ["***End_Special***", "***End_of_Header***|||"]
        lines += [f"X_Value|top|{'X_Value|' * (clocks == 'Multi')}deep|Comment"]
        lines += rows(first, (own - own[0]).round(6), part, form, "NaN")
    return "\n".join(lines).replace(".", decimal).replace("|", separator)


def benchlink(*record):
    head = ["Name:,Data 7", "Total Channels:,2", "Channel,Name,Function,Range,Gain,Offset,Low,High"]
    head += [f"{n},{name},Temp (Type K),None,1,0,0,1" for n, name in ((101, "top"), (102, "deep"))]
    head += ["Scan,Time,101 <top> (C),Alarm 101,102 <deep> (C),Alarm 102"]
    form = "{n},{t:%m/%d/%Y %H:%M:%S}:{ms:03},{a},0,{b},0"
    return "\r\n".join([*head, *rows(*record, form, "-9.90000000E+37")])


def hobo(*record):
    names = (f'"Temp, °C (LGR S/N: 71, SEN S/N: 71, LBL: {name})"' for name in SENSORS)
    head = f'"Plot Title: 71"\n"#","Date Time, GMT-07:00",{",".join(names)},"Stopped (LGR S/N: 71)"'
    lines = list(rows(*record, "{n},{t:%m/%d/%y %I:%M:%S}.{ms:03}  {t:%p},{a},{b},", "-888.88"))
    return "\n".join([head, f"{lines[0]},Details", f"{lines[1]},Max: 3", *lines[2:]]) + "Logged\n"


def graphtec(*record):
    head = ['Vendor,"GRAPHTEC Corporation"', f"Total data points,{len(record[1])}"]
    head += ["Start time,2031-03-27,23:59:00", "AMP settings", "CH,Signal name,Input,Filter,Span"]
    head += [f'CH{n}," {name}",TEMP,5,70.0,20.0,1,degC' for n, name in enumerate(SENSORS, 1)]
    head += ["Data", "Number,Date&Time,ms,CH1,CH2,Alarm1-10", "NO.,Time,ms,degC,degC,A1234567890"]
    form = "{n:6},{t:%Y/%m/%d %H:%M:%S},{ms:3},{a},{b},LLLLLLLLLL"
    return "\n".join([*head, *rows(*record, form, " BURNOUT", "{:=+8.2f}")])


def campbell(*record):
    head = [
        '"TOA5","7","CR1000","7","Std.32","CPU:a.CR1","1","T"',
        '"TIMESTAMP","RECORD","top","deep"',
    ]
    head += ['"TS","RN","Deg C","Deg C"', '"","","Avg","Avg"']
    lines = rows(*record, '"{t:%Y-%m-%d %H:%M:%S}.{ms:03}",{n},{a},{b}', '"NAN"')
    return "\n".join([*head, *lines]).replace('"NAN"', '"-INF"', 1).replace('"NAN"', "-7999", 1)


INSTRUMENTS = {
    "labview": labview,
    "labview, no clock": lambda *r: labview(*r, clocks="No", decimal=","),
    "labview, two clocks": lambda *r: labview(*r, clocks="Multi", separator=","),
    "labview, segments": lambda *r: labview(*r, segments=2),
    "labview, segments and no clock": lambda *r: labview(*r, clocks="No", segments=2),
    "benchlink": benchlink,
    "benchvue": lambda *r: re.sub(r"<(\w+)> \(C\)", r"(°C)- \1", benchlink(*r).split("\n", 5)[5]),
    "hobo": hobo,
    "graphtec": graphtec,
    "campbell": campbell,
}


@pytest.fixture
def read(tmp_path):
    def read(content, sensors=SENSORS, **options):
        (tmp_path / "log").write_text(content, encoding="utf-8")
        return ts.read_measurements(tmp_path / "log", 1, sensors=sensors, **options)

    return read


def assert_record(readings, times, values):
    known, order = ~np.isnan(values), np.lexsort([readings.sensor, readings.times])
    assert_allclose(readings.values[order], values[known])
    assert_allclose(readings.times[order], times[np.nonzero(known)[0]], atol=1e-6)
    assert_allclose(readings.points[order, 0], np.nonzero(known)[1])
    assert readings.dropped == (~known).sum()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("instrument", INSTRUMENTS)
def test_an_instruments_file(instrument, seed, read, caplog):
    first, times, values = record(seed)
    assert_record(read(INSTRUMENTS[instrument](first, times, values)), times, values)
    assert not caplog.text


@pytest.mark.parametrize(
    ("write", "names"),
    [(labview, "2,3"), (benchlink, "101,102"), (graphtec, "CH1,CH2"), (graphtec, "4,5")],
)
def test_channels_by_their_numbers(write, names, read):
    first, times, values = record(5)
    sensors = dict(zip(names.split(","), SENSORS.values(), strict=True))
    assert_record(read(write(first, times, values), sensors), times, values)


@pytest.mark.parametrize("write", [labview, graphtec])
def test_rows_that_are_declared_and_missing_are_counted(write, read, caplog):
    first, times, values = record(0)
    read(write(first, times, values).rpartition("\n")[0])
    assert f"declares {len(times)} rows, and holds only {len(times) - 1}" in caplog.text


def test_labview_refuses_what_is_no_record(read):
    text = labview(*record(0), segments=2)
    for content, words in {
        text.replace("Dimension\tTime", "Dimension\tFrequency"): "X_Dimension is Frequency",
        text.replace("\tdeep", "\tother", 1).replace("deep", "top"): "the channels change",
        text.replace("Date\t", "Day\t"): "time begins anew",
    }.items():
        with pytest.raises(ts.InputError, match=words):
            read(content, {"top": ts.Sensor(0)})


def test_rows_above_a_note_are_read_or_counted(read, caplog):
    first, times, values = record(0)
    values[:5] = [20, np.nan]
    lines = list(rows(first, times, values, "{s},{a},{b}", ""))
    assert_record(
        read("\n".join(["time,top,deep", *lines[:5], "plugged in", *lines[5:]])), times, values
    )
    read("\n".join(["time,top", *(line[:-1] for line in lines[:5]), "time,top,deep", *lines[5:]]))
    assert "5 rows of numbers above line 8 were not read" in caplog.text


def test_a_column_called_depth_moves_no_sensor(read):
    first, times, values = record(0)
    lines = rows(first, times, values, "{s},{a},{b},{n}", "")
    assert_record(read("\n".join(["time,top,deep,Depth", *lines])), times, values)
    assert_allclose(read("x,T\n0.5,20\n0.7,21\n").points[:, 0], [0.5, 0.7])


def test_a_comment_that_a_stray_separator_pushed_out_is_refused(read):
    with pytest.raises(ts.InputError, match="line 3 has 5 cells where the other rows have 4"):
        read("time,top,deep,note\n0,30,24,ok\n1,30,5,24,ok\n2,31,24,ok\n3,31,24,ok\n")


@pytest.mark.parametrize(
    ("heading", "cells", "step"),
    [
        ("time", ["25-Mar-27 23:59:59", "25-Mar-28 00:00:00"], 1),
        ("time", ["2025-Mar-27 23:59:59", "2025-Mar-28 00:00:00"], 1),
        ("time", [f"2025-03-27T10:00:00.00000000{n}" for n in range(4)], 1e-9),
        ("time (us)", range(20010110, 20010114), 1),
        ("elapsed", 36000 + np.arange(5) / 24, 1 / 24),
        ("time", 36000 + np.arange(5) / 30, 1 / 30),
    ],
)
def test_clocks_that_look_like_others(heading, cells, step, read):
    text = f"{heading},top,deep\n" + "".join(f"{cell},20.5,21\n" for cell in cells)
    options = {"date_order": "ymd", "time_unit": "us" if "us" in heading else None}
    assert_allclose(np.diff(read(text, **options).times[::2]), step, 1e-9)


def test_one_file_for_each_sensor(tmp_path):
    first, times, values = record(1)
    values[:3, 1] = np.nan
    files = {
        "probe_top.csv": ("#,Date Time,Temp", "{n},{t:%d.%m.%Y %H:%M:%S.%f},{a}", 0, 0),
        "9.csv": ('"Time, GMT+01:00",deep', "{t:%d.%m.%Y %H:%M:%S.%f},{b}", 3, 0),
        "air.csv": ("time,T", "{t:%Y-%m-%dT%H:%M:%S.%f}+03:00,{n}", 0, 2),
    }
    for name, (head, form, skipped, ahead) in files.items():
        lines = list(rows(first + timedelta(hours=ahead), times, values, form, ""))[skipped:]
        (tmp_path / name).write_text("\n".join([head, *lines]))
    for given in (tmp_path, [tmp_path / name for name in files]):
        with_zones = ts.read_measurements(given, 1, sensors=SENSORS)
        known = ~np.isnan(air := with_zones.log.column("air"))
        assert_allclose(with_zones.log.times[known], times[air[known].astype(int) - 1], atol=1e-6)
    assert_allclose(np.sort(with_zones.values), np.sort(values[~np.isnan(values)]))
    assert_allclose(within(with_zones, (None, f"{first:%d.%m.%Y %H:%M:%S}")).values, values[0, 0])
    with pytest.raises(ts.InputError, match="no file has a column side"):
        ts.read_measurements(tmp_path, 1, sensors={"side": ts.Sensor(0)})
    (tmp_path / "side.csv").write_text("0,20\n1,21\n")
    with pytest.raises(ts.InputError, match="clocks differ in kind"):
        ts.read_measurements(tmp_path, 1, sensors={"side": ts.Sensor(0)})


def test_files_settle_their_dates_together(tmp_path):
    for name, day in (("top", "03/04"), ("deep", "03/05")):
        (tmp_path / f"{name}.csv").write_text(f"time,T\n{day}/2031 9:00,1\n{day}/2031 9:01,2\n")
    with pytest.raises(ts.InputError, match="--date-order"):
        ts.read_measurements(tmp_path, 1, sensors=SENSORS)
    found = ts.read_measurements(tmp_path, 1, sensors=SENSORS, date_order="mdy")
    assert found.times.max() == 86_460
    (tmp_path / "top.csv").rename(tmp_path / "top_deep.csv")
    with pytest.raises(ts.InputError, match="one column could be top or deep"):
        ts.read_measurements(tmp_path, 1, sensors=SENSORS, date_order="mdy")


def store(path, arrays, form):
    if form in ("npz", "dates"):
        np.savez(path.with_suffix(".npz"), **arrays)
        return path.with_suffix(".npz")
    if form in ("mat", "struct", "mat 4"):
        content = {"run": arrays} if form == "struct" else arrays
        scipy.io.savemat(path.with_suffix(".mat"), content, format="4" if "4" in form else "5")
        return path.with_suffix(".mat")
    with h5py.File(path, "w", userblock_size=512 * (form == "mat 7.3") or None) as file:
        if form == "compound":
            file["run"] = np.rec.fromarrays(
                [arrays[n] for n in ("t", *SENSORS)], names="t,top,deep"
            )
        for name, array in arrays.items() if form != "compound" else ():
            if form == "packed" and name in SENSORS:
                file[name] = np.nan_to_num(100 * array - 500, nan=-32768).round().astype("i2")
                file[name].attrs.update(scale_factor=0.01, add_offset=5, _FillValue=-32768)
            else:
                file[f"run/{name}"] = np.atleast_2d(array) if form == "mat 7.3" else array
    if form == "mat 7.3":
        path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + path.read_bytes()[512:])
    return path


@pytest.mark.parametrize("seed", quick(range(2), 0))
@pytest.mark.parametrize(
    "form", ["npz", "dates", "mat", "mat 4", "struct", "mat 7.3", "hdf5", "compound", "packed"]
)
def test_arrays_by_name(form, seed, tmp_path):
    first, times, values = record(seed)
    arrays = {"t": times, "top": values[:, 0], "deep": values[:, 1], "gain": 2.0}
    if form == "dates":
        arrays["t"] = np.datetime64(first) + (1000 * times).round().astype("m8[ms]")
    found = ts.read_measurements(store(tmp_path / "a", arrays, form), 1, sensors=SENSORS)
    assert_record(found, times, values)


def test_matrices_groups_and_arrays_that_do_not_fit(tmp_path, caplog):
    _, times, values = record(0)
    path = store(tmp_path / "a", {"time": times, "T": values.T, "limits": [1, 2, 3]}, "hdf5")
    sensors = {"T.1": ts.Sensor(0), "run/T.2": ts.Sensor(1)}
    assert_record(ts.read_measurements(path, 1, sensors=sensors, sheet="run"), times, values)
    with pytest.raises(ts.InputError, match="arrays of one length"):
        ts.read_measurements(path, 1, sensors=dict.fromkeys(["time", "limits"], ts.Sensor(0)))
    assert "run/limits were not read" in caplog.text
    np.savez(tmp_path / "b.npz", t=times, top=np.array([None, 1]))
    with pytest.raises(ts.InputError, match="Object arrays cannot be loaded"):
        ts.read_measurements(tmp_path / "b.npz", 1, sensors=SENSORS)


def test_a_mat_file_that_crashes_scipy_is_refused(tmp_path):
    path = store(tmp_path / "a", {"t": np.arange(50.0)}, "mat")
    # The tag of 400 bytes of doubles gets a type that does not exist.
    path.write_bytes(path.read_bytes().replace(b"\x09\0\0\0\x90\1", b"\x09\x70\0\0\x90\1"))
    with pytest.raises(ts.InputError, match="MATLAB reader cannot read it"):
        ts.read_measurements(path, 1, sensors=SENSORS)


@slow
def test_an_hdf5_file_that_sends_its_library_in_circles_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(isolated, "MINIMUM_SECONDS", 5)
    path = store(tmp_path / "a", {"t": [0.0, 1], "notes": ["first", "second"]}, "hdf5")
    # The first object in the heap of strings gets the number 0 and the size 0.
    head, mark, heap = path.read_bytes().partition(b"GCOL")
    path.write_bytes(head + mark + heap[:12] + bytes(16) + heap[28:])
    with pytest.raises(ts.InputError, match=r"HDF5 (did not finish|cannot read)"):
        ts.read_measurements(path, 1, sensors=SENSORS)


def test_text_among_arrays_is_counted_as_not_read(tmp_path, caplog):
    _, times, values = record(0)
    arrays = {"t": times, "top": values[:, 0], "deep": values[:, 1], "file": ["a", "b"]}
    path = store(tmp_path / "a", arrays, "hdf5")
    with h5py.File(path, "a") as file:
        file[b"\xff"] = [1, 2, 3]
    assert_record(ts.read_measurements(path, 1, sensors=SENSORS), times, values)
    assert "run/file" in caplog.text


def test_a_record_past_the_limit_is_refused_before_its_rows_are_read(read):
    # A fault in the last row would be found first, if they all were.
    sensors = {f"S{n}": ts.Sensor(0) for n in range(50)}
    row = "2031-03-27 10:00:00" + ",1" * 50 + "\n"
    with pytest.raises(ts.InputError, match="about 5000050 readings, and the limit is 5000000"):
        read(f"time,{','.join(sensors)}\n{row * 100_000}1,2\n", sensors)


@pytest.mark.parametrize(
    ("head", "words"),
    [
        (b"TDSm", "LabVIEW TDMS"),
        (b'"TOB1"', "Campbell binary"),
        (b"\x80\4", "pickle"),
        (b"\1", "not a text"),
    ],
)
def test_a_binary_file_is_named(head, words, tmp_path):
    (tmp_path / "log").write_bytes(head + np.arange(99).tobytes())
    with pytest.raises(ts.InputError, match=words):
        ts.read_measurements(tmp_path / "log", 1, sensors=SENSORS)
