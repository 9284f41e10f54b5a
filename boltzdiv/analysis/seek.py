"""The least value of a scenario key at which a condition holds."""

import logging
import math
import re
from contextlib import ExitStack
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import polars as pl

from boltzdiv.analysis.condition import Condition
from boltzdiv.analysis.formatting import Answer, Piece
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

STEPS = 10_000  # of the range: the precision of the answer
SCANNED = 20  # stretches, since a condition may hold, fail and hold again


@dataclass(frozen=True, repr=False)
class Sought(Answer):
    key: str
    until: str
    value: float | None
    """None if the condition holds nowhere that was tried."""
    summary: RunSummary | None
    """Of the trial that was stored at that value."""
    nearest: float | None
    """Without a value: where the condition came closest, if it compares numbers."""
    tried: pl.DataFrame
    """The key, holds, short_by, the measures that the condition names, and why a value was refused."""

    @property
    def run_id(self) -> str | None:
        return self.summary.run_id if self.summary else None

    def _outline(self) -> tuple[list[str], dict[str, list[Piece]]]:
        shown = self.tried.select(
            column for column in self.tried if column.null_count() < len(column)
        )
        sections: dict[str, list[Piece]] = {"Tried": [shown]}
        if self.summary:
            heading = [
                f"{self.key} = {self.value:.12g} is the least value at which {self.until}",
                f"Stored as trial {self.run_id} of {self.summary.scenario}.",
            ]
            cautions: list[Piece] = [*self.summary.cautions]
            return heading, sections | ({"Before you sign": cautions} if cautions else {})
        heading = [
            f"No value of {self.key} that was tried meets {self.until}",
            "Nothing was stored.",
        ]
        if self.nearest is not None:
            short = self.tried.filter(pl.col(self.key) == self.nearest)["short_by"][0]
            heading.insert(
                1, f"The nearest miss is {self.key} = {self.nearest:.12g}, short by {short:.6g}."
            )
        return heading, sections


class Try(NamedTuple):
    holds: bool
    figures: Row
    refusal: InputError | None = None


def run_seek(
    given: ScenarioInput, key: str, low: float, high: float, until: str, settings: Settings
) -> Sought:
    if not (math.isfinite(low) and math.isfinite(high) and low < high):
        raise InputError(
            f"The range of {key} is {low}..{high}. Give two finite numbers, the lower first."
        )
    condition, tries = Condition(until), dict[float, Try]()

    def value_at(step: int) -> float:
        return float(Decimal(repr(low)) + (Decimal(repr(high)) - Decimal(repr(low))) * step / STEPS)

    def holds(step: int) -> bool:
        log.info("Trying %s = %.12g", key, value := value_at(step))
        with ExitStack() as trial:
            try:
                con = trial.enter_context(dial.tried(value, condition.is_simple))
            except InputError as refusal:  # as where the floors pass a small pool
                tries[value] = Try(False, {"refused": _brief(refusal)}, refusal)
            else:
                tries[value] = Try(*condition.judge(con))
        return tries[value].holds

    with recording_failure(settings, given, key):
        first, _ = (
            new_job(
                ScenarioInput(given.keys, {**given.changes, key: end}),
                settings,
                f"{key}={low}..{high}",
            )
            for end in (low, high)
        )
    with recording_failure(settings, first), ExitStack() as stack:
        dial, stride = (
            ParameterSearch(given, key, low, settings, LocalRunner(), stack),
            STEPS // SCANNED,
        )
        met = next((step for step in range(0, STEPS + 1, stride) if holds(step)), None)
        if len(refusals := [found.refusal for found in tries.values() if found.refusal]) == len(
            tries
        ):
            raise refusals[-1]
        missed = (met or stride) - stride
        while met and met - missed > 1:
            middle = (met + missed) // 2
            missed, met = (missed, middle) if holds(middle) else (middle, met)
        summary = None if met is None else dial.keep(value_at(met))
    rows = [
        {key: value, "holds": found.holds, "short_by": None} | found.figures
        for value, found in sorted(tries.items())
    ]
    tried = pl.DataFrame(rows, infer_schema_length=None).cast({"short_by": pl.Float64})
    misses = tried.drop_nulls("short_by").sort("short_by", key)[key][: int(met is None)]
    return Sought(
        key,
        until,
        None if met is None else value_at(met),
        summary,
        misses[0] if len(misses) else None,
        tried,
    )


def _brief(refusal: InputError) -> str:
    return re.sub(r"^With \S+: ", "", first_line(refusal)).rstrip(":")[:60]
