"""Eight published experiments, through the command. `docs/validation.md` says where to get them."""

import json
import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

import twoslab_fem as ts
from benchmarks import FRESH_SEEDS
from benchmarks.imperfect import rms
from twoslab_fem.basis.freezing import nonlinear_terms
from twoslab_fem.cli.main import main
from twoslab_fem.loads.forcing import Drive, Forcing

# With the residual modes, more change no figure.
_MODES = 60
# Among five or ten starts, a single reading can decide a record's score.
_OTHER_STARTS = 40
HOUR, DAY = 3600, 86_400
# The heated copper plate's temperature before the heat came on.
BEGAN = 294.07

STEEL = """
[[layer]]
thickness = 0.01
conductivity = 13.5
density = 7850.0
specific_heat = 490.0
[wall.left]
flux = {flux}
[wall.right]
heat_transfer_coefficient = 13.5
ambient = {{ column = "T_amb" }}
[sensor.Temperature]
position = 0.00445
"""
COPPER = """
[geometry]
origin = 0.041
[[layer]]
thickness = 0.323
conductivity = {conductivity}
volumetric_heat_capacity = 3.45e6
loss_coefficient = {loss}
ambient = 25.0
[wall.left]
temperature = {{ column = "TC1" }}
[wall.right]
temperature = {{ column = "TC7" }}
[sensor]
TC2 = {{ position = 0.086, offset = {offsets[0]} }}
TC3 = {{ position = 0.134, offset = {offsets[1]} }}
TC4 = {{ position = 0.171, offset = {offsets[2]} }}
TC5 = {{ position = 0.220, offset = {offsets[3]} }}
TC6 = {{ position = 0.292, offset = {offsets[4]} }}
"""
SOIL = """
[geometry]
origin = 0.05
[[layer]]
thickness = 0.55
conductivity = {conductivity}
volumetric_heat_capacity = 2e6
[wall.left]
temperature = {{ column = "T_1_1_1" }}
[wall.right]
temperature = {{ column = "T_1_7_1" }}
[sensor]
""" + "".join(f"T_1_{n + 1}_1 = {{{{ position = 0.{n} }}}}\n" for n in range(1, 6))
BRICK = """
[[layer]]
thickness = 0.3
conductivity = {conductivity}
volumetric_heat_capacity = {capacity}
[wall.left]
flux = {{ column = "Q_in" }}
[wall.right]
temperature = {{ column = "T_ext" }}
[sensor.T_int]
position = 0.0
"""
TIMBER = """
layer = [
    {{ thickness = 0.013, conductivity = 0.21, volumetric_heat_capacity = 7e5 }},
    {{ thickness = 0.1, conductivity = 0.037, volumetric_heat_capacity = 2e4 }},
    {{ thickness = 0.05, conductivity = {conductivity}, volumetric_heat_capacity = {capacity} }},
]
[wall]
left = {{ heat_transfer_coefficient = 7.7, ambient = {{ column = "indoor" }} }}
right = {{ heat_transfer_coefficient = 7.7, ambient = {{ column = "cavity" }} }}
[sensor.joint]
position = 0.113
"""
BOARD = """
geometry.origin = 0.00572
[[layer]]
thickness = 0.02288
conductivity = {conductivity}
volumetric_heat_capacity = 273920
[wall]
left = {{ temperature = {{ column = "Temperature_x_5-72mm" }} }}
right = {{ heat_transfer_coefficient = {cooling}, ambient = 290.3 }}
[sensor]
Temperature_x_11-44mm = {{ position = 0.01144 }}
Temperature_x_17-16mm = {{ position = 0.01716 }}
"""
BOARD_TABLE = "{{ temperatures = [290, 830], values = [{}, {}] }}"
HEATED = """
temperature_unit = "kelvin"
layer = [
    {{ thickness = 0.003175, conductivity = 390, density = 8933, specific_heat = 385 }},
    {{ thickness = 0.026, conductivity = 0.06, density = 256, specific_heat = 1070 }},
]
wall.left = {{ heat_transfer_coefficient = {cooling}, ambient = {ambient}{more} }}
sensor.Temperature.position = 0.003175
"""
RADIATING = ", emissivity = 0.92, flux = {}"
UNIFORM = "[initial]\ntemperature = {}\n"
TRANSISTOR = """
layer = [
    { thickness = 2e-4, conductivity = 130, diffusivity = 7.9755e-5, contact_resistance = 6.88e-7 },
    {thickness = 2e-3, conductivity = 144.1, diffusivity = 1.51e-5, contact_resistance = 2.661e-5},
    { thickness = 0.01, conductivity = 4000, diffusivity = 6.6379e-5 },
]
wall.right = { heat_transfer_coefficient = 161100.0, ambient = 2.088 }
sensor.Tj.position = 0.0
"""


