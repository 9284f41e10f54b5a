"""Find the least value of a scenario key at which a condition holds, by a grid scan and bisection."""

import logging
import math
import re
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from decimal import Decimal

import polars as pl

from boltzdiv.analysis.condition import Condition
from boltzdiv.analysis.formatting import Displayable, Sections
from boltzdiv_errors import InputError
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.runners.local import LocalRunner
from boltzdiv_flows.scenario.load import ScenarioInput
from boltzdiv_flows.steps.lifecycle.prepare import new_job
from boltzdiv_flows.steps.lifecycle.record_failure import recording_failure
from boltzdiv_flows.trials import ParameterSearch
from boltzdiv_sql.database import Row, first_line

log = logging.getLogger("boltzdiv")

STEPS = 10_000  # The range is cut into this many steps, which sets the precision of the result.
SCAN_STRIDE = STEPS // 20


@dataclass(frozen=True, repr=False)
class Sought(Displayable):
    """The result of `boltzdiv.seek`. Print it to read it.

    Attributes
    ----------
    key : str
        The scenario key that was varied.
    until : str
        The condition.
    value : float or None
        The least value found at which the condition holds. None if it held at no value tried.
    summary : RunSummary or None
        The summary of the trial that was stored at `value`.
    run_id : str or None
        The id of that trial.
    nearest : float or None
        If `value` is None and the condition compares numbers, the value at which it came closest.
    tried : polars.DataFrame
        One row for each value tried: the key, whether the condition `holds`, how far it was
        from holding (`short_by`), and the measures that it names. If the scenario was invalid at
        some value, the column `refused` says why.
    """

    key: str
    until: str
    value: float | None
    summary: RunSummary | None
    nearest: float | None
    tried: pl.DataFrame

    @property
    def run_id(self) -> str | None:
        return self.summary.run_id if self.summary else None

    def _content(self) -> tuple[list[str], Sections]:
        columns = (column for column in self.tried if column.null_count() < len(column))
        sections: Sections = {"Values tried": [self.tried.select(columns)]}
        if self.summary:
            sections["Before you sign"] = [*self.summary.cautions]
            heading = [
                f"{self.key} = {self.value:.12g} is the least value at which {self.until}",
                f"Stored as trial {self.run_id} of {self.summary.scenario}.",
            ]
            return heading, sections
        heading = [f"No value of {self.key} that was tried meets {self.until}"]
        if self.nearest is not None:
            gap = self.tried["short_by"].sort(nulls_last=True)[0]
            heading += [
                f"The nearest miss is {self.key} = {self.nearest:.12g}, short by {gap:.6g}."
            ]
        return [*heading, "Nothing was stored."], sections


def run_seek(
    scenario: ScenarioInput, key: str, low: float, high: float, until: str, settings: Settings
) -> Sought:
    if not (math.isfinite(low) and math.isfinite(high) and low < high):
        raise InputError(
            f"The range of {key} is {low}..{high}. Give two finite numbers, the lower first."
        )
    condition = Condition(until)
    outcomes: dict[float, Row] = {}
    refusals: dict[float, InputError] = {}

    def value_at(step: int) -> float:
        # Decimal arithmetic gives 0.3 where floats would give 0.30000000000000004.
        return float(Decimal(repr(low)) + (Decimal(repr(high)) - Decimal(repr(low))) * step / STEPS)

    def holds_at(step: int) -> bool:
        value = value_at(step)
        log.info("Trying %s = %.12g", key, value)
        with ExitStack() as trial:
            try:
                con = trial.enter_context(search.try_value(value, condition.is_expression))
            except InputError as error:  # For example, the floors may exceed a small pool.
                refusals[value] = error
                outcomes[value] = {"holds": False, "short_by": None, "refused": _shorten(error)}
            else:
                outcomes[value] = condition.evaluate(con)
        return bool(outcomes[value]["holds"])

    # Making a job validates the scenario, so an invalid end of the range is reported at once.
    with recording_failure(settings, scenario, key):
        ends = [replace(scenario, changes={**scenario.changes, key: end}) for end in (low, high)]
        jobs = [new_job(end, settings, f"{key}={low}..{high}") for end in ends]
    with recording_failure(settings, jobs[0]), ExitStack() as stack:
        runner = stack.enter_context(closing(LocalRunner()))
        search = ParameterSearch(scenario, key, low, settings, runner, stack)
        step = _first_step_where(holds_at)
        if len(refusals) == len(outcomes):
            raise refusals[max(refusals)]
        found = None if step is None else value_at(step)
        summary = None if found is None else search.keep(found)
    rows = [{key: value} | outcomes[value] for value in sorted(outcomes)]
    tried = pl.DataFrame(rows, infer_schema_length=None).cast({"short_by": pl.Float64})
    misses = tried.drop_nulls("short_by").sort("short_by", key)[key]
    nearest = misses[0] if found is None and len(misses) else None
    return Sought(key, until, found, summary, nearest, tried)


def _first_step_where(holds_at: Callable[[int], bool]) -> int | None:
    """Scan a coarse grid up to the first step that holds, then bisect the interval below it.

    Bisection alone would not do, since a condition may hold, fail and hold again.
    """
    high = next(filter(holds_at, range(0, STEPS + 1, SCAN_STRIDE)), None)
    if high is None or high == 0:
        return high
    low = high - SCAN_STRIDE
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds_at(middle) else (middle, high)
    return high


def _shorten(error: InputError) -> str:
    """Fit an error into a table cell, without its prefix "With key=value: "."""
    return re.sub(r"^With \S+: ", "", first_line(error)).rstrip(":")[:60]
