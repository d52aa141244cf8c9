import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import twoslab_fem as ts
from twoslab_fem.io.tables.formats import sheets

ROWS = [(-1.25, 20.5), (0.5, 21.75), (2.0, -3.125), (2.5, 1200.0)]


def lines(form):
    return "".join(form.format(x=x, T=T) + "\n" for x, T in ROWS)


PLAIN = "x,T\n" + lines("{x},{T}")
TABLES = {
    "plain": PLAIN,
    "semicolons and decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "x,T\n" + lines('"{x}"|"{T}"').replace(".", ",").replace("|", ","),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": "  x (cm)   T (K)\n" + lines("{x:9} {T:12}"),
    "no header": lines("{x},{T}"),
    "swapped, with units": "TEMPERATURE [°C],X_mm\n" + lines("{T},{x}"),
    "title, units and blanks": "Run 7, 12 May\n\nx,T\nm,K\n\n" + lines("{x},{T}\n") + "# end\n",
    "an index and a note": ",x,T,note\n" + lines("3,{x},{T},ok"),
    "typographic minus": PLAIN.replace("-", "−"),
    "wide digits": PLAIN.replace("1.25", "１．２５"),
    "Fortran exponents": lines("{x:.4E} {T:.5E}").replace("E", "D"),
    "COMSOL": "% Version: COMSOL 6.1\n% Nodes: 4\n% X    T (K) @ t=0.1\n" + lines("{x}    {T}"),
    "ParaView": '"T","vtkValidPointMask","Points:0","Points:1","Points:2"\n'
    + lines("{T},1,{x},0,0"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, dimension=1, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ts.read_measurements(path, dimension, **options)

    return read


def assert_rows(readings):
    assert_array_equal(np.column_stack([readings.points, readings.values]), ROWS)
    assert readings.times is None


@pytest.mark.parametrize("name", TABLES)
def test_a_table_reads_the_same_however_it_is_laid_out(name, read):
    assert_rows(read(TABLES[name]))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp1250"]
)
def test_encodings_and_line_ends(encoding, ending, read):
    assert_rows(read(TABLES["swapped, with units"].replace("\n", ending).encode(encoding)))


def test_workbooks_and_arrays(tmp_path):
    book = openpyxl.Workbook()
    for row in [["A title"], [], ["x (m)", "T"], *ROWS]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    np.save(tmp_path / "a.npy", ROWS)
    np.save(tmp_path / "b.npy", np.array(ROWS, [("x", float), ("T", float)]))
    for name in ("a.xlsx", "a.npy", "b.npy"):
        assert_rows(ts.read_measurements(tmp_path / name, 1))
    book.copy_worksheet(book.active)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ts.InputError, match="--sheet"):
        ts.read_measurements(tmp_path / "a.xlsx", 1)
    assert_rows(ts.read_measurements(tmp_path / "a.xlsx", 1, sheet="Sheet"))


def test_options_name_and_scale_the_columns(read):
    found = read("a,b,c\n1,2,3\n4,5,6\n", columns={"x": "c", "T": 1}, scale=1e-3)
    assert_allclose([found.points[:, 0], found.values], [[3e-3, 6e-3], [1, 4]])


def test_times_and_sigmas(read):
    found = read("T,t,x,std\n20,0.5,1,0.1\n21,0.75,2,0.2\n")
    assert_array_equal(
        [found.values, found.times, found.sigma], [[20, 21], [0.5, 0.75], [0.1, 0.2]]
    )


def test_gaps_are_dropped_and_counted(read):
    found = read(PLAIN + "1,\n1.5,N/A\n1.7,-9999\n", missing=["-9999"])
    assert_rows(found)
    assert found.dropped == 3


def test_a_logger_file(read):
    text = "Time,TC1,TC2,Uc\n[hms],[K],[K],[K]\n12:00:59,300,310,1\n12:01:01,301,NaN,2\n"
    found = read(text, sensors={"TC2": ts.Sensor(0.5, "Uc"), "TC1": ts.Sensor(0.1, 0.3)})
    table = np.column_stack([found.points, found.times, found.values, found.sigma])
    assert_array_equal(table, [[0.5, 0, 310, 1], [0.1, 0, 300, 0.3], [0.1, 2, 301, 0.3]])
    assert found.dropped == 1


