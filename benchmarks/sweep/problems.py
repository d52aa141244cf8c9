"""One seed draws one whole problem: a body, its loads, a start, and how it is measured and run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import gamma

import twoslab_fem as ts

WALLS = (("left", "right"), ("bottom", "top"), ("front", "back"))
REACH = 8.0
"""A problem's detail is the number of its modes that decay by less than e^−REACH."""
LOGGER_GAP = 0.1
"""A logger's first reading comes after this part of the duration."""
# That number, by route and dimension. The wide routes begin where the modes' cap is passed.
_DETAIL = {
    "modes": {1: (8, 40), 2: (25, 90), 3: (15, 30)},
    "separable": {2: (1200, 1500), 3: (400, 500)},
    "lanczos": {2: (1200, 1500)},
}
_DATA = {
    "modes": ("field", "grid", "holes", "scattered", "logger"),
    "separable": ("grid", "holes"),
    "lanczos": ("field", "grid", "holes", "scattered"),
}
_NANOSECOND, _THREE_YEARS = 1e-9, 1e8


@dataclass(frozen=True)
class Problem:
    """What was drawn.

    Attributes:
        seed: Of everything here, and of the noise.
        stack: The body, with its loads from time 0 on.
        before: The same, with the constant loads to which it had settled by then.
        duration: From the start to the last reading.
        lag: From the start to the first.
        level: The temperature of a body that loses no heat, under the spots.
        spots: One row each: the height, the width, and the centre.
        sigma: Of the white noise, on each reading or on each node of a field.
        data: "field", "grid", "holes", "scattered" or "logger".
        cells: None to give the layers as they are; else "simplex" or "box", to give a mesh.
        engine: "fem" or "analytic".
        route: The one that so much detail should take.
        ranks: How many share the run.
        traits: The kinds of wall, load and so on, to see what a set of draws covers.
        waves: Gives what the start has in place of the spots, if it is a sum of a few modes.
    """

    seed: int
    stack: ts.Stack
    before: ts.Stack
    duration: float
    lag: float
    level: float
    spots: np.ndarray = field(repr=False)
    sigma: float
    data: str
    cells: str | None
    engine: str
    route: str
    ranks: int
    traits: frozenset[str]
    waves: Callable[[np.ndarray], np.ndarray] | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"seed {self.seed}: {', '.join(sorted(self.traits))}"

    def heat(self, points: np.ndarray) -> np.ndarray:
        """Return what the spots or the waves add to the settled state."""
        if self.waves:
            return self.waves(points)
        total = np.zeros(len(points))
        for height, width, *centre in self.spots:
            total += height * np.exp(-((points - centre) ** 2).sum(axis=1) / width**2)
        return total

    @property
    def separates(self) -> bool:
        """Whether it has exact modes: no convective wall runs across several layers."""
        sides = [wall for name, wall in self.stack.walls.items() if name not in WALLS[0]]
        return len(self.stack.layers) == 1 or not any(w.heat_transfer_coefficient for w in sides)

    @property
    def expected_route(self) -> str:
        """That of `route`, but for dead pixels on layers, which route separable can fill."""
        can_be_filled = self.route == "lanczos" and self.data == "holes" and not self.cells
        return "separable" if can_be_filled else self.route

    @property
    def lengths(self) -> np.ndarray:
        """How far heat spreads in each layer before the first reading."""
        materials = [layer.material for layer in self.stack.layers]
        return np.sqrt([m.conductivity / m.capacity * self.lag for m in materials])