@dataclass(frozen=True)
class Record:
    """An experiment, its case as known and with guesses, and its hold-out test.

    If `scaled`, the gap and the window are multiples of each start. `began` is a first
    temperature that the simple answers are told, and `backward` is not.
    """

    file: str
    known: str
    guessed: str | None
    starts: np.ndarray
    gap: float
    window: float
    scaled: bool = False
    began: float | None = None


def guess(value: float) -> str:
    return f"{{ guess = {value} }}"


RECORDS = {
    "steel": Record(
        "steel_plate.csv",
        STEEL.format(flux='{ column = "HeatFlux" }'),
        STEEL.format(flux='"unknown"'),
        *(np.arange(200, 4201, 400), 60, 200),
    ),
    "copper": Record(
        "copper_bar.csv",
        COPPER.format(conductivity=416, loss=851, offsets=[-0.21, -0.178, -1.105, -0.393, -0.55]),
        COPPER.format(conductivity=guess(42), loss=guess(100), offsets=[guess(0)] * 5),
        *(np.arange(300, 4171, 430), 60, 200),
    ),
    "soil": Record(
        "soil_profile.dat",
        SOIL.format(conductivity=1.56),
        SOIL.format(conductivity=guess(15)),
        *(DAY * (1 + 1.7 * np.arange(10)), 3 * HOUR, 12 * HOUR),
    ),
    "brick": Record(
        "brick_wall.csv",
        BRICK.format(conductivity=0.7154, capacity=1.418e6),
        BRICK.format(conductivity=guess(2), capacity=guess(5e5)),
        *(HOUR * np.arange(20, 56, 7), 2 * HOUR, 8 * HOUR),
    ),
    "timber": Record(
        "timber_wall.csv",
        TIMBER.format(conductivity=0.02906, capacity=56590),
        TIMBER.format(conductivity=guess(0.1), capacity=guess(2e5)),
        *(DAY * (2 + 2.7 * np.arange(6)), HOUR, 4 * HOUR),
    ),
    "board": Record(
        "heated_board.csv",
        BOARD.format(conductivity=0.07091, cooling=9.66),
        BOARD.format(conductivity=guess(0.2), cooling=guess(5)),
        *(np.array([30, 100, 200, 350, 550, 800]), 30, 100),
    ),
    "heated": Record(
        "heated_copper.csv",
        HEATED.format(cooling=30.8, ambient=1747, more=""),
        HEATED.format(cooling=guess(10), ambient=guess(1000), more="") + UNIFORM.format(BEGAN),
        *(np.arange(5, 56, 10), 10, 30),
        began=BEGAN,
    ),
    "transistor": Record(
        "transistor.csv", TRANSISTOR, None, np.array([3e-4, 1e-3, 0.01, 0.03, 0.1, 1]), 2, 30, True
    ),
}
RECORDS["hot board"] = replace(
    RECORDS["board"],
    known=BOARD.format(conductivity=BOARD_TABLE.format(0.0451, 0.0777), cooling=22.3),
    guessed=BOARD.format(conductivity=BOARD_TABLE.format(guess(0.2), guess(0.2)), cooling=guess(5))
    + UNIFORM.format(290.3),
)
RECORDS["hot copper"] = replace(
    RECORDS["heated"],
    known=HEATED.format(cooling=10, ambient=BEGAN, more=RADIATING.format(44_000)),
    guessed=HEATED.format(cooling=guess(5), ambient=BEGAN, more=RADIATING.format(guess(2e4)))
    + UNIFORM.format(BEGAN),
)


