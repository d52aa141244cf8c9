"""What FLIR's JPEG, HDF5, NetCDF and TIFF say of their own numbers is honoured."""

import struct
from io import BytesIO

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from PIL import Image

import twoslab_fem as ts
from tests.io.tables.test_frames import EXTENT, flir_export
from tests.io.tables.test_sequences import FRAMES, hdf5, infratec

SCENE = np.linspace(20, 100, 48).reshape(6, 8)
SENSOR = {"A": ts.Sensor(0)}


def read(path, **options):
    return ts.read_measurements(path, 2, extent=EXTENT, **options)


def shot(path, directory=">", order="<", png="", humidity=0.5, highest=65_535, milliseconds=0):
    """Film SCENE, of emissivity 0.9, through 25 m of air at 25 °C and a warm window."""

    def signal(celsius):
        return 17_000 / 0.03 / np.expm1(1450 / (celsius + 273.15))

    # Air at 25 °C holds 23 g of water in a cubic metre, by FLIR's formula.
    water = 0.5 * np.exp(1.5587 + 0.06939 * 25 - 0.00027816 * 25**2 + 6.8455e-7 * 25**3)
    air = 1.9 * np.exp(-5 * (0.0066 - 0.0023 * water**0.5))
    air -= 0.9 * np.exp(-5 * (0.0126 - 0.0067 * water**0.5))
    leaving = 0.9 * signal(SCENE) + 0.1 * signal(15)
    arriving = 0.8 * (air * leaving + (1 - air) * signal(25)) + 0.2 * signal(35)
    counts = np.minimum(arriving + 4000, highest).round().astype(f"{order}u2")
    pixels = BytesIO(counts.tobytes())
    if png:
        Image.fromarray(counts.byteswap() if png == "swapped" else counts).save(pixels, "PNG")
    camera = bytearray(1000)
    for place, form, values in [
        (0, "H", [2]),
        (32, "6f4xf", [0.9, 25, 288.15, 298.15, 308.15, 0.8, humidity]),
        (88, "3f12x5f", [17_000, 1450, 1, 0.0066, 0.0126, -0.0023, -0.0067, 1.9]),
        (776, "ifHH", [-4000, 0.03, 1000, highest]),
        (900, "IIh", [1_750_000_000, milliseconds, -120]),
    ]:
        struct.pack_into(order + form, camera, place, *values)
    image = struct.pack(f"{order}3H26x", 2, 8, 6) + pixels.getvalue()
    block = struct.pack(f"{directory}4s16x3I32x", b"FFF\0", 100, 64, 2)
    for entry in (1, 128, len(image)), (32, 128 + len(image), len(camera)):
        block += struct.pack(f"{directory}H10x2I12x", *entry)
    block += image + camera
    Image.new("L", (8, 6)).save(picture := BytesIO(), "JPEG")
    parts = [b"FLIR\0\1\0\1" + block[:500], b"FLIR\0\1\1\1" + block[500:]]
    segments = b"".join(b"\xff\xe1" + struct.pack(">H", len(part) + 2) + part for part in parts)
    path.write_bytes(picture.getvalue()[:2] + segments + picture.getvalue()[2:])
    return path


@pytest.mark.parametrize(
    "camera",
    [
        {},
        {"directory": "<"},
        {"order": ">"},
        {"png": "plain"},
        {"png": "swapped"},
        {"humidity": 50},
    ],
)
def test_a_radiometric_jpeg_gives_its_scene(camera, tmp_path):
    path = shot(tmp_path / "a.jpg", **camera)
    assert_allclose(read(path).values, SCENE.ravel(), atol=0.01)
    assert_allclose(read(path, temperature_unit="kelvin").values, SCENE.ravel() + 273.15, atol=0.01)


def test_saturated_pixels_are_dropped_and_counted(tmp_path):
    readings = read(shot(tmp_path / "a.jpg", highest=12_000))
    assert 5 < readings.dropped < 43
    assert_allclose(readings.values, SCENE.ravel()[: 48 - readings.dropped], atol=0.01)


def test_shots_are_timed_to_the_millisecond(tmp_path):
    for milliseconds in 100, 350, 900:
        shot(tmp_path / f"{milliseconds}.jpg", milliseconds=milliseconds)
    assert_allclose(np.unique(read(tmp_path, time_unit="ms").times), [0, 250, 800])


