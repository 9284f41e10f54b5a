"""Load a scenario from a TOML file or a dict: read it, apply `--set`, validate it and build it."""

import codecs
import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from boltzdiv_errors import InputError, printable
from boltzdiv_flows.scenario.addresses import remember_secrets
from boltzdiv_flows.scenario.build import build_scenario
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.scenario.validation import is_key, validate
from boltzdiv_flows.scenario.values import Table, is_frame


@dataclass(frozen=True)
class ScenarioInput:
    """A scenario as the user gave it, not yet read or checked."""

    keys: Path | Mapping[str, Any]
    """The scenario's file, or its keys as a dict."""
    changes: Mapping[str, Any] = field(default_factory=dict)
    """New values by dotted key, as in {"pool.total": 2e6}. The value None removes the key."""

    @property
    def path(self) -> Path:
        return self.keys if isinstance(self.keys, Path) else Path("scenario")

    @property
    def name(self) -> str:
        """The scenario's name even if it is invalid, so that a failure can be recorded under it."""
        with suppress(InputError):
            if isinstance(name := self.raw().get("name"), str) and name.strip():
                return name
        return printable(self.path.stem)

    def raw(self) -> Table:
        """The keys as written, with the changes applied."""
        raw: Table = _read_toml(self.keys) if isinstance(self.keys, Path) else toml_value(self.keys)
        for key, value in self.changes.items():
            _apply_change(raw, printable(key), toml_value(value))
        return raw


def read_scenario_input(
    scenario: str | os.PathLike[str] | Mapping[str, Any], changes: Mapping[str, Any] | None
) -> ScenarioInput:
    """Check the types of the arguments `scenario` and `set` of a public function."""
    if not isinstance(changes, Mapping | None):
        raise InputError(f'set is {changes!r}. Give a dict such as {{"pool.total": 2e6}}.')
    if isinstance(scenario, str | os.PathLike):
        return ScenarioInput(Path(scenario), changes or {})
    if not isinstance(scenario, Mapping) or is_frame(scenario):
        raise InputError(
            "The scenario is neither a file's path nor a dict. To divide a table, put it in a dict such as "
            '{"players": {"source": frame, ...}, "pool": {...}}.'
        )
    return ScenarioInput(scenario, changes or {})


def load_scenario(given: ScenarioInput) -> Scenario:
    """Return the scenario, or raise one InputError that lists all that is wrong with its keys."""
    raw = given.raw()
    keys = validate(raw, str(given.keys) if isinstance(given.keys, Path) else "The dict")
    remember_secrets(raw)
    return build_scenario(given.path.absolute(), raw, keys)


def toml_value(value: Any) -> Any:
    """A copy in which NumPy values, tuples, Decimals and paths have the types that TOML would give."""
    if isinstance(value, Mapping):
        return {printable(key): toml_value(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [toml_value(item) for item in value]
    if isinstance(value, Decimal):
        return float(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _read_toml(path: Path) -> Table:
    try:
        data = path.read_bytes()
        utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if utf16 else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Give a scenario file; "
            "`boltzdiv init TABLE` drafts one."
        ) from None
    except UnicodeDecodeError:
        raise InputError(
            f"{path} is not UTF-8 text. Save it as UTF-8; if it is your table, "
            "`boltzdiv init TABLE` drafts a scenario for it."
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in straight quotes, write numbers without commas, "
            "and write Windows paths with forward slashes. `boltzdiv init TABLE` drafts a scenario."
        ) from None


def _apply_change(raw: Table, key: str, value: Any) -> None:
    """Set or remove one dotted key, and create the sections that lead to it."""
    *path, name = key.split(".")
    section: Any = raw
    for step in path:
        if isinstance(section, list):
            section = _find_entry(section, step, key)
        elif isinstance(section, dict):
            section = section.setdefault(step, {})
    if not isinstance(section, dict):
        raise InputError(
            f"{key} is not a scenario key. Give one such as pool.levy or pool.levels.1.floor."
        )
    if value is None and (name in section or is_key(key)):
        section.pop(name, None)
    else:  # None is set for an unknown key, so that validation reports the misspelling
        section[name] = value


def _find_entry(entries: list[Any], wanted: str, key: str) -> Any:
    """Find one of several joins or levels by its number from 1, its `name` or its `by`."""
    for number, entry in enumerate(entries, 1):
        if isinstance(entry, dict) and wanted in (str(number), entry.get("name"), entry.get("by")):
            return entry
    raise InputError(
        f"{key}: there is no entry {wanted!r}. Give its number, from 1 to {len(entries)}."
    )
