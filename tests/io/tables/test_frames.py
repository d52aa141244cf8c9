import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

import twoslab_fem as ts

FRAMES = (20 + np.random.default_rng(0).random((5, 6, 8))).astype(np.float32)
EXTENT = (0, 0.8, 0, 0.6)


@pytest.mark.parametrize(
    "dead", [np.s_[:, -1], np.s_[:, 0], np.s_[0], np.s_[-1], np.s_[2], np.s_[:0]]
)
@pytest.mark.parametrize("spare", ["", ","])
def test_an_empty_line_of_pixels_does_not_stretch_the_frame(dead, spare, tmp_path):
    cells = FRAMES[0].astype(str)
    cells[dead] = ""
    (path := tmp_path / "a.csv").write_text("".join(",".join(row) + f"{spare}\n" for row in cells))
    rows, columns = np.nonzero(cells != "")
    for height, pixels in ((0.6, None), (0.5, (8, 6))):
        found = ts.read_measurements(path, 2, extent=(0, 0.8, 0, height), pixels=pixels)
        assert_allclose(found.points, np.c_[0.1 * columns + 0.05, height * (5.5 - rows) / 6])
        assert found.dropped == (cells == "").sum()
    if spare:
        with pytest.raises(ts.InputError, match="--pixels"):
            ts.read_measurements(path, 2, extent=(0, 1, 0, 0.1))


@pytest.mark.parametrize("name", ["a.tif", "a.npy"])
def test_a_sequence(name, tmp_path):
    (tifffile.imwrite if "tif" in name else np.save)(path := tmp_path / name, FRAMES)
    found = ts.read_measurements(path, 2, extent=EXTENT, step=0.5)
    assert_allclose([found.values, found.times], [FRAMES.ravel(), np.arange(5).repeat(48) / 2])
    with pytest.raises(ts.InputError, match=r"5 frames.*--step"):
        ts.read_measurements(path, 2, extent=EXTENT)
    whole = path.read_bytes()
    for end in (12, 200, len(whole) // 2, len(whole) - 200):
        path.write_bytes(whole[:end])
        with pytest.raises(ts.InputError, match="damaged"):
            ts.read_measurements(path, 2, extent=EXTENT, step=0.5)


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (FRAMES[0].astype(np.uint16), "raw counts"),
        (np.zeros((6, 8, 3), np.uint8), "colour"),
        (np.zeros((2300, 2300), np.float16), "limit"),
    ],
)
def test_a_tiff_that_is_no_frame(image, words, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", FRAMES[0])
    assert_allclose(ts.read_measurements(path, 2, extent=EXTENT).values, FRAMES[0].ravel())
    tifffile.imwrite(path, image, compression="zlib")
    with pytest.raises(ts.InputError, match=words):
        ts.read_measurements(path, 2, extent=EXTENT)


def test_comsol_with_a_column_per_time(tmp_path):
    heads = "".join(f"  T (K) @ t={t}  u (m/s) @ t={t}" for t in (0, 0.5, "1E1"))
    (path := tmp_path / "a.txt").write_text(
        f"% Version: COMSOL 6.1\n% X{heads}\n0 1 9 2 9 3 9\n2 4 9 5 9 NaN 9\n"
    )
    found = ts.read_measurements(path, 1)
    assert_allclose(
        [found.points[:, 0], found.times, found.values],
        [[0, 2, 0, 2, 0], [0, 0, 0.5, 0.5, 10], [1, 4, 2, 5, 3]],
    )
