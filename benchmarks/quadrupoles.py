"""Exact records of flat layers, by thermal quadrupoles and Talbot's inverse Laplace transform.

It uses no mode, and nothing of the package but the description of a body and its sensors. The body
begins at one temperature, and each load is a number or a table from t = 0 on.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import twoslab_fem as ts

# Abate and Valkó's fixed contour. So many points give about ten digits.
_POINTS = 24
_ANGLES = np.pi * np.arange(1, _POINTS) / _POINTS
_COTANGENTS = 1 / np.tan(_ANGLES)
_CONTOUR = 0.4 * _POINTS * np.r_[1, _ANGLES * (_COTANGENTS + 1j)]
_SLOPES = np.r_[0.5, 1 + 1j * (_ANGLES + (_ANGLES * _COTANGENTS - 1) * _COTANGENTS)]
_WEIGHTS = 0.4 * np.exp(_CONTOUR) * _SLOPES


def inverted(transform: Callable[[np.ndarray], np.ndarray], times: np.ndarray) -> np.ndarray:
    """Return the function with this Laplace transform, at times above zero."""
    return (transform(_CONTOUR / times[:, None]) @ _WEIGHTS).real / times


def record(stack: ts.Stack, level: float, sensor: ts.Sensor, times: np.ndarray) -> np.ndarray:
    """Return what a sensor reads, in a rod that was at `level`."""
    readings = np.full(len(times), sensor.offset + (0.0 if sensor.measures == "flux" else level))
    for end, name in enumerate(("left", "right")):
        wall = stack.walls.get(name, ts.Wall())
        outside = wall.ambient if wall.temperature is None else wall.temperature
        h = 1.0 if wall.temperature is not None else wall.conductance
        for value, rest, factor in ((outside, level, h), (wall.flux, 0.0, 1.0)):
            for begin, size, power in _pieces(value or 0.0, rest) if factor else ():
                later = times > begin
                s = _CONTOUR / (times[later, None] - begin)
                transform = _transfer(stack, sensor, s)[end] / s**power
                readings[later] += (
                    factor * size * (transform @ _WEIGHTS).real / (times[later] - begin)
                )
    return readings


def _pieces(value: Any, rest: float) -> list[tuple[float, float, int]]:
    """Split a load into a step and ramps: when each begins, its size, and its power of 1/s."""
    if not isinstance(value, ts.Schedule):
        return [(0.0, value - rest, 1)] if value != rest else []
    values = value.scale * np.array(value.values)
    bends = np.diff(np.diff(values) / np.diff(value.times), prepend=0)
    ramps = [(time, bend, 2) for time, bend in zip(value.times, bends, strict=False) if bend]
    return [(0.0, values[0] - rest, 1), *ramps]


def _transfer(stack: ts.Stack, sensor: ts.Sensor, s: np.ndarray) -> list[np.ndarray]:
    """Return the reading for a unit heat input or held temperature, at each end."""
    (x,), parts = sensor.position, [[], []]
    for layer, low, high in zip(stack.layers, stack.edges, stack.edges[1:], strict=False):
        material = layer.material
        wavenumber = np.sqrt(s * material.capacity / material.conductivity)
        for own, length in zip(parts, np.diff(np.clip([low, x, high], low, high)), strict=True):
            own.append((material.conductivity * wavenumber, wavenumber * length))
        parts[int(high >= x)].append(layer.contact_resistance)
    left, right = (stack.walls.get(name, ts.Wall()) for name in ("left", "right"))
    (left_t, left_q, left_in), (right_t, right_q, right_in) = (
        _carried(left, parts[0]),
        _carried(right, parts[1][::-1]),
    )
    # For the flux q along x: left_t T + left_q q = left_in, and right_t T − right_q q = right_in.
    divisor = (left_t * right_q + left_q * right_t) * (1 + s * sensor.lag)
    if sensor.measures == "flux":
        return [left_in * right_t / divisor, -right_in * left_t / divisor]
    return [left_in * right_q / divisor, right_in * left_q / divisor]


def _carried(wall: ts.Wall, parts: list[Any]) -> tuple[Any, Any, Any]:
    """Carry a wall's condition a T + b q = c inward, through slabs and contacts."""
    a, b, c = (1.0, 0.0, 1.0) if wall.temperature is not None else (wall.conductance, 1.0, 1.0)
    for part in parts:
        if isinstance(part, tuple):
            admittance, angle = part
            fading = np.exp(-angle)
            cosh, sinh = (1 + fading**2) / 2, -np.expm1(-2 * angle) / 2
            a, b, c = a * cosh + b * admittance * sinh, a * sinh / admittance + b * cosh, c * fading
        else:
            b = b + a * part
    return a, b, c
