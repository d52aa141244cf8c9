"""Listing a body's unknowns by name, and filling them in."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any

from twoslab_fem.errors import InputError
from twoslab_fem.model.body import Body
from twoslab_fem.model.initial import Initial
from twoslab_fem.model.material import PropertyTable
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.unknown import UNKNOWN_HISTORY, SameAs, Unknown
from twoslab_fem.model.wall import Column, Schedule

Visit = Callable[[str, Any], Any]


def unknowns_of(
    body: Stack | Body, sensors: Mapping[str, Any] | None = None, initial: Initial | None = None
) -> dict[str, Any]:
    """Return each `Unknown` and each unknown history, by names like `layer.1.conductivity`.

    Those that follow another are left out.
    """
    values = open_values(body, initial, sensors)
    _leaders(values)
    return {name: value for name, value in values.items() if not isinstance(value, SameAs)}


def leaders_of(*parts: Any) -> dict[str, str]:
    """Name the unknown that each `SameAs` follows, in a body, its `Initial` and its sensors."""
    return _leaders(open_values(*parts))


def filled(part: Any, values: Mapping[str, Any]) -> Any:
    """Return a body, an `Initial` or named sensors with these values. Collective on a mesh."""
    return _rebuilt(part, values.get)


def refuse_unknowns(
    body: Stack | Body, sensors: Mapping[str, Any] | None = None, initial: Initial | None = None
) -> None:
    """Raise if the body is not fully known."""
    if names := list(open_values(body, initial, sensors)):
        raise InputError(
            f"{', '.join(names)} must be known here: run twoslab fit first, and use its fitted.toml"
        )


def open_values(*parts: Any) -> dict[str, Any]:
    """Return the unknowns of any of those parts, with the ones that follow another."""
    values: dict[str, Any] = {}
    for part in parts:
        _rebuilt(part, values.setdefault)
    return values


def _leaders(values: Mapping[str, Any]) -> dict[str, str]:
    names = {id(value): name for name, value in reversed(list(values.items()))}
    followers = {name: id(v.leader) for name, v in values.items() if isinstance(v, SameAs)}
    for name in (name for name, leader in followers.items() if leader not in names):
        raise InputError(
            f"{name} follows an Unknown that is nowhere else in the case: put it there"
        )
    return {name: names[leader] for name, leader in followers.items()}


def _rebuilt(body: Any, visit: Visit) -> Any:
    """Pass every unknown through `visit`, and rebuild only what it changes."""

    def value(name: str, old: Any) -> Any:
        if isinstance(old, Schedule | Column):
            return _changed(old, {"scale": value(f"{name}.scale", old.scale)})
        if isinstance(old, PropertyTable):
            return _changed(old, {"values": numbered(name, old.values)})
        is_history = isinstance(old, str) and old == UNKNOWN_HISTORY and name.startswith("wall.")
        return visit(name, old) if is_history or isinstance(old, Unknown) else old

    def part(prefix: str, old: Any, **inner: Any) -> Any:
        keys = [item.name for item in fields(old) if item.name not in inner]
        new = {key: value(f"{prefix}.{key}", getattr(old, key)) for key in keys}
        return _changed(old, new | inner)

    def numbered(name: str, old: Any) -> list[Any]:
        return [value(f"{name}.{n}", entry) for n, entry in enumerate(old, start=1)]

    def sensor(name: str, old: Any) -> Any:
        if len(old.position) > 1:
            return part(name, old, position=numbered(f"{name}.position", old.position))
        return part(name, old, position=[value(f"{name}.position", old.position[0])])

    if body is None:
        return None
    if isinstance(body, Mapping):
        return {name: sensor(f"sensor.{name}", old) for name, old in body.items()}
    if isinstance(body, Initial):
        if not isinstance(body.temperature, tuple):
            return part("initial", body)
        return replace(body, temperature=numbered("initial.temperature", body.temperature))
    if isinstance(body, Stack):
        layers = [
            part(
                f"layer.{n}",
                layer,
                material=part(f"layer.{n}", layer.material),
                contact_resistance=value(f"contact.{n}.resistance", layer.contact_resistance),
            )
            for n, layer in enumerate(body.layers, start=1)
        ]
        walls = {name: part(f"wall.{name}", wall) for name, wall in body.walls.items()}
        return _changed(body, {"layers": layers, "walls": walls})
    labels = dict(zip(body.materials, body.labels, strict=True))
    parts = {
        "materials": {tag: part(f"material.{labels[tag]}", m) for tag, m in body.materials.items()},
        "sources": {t: value(f"material.{labels[t]}.source", s) for t, s in body.sources.items()},
        "contacts": [part(f"contact.{n}", c) for n, c in enumerate(body.contacts, start=1)],
        "walls": {tag: part(f"wall.{body.wall_label(tag)}", w) for tag, w in body.walls.items()},
    }
    return _changed(body, parts)


def _changed(old: Any, values: dict[str, Any]) -> Any:
    changes = {key: new for key, new in values.items() if not _same(new, getattr(old, key))}
    return replace(old, **changes) if changes else old


def _same(new: Any, old: Any) -> bool:
    if isinstance(new, dict):
        return all(new[key] is old[key] for key in new)
    if isinstance(new, list):
        return all(a is b for a, b in zip(new, old, strict=True))
    return new is old