class _Draw:
    """Makes the choices, and keeps their names."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng([seed, 0])
        self.traits: set[str] = set()

    def pick(self, name: str, choices: Any) -> Any:
        """Choose from a sequence, or from a mapping to weights."""
        options = list(choices)
        weights = np.array(list(choices.values()) if isinstance(choices, Mapping) else [1.0])
        chances = np.broadcast_to(weights, len(options))
        choice = options[self.rng.choice(len(options), p=chances / chances.sum())]
        if choice is not False and choice is not None:
            self.traits.add(name if choice is True else f"{name} {choice}")
        return choice

    def chance(self, name: str, probability: float) -> bool:
        return self.pick(name, {True: probability, False: 1 - probability})

    def between(self, low: float, high: float) -> float:
        """Draw evenly in the logarithm."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def load(self, base: float, size: float, duration: float) -> tuple[float, Any]:
        """Return a load's value before the start, and from then on. Changes fall on eighths."""
        value = base + size * self.rng.uniform(0.3, 1) * self.rng.choice([-1, 1])
        kind = self.pick("load", {"steady": 2, "ramped": 2, "switched": 1, "switched later": 1})
        if kind == "steady":
            return value, value
        if kind == "switched":
            return base, value
        begin = duration * self.rng.integers(1, 5) / 8
        times = [0, begin, begin + 1e-8 * duration, 2 * duration]
        if kind == "ramped":
            times = [-duration, begin - duration / 8, begin + duration / 2, 2 * duration]
        return base, ts.Schedule(times, [base, base, value, value])


def draw(seed: int) -> Problem:
    """Draw a problem. The same seed always gives the same one."""
    dice = _Draw(seed)
    route = dice.pick("route", {"modes": 93, "separable": 4, "lanczos": 3})
    often = {1: 66, 2: 30, 3: 4}
    dimension = dice.pick("dimension", {d: often[d] for d in _DETAIL[route]})
    data = dice.pick("data", _DATA[route])
    needs_mesh = route == "lanczos" and data == "grid"
    meshed = needs_mesh or (route != "separable" and dice.rng.random() < 0.3)
    cells = (
        dice.pick("mesh", ["box"] if data == "field" else ["box", "simplex"]) if meshed else None
    )
    needs_fem = meshed or data == "field" or route == "lanczos"
    engine = dice.pick("engine", ["fem"] if needs_fem else {"fem": 1, "analytic": 2})
    ranks = dice.pick("ranks", {1: 85, 2: 11, 3: 4} if engine == "fem" else [1])

    duration = dice.between(_NANOSECOND, _THREE_YEARS)
    lag = duration * (LOGGER_GAP if data == "logger" else 1)
    shell = _geometry(dice, dimension, lag, dice.between(*_DETAIL[route][dimension]))
    level = float(dice.rng.choice([0, 20, 293.15]))
    rise = dice.between(0.1, 300)
    separates = engine == "analytic" or route != "modes"
    before, stack = _loaded(dice, shell, level, rise, duration, separates)
    quietest = 1e-4 if route == "modes" and dimension < 3 else 1e-3
    sigma = rise * dice.between(quietest, 1e-2 if route == "modes" else 3e-3)
    problem = Problem(
        *(seed, stack, before, duration, lag, level, np.zeros(0), sigma),
        *(data, cells, engine, route, ranks, frozenset(dice.traits)),
    )
    return replace(problem, spots=_spots(dice, problem, rise))


def _geometry(dice: _Draw, dimension: int, lag: float, detail: float) -> ts.Stack:
    """Draw unloaded layers of real materials, sized so that `detail` modes outlast the lag."""
    rng = dice.rng
    shape = dice.pick("shape", ["slab", "cylinder", "sphere"][: 4 - dimension])
    count = dice.pick("layers", {1: 3, 2: 4, 3: 3} if dimension < 3 else [1, 2])
    diffusivities = dice.between(1e-7, 1e-4) * np.exp(rng.uniform(-0.8, 0.8, count))
    capacities = 2e6 * np.exp(rng.uniform(-0.8, 0.8, count))
    parts = rng.uniform(0.4, 1, count)
    parts /= parts.sum()
    aspects = rng.uniform(0.6, 1, dimension - 1)
    # Weyl's law, for a body of unit length.
    ball = np.pi ** (dimension / 2) / gamma(dimension / 2 + 1)
    waves = np.sqrt(REACH / lag / diffusivities) / (2 * np.pi)
    length = (detail / (ball * aspects.prod() * parts @ waves**dimension)) ** (1 / dimension)
    layers = []
    for n in range(count):
        conductivity = diffusivities[n] * capacities[n]
        resistance = 0.0
        if n < count - 1 and dice.chance("contact", 0.4):
            resistance = dice.between(0.03, 10) * (diffusivities[n] * lag) ** 0.5 / conductivity
        material = ts.Material(conductivity, volumetric_heat_capacity=capacities[n])
        layers.append(ts.Layer(parts[n] * length, material, contact_resistance=resistance))
    origin = length * rng.uniform(-1, 1)
    if shape != "slab":
        origin = 0.0 if dice.chance("solid", 0.6) else length * dice.between(0.1, 3)
    sides = dict(zip(("width", "height"), length * aspects, strict=False))
    return ts.Stack(layers, origin=origin, shape=shape, **sides)