@pytest.mark.parametrize("count", [1, 3])
def test_the_unit_that_an_export_declares(count, tmp_path):
    path = flir_export(tmp_path / "a.csv", FRAMES[:count], range(1, count + 1))
    text = path.read_text()
    path.write_text(f"Units = Temperature (C)\n{text}")
    kelvins = read(path, step=1, temperature_unit="kelvin").values
    assert_allclose(kelvins, FRAMES[:count].ravel() + 273.15)
    path.write_text(f"Units = Counts\n{text}")
    with pytest.raises(ts.InputError, match="Counts, and not temperatures"):
        read(path, step=1)


def test_a_reference_in_another_unit(tmp_path):
    paths = [
        infratec(tmp_path / name, FRAMES[0] + shift) for name, shift in [("C", 5), ("K", 273.15)]
    ]
    for path in paths:
        path.write_text(path.read_text().replace("]", f"]\nTempUnit={path.name}", 1))
    assert_allclose(read(paths[0], reference=paths[1], temperature_unit="celsius").values, 5)


def test_links_and_a_users_block(tmp_path):
    hdf5(tmp_path / "part.h5", T=FRAMES)
    links = {"T": h5py.ExternalLink("part.h5", "T"), "loop": h5py.SoftLink("/")}
    hdf5(path := tmp_path / "a.h5", b"notes", t=np.arange(12.0), **links)
    assert_allclose(read(path).values, FRAMES.ravel())
    (tmp_path / "part.h5").unlink()
    with pytest.raises(ts.InputError, match="T links to a file or an array that is not there"):
        read(path)


@pytest.mark.parametrize("fill", [None, -999])
def test_frames_that_were_never_written(fill, tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("T", (14, 6, 8), "f8", chunks=(1, 6, 8), fillvalue=fill)[:12] = FRAMES
        file.create_dataset("t", (14,), "f8", chunks=(1,), fillvalue=fill)[:12] = 500 * np.arange(
            12
        )
        file["T"].attrs["units"], file["t"].attrs["units"] = "degC", "ms"
    readings = read(path, time_unit="s", temperature_unit="kelvin")
    assert_allclose(readings.values, FRAMES.ravel() + 273.15)
    assert_allclose(np.unique(readings.times), np.arange(12) / 2)


def test_a_virtual_dataset_that_lacks_a_source(tmp_path):
    hdf5(tmp_path / "first.h5", T=FRAMES[:6])
    layout = h5py.VirtualLayout(FRAMES.shape, "f8")
    for name, part in ("first.h5", slice(6)), ("lost.h5", slice(6, 12)):
        layout[part] = h5py.VirtualSource(name, "T", (6, 6, 8))
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("T", layout)
    readings = read(path, step=1)
    assert_allclose(readings.values, FRAMES[:6].ravel())
    assert readings.dropped == 6 * 48


def test_each_run_has_only_its_own_clock(tmp_path):
    hdf5(path := tmp_path / "a.h5", **{"a/T": FRAMES, "a/t": 2 * np.arange(12), "b/T": FRAMES})
    assert read(path, sheet="a/T").times.max() == 22
    with pytest.raises(ts.InputError, match="--step"):
        read(path, sheet="b")


def test_netcdfs_conventions(tmp_path):
    with h5py.File(path := tmp_path / "a.nc", "w") as file:
        file["time"] = np.arange(5.0)
        file["A"] = np.float32([293.15, 9.969209968386869e36, 0.1, 850, 295.15])
        file["time"].attrs["units"] = np.bytes_("hours since 2025-01-01 00:00:00")
        file["A"].attrs.update(_FillValue=0.1, valid_max=400, units="K")
    readings = ts.read_measurements(path, 1, sensors=SENSOR, temperature_unit="celsius")
    assert_allclose([readings.times, readings.values], [[0, 4 * 3600], [20, 22]], atol=1e-4)
    assert readings.log.clock("2025-01-01 01:00") == 3600


def test_a_tiffs_channels_are_no_frames(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.float32(FRAMES[:2]), imagej=True, metadata={"axes": "CYX"})
    with pytest.raises(ts.InputError, match="channels"):
        read(path, step=1)


def test_a_mark_for_no_data_that_has_lost_digits(tmp_path):
    frame = np.float32(FRAMES[0])
    frame[0, 0] = np.finfo(np.float32).min
    tifffile.imwrite(tmp_path / "a.tif", frame, extratags=[(42113, "s", 0, "-3.40282e+38")])
    assert_allclose(read(tmp_path / "a.tif").values, frame.ravel()[1:])


def test_an_array_that_cannot_be_mapped_is_not_called_damaged(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(12, "Cannot allocate memory")

    np.save(tmp_path / "a.npy", FRAMES)
    monkeypatch.setattr(np, "load", refuse)
    with pytest.raises(ts.InputError, match="could not be mapped into memory"):
        read(tmp_path / "a.npy", step=1)
