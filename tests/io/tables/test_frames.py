import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from PIL import Image, ImageOps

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


def flir_export(path, frames, labels, between=""):
    blocks = [
        f"Frame {label}" + "".join("," + ",".join(row) + "\n" for row in frame.astype(str))
        for label, frame in zip(labels, frames, strict=True)
    ]
    path.write_text("Parameters:,Emissivity:,0.95\n,\nBx1\n\n" + f"{between}\n".join(blocks))
    return path


@pytest.mark.parametrize("between", ["", "," * 8])
@pytest.mark.parametrize("labels", [[1], range(1, 6), range(10, 40, 10)])
def test_the_blocks_of_a_flir_export_are_frames(labels, between, tmp_path):
    np.save(tmp_path / "a.npy", frames := FRAMES[: len(labels)])
    found, expected = (
        ts.read_measurements(path, 2, extent=EXTENT, step=0.5)
        for path in (flir_export(tmp_path / "a.csv", frames, labels, between), tmp_path / "a.npy")
    )
    assert_allclose(found.points, expected.points)
    assert_allclose(found.values, expected.values, rtol=1e-7)
    assert np.array_equal(found.times, expected.times)


@pytest.mark.parametrize(
    ("frames", "labels", "words"),
    [
        (FRAMES[:3], [1, 2, 4], "frame 4 follows frame 2"),
        (FRAMES[:2], [1, 1], "frame 1 follows frame 1"),
        (FRAMES[:2], ["", 2], "no frame's label"),
        ([FRAMES[0], np.where(FRAMES[1] == FRAMES[1, 4, 2], "10:30", "1")], [1, 2], "line 16"),
        ([FRAMES[0], FRAMES[1, :3]], [1, 2], "frame 2 has 8 by 3 pixels"),
    ],
)
def test_blocks_that_are_no_sequence(frames, labels, words, tmp_path):
    with pytest.raises(ts.InputError, match=words):
        path = flir_export(tmp_path / "a.csv", frames, labels)
        ts.read_measurements(path, 2, extent=EXTENT, step=0.5)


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


def read_tiff(path, image, options=None, **tags):
    tifffile.imwrite(path / "a.tif", image, **tags)
    return ts.read_measurements(path / "a.tif", 2, extent=EXTENT, step=1, **(options or {}))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tiff_is_turned_upright(orientation, tmp_path):
    found = read_tiff(tmp_path, FRAMES[0], extratags=[(274, "H", 1, orientation, True)])
    (picture := Image.fromarray(FRAMES[0])).getexif()[274] = orientation
    assert_allclose(found.values, np.ravel(ImageOps.exif_transpose(picture)))


@pytest.mark.parametrize("seed", range(8))
def test_a_tiff_however_it_is_packed_and_marked(seed, tmp_path):
    rng = np.random.default_rng(seed)
    frames = FRAMES[: 1 + 4 * (seed % 2)].astype(rng.choice(["<f4", ">f4", "<f8"]))
    dead = rng.random(frames.shape) < 0.1
    tags = {"compression": ["lzw", "zlib", "packbits", None][seed // 2], "photometric": 1}
    tags |= {"extratags": [(42113, "s", 0, "-999.9", False)] * (seed % 3 > 0)}
    options = {"missing": ["-999.9"] * (seed % 3 == 0)}
    found = read_tiff(
        tmp_path, np.where(dead, -999.9, frames).astype(frames.dtype), options, **tags
    )
    assert_allclose(found.values, frames[~dead])
    assert found.dropped == dead.sum()


def test_imagej_stacks_and_channels(tmp_path):
    found = read_tiff(tmp_path, FRAMES, imagej=True, truncate=True, metadata={"axes": "TYX"})
    assert_allclose(found.values, FRAMES.ravel())
    with pytest.raises(ts.InputError, match=r"channels or slices \(T = 5, C = 2\)"):
        read_tiff(tmp_path, np.stack([FRAMES] * 2, 1), imagej=True, metadata={"axes": "TCYX"})
    scaled = '<GDALMetadata><Item name="SCALE" role="scale">0.1</Item></GDALMetadata>'
    with pytest.raises(ts.InputError, match="GDAL_METADATA scales"):
        read_tiff(tmp_path, FRAMES[0], extratags=[(42112, "s", 0, scaled, True)])


def test_pages_that_run_in_a_circle_are_refused(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", FRAMES)
    with tifffile.TiffFile(path) as file:
        link = file.pages.next_page_offset
    whole = path.read_bytes()
    path.write_bytes(whole[:link] + whole[4:8] + whole[link + 4 :])
    with pytest.raises(ts.InputError, match="damaged"):
        ts.read_measurements(path, 2, extent=EXTENT, step=1)
