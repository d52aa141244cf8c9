"""The header of a file of saved modes: what it says of them, and whether that makes sense."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from twoslab_fem.engines.analytic.modes import AnalyticModes
from twoslab_fem.engines.engine import MOST_DEGREE
from twoslab_fem.errors import InputError
from twoslab_fem.io.results.fingerprint import mesh_fingerprint, stack_fingerprint
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack

FORMAT_VERSION = 1
_FORMAT = "twoslab-fem modes"
OTHER_BODY = (
    "these modes were made for another body: its geometry, materials, contacts or kinds of wall "
    "differ. Compute them again"
)


def header_of(modes: Any) -> dict[str, Any]:
    """Describe modes. Collective."""
    layered = isinstance(modes.body, Stack)
    header = {
        "format": _FORMAT,
        "version": FORMAT_VERSION,
        "engine": "analytic" if isinstance(modes, AnalyticModes) else "fem",
        "layered": layered,
        "fingerprint": stack_fingerprint(modes.body)
        if layered
        else mesh_fingerprint(modes.operators),
        "eigenvalues": modes.eigenvalues.tolist(),
        "next_eigenvalue": modes.next_eigenvalue if modes.next_eigenvalue < math.inf else None,
    }
    if header["engine"] != modes.engine:
        header["fields"] = modes.engine
    if header["engine"] == "fem":
        header["degree"] = modes.operators.degree
        header["edges"] = [edges.tolist() for edges in modes.plan.edges] if layered else None
    if modes.solver_error is not None:
        header["solver_error"] = modes.solver_error
    return header


def check_header(header: Any, body: Stack | Body) -> None:
    """Check all but a mesh's fingerprint, which needs its operators.

    Raises:
        InputError: It is of a later format, or of another body.
        ValueError: An entry is missing, or makes no sense.
    """
    _entry(header, "format", lambda name: name == _FORMAT)
    if (version := _entry(header, "version", _is_count)) > FORMAT_VERSION:
        raise InputError(f"its format is version {version}: upgrade twoslab-fem")
    layered = _entry(header, "layered", lambda flag: isinstance(flag, bool))
    fingerprint = _entry(header, "fingerprint", lambda text: isinstance(text, str))
    engine = _entry(
        header, "engine", lambda name: name == "fem" or (layered and name == "analytic")
    )
    _entry(header, "eigenvalues", _are_numbers)
    _entry(header, "next_eigenvalue", lambda rate: rate is None or _is_number(rate))
    if "solver_error" in header:
        _entry(header, "solver_error", lambda error: _is_number(error) and error >= 0)
    if layered != isinstance(body, Stack):
        raise InputError(OTHER_BODY)
    if isinstance(body, Stack) and fingerprint != stack_fingerprint(body):
        raise InputError(OTHER_BODY)
    if engine == "fem":
        _check_elements(header, body.dimension)


def _check_elements(header: Any, dimension: int) -> None:
    most = max(MOST_DEGREE.values())
    degree = _entry(header, "degree", lambda degree: _is_count(degree) and degree <= most)
    if degree > MOST_DEGREE[dimension]:
        raise InputError(OTHER_BODY)
    _entry(header, "edges", lambda edges: not header["layered"] or _are_axes(edges, dimension))


def _entry(header: Any, key: str, is_sound: Callable[[Any], bool]) -> Any:
    if key not in header:
        raise ValueError(f"its header has no {key!r}")
    if not is_sound(header[key]):
        raise ValueError(f"its header's {key!r} makes no sense")
    return header[key]


def _is_count(value: Any) -> bool:
    return isinstance(value, int) and value >= 1


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def _are_numbers(values: Any) -> bool:
    return isinstance(values, list) and all(map(_is_number, values))


def _are_axes(axes: Any, dimension: int) -> bool:
    if not isinstance(axes, list) or len(axes) != dimension:
        return False
    return all(_are_numbers(axis) and len(axis) > 1 and min(np.diff(axis)) > 0 for axis in axes)
