"""The scenario of a stored run."""

import json
from typing import Any

from boltzdiv_flows.job.wording import Words, why_beta
from boltzdiv_sql.database import Row


def settings_of(run: Row) -> dict[str, str]:
    """Dotted keys, with values as TOML writes them."""
    return _flattened(json.loads(run["config"]), "")


def given_attributes(run: Row) -> dict[str, Any]:
    """The keys under [players], with the potential's default filled in."""
    given: dict[str, Any] = json.loads(run["config"])["players"]
    return {"potential": given.get("contribution", given.get("income"))} | given


def beta_story(division: Row, model: Row, words: Words) -> str:
    """Why a group has its β, as the end of a sentence. `model` is the scenario's section."""
    story = why_beta(division["regime"], words, division["pool"])
    if division["regime"] == "limited":
        key = "beta_min" if division["beta"] == model.get("beta_min") else "beta_max"
        key = "max_marginal_rate" if division["beta"] == division["beta_limit"] else key
        story = f"{key} = {model.get(key, 0):g} holds it there; it is the best β within the limits."
    if model.get("shared_beta") and division["regime"] != "fixed":
        return f"one β serves all groups together, and {story}"
    return story


def _flattened(section: dict[Any, Any], prefix: str) -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in section.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = dict(enumerate(value, 1))
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = json.dumps(value, ensure_ascii=False)
    return flat