def _loaded(
    dice: _Draw, shell: ts.Stack, level: float, rise: float, duration: float, separates: bool
) -> tuple[ts.Stack, ts.Stack]:
    """Draw the walls, sources and side loss. Return the body before the start, and after it."""
    length = np.ptp(shell.edges)
    conductivity = min(layer.material.conductivity for layer in shell.layers)
    kinds = _wall_kinds(dice, shell, separates)
    loss = dice.between(0.3, 10) * conductivity / length**2 * dice.chance("side loss", 0.25)
    settles = loss or {"held", "convective"} & set(kinds.values())

    def heat(size: float) -> tuple[float, Any]:
        earlier, later = dice.load(0.0, size, duration)
        return earlier if settles else 0.0, later

    # Held walls that meet need one temperature, and so do a block's sides if it is to separate.
    sides = [name for name in kinds if name not in WALLS[0]]
    tied = set(sides) if shell.dimension == 3 else set()
    if any(kinds[name] == "held" for name in sides):
        tied |= {name for name in kinds if kinds[name] == "held"}
    walls, shared = {}, None
    for name, kind in kinds.items():
        if kind == "flux":
            walls[name] = [ts.Wall(flux=value) for value in heat(2 * rise * conductivity / length)]
            continue
        if name in tied:
            shared = shared or dice.load(level, rise, duration)
        values = shared if name in tied else dice.load(level, rise, duration)
        if kind == "held":
            walls[name] = [ts.Wall(temperature=value) for value in values]
        else:
            h = dice.between(0.3, 30) * conductivity / length
            walls[name] = [ts.Wall(heat_transfer_coefficient=h, ambient=value) for value in values]
    ambients = dice.load(level, rise, duration) if loss else (None, None)
    sources = heat(4 * rise * conductivity / length**2) if dice.chance("source", 0.25) else (0, 0)
    heated = dice.rng.integers(len(shell.layers))

    def body(when: int) -> ts.Stack:
        layers = []
        for n, layer in enumerate(shell.layers):
            material = replace(layer.material, loss_coefficient=loss, ambient=ambients[when])
            source = sources[when] if n == heated else 0.0
            layers.append(replace(layer, material=material, source=source))
        return replace(shell, layers=layers, walls={n: pair[when] for n, pair in walls.items()})

    return body(0), body(1)


def _wall_kinds(dice: _Draw, shell: ts.Stack, separates: bool) -> dict[str, str]:
    """Return the kind of each wall that is not insulated."""
    kinds = {}
    for axis, names in enumerate(WALLS[: shell.dimension]):
        often = {"insulated": 12 if axis else 3, "held": 2, "convective": 2, "flux": 2}
        if axis and len(shell.layers) > 1 and (separates or shell.dimension == 3):
            del often["convective"]
        for name in names:
            is_axis = name == "left" and shell.shape != "slab" and shell.origin == 0
            if not is_axis and (kind := dice.pick("wall", often)) != "insulated":
                kinds[name] = kind
    return kinds


def _spots(dice: _Draw, problem: Problem, rise: float) -> np.ndarray:
    """Draw hot spots anywhere, about as wide as heat spreads."""
    rng, wide = dice.rng, problem.route != "modes"
    count = rng.integers(10, 20) if wide else rng.integers(2, 6)
    heights = rise * rng.uniform(0.3, 1, count)
    widths = problem.lengths.mean() * rng.uniform(1.2, 2 if wide else 3.5, count)
    centres = rng.uniform(*problem.stack.bounds.T, (count, problem.stack.dimension))
    return np.column_stack([heights, widths, centres])
