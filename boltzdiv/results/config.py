"""The scenario of a stored run."""

import json
from typing import Any

from boltzdiv_sql.database import Row


def settings_of(run: Row) -> dict[str, str]:
    """Dotted keys, with values as TOML writes them."""
    return _flattened(json.loads(run["config"]), "")


def given_attributes(run: Row) -> dict[str, Any]:
    """The keys under [players], with the potential's default filled in."""
    given: dict[str, Any] = json.loads(run["config"])["players"]
    return {"potential": given.get("contribution", given.get("income"))} | given


def _flattened(section: dict[str, Any], prefix: str) -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in section.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = json.dumps(value, ensure_ascii=False)
    return flat
