"""Load a scenario from a TOML file or a dict, and report all that is wrong with it at once."""

import codecs
import os
import tomllib
from collections.abc import Mapping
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
    changes: Mapping[str, Any] = field(default_factory=dict)
    """By dotted key. None drops the key."""

    @property
    def path(self) -> Path:
        return self.keys if isinstance(self.keys, Path) else Path("scenario")

    @property
    def name(self) -> str:
        """As far as it can be told without a valid scenario."""
        try:
            name = self.raw().get("name")
        except InputError:
            name = None
        return name if isinstance(name, str) and name.strip() else printable(self.path.stem)

    def raw(self) -> Table:
        raw: Table = _read_toml(self.keys) if isinstance(self.keys, Path) else plain(self.keys)
        for key, value in self.changes.items():
            _assign(raw, printable(key), plain(value))
        return raw


def read_scenario_input(
    scenario: str | os.PathLike[str] | Mapping[str, Any], changes: Mapping[str, Any] | None
) -> ScenarioInput:
    if not isinstance(changes, Mapping | None):
        raise InputError(f'set is {changes!r}. Give a dict such as {{"pool.total": 2e6}}.')
    if isinstance(scenario, str | os.PathLike):
        return ScenarioInput(Path(scenario), changes or {})
    if not isinstance(scenario, Mapping) or is_frame(scenario):
        raise InputError(
            "The scenario is neither a file's path nor a dict. A table goes into one, as in "
            '{"players": {"source": frame, ...}, "pool": {...}}.'
        )
    return ScenarioInput(scenario, changes or {})


def load_scenario(given: ScenarioInput) -> Scenario:
    raw = given.raw()
    keys = validate(raw, str(given.keys) if isinstance(given.keys, Path) else "The dict")
    remember_secrets(raw)
    return build_scenario(given.path.absolute(), raw, keys)


def plain(value: Any) -> Any:
    """A copy in the types that TOML has."""
    if isinstance(value, Mapping):
        return {printable(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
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
            f"{path} is not valid TOML: {error}. Text needs straight quotes, a number no commas, and a Windows path "
            "forward slashes. `boltzdiv init TABLE` drafts a scenario."
        ) from None


def _entry(sections: list[Any], which: str, key: str) -> Any:
    """One of several joins or levels: by its number from 1, its name, or the column that it goes by."""
    for number, entry in enumerate(sections, 1):
        if isinstance(entry, dict) and which in (str(number), entry.get("name"), entry.get("by")):
            return entry
    raise InputError(
        f"{key}: there is no entry {which!r}. Give its number, from 1 to {len(sections)}."
    )


def _assign(raw: Any, key: str, value: Any) -> None:
    *sections, last = key.split(".")
    for section in sections:
        raw = _entry(raw, section, key) if isinstance(raw, list) else raw.setdefault(section, {})
        if not isinstance(raw, dict | list):
            break
    if not isinstance(raw, dict):
        raise InputError(
            f"{key} is not a scenario key. Give one such as pool.levy or pool.levels.1.floor."
        )
    if value is None and (last in raw or is_key(key)):
        raw.pop(last, None)
    else:  # even None, so that a misspelt key is told
        raw[last] = value