@pytest.mark.parametrize(
    "text", ["1.5,2,3\n4,,6\n", "[Settings]\nWidth=3\nRange=20;30\n\n[Data]\n1,5;2;3;\n4;NaN;6;\n"]
)
def test_a_camera_frame(text, read):
    found = read(text, 2, extent=(0, 3, 10, 12))
    assert_array_equal(found.values, [1.5, 2, 3, 4, 6])
    assert_array_equal(found.points[[0, -1]], [[0.5, 11.5], [2.5, 10.5]])
    assert found.dropped == 1
    assert_array_equal(read(text, 2, extent=(0, 6, 20, 24), scale=0.5).points, found.points)
    assert_array_equal(
        read(text, 2, extent=(0, 3, 10, 12), first_row="bottom").points[0], [0.5, 10.5]
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("x,T\n", "no rows of numbers"),
        ("1,2,3\n4,5,6\n", "cannot tell which column"),
        ("x,T1,T2\n1,2,3\n4,5,6\n", "cannot tell which column is T"),
        ("x;T\n1;1,234\n2;2,345\n", "thousands separator"),
        ("x;T\n1.5;1,25\n2.5;2,35\n", "both decimal marks"),
        (PLAIN + "3,hot\n", "line 6, column 2: 'hot'"),
        (PLAIN.replace("-1.25", "about 1"), "line 2, column 1: 'about 1'"),
        ("x,T\n#REF!,5\n1,6\n2,7\n", "line 2, column 1: '#REF!'"),
        ("t,x,T\n1/2/26 23:59,0,1\n2/2/26 0:01,0,1\n", "order of day and month"),
        (PLAIN + "3,inf\n", "line 6, column 2: inf"),
        (PLAIN + "3,nan\n", "line 6, column 2: NaN"),
        (PLAIN + "3,1,5\n", "line 6 has 3 cells"),
        (PLAIN + "3", "cut short"),
        ("x,y,T\n1,2,3\n4,5,6\n", "y varies, but the body is 1D"),
        (b"\x89PNG\0\0\1" * 9, "text"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(text, words, read):
    with pytest.raises(ts.InputError, match=f"data.csv: .*{words}"):
        read(text)


def test_objects_in_an_array_are_never_loaded(tmp_path):
    with (tmp_path / "a.npy").open("wb") as stream:
        np.lib.format.write_array_header_1_0(
            stream, {"descr": "|O", "fortran_order": False, "shape": (2,)}
        )
    with pytest.raises(ts.InputError, match="holds objects"):
        ts.read_measurements(tmp_path / "a.npy", 1)


def test_limits(read, tmp_path):
    with pytest.raises(ts.InputError, match="limit"):
        read("1,2\n" * (sheets.MAX_ROWS + 2000))
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(251_000_000)
    with pytest.raises(ts.InputError, match="limit of 250 MB"):
        ts.read_measurements(tmp_path / "huge.csv", 1)


@pytest.mark.parametrize(
    "stamps",
    [
        ("2026-03-31T23:59:30", "2026-04-01T00:01:00"),
        ("2026/03/14 12:59:30", "2026/03/14 13:01:00"),
        ("14.03.2026 12:59:30", "14.03.2026 13:01"),
        ("3/4/2026 12:59:30 PM", "3/4/2026 1:01:00 PM"),
    ],
)
def test_time_stamps_and_numbered_channels(stamps, read):
    text = "time,101,102\n{},20.5,1\n{},21.5,2\n".format(*stamps)
    found = read(text, sensors={"101": ts.Sensor(0)})
    assert_array_equal([found.times, found.values], [[0, 90], [20.5, 21.5]])


def test_a_faulty_first_pixel_does_not_shift_the_frame(read):
    with pytest.raises(ts.InputError, match="line 1, column 1"):
        read("bad,2.5,3.5\n4.5,5.5,6.5\n7.5,8.5,9.5\n", 2, extent=(0, 1, 0, 1))


@pytest.mark.parametrize("sign", ["−", "–", "－"])
def test_utf8_with_one_rare_sign_is_not_taken_for_western_text(sign, read):
    rows = "".join(f"{500 * n},{953.63 + n:.2f}\n" for n in range(8))
    assert read(f"x,T\n{rows}9000,{sign}0.88\n").values[-1] == -0.88
