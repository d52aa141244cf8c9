"""The values of a case file that are no plain numbers: guesses, and those that follow another."""

from typing import Any

from twoslab_fem.errors import InputError, located
from twoslab_fem.io.cases.places import Place, ambiguous_names, parts_of, places_in
from twoslab_fem.model.checks import one_of
from twoslab_fem.model.unknown import UNKNOWN_HISTORY, SameAs, Unknown

_GUESS = ["guess", "min", "max", "std"]
# No rig has a longer chain of values that follow each other.
_LONGEST_CHAIN = 100


def guessed(value: Any) -> Any:
    """Turn a table with a guess into an `Unknown`, and one with a list of guesses into a list."""
    if not isinstance(value, dict) or not value.keys() & _GUESS:
        return value
    for key in value:
        one_of("key", key, _GUESS)
    if "guess" not in value:
        raise InputError("guess is missing: add it")
    if not isinstance(value["guess"], list):
        return Unknown(**value)
    return [Unknown(**table) for table in one_by_one(value)]


def one_by_one(value: dict[str, Any]) -> list[dict[str, Any]]:
    """Turn a table with a list of guesses into a table for each guess."""
    guesses = value["guess"]
    lists = {
        key: entry if isinstance(entry, list) else [entry] * len(guesses)
        for key, entry in value.items()
    }
    if any(len(entries) != len(guesses) for entries in lists.values()):
        raise InputError("min, max and std must each be one number, or one for each guess")
    return [{key: entries[n] for key, entries in lists.items()} for n in range(len(guesses))]


def follow_leaders(document: dict[str, Any]) -> None:
    """Put in place of each `same_as` the value that it names, or a `SameAs` of its guess."""
    places, ambiguous = places_in(document), ambiguous_names(document)

    def settle(name: str, place: Place, chain: list[str]) -> Any:
        if name in chain:
            loop = " → ".join([*chain[chain.index(name) :], name])
            raise InputError(f"same_as forms a loop, {loop}: give one of them a value or a guess")
        if len(chain) > _LONGEST_CHAIN:
            raise InputError(f"{chain[0]} begins a chain of over {_LONGEST_CHAIN} same_as")
        table, key = place
        if _follows(table[key]):
            leader = _leader(name, table[key], places)
            if leader in ambiguous:
                raise InputError(
                    f"{name}: same_as is ambiguous, since {leader} could be in more than one "
                    "layer. Give each layer a name of its own, which is no other's number"
                )
            table[key] = _following(name, settle(leader, places[leader], [*chain, name]))
        elif chain:
            with located(name):
                table[key] = guessed(table[key])
            for inner, part in parts_of(name, table, key).items():
                settle(inner, part, [*chain, name])
        return table[key]

    for name, place in places.items():
        settle(name, place, [])


def _follows(value: Any) -> bool:
    return isinstance(value, dict) and "same_as" in value


def _leader(name: str, table: dict[str, Any], places: dict[str, Place]) -> str:
    if len(table) > 1 or not isinstance(table["same_as"], str):
        raise InputError(f'{name}: same_as stands alone, as {{ same_as = "layer.1.conductivity" }}')
    with located(f"{name}: same_as"):
        one_of("value", table["same_as"], places)
    return table["same_as"]


def _following(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        inner = "values" if "temperatures" in value else "scale"
        return {
            key: _following(name, entry) if key == inner else entry for key, entry in value.items()
        }
    if isinstance(value, list):
        return [SameAs(entry) if isinstance(entry, Unknown) else entry for entry in value]
    if value == UNKNOWN_HISTORY:
        raise InputError(f"{name} cannot follow an unknown history, only a number, table or column")
    return SameAs(value) if isinstance(value, Unknown) else value
