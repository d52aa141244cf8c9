"""Listing a body's unknowns by name, and filling them in."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any

from twoslab_fem.errors import InputError
from twoslab_fem.model.body import Body
from twoslab_fem.model.initial import Initial
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.unknown import UNKNOWN_HISTORY, Unknown

Visit = Callable[[str, Any], Any]


def unknowns_of(
    body: Stack | Body, sensors: Mapping[str, Any] | None = None, initial: Initial | None = None
) -> dict[str, Any]:
    """Return each `Unknown` and each unknown history, by names like `layer.1.conductivity`."""
    found: dict[str, Any] = {}
    _rebuilt(body, found.setdefault)
    _rebuilt(initial, found.setdefault)
    offsets = {f"sensor.{name}.offset": sensor.offset for name, sensor in (sensors or {}).items()}
    return found | {name: value for name, value in offsets.items() if isinstance(value, Unknown)}


def filled(body: Any, values: Mapping[str, Any]) -> Any:
    """Return a body or an `Initial` with these values for its unknowns. Collective on a mesh."""
    return _rebuilt(body, values.get)


def refuse_unknowns(
    body: Stack | Body, sensors: Mapping[str, Any] | None = None, initial: Initial | None = None
) -> None:
    """Raise if the body is not fully known."""
    if names := list(unknowns_of(body, sensors, initial)):
        raise InputError(
            f"{', '.join(names)} must be known here: run twoslab fit first, and use its fitted.toml"
        )


def _rebuilt(body: Any, visit: Visit) -> Any:
    """Pass every unknown through `visit`, and rebuild only what it changes."""

    def value(name: str, old: Any) -> Any:
        is_history = isinstance(old, str) and old == UNKNOWN_HISTORY and name.startswith("wall.")
        return visit(name, old) if is_history or isinstance(old, Unknown) else old

    def part(prefix: str, old: Any, **inner: Any) -> Any:
        keys = [item.name for item in fields(old) if item.name not in inner]
        new = {key: value(f"{prefix}.{key}", getattr(old, key)) for key in keys}
        return _changed(old, new | inner)

    if body is None:
        return None
    if isinstance(body, Initial):
        if not isinstance(body.temperature, tuple):
            return part("initial", body)
        numbered = enumerate(body.temperature, start=1)
        return replace(
            body, temperature=[value(f"initial.temperature.{n}", t) for n, t in numbered]
        )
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
