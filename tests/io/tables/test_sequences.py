"""Sequences as cameras export them, and the parts of them that are used."""

import struct
from io import BytesIO

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import twoslab_fem as ts
from tests.io.tables.test_frames import EXTENT, flir_export
from tests.tiers import quick
from twoslab_fem.io.tables import picking
from twoslab_fem.io.tables.formats import images, named_arrays

FRAMES = (20 + np.random.default_rng(0).random((12, 6, 8))).round(3)
PLANCK = {"R1": 15000.0, "R2": 0.02, "B": 1400.0, "O": -500}


def read(path, **options):
    return ts.read_measurements(path, 2, extent=EXTENT, **{"step": 0.5} | options)


def radiometric(path, celsius, stamp):
    """Write FLIR's records for a black body at no distance, whose counts follow Planck's law."""
    radiance = PLANCK["R1"] / PLANCK["R2"] / np.expm1(PLANCK["B"] / (celsius + 273.15))
    raw = struct.pack("<3H26x", 2, *celsius.shape[::-1])
    raw += (radiance - PLANCK["O"]).round().astype("<u2").tobytes()
    camera = bytearray(832)
    struct.pack_into("<6f", camera, 32, 1, 0, 293, 293, 293, 1)
    struct.pack_into("<3f", camera, 88, PLANCK["R1"], PLANCK["B"], 1)
    struct.pack_into("<5f", camera, 112, 0.006, 0.012, -0.002, -0.006, 1.9)
    struct.pack_into("<if", camera, 776, PLANCK["O"], PLANCK["R2"])
    records = struct.pack(">4s16x3I32x", b"FFF\0", 100, 64, 4)
    for kind, start, size in ((1, 192, len(raw)), (32, 192 + len(raw), len(camera))):
        records += struct.pack(">H10x2I12x", kind, start, size)
    segment = b"FLIR\0\1\0\0" + records + bytes(64) + raw + camera
    tags, picture = Image.Exif(), BytesIO()
    tags[306] = stamp
    Image.new("L", (8, 6)).save(picture, "JPEG", exif=tags)
    marker = b"\xff\xe1" + struct.pack(">H", len(segment) + 2)
    path.write_bytes(picture.getvalue()[:2] + marker + segment + picture.getvalue()[2:])
    return path


def infratec(path, frame, rows=6):
    lines = "".join("".join(f"{v:.3f};" for v in row).replace(".", ",") + "\r\n" for row in frame)
    head = f"[Settings]\r\nShotRange=290,000;310,000\r\nImageWidth=8\r\nImageHeight={rows}\r\n"
    path.write_text(f"{head}\r\n[Data]\r\n{lines}")
    return path


def hdf5(path, mark=b"", **arrays):
    with h5py.File(path, "w", userblock_size=512 if mark else None) as file:
        file.update(arrays)
    with path.open("r+b") as stream:
        stream.write(mark)


def folder(path, save, ending):
    path.mkdir()
    for number, frame in enumerate(FRAMES, start=1):
        save(path / f"shot{number}.{ending}", frame)
    (path / "Thumbs.db").write_bytes(b"\xd0\xcf\x11\xe0")


def relabelled(path, word, encoding="utf-8"):
    text = flir_export(path, FRAMES, range(1, 13)).read_text()
    path.write_text(f"Sp1,23.5\n{text}".replace("Frame", word), encoding, newline="\r\n")


WRITERS = {
    "a.csv": lambda path: flir_export(path, FRAMES, range(1, 13)),
    "german.csv": lambda path: relabelled(path, "Bild", "utf-16"),
    "russian.csv": lambda path: relabelled(path, "Кадр", "cp1251"),
    "a.npy": lambda path: np.save(path, FRAMES),
    "a.npz": lambda path: np.savez_compressed(path, T=FRAMES, gain=2),
    "a.tif": lambda path: tifffile.imwrite(path, FRAMES),
    "imagej.tif": lambda path: tifffile.imwrite(
        path, np.float32(FRAMES), imagej=True, truncate=True
    ),
    "texts": lambda path: folder(path, np.savetxt, "txt"),
    "infratec": lambda path: folder(path, infratec, "asc"),
    "tiffs": lambda path: folder(path, tifffile.imwrite, "tif"),
    "a.h5": lambda path: hdf5(path, **{"run/T": FRAMES, "run/dark": FRAMES[0]}),
    "a.mat": lambda path: scipy.io.savemat(path, {"T": np.moveaxis(FRAMES, 0, 2)}),
    "new.mat": lambda path: hdf5(path, b"MATLAB 7.3 MAT", T=FRAMES.swapaxes(1, 2)),
}


