"""Validate a scenario's keys with pydantic, and turn its errors into our messages."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

from boltzdiv_errors import InputError, listing, suggestion
from boltzdiv_flows.scenario.addresses import redacted
from boltzdiv_flows.scenario.conflicts import conflicts
from boltzdiv_flows.scenario.keys import ScenarioKeys
from boltzdiv_flows.scenario.values import Table

Location = Sequence[str | int]
"""The path to a value, as pydantic gives it: ("players", "join", 0, "on")."""


def validate(raw: Table, title: str) -> ScenarioKeys:
    """Return the typed keys, or raise one InputError that lists every problem.

    Keys are compared with each other only once each of them is valid on its own.
    """
    from pydantic import ValidationError

    try:
        keys: ScenarioKeys = type_adapter().validate_python(raw)
    except ValidationError as failure:
        errors = failure.errors()
        invalid = [error for error in errors if error["type"] != "missing"]
        invalid.sort(key=lambda error: _position(raw, error["loc"]))
        # For most missing keys, `conflicts` has a remedy that is more specific.
        problems = list(map(_message, invalid)) or conflicts(raw) or list(map(_message, errors))
    else:
        if not (problems := conflicts(raw)):
            return keys
    raise InputError(listing(f"{title} is not a valid scenario:", problems))


@cache
def type_adapter(descriptions: bool = False) -> Any:
    """pydantic's view of the keys. Descriptions are optional, as it must parse keys.py to get them."""
    from pydantic import ConfigDict, TypeAdapter

    config = ConfigDict(extra="forbid", use_attribute_docstrings=descriptions)
    # pydantic takes no config for a bare dataclass, but passes that of a union down to its members.
    return TypeAdapter(ScenarioKeys | None, config=config)


def is_key(dotted: str) -> bool:
    """Whether a scenario may have this key, such as "pool.levels.1.floor"."""
    return _declared_type(dotted.split(".")) is not None


def _declared_type(location: Location) -> Any:
    """The type that keys.py declares at this place, or None if there is no such key."""
    declared: Any = ScenarioKeys
    for step in location:
        if is_dataclass(declared):
            declared = get_type_hints(declared).get(str(step))
        elif get_origin(declared) in (dict, Sequence):  # any name, or any entry's number
            declared = get_args(declared)[-1]
        else:
            return None
        if get_origin(declared) is UnionType:  # such as PivotKeys | None
            declared = get_args(declared)[0]
    return declared


def _position(value: Any, location: Location) -> list[int]:
    """A sort key that lists problems in the order in which the user wrote the keys."""
    position = []
    for step in location:
        position.append(step if isinstance(step, int) else list(value).index(step))
        value = value[step]
    return position


def _message(error: Any) -> str:
    location = error["loc"]
    place = ".".join(str(step + 1) if isinstance(step, int) else step for step in location)
    if error["type"] == "missing":
        return f"{place} is missing. Give it."
    if error["type"] == "unexpected_keyword_argument":
        return f"{place} is an unknown key. {_advice_on_unknown_key(location)}"
    if get_origin(_declared_type(location)) is Sequence:
        return f"{place} is not a list of sections. Write each as [[{place}]]."
    shown = f"{place} is {redacted(error['input'])!r:.200}."
    if error["type"] == "value_error":  # raised by `Accepts`, with what it wants
        return f"{shown} Give {error['ctx']['error']}."
    return f"{shown} Make it a section, [{place}], with keys."


def _advice_on_unknown_key(location: Location) -> str:
    """Name the section that the key belongs in, or else the nearest key of its own section."""
    key, top_level = str(location[-1]), get_type_hints(ScenarioKeys)
    sections = [name for name, declared in top_level.items() if is_dataclass(declared)]
    if key in top_level and key not in (*sections, "goods"):
        return "It belongs at the top, above all sections."
    for section in [*sections, "players.read"]:
        if _declared_type([*section.split("."), key]):
            return f"It belongs under [{section}]."
    return suggestion(key, [known.name for known in fields(_declared_type(location[:-1]))], 20)
