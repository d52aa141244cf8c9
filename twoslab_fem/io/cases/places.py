"""Where each value of a case file stands, by the names that `fit` and `same_as` use."""

from collections.abc import Iterator
from typing import Any

Place = tuple[Any, Any]
"""A table and a key, or a list and an index."""
_NAMED = ("material", "wall", "sensor")


def places_in(document: Any) -> dict[str, Place]:
    """Name every value. A layer may be called by its name, or by its number, which wins."""
    return dict(_named_places(document))


def ambiguous_names(document: Any) -> set[str]:
    """Return the names that fit several values, as when two layers have one name."""
    places = places_in(document)
    return {name for name, (table, _) in _named_places(document) if table is not places[name][0]}


def _named_places(document: Any) -> Iterator[tuple[str, Place]]:
    for prefix, table in _tables(document):
        for key in table if isinstance(table, dict) else ():
            yield f"{prefix}.{key}", (table, key)
            yield from parts_of(f"{prefix}.{key}", table, key).items()
            if key == "contact_resistance":
                yield f"contact.{prefix.removeprefix('layer.')}.resistance", (table, key)


def parts_of(name: str, table: Any, key: Any) -> dict[str, Place]:
    """Name the numbers within a value: its scale, or the entries of its list or table."""
    value = table[key]
    if isinstance(value, dict) and "scale" in value:
        return {f"{name}.scale": (value, "scale")}
    if isinstance(value, dict) and {"temperatures", "values"} <= value.keys():
        values = value["values"]
        rows = range(len(values) if isinstance(values, list) else 0)
        return {f"{name}.values": (value, "values")} | {
            f"{name}.{n + 1}": (values, n) for n in rows
        }
    if isinstance(value, list) and key in ("position", "temperature"):
        return {f"{name}.{n + 1}": (value, n) for n in range(len(value))}
    return {}


def _tables(document: Any) -> Iterator[tuple[str, Any]]:
    for section, content in document.items():
        if isinstance(content, list):
            for table in content:
                if isinstance(table, dict) and isinstance(table.get("name"), str):
                    yield f"{section}.{table['name']}", table
            yield from ((f"{section}.{n}", table) for n, table in enumerate(content, start=1))
        elif section in _NAMED and isinstance(content, dict):
            yield from ((f"{section}.{name}", table) for name, table in content.items())
        else:
            yield section, content
