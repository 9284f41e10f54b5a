"""Read the scenario of a stored run, which the column `runs.config` holds as JSON."""

import json
from typing import Any

from boltzdiv_flows.job.wording import WORDS, why_beta
from boltzdiv_sql.database import Row


def scenario_keys(run: Row, section: str) -> dict[str, Any]:
    """Return the keys of one section of the scenario, such as "model". It may have none."""
    keys: dict[str, Any] = json.loads(run["config"]).get(section, {})
    return keys


def player_keys(run: Row) -> dict[str, Any]:
    """Return the keys under [players], with the default of `potential` filled in."""
    keys = scenario_keys(run, "players")
    return {"potential": keys.get("contribution", keys.get("income"))} | keys


def dotted_keys(run: Row) -> dict[str, str]:
    """Return every key by its dotted name, with its value spelled as in TOML."""
    return _flatten(json.loads(run["config"]), "")


def reason_for_beta(run: Row, division: Row) -> str:
    """Say why a group has its β, in words that follow "β = 0.5: "."""
    model = scenario_keys(run, "model")
    reason = why_beta(division["regime"], WORDS[run["kind"]], division["pool"])
    if division["regime"] == "limited":
        key = "beta_min" if division["beta"] == model.get("beta_min") else "beta_max"
        if division["beta"] == division["beta_limit"]:
            key = "max_marginal_rate"
        reason = f"{key} = {model.get(key, 0):g} holds β at this value, the best within the limits."
    if model.get("shared_beta") and division["regime"] != "fixed":
        return f"all groups share one β, and {reason}"
    return reason


def _flatten(section: dict[Any, Any], prefix: str) -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in section.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = dict(enumerate(value, 1))  # An array of tables, such as [[pool.levels]].
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = json.dumps(value, ensure_ascii=False)
    return flat
