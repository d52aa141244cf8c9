import shutil

import pytest

import twoslab_fem as ts
from tests.bodies import COPPER, DATA, MOLY

LAYERS = (DATA / "format1" / "layers.toml").read_text(encoding="utf-8")
MESHED = (DATA / "format1" / "meshed.toml").read_text(encoding="utf-8")


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "case.toml").write_bytes(text.encode(encoding))
        return ts.read_case(tmp_path / "case.toml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_every_key_of_a_layered_case_as_windows_saves_it(encoding, read):
    case = read(LAYERS.replace("\n", "\r\n"), encoding)
    layers = [
        ts.Layer(1, COPPER, name="Küpfer", contact_resistance=0.5, source=2),
        ts.Layer(0.5, ts.Material((1, 2), density=3, specific_heat=4)),
    ]
    walls = {
        "left": ts.Wall(heat_transfer_coefficient=2, ambient=20),
        "right": ts.Wall(temperature=ts.Schedule([0, 1], [20, 30])),
        "top": ts.Wall(flux=-1),
    }
    assert case.body == ts.Stack(layers, origin=-1, width=1, walls=walls)
    assert case.sensors == {"TC 1": ts.Sensor((0, 0.5), 0.1)}
    assert case.camera == {"extent": [-1, 0.5, 0, 1], "first_row": "bottom"}


def test_a_meshed_case_with_a_windows_path(read, tmp_path):
    (tmp_path / "new").mkdir()
    shutil.copy(DATA / "format1" / "plate.msh", tmp_path / "new")
    body = read(MESHED.replace("plate.msh", r"new\plate.msh")).body
    assert body.materials == {1: COPPER, 2: MOLY}
    assert body.contacts == (ts.Contact((1, 2), 0.4),)
    assert body.walls == {7: ts.Wall(temperature=20)}
    assert body.sources == {1: 3, 2: 0}
    assert body.mesh.geometry.x.max() == pytest.approx(2)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("diffusivity", "difusivity", r"\[\[layer\]\] 1: unknown key.*Did you mean 'diffusivity'"),
        ("3.42", "-3.42", r"\[\[layer\]\] 1: conductivity must be positive"),
        ("3.42", "nan", "conductivity must be finite"),
        ("3.42", '"1 + 2"', "must be a number"),
        ("3.42", "3,42", "decimal point"),
        ("density", "diffusivity = 1\ndensity", r"\[\[layer\]\] 2: .*given twice"),
        ("thickness = 0.5", "", "thickness is missing"),
        ("wall.left", "wall.lefft", "Did you mean 'left'"),
        ("[0, 1]", "[1, 0]", r"\[wall.right\]: temperature: times must increase"),
        ("format = 1", "format = 2", "upgrade"),
        ("width = 1.0", 'mesh = "a.msh"', "belongs to a layered case"),
    ],
)
def test_a_fault_names_the_file_and_the_place(old, new, words, read):
    with pytest.raises(ts.InputError, match=f"case.toml: .*{words}"):
        read(LAYERS.replace(old, new))