@pytest.mark.parametrize("name", quick(WRITERS, *range(11)))
def test_only_the_pixels_used_count_towards_the_limit(name, tmp_path, monkeypatch):
    WRITERS[name](path := tmp_path / name)
    for module, limit in ((picking, "MAX_READINGS"), (named_arrays, "MAX_READINGS")):
        monkeypatch.setattr(module, limit, 100)
    monkeypatch.setattr(images, "MAX_FRAME", 100)
    found = read(path, window=(3.5, 5), crop=(1, 6, 2, 5), reference_until=1)
    expected = FRAMES[7:11] - FRAMES[:3].mean(axis=0)
    assert_allclose(found.values, expected[:, 2:5, 1:6].ravel(), atol=1e-5)
    assert_allclose(np.unique(found.times), [3.5, 4, 4.5, 5])
    assert_allclose(found.points[[0, 14]], [[0.15, 0.35], [0.55, 0.15]])
    if "." not in name or name.endswith(("csv", "npy", "npz", "tif")):
        with pytest.raises(ts.InputError, match=r"12 frames to use.*--from"):
            read(path)


def test_files_as_a_shell_lists_them(tmp_path):
    folder(tmp_path / "shots", np.savetxt, "txt")
    assert_allclose(read(sorted(tmp_path.glob("shots/*.txt"))).values, FRAMES.ravel())


def test_a_stack_is_timed_by_its_own_times_along_either_axis(tmp_path):
    times = np.arange(12.0) ** 2
    for stack in (FRAMES, np.moveaxis(FRAMES, 0, 2)):
        np.savez(tmp_path / "a.npz", T=stack, time=times)
        found = read(tmp_path / "a.npz", step=None, window=(10, None))
        assert_allclose([found.values, found.times], [FRAMES[4:].ravel(), times[4:].repeat(48)])


@pytest.mark.parametrize(
    ("normal", "first"), [("x", [2, 0.05, 0.55]), ("y", [0.05, 2, 0.55]), ("z", [0.05, 0.55, 2])]
)
def test_a_block_is_filmed_along_any_axis(normal, first, tmp_path):
    np.save(path := tmp_path / "a.npy", FRAMES[0])
    assert_allclose(
        ts.read_measurements(path, 3, extent=(*EXTENT, 2), normal=normal).points[0], first
    )


def test_radiometric_jpegs_are_timed_by_their_stamps(tmp_path, caplog):
    stamps = ["2025:01:31 23:59:55", "2025:01:31 23:59:59", "2025:02:01 00:00:05"]
    for number, stamp in enumerate(stamps):
        radiometric(tmp_path / f"FLIR{2 * number}.jpg", 5 * FRAMES[number], stamp)
        Image.new("RGB", (8, 6)).save(tmp_path / f"FLIR{2 * number + 1}.jpg")
    found = read(tmp_path, step=None, window=("2025-01-31 23:59:58", None))
    assert_allclose(found.values, 5 * FRAMES[1:3].ravel(), atol=0.01)
    assert_allclose(np.unique(found.times), [4, 10])
    assert "3 files are no radiometric JPEG" in caplog.text
    radiometric(tmp_path / "FLIR6.jpg", FRAMES[3], stamps[2])
    with pytest.raises(ts.InputError, match=r"frame 4 is not after.*--step"):
        read(tmp_path, step=None)


def test_a_jpeg_that_lists_endless_records_is_refused(tmp_path):
    whole = radiometric(path := tmp_path / "a.jpg", FRAMES[0], "").read_bytes()
    count = whole.index(b"FFF\0") + 28
    path.write_bytes(whole[:count] + b"\x7f" + whole[count + 1 :])
    with pytest.raises(ts.InputError, match="more records than it can hold"):
        read(path)


