"""Case files: a body, and the sensors on it, in TOML."""

import re
import tomllib
from dataclasses import fields
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

from twoslab_fem.errors import InputError, located
from twoslab_fem.io.cases.guesses import follow_leaders, guessed
from twoslab_fem.io.meshes.mesh_body import read_body
from twoslab_fem.io.tables.units import checked_time_unit
from twoslab_fem.io.text import decode, require_file
from twoslab_fem.model.body import Body, Contact
from twoslab_fem.model.case import Case
from twoslab_fem.model.checks import finite_array, one_of
from twoslab_fem.model.initial import Initial
from twoslab_fem.model.log import Sensor
from twoslab_fem.model.material import TABLE_KEYS, Material, PropertyTable
from twoslab_fem.model.stack import Layer, Stack
from twoslab_fem.model.wall import Column, Schedule, Wall, time_value
from twoslab_fem.parallel import SERIAL, Comm, collective, on_root

FORMAT_VERSION = 1
_MAX_BYTES = 5e6
_MATERIAL = [item.name for item in fields(Material)]
_IN_TIME = ("ambient", "temperature", "flux", "source")
_UNITS = ("temperature_unit", "time_unit")
_OF_A_MESH = ("facets", "scale", "tags", "name")
_WALL = [item.name for item in fields(Wall)]
_SENSOR = [item.name for item in fields(Sensor)]


