"""Try several values of some scenario keys, and lay the trials side by side."""

import logging
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import polars as pl

from boltzdiv_errors import InputError
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.runners.local import LocalRunner
from boltzdiv_flows.scenario.load import ScenarioInput, plain
from boltzdiv_flows.scenario.values import is_frame
from boltzdiv_flows.trials import run_trials
from boltzdiv_sql import store
from boltzdiv_sql.run_views import overall_rows
from boltzdiv_sql.runs import find_run

log = logging.getLogger("boltzdiv")

MEASURES = ("gini_after", "poverty_after", "winners_share", "gini_before", "poverty_before")
FIGURES = ("divided", "beta_min", "beta_max", "total_utility", *MEASURES)


def grid(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """Every combination of the values. The last key changes fastest."""
    wanted = 'Give a list of values for each key, as in {"pool.levy": [0.1, 0.2]}.'
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(f"There is no key to vary. {wanted}")
    choices = []
    for key, values in vary.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        if not (listed := plain(list(values)) if is_list else []):
            raise InputError(f"{key} has no list of values. {wanted}")
        choices.append(listed)
    return [dict(zip(vary, values, strict=True)) for values in product(*choices)]


def run_sweep(
    given: ScenarioInput, trials: list[dict[str, Any]], settings: Settings
) -> pl.DataFrame:
    named = [(", ".join(f"{k}={_label(v)}" for k, v in trial.items()), trial) for trial in trials]
    summaries = run_trials(given, named, settings, LocalRunner())
    for warning in dict.fromkeys(w for summary in summaries for w in summary.warnings):
        log.warning("%s", warning)
    rows = []
    with store.reading(settings.store, settings.lock_timeout, settings.memory_limit) as con:
        for summary in summaries:
            measures = overall_rows(con, find_run(con, summary.run_id), "distribution")[0]
            divided, betas = summary.pool - summary.unallocated, summary.beta or (None, None)
            figures = (divided, *betas, summary.total_utility, *map(measures.get, MEASURES))
            rows.append((summary.run_id, *figures))
    schema = {"run_id": pl.String, **dict.fromkeys(FIGURES, pl.Float64)}
    keys = pl.DataFrame([_column(key, [trial[key] for trial in trials]) for key in trials[0]])
    return keys.hstack(pl.DataFrame(rows, schema, orient="row"))


def _label(value: Any) -> str:
    return "<frame>" if is_frame(value) else str(value)


def _column(key: str, values: list[Any]) -> pl.Series:
    """Numbers stay numbers, unless they stand among expressions."""
    if all(value is None or type(value) in (int, float, bool) for value in values):
        return pl.Series(key, values, strict=False)
    return pl.Series(key, [None if value is None else _label(value) for value in values])