def test_infratecs_header_gives_the_size(tmp_path, caplog):
    path, odd = infratec(tmp_path / "a.txt", FRAMES[0]), (0, 1, 0, 0.1)
    assert_allclose(ts.read_measurements(path, 2, extent=odd).values, FRAMES[0].ravel())
    infratec(path, FRAMES[0], rows=9)
    with pytest.raises(ts.InputError, match="declares 8 by 9 pixels, and it holds 8 by 6"):
        ts.read_measurements(path, 2, extent=(0, 0.8, 0, 0.9))
    assert len(read(path).values) == 48
    assert "declares 8 by 9" in caplog.text


@pytest.mark.parametrize("name", ["m.png", "m.tif", "m.csv", "m.npy", None])
def test_a_mask_and_a_reference(name, tmp_path):
    used = np.random.default_rng(1).random((6, 8)) > 0.3
    mask = used if name is None else tmp_path / name
    if name in ("m.png", "m.tif"):
        Image.fromarray(np.uint8(255 * used)).save(mask)
    elif name:
        np.save(mask, used) if name == "m.npy" else np.savetxt(mask, used, "%d", ",")
    for number in (1, 2):
        np.save(tmp_path / f"{number}.npy", FRAMES[number])
    np.save(tmp_path / "dark.npy", FRAMES[5:])
    found = read(tmp_path, mask=mask, reference=tmp_path / "dark.npy")
    assert_allclose(found.values, (FRAMES[1:3] - FRAMES[5:].mean(axis=0))[:, used].ravel())
    assert found.dropped == 2 * (~used).sum()


def test_a_dead_pixel_does_not_spoil_the_reference(tmp_path):
    frames = FRAMES.copy()
    frames[0, 0, 0] = -999
    np.save(tmp_path / "a.npy", frames)
    found = read(tmp_path / "a.npy", reference_until=0.5, missing=["-999"])
    assert_array_equal(found.values[0], FRAMES[2, 0, 0] - FRAMES[1, 0, 0])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"crop": (2, 2, 2, 2)}, "the crop is left, right, top, bottom"),
        ({"crop": (0, 9, 0, 6)}, "reaches column 9"),
        ({"mask": np.ones((8, 6))}, "mask has 6 by 8 pixels"),
        ({"mask": np.zeros((6, 8))}, "leaves no pixel"),
        ({"mask": FRAMES[0]}, "0 for a pixel to leave out"),
        ({"reference": FRAMES[0, 1:]}, "reference has 8 by 5 pixels"),
        ({"reference": FRAMES[0], "reference_until": 1}, "not both"),
        ({"reference_until": 99}, "and some after"),
        ({"reference_until": -1}, "some frames until then"),
        ({"window": (50, 60)}, "span t = 0 to 5.5"),
    ],
)
def test_parts_that_the_frames_do_not_have(options, words, tmp_path):
    np.save(tmp_path / "a.npy", FRAMES)
    with pytest.raises(ts.InputError, match=words):
        read(tmp_path / "a.npy", **options)


def test_files_that_are_no_sequence(tmp_path, caplog):
    (tmp_path / "a.seq").write_bytes(b"FFF\0ResearchIR" + bytes(200))
    with pytest.raises(ts.InputError, match=r"FLIR sequence \(.seq.*CSV"):
        read(tmp_path / "a.seq")
    for name, frames in {"0": FRAMES[0], "5": FRAMES[1], "15": FRAMES[2], "20": FRAMES}.items():
        np.save(tmp_path / f"{name}.npy", frames)
    files = [tmp_path / f"{name}.npy" for name in (0, 5, 15, 20)]
    read(files[:3])
    assert "unevenly spaced" in caplog.text
    with pytest.raises(ts.InputError, match="holds 12 frames: give that file alone"):
        read(files)
    with pytest.raises(ts.InputError, match="--mask is for camera frames"):
        ts.read_measurements(files[0], 2, mask=files[1])