def rig_cases() -> Iterator[tuple[str, str, str]]:
    """Yield a name, a file and a case: the brick with its flux meters, and the transistor."""
    meter = '[sensor.Q_out]\nposition = 0.3\nmeasures = "flux"\n'
    # From the second guess a restart finds a wall so slow that its start explains the record.
    for k, capacity in ((2, 5e5), (0.1, 5e6), (7, 1.4e7), (0.07, 1.4e7)):
        brick = BRICK.format(conductivity=guess(k), capacity=guess(capacity))
        yield f"brick with Q_out, from K = {k}", "brick_wall.csv", brick + meter
    numbers = ["6.88e-7", "144.1", "1.51e-5", "2.661e-5", "6.6379e-5", "161100.0", "2.088"]
    for seed in FRESH_SEEDS[:4]:
        text, factors = TRANSISTOR, 3 ** np.random.default_rng(seed).uniform(-1, 1, len(numbers))
        for number, factor in zip(numbers, factors, strict=True):
            text = text.replace(number, guess(float(number) * factor))
        yield f"transistor, seed {seed}", "transistor.csv", text


def fitted_rigs(folder: Path, work: Path) -> None:
    """Print what is found in each of those."""
    for name, file, text in rig_cases():
        (work / "case.toml").write_text(text)
        case = ts.read_case(work / "case.toml")
        readings = ts.read_measurements(folder / file, 1, sensors=case.sensors)
        began = time.perf_counter()
        fit = ts.fit(case, readings, engine="analytic")
        found = (
            f"{own.value:.4g} ± {own.std:.2g}" if own.std else own.status
            for own in fit.parameters.values()
        )
        print(f"{name:36}{'; '.join(found)}; {time.perf_counter() - began:.1f} s", flush=True)


def engine_of(case: ts.Case) -> str:
    return "fem" if nonlinear_terms(case.body) else "analytic"


def command(*words: Any) -> Any:
    """Run `twoslab`, and return its summary."""
    with redirect_stdout(printed := StringIO()), redirect_stderr(said := StringIO()):
        code = main([*map(str, words), "--json"])
    assert code == 0, said.getvalue()
    return json.loads(printed.getvalue())


def run_from_the_walls(
    stack: ts.Stack, readings: ts.Readings, began: float | None = None
) -> np.ndarray:
    """Return what the walls' columns alone predict for each reading. No sensor is used.

    The run begins at the first row: at the temperature `began`, or else settled to the walls'
    temperatures there, and with no flux.
    """
    first, last = readings.times.min(), readings.times.max()
    if nonlinear_terms(stack):
        ahead = ts.forward(stack, ts.Initial(began or "steady", first), record=readings)
        return readings.values - ahead.misfit
    modes = ts.compute_modes(stack, count=_MODES, engine="analytic")
    initial = None if began is None else ts.Initial(began)
    forcing = Forcing(modes, Drive(first, last - first, None, readings.log, 0.0, initial))
    shapes = forcing.modes.probe(readings.points, None).matrix(forcing.width)
    return (shapes * forcing.at(readings.times - first)).sum(axis=1)


def simple_answers(
    readings: ts.Readings, walls: np.ndarray, hidden: float, first: float, gap: float
) -> dict[str, np.ndarray]:
    """Return each simple answer for the sensors at the time `hidden`, from `first` on."""
    times, answers = readings.times, defaultdict(list)
    for row in np.flatnonzero(times == hidden):
        own = readings.sensor == readings.sensor[row]
        early = np.flatnonzero(own & (times >= first) & (times <= first + gap))
        values = readings.values[early]
        answers["nearest"].append(values[0])
        answers["line"].append(Polynomial.fit(times[early], values, 1)(hidden))
        answers["walls"].append(walls[row])
        answers["bias"].append(walls[row] + np.mean(values - walls[early]))
    return {name: np.array(answer) for name, answer in answers.items()}


