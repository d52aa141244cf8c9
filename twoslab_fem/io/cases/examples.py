"""Ready-made cases, with noisy data."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.io.cases import film_example
from twoslab_fem.io.cases.case import read_case
from twoslab_fem.io.destination import Destination
from twoslab_fem.io.results.folder import write_table
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.loads.open_wall import continued
from twoslab_fem.model.parameters import filled
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.wall import Schedule
from twoslab_fem.parallel import SERIAL
from twoslab_fem.reference import simulate

_FILES = ("case.toml", "measured.csv", "truth.csv")

_PAPER = """\
# Copper and molybdenum in perfect contact, insulated. Units: cm, s, cal, °C.
[geometry]
{geometry}

[[layer]]
name = "copper"
thickness = {copper}
conductivity = 3.42
diffusivity = 0.838

[[layer]]
name = "molybdenum"
thickness = {molybdenum}
conductivity = 1.05
diffusivity = 0.339
"""

_WELD = """\
# A steel sheet pressed on a brass one, with a cooled back. Units: m, s, W, °C.
[[layer]]
name = "steel"
thickness = 0.002
conductivity = 45.0
density = 7850.0
specific_heat = 470.0
contact_resistance = 2e-5

[[layer]]
name = "brass"
thickness = 0.004
conductivity = 110.0
density = 8500.0
specific_heat = 380.0

[wall.right]
heat_transfer_coefficient = 5000.0
ambient = 20.0

# One table for each column of the logger's file.
[sensor.TC1]
position = 0.000405
[sensor.TC2]
position = 0.001605
[sensor.TC3]
position = 0.00281
[sensor.TC4]
position = 0.00521
"""

_STRIP = """\
# A thin strip of steel joined to brass, seen by an infrared camera. Units: m, s, W, °C.
[geometry]
width = 0.012

[[layer]]
name = "steel"
thickness = 0.008
conductivity = 45.0
volumetric_heat_capacity = 3.7e6

[[layer]]
name = "brass"
thickness = 0.008
conductivity = 110.0
volumetric_heat_capacity = 3.2e6

[camera]
extent = [0.0, 0.016, 0.0, 0.012]  # the frame's left, right, bottom and top edges
first_row = "top"
"""

_PLATE = """\
# Two steels side by side, 160 by 120 mm, seen by a camera of 320 by 240 pixels. Units: m, s, W, °C.
[geometry]
width = 0.12

[[layer]]
name = "carbon steel"
thickness = 0.08
conductivity = 45.0
volumetric_heat_capacity = 3.7e6

[[layer]]
name = "stainless steel"
thickness = 0.08
conductivity = 15.0
volumetric_heat_capacity = 3.9e6

[camera]
extent = [0.0, 0.16, 0.0, 0.12]
"""

_JOINT = """\
# Hot steel is pressed on cold aluminium. How good is the joint? Units: m, s, W, °C.
[[layer]]
name = "steel"
thickness = 0.01
conductivity = 45.0
volumetric_heat_capacity = 3.7e6
contact_resistance = { guess = 1e-3 }  # for twoslab fit to find

[[layer]]
name = "aluminium"
thickness = 0.01
conductivity = 200.0
volumetric_heat_capacity = 2.4e6

[sensor.TC1]
position = 0.00305
[sensor.TC2]
position = 0.00805
[sensor.TC3]
position = 0.01205
[sensor.TC4]
position = 0.01705
"""

_PIPE = """\
# A steel pipe, lined with stainless steel. The water in it changes its temperature, and
# thermocouples just under the outer surface feel that. Units: m, s, W, °C.
[geometry]
shape = "cylinder"
origin = 0.05  # the inner radius

[[layer]]
name = "liner"
thickness = 0.003
conductivity = 15.0
volumetric_heat_capacity = 3.9e6

[[layer]]
name = "steel"
thickness = 0.012
conductivity = 45.0
volumetric_heat_capacity = 3.7e6

[wall.left]
temperature = "unknown"  # for twoslab fit to find

[wall.right]
heat_transfer_coefficient = 10.0
ambient = 20.0

[sensor.TC1]
position = 0.06386
[sensor.TC2]
position = 0.06494
"""


_FLASH = """\
# A laser flashes the front of a ceramic disc in a furnace, and a pyrometer reads its rear. What is
# its diffusivity? The pulse's energy and the faces' losses are unknown too. Units: m, s, W, °C.
[initial]
temperature = 1000.0
time = 0.0

