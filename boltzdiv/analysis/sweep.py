"""Run a scenario with each combination of some keys' values, and tabulate the outcomes."""

import logging
import math
from collections.abc import Iterable, Mapping
from contextlib import closing
from itertools import islice, product
from typing import Any

import polars as pl

from boltzdiv_errors import InputError
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.runners.local import LocalRunner
from boltzdiv_flows.scenario import limits
from boltzdiv_flows.scenario.load import ScenarioInput, toml_value
from boltzdiv_flows.scenario.values import is_frame
from boltzdiv_flows.trials import run_trials
from boltzdiv_sql import store
from boltzdiv_sql.run_views import overall_rows
from boltzdiv_sql.runs import find_run

log = logging.getLogger("boltzdiv")

MEASURES = ("gini_after", "poverty_after", "winners_share", "gini_before", "poverty_before")
RESULT_COLUMNS = ("divided", "beta_min", "beta_max", "total_utility", *MEASURES)


def grid(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """Return every combination of the values. The last key changes fastest."""
    remedy = 'Give a list of values for each key, as in {"pool.levy": [0.1, 0.2]}.'
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(f"There is no key to vary. {remedy}")
    choices = []
    for key, values in vary.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        listed = toml_value(list(islice(values, limits.TRIALS + 1))) if is_list else []
        if not listed:
            raise InputError(f"{key} has no list of values. {remedy}")
        choices.append(listed)
    if math.prod(map(len, choices)) > limits.TRIALS:
        raise InputError(
            f"The values of {', '.join(vary)} make more than {limits.TRIALS:,} combinations, which "
            "is the limit for a sweep. Give fewer values, or use `seek` to search a range."
        )
    return [dict(zip(vary, values, strict=True)) for values in product(*choices)]


def run_sweep(
    scenario: ScenarioInput, trials: list[dict[str, Any]], settings: Settings
) -> pl.DataFrame:
    """Store one trial for each set of changes, and return a row of measures for each."""
    named = [(_trial_name(trial), trial) for trial in trials]
    with closing(LocalRunner()) as runner:
        summaries = run_trials(scenario, named, settings, runner)
    for warning in dict.fromkeys(text for summary in summaries for text in summary.warnings):
        log.warning("%s", warning)
    rows = []
    with store.reading(settings.store, settings.lock_timeout, settings.memory_limit) as con:
        for summary in summaries:
            measures = overall_rows(con, find_run(con, summary.run_id), "distribution")[0]
            divided, betas = summary.pool - summary.unallocated, summary.beta or (None, None)
            numbers = (divided, *betas, summary.total_utility, *map(measures.get, MEASURES))
            rows.append((summary.run_id, *numbers))
    schema = {"run_id": pl.String, **dict.fromkeys(RESULT_COLUMNS, pl.Float64)}
    keys = pl.DataFrame([_key_column(key, [trial[key] for trial in trials]) for key in trials[0]])
    return keys.hstack(pl.DataFrame(rows, schema, orient="row"))


def _trial_name(trial: dict[str, Any]) -> str:
    return ", ".join(f"{key}={_label(value)}" for key, value in trial.items())


def _label(value: Any) -> str:
    return "<frame>" if is_frame(value) else str(value)


def _key_column(key: str, values: list[Any]) -> pl.Series:
    """Make a key's column: numeric if all its values are numbers, and otherwise text."""
    if all(value is None or type(value) in (int, float, bool) for value in values):
        return pl.Series(key, values, strict=False)
    return pl.Series(key, [None if value is None else _label(value) for value in values])