def hold_out(record: Record, data: Path, work: Path) -> dict[str, float]:
    """Return our error and each simple answer's, T_error's figures, and the time of a run."""
    (work / "case.toml").write_text(record.known)
    case = ts.read_case(work / "case.toml")
    readings = ts.read_measurements(data, 1, sensors=case.sensors)
    walls = run_from_the_walls(case.body, readings, record.began)
    times, errors, bars, checks, seconds = readings.times, defaultdict(list), [], [], []
    for start in record.starts:
        gap, window = np.multiply([record.gap, record.window], start if record.scaled else 1)
        hidden = times[times >= start - 1e-6].min()
        used = times[(times >= hidden + gap) & (times <= hidden + gap + window)]
        ends, duration = (used.min(), used.max()), used.max() - hidden
        flags = "--from", ends[0], "--until", ends[1], "--duration", duration, "-o", work / "out"
        checks.append(command("backward", work / "case.toml", data, *flags)["holdout"]["error"])
        found = np.genfromtxt(work / "out/initial.csv", delimiter=",", names=True, ndmin=1)
        simple = simple_answers(readings, walls, hidden, ends[0], gap)
        for name, answer in {"ours": found["T"], **simple}.items():
            errors[name].extend(answer - readings.values[times == hidden])
        bars.extend(found["T_error"])
        began = time.perf_counter()
        ts.backward(case, readings, duration, window=ends, engine=engine_of(case))
        seconds.append(time.perf_counter() - began)
    sizes = {name: rms(np.array(error)) for name, error in errors.items()}
    ours, *simple_sizes = sizes.values()
    return sizes | {
        "over best": ours / min(simple_sizes),
        "covered": np.mean(np.abs(errors["ours"]) <= 2 * np.array(bars)),
        "width": rms(np.array(bars)) / ours,
        "own check": rms(np.array(checks)) / ours,
        "seconds": np.median(seconds),
    }


def fitted(text: str, data: Path, work: Path) -> Iterator[str]:
    """Fit the guessed case to a record, and to each half of it unless it has a history."""
    (work / "case.toml").write_text(text)
    case = ts.read_case(work / "case.toml")
    readings = ts.read_measurements(data, 1, sensors=case.sensors)
    middle = (readings.times.min() + readings.times.max()) / 2
    for window in (None, None), (None, middle), (middle, None):
        began = time.perf_counter()
        fit = ts.fit(case, readings, window=window, engine=engine_of(case))
        found = list(fit.parameters.values())[:2]
        parts = [f"{own.value:.4g} ± {own.std or np.nan:.2g}" for own in found]
        if "wall.left.ambient" in fit.parameters:
            parts.append(f"absorbs {found[0].value * (found[1].value - BEGAN):.0f}")
        if isinstance(table := fit.body.layers[0].material.conductivity, ts.PropertyTable):
            parts.append(f"K(533) {np.interp(533, table.temperatures, table.values):.4f}")
        for history in fit.histories.values():
            true = ts.read_measurements(data, 1, sensors={"HeatFlux": ts.Sensor(0)})
            error = np.interp(true.times, history.times, history.values) - true.values
            parts.append(f"flux off by {rms(error):.0f}, with a band of {rms(history.std):.0f}")
        parts.append(f"residual {fit.residual:.3g}, model error {fit.model_error:.2g}")
        parts.append(f"{len(fit.warnings)} warnings, {time.perf_counter() - began:.1f} s")
        yield "; ".join(parts)
        if fit.histories:
            return


def in_between(record: Record) -> Record:
    """Return the record with many other starts, spread evenly among its own."""
    own = np.arange(len(record.starts))
    places = own[-1] * (np.arange(_OTHER_STARTS) + 0.5) / _OTHER_STARTS
    return replace(record, starts=np.interp(places, own, record.starts))


def run(folder: Path) -> None:
    """Print each record's hold-out test, the same at many other starts (+), and its fits."""
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as work:
        between = {f"{name} +": in_between(record) for name, record in RECORDS.items()}
        for number, (name, record) in enumerate((RECORDS | between).items()):
            figures = hold_out(record, folder / record.file, Path(work))
            if not number:
                print(f"{'':13}{''.join(f'{label:>10}' for label in figures)}")
            print(f"{name:13}{''.join(f'{v:10.3f}' for v in figures.values())}", flush=True)
        for name, record in RECORDS.items():
            lines = (
                fitted(record.guessed, folder / record.file, Path(work)) if record.guessed else ()
            )
            for part, line in zip(("whole", "first half", "second half"), lines, strict=False):
                print(f"{name + ', ' + part:20}{line}", flush=True)
        fitted_rigs(folder, Path(work))
    logging.disable(logging.NOTSET)