[[layer]]
name = "ceramic"
thickness = 0.002
conductivity = 6.0
diffusivity = { guess = 1e-5 }

[wall.left]
# The pulse's shape has the area one, so its scale is the energy absorbed, in J/m².
flux = { times = [0, 0.01, 0.04, 3], values = [0, 50, 0, 0], scale = { guess = 1e4 } }
heat_transfer_coefficient = { guess = 100.0 }
ambient = 1000.0

[wall.right]
heat_transfer_coefficient = { same_as = "wall.left.heat_transfer_coefficient" }
ambient = 1000.0

[sensor.rear]
position = 0.002
"""

_PROBE = """\
# A steel needle is pushed into mud and heated for a minute. What are the mud's conductivity and
# heat capacity, and how good is the contact? Units: m, s, W, °C.
[geometry]
shape = "cylinder"

[initial]
temperature = 12.0
time = 0.0

[[layer]]
name = "needle"
thickness = 0.0006
conductivity = 15.0
volumetric_heat_capacity = 3.9e6
source = 4e6  # 4.5 W for each metre of its length
contact_resistance = { guess = 1e-3 }

[[layer]]
name = "mud"
thickness = 0.01
conductivity = { guess = 2.0 }
volumetric_heat_capacity = { guess = 2e6 }

[wall.right]
open = true  # the mud goes on without end

[sensor.TC]
position = 0.0003003
"""

_QUENCH = """\
# A steel bar of 25 mm is quenched from 850 °C. What flux did its surface lose? One thermocouple
# is buried 2 mm deep. Units: m, s, W, °C.
[geometry]
shape = "cylinder"

[initial]
temperature = 850.0
time = 0.0

[[layer]]
name = "steel"
thickness = 0.0125
conductivity = { temperatures = [0, 400, 800, 1000], values = [50, 41, 27, 28] }
density = 7850.0
specific_heat = { temperatures = [0, 600, 730, 800, 1000], values = [450, 760, 1100, 700, 650] }

[wall.right]
flux = "unknown"  # for twoslab fit to find