@collective
def read_case(path: str | PathLike[str], *, comm: Comm = None) -> Case:
    """Read a case file. Collective on `comm`, over which a mesh is then distributed."""
    path = Path(path)
    with located(path):
        text = on_root(comm or SERIAL, lambda: _case_text(path))
        document = _parsed(text)
        sections = [
            "format",
            "geometry",
            "layer",
            "material",
            "contact",
            "wall",
            "sensor",
            "camera",
            "initial",
            *_UNITS,
        ]
        _keys(document, sections)
        if document.get("format", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(
                f"its format is {document['format']!r}: upgrade twoslab-fem to read it"
            )
        follow_leaders(document)
        walls = _each(document, "wall", lambda table: Wall(**_values(table, _WALL)))
        sensors = _each(document, "sensor", lambda table: Sensor(**_values(table, _SENSOR, 1)))
        geometry = document.get("geometry", {})
        with located("[geometry]"):
            _keys(geometry, ["origin", "width", "height", "shape", "mesh", *_OF_A_MESH])
        with located("[camera]"):
            camera = _keys(
                document.get("camera", {}),
                ["extent", "first_row", "pixels", "normal"],
                "camera" in document,
            )
            for key in {"extent", "pixels"} & camera.keys():
                finite_array(key, _numbers(camera[key]))
        with located("[initial]"):
            initial = _initial(document["initial"]) if "initial" in document else None
        time_unit = checked_time_unit(document.get("time_unit"))
        body, files = (
            _meshed(path, document, walls, comm)
            if "mesh" in geometry
            else (_stack(document, geometry, walls), [])
        )
        return Case(body, sensors, camera, (path, *files), initial, text, time_unit)


def _case_text(path: Path) -> str:
    """Return a case file as TOML."""
    require_file(path, _MAX_BYTES)
    text = decode(path.read_bytes())
    # In a Windows path, a backslash separates folders and escapes nothing.
    return re.sub(
        r'(?m)^(\s*(?:mesh|facets)\s*=\s*)("[^"\n]*"|\'[^\'\n]*\')',
        lambda match: match[1] + re.sub(r"\\+(?!u[0-9a-fA-F]{4})", "/", match[2]),
        text,
    )


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = text.split("\n")[int(line[1]) - 1].strip()[:60] if line else ""
        remedy = "write key = value once, with a decimal point, and text in straight quotes"
        raise InputError(
            f"not valid TOML: {error}{shown and f' in {shown!r}'}: {remedy}"
        ) from error


def _keys(table: Any, known: list[str], required: int = 0) -> dict[str, Any]:
    """Check a table's keys, of which the first `required` must be there."""
    if not isinstance(table, dict):
        raise InputError(f"expected a table with the keys {', '.join(known)}, not {table!r:.40}")
    for key in table:
        if key in _UNITS and key not in known:
            raise InputError(f"{key} belongs on the first line, above every table")
        one_of("key", key, known)
    for key in known[:required]:
        if key not in table:
            raise InputError(f"{key} is missing: add it")
    return table


def _values(table: Any, known: list[str], required: int = 0) -> dict[str, Any]:
    """Check a table's keys, and build each value that is a table itself."""
    values = {}
    for key, value in _keys(table, known, required).items():
        with located(key):
            if key in _IN_TIME:
                values[key] = _in_time(guessed(value))
            elif key in TABLE_KEYS and isinstance(guessed(value), dict):
                _keys(value, ["temperatures", "values", "guess", "same_as"])
                values[key] = PropertyTable(**_values(value, ["temperatures", "values"], 2))
            else:
                values[key] = _numbers(value)
    return values


def _numbers(value: Any) -> Any:
    return list(map(guessed, value)) if isinstance(value, list) else guessed(value)


def _in_time(value: Any) -> Any:
    if isinstance(value, dict) and {"column", "max_gap"} & value.keys():
        return Column(**_values(value, ["column", "max_gap", "scale"], 1))
    if isinstance(value, dict | list):
        _keys(value, ["times", "values", "scale", "column", "guess", "same_as"])
        return Schedule(**_values(value, ["times", "values", "scale"], 2))
    return value


def _initial(table: Any) -> Initial:
    values = dict(_keys(table, ["temperature", "time"], 1))
    values["temperature"] = _numbers(values["temperature"])
    if isinstance(values.get("time"), datetime):
        values["time"] = values["time"].isoformat(" ")
    return Initial(**values)


def _each(document: dict[str, Any], section: str, build: Any) -> dict[str, Any]:
    """Build something from each [section.name]."""
    tables = document.get(section, {})
    if not isinstance(tables, dict):
        raise InputError(f"write each {section} as [{section}.NAME]")
    built = {}
    for name, table in tables.items():
        with located(f"[{section}.{name}]"):
            built[name] = build(table)
    return built


def _listed(document: dict[str, Any], section: str, build: Any) -> list[Any]:
    """Build something from each [[section]]."""
    tables = document.get(section, [])
    if not isinstance(tables, list):
        raise InputError(f"write each {section} as [[{section}]], with double brackets")
    built = []
    for number, table in enumerate(tables, start=1):
        with located(f"[[{section}]] {number}"):
            built.append(build(table))
    return built


def _material(table: Any, required: list[str], optional: list[str]) -> tuple[Material, Any]:
    """Return a table's material, and its other values."""
    values = _values(table, [*required, *_MATERIAL, *optional], len(required) + 1)
    material = Material(**{key: values.pop(key) for key in _MATERIAL if key in values})
    return material, values | {"source": time_value("source", values.get("source", 0))}


def _layer(table: Any) -> Layer:
    material, rest = _material(table, ["thickness"], ["name", "contact_resistance", "source"])
    return Layer(material=material, **rest)


def _stack(document: dict[str, Any], geometry: dict[str, Any], walls: dict[str, Wall]) -> Stack:
    for key in ("material", "contact", *_OF_A_MESH):
        if key in document or key in geometry:
            raise InputError(
                f"{key} belongs to a case with a mesh: add [geometry] mesh, or remove it"
            )
    if not document.get("layer"):
        raise InputError("there is no body: add a [[layer]], or a [geometry] mesh")
    layers, unit = _listed(document, "layer", _layer), document.get("temperature_unit")
    return Stack(layers, walls=walls, temperature_unit=unit, **geometry)


def _meshed(
    path: Path, document: dict[str, Any], walls: dict[str, Wall], comm: Comm
) -> tuple[Body, list[Path]]:
    geometry = document["geometry"]
    for key in ("layer", "origin", "width", "height"):
        if key in document or key in geometry:
            raise InputError(f"{key} belongs to a layered case: remove it, or the mesh")
    files = {}
    for key in {"mesh", "facets"} & geometry.keys():
        if not isinstance(geometry[key], str) or "\0" in geometry[key]:
            raise InputError(f"[geometry]: {key} must be a path in quotes")
        files[key] = path.parent / geometry[key]
    materials = _each(document, "material", lambda table: _material(table, [], ["source"]))
    body = read_body(
        files["mesh"],
        {name: material for name, (material, _) in materials.items()},
        walls=walls,
        contacts=_listed(
            document, "contact", lambda t: Contact(**_values(t, ["between", "resistance"], 2))
        ),
        sources={name: rest["source"] for name, (_, rest) in materials.items()},
        shape=geometry.get("shape", "slab"),
        tags=geometry.get("tags"),
        name=geometry.get("name"),
        facets=files.get("facets"),
        scale=geometry.get("scale", 1.0),
        temperature_unit=document.get("temperature_unit"),
        comm=comm,
    )
    return body, list(files.values())