[sensor.TC]
position = 0.010375
"""


def _kink(x: Array) -> Array:
    return np.where(x[0] < 0, np.maximum(x[0], -2.5), np.maximum(-x[0], -1.5))


def _waves(x: Array) -> Array:
    return np.cos(np.pi * (x[0] + 1)) * np.cos(np.pi * x[1])


def _hot_zone(x: Array) -> Array:
    return 20 + 80 * np.exp(-(((x[0] - 0.001) / 0.0006) ** 2))


def _hot_spots(x: Array) -> Array:
    spots = [(30, 0.004, 0.008, 0.0013), (20, 0.005, 0.0035, 0.0013), (25, 0.011, 0.006, 0.003)]
    return 20 + sum(t * np.exp(-((x[0] - a) ** 2 + (x[1] - b) ** 2) / r**2) for t, a, b, r in spots)


def _speckles(x: Array) -> Array:
    rng = np.random.default_rng(0)
    spots = rng.uniform([10, 0.005, 0.005, 0.001], [40, 0.155, 0.115, 0.003], (25, 4))
    return 20 + sum(t * np.exp(-((x[0] - a) ** 2 + (x[1] - b) ** 2) / r**2) for t, a, b, r in spots)


@dataclass(frozen=True)
class Example:
    """A case, and how to solve it.

    Attributes:
        case: The case file.
        truths: The true value of each unknown.
        duration: How far back to go from the end.
        flags: Others that `backward` needs. For frames, `fit` needs them too.
    """

    case: str
    _: KW_ONLY
    truths: dict[str, Any] = field(default_factory=dict)
    duration: float = 0.1
    flags: str = ""


@dataclass(frozen=True)
class Simulated(Example):
    """One whose data come from the time-stepping solver.

    Attributes:
        initial: The field at t = 0.
        cells: Of the simulation.
        sigma: The noise on a reading.
        span: The time simulated.
        steps: Over that time.
    """

    initial: Callable[[Array], Array]
    cells: list[int]
    sigma: float
    span: float = 0.1
    steps: int = 30


_SLABS = _PAPER.format(geometry="origin = -5.0", copper=5.0, molybdenum=3.0)
_SQUARES = _PAPER.format(geometry="origin = -1.0\nwidth = 1.0", copper=1.0, molybdenum=1.0)
_WATER = {"wall.left.temperature": Schedule([0, 20, 40, 70, 100, 150], [20, 20, 90, 90, 45, 60])}
# A film of vapour, boiling, and then convection.
_BOILING = Schedule([0, 6, 9, 12, 18, 40], [-3e5, -3.5e5, -1.4e6, -8e5, -3e5, -5e4])
_CONTACT = {"contact.1.resistance": 1.5e-4}
_DISC = {
    "layer.1.diffusivity": 1.2e-6,
    "wall.left.flux.scale": 3e4,
    "wall.left.heat_transfer_coefficient": 420.0,
    "wall.right.heat_transfer_coefficient": 420.0,
}
_MUD = {
    "contact.1.resistance": 3e-4,
    "layer.2.conductivity": 1.1,
    "layer.2.volumetric_heat_capacity": 3.2e6,
}
EXAMPLES: dict[str, Example] = {
    "slabs": Simulated(_SLABS, _kink, [200], 1e-3),
    "plate": Simulated(_SQUARES, _waves, [30, 30], 1e-3),
    "thermocouples": Simulated(_WELD, _hot_zone, [200], 0.05, steps=100),
    "camera": Simulated(_STRIP, _hot_spots, [40, 60], 0.03),
    "frame": Simulated(_PLATE, _speckles, [160, 240], 0.03, span=0.2, steps=6, duration=0.2),
    "joint": Simulated(
        _JOINT,
        lambda x: np.where(x[0] < 0.01, 80.0, 20.0),
        [100],
        0.05,
        20,
        400,
        truths=_CONTACT,
        duration=19,
        flags="--from 2",
    ),
    "pipe": Simulated(
        _PIPE,
        lambda x: 20 + 0 * x[0],
        [100],
        0.05,
        150,
        300,
        truths=_WATER,
        duration=100,
        flags="--from 52",
    ),
    "flash": Simulated(
        _FLASH,
        lambda x: 1000 + 0 * x[0],
        [400],
        0.02,
        3,
        1200,
        truths=_DISC,
        duration=2.9,
        flags="--from 0.2",
    ),
    "probe": Simulated(
        _PROBE,
        lambda x: 12 + 0 * x[0],
        [1000],
        0.002,
        60,
        600,
        truths=_MUD,
        duration=55,
        flags="--from 10",
    ),
    "quench": Simulated(
        _QUENCH,
        lambda x: 850 + 0 * x[0],
        [50],
        0.5,
        40,
        400,
        truths={"wall.right.flux": _BOILING},
        duration=30,
        flags="--from 12",
    ),
    "film": Example(
        film_example.CASE,
        truths=film_example.TRUTHS,
        duration=film_example.DURATION,
        flags=film_example.FLAGS,
    ),
}


def write_example(folder: Path, name: str, overwrite: bool = False) -> None:
    """Write case.toml, measured.csv and truth.csv, unless other files are in their way."""
    destination = Destination(folder, "example", SERIAL, overwrite)
    destination.claim(_FILES)
    with destination.staged() as stage:
        _write(EXAMPLES[name], *(stage / file for file in _FILES))


def _write(example: Example, case_file: Path, measured: Path, truth: Path) -> None:
    case_file.write_text(example.case, encoding="utf-8")
    if not isinstance(example, Simulated):
        film_example.write_film(measured, truth)
        return
    case, cells, steps = read_case(case_file), example.cells, example.steps
    body: Stack = filled(case.body, example.truths)
    longer = continued(body, Drive(0.0, example.span))
    points, states = simulate(longer, example.initial, example.span, cells=cells, steps=steps)
    inside = points[:, 0] < body.edges[-1]
    points, states = points[inside], states[:, inside]
    earlier = round(steps * (1 - example.duration / example.span))
    start = states[earlier - 1] if earlier else example.initial(points.T)
    states = (states + np.random.default_rng(1).normal(0, example.sigma, states.shape)).round(6)
    if case.camera:
        order = np.arange(len(points)).reshape(-1, cells[1]).T[::-1]
        np.savetxt(measured, states[-1][order], "%.3f", ",")
        points, start = points[order.ravel()], start[order.ravel()]
    coordinates = dict(zip("xyz", points.round(12).T, strict=False))
    if case.sensors:
        logged = {"time": (example.span * np.arange(1, steps + 1) / steps).round(12)}
        for column, sensor in case.sensors.items():
            logged[column] = states[:, np.abs(points - sensor.position).sum(axis=1).argmin()]
        write_table(measured, logged)
    elif not case.camera:
        write_table(measured, coordinates | {"T": states[-1]})
    write_table(truth, coordinates | {"T": start.round(9)})
