"""Every step short of solving, and an account of how the input was understood."""

from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from boltzdiv.analysis.formatting import Answer, Piece
from boltzdiv_errors import SHOWN_PROBLEMS, counted
from boltzdiv_flows import pipeline
from boltzdiv_flows.job.records import ReadSummaries
from boltzdiv_flows.job.settings import Job, Settings
from boltzdiv_flows.job.summary import RowCounts
from boltzdiv_flows.job.wording import WORDS, amount
from boltzdiv_flows.reading.files import Snapshot
from boltzdiv_flows.runners.local import LocalRunner
from boltzdiv_flows.scenario.load import ScenarioInput, load_scenario
from boltzdiv_flows.steps.ingest.prior_runs import find_runs
from boltzdiv_flows.steps.publish.destinations import check_destinations, check_rows_folder

SHOWN_FILES = 5
SHOWN_ROWS = 5


@dataclass(frozen=True, repr=False)
class Checked(Answer):
    """A scenario that is ready to run."""

    scenario: str
    kind: str
    files: ReadSummaries
    rows: RowCounts
    groups: int
    pool: float
    total_need: float
    totals: pl.DataFrame
    """attribute, sum, lowest, highest, blank: over the rows used, not weighted."""
    sample: pl.DataFrame
    rejects: pl.DataFrame | None
    """The first few bad cells, under on_bad_rows = "skip"."""
    warnings: list[str]

    @property
    def players(self) -> int:
        return self.rows.used

    def _outline(self) -> tuple[list[str], dict[str, list[Piece]]]:
        words = WORDS[self.kind]
        sections: dict[str, list[Piece]] = {
            label: [f"{key:<{max(map(len, facts))}}  {fact}" for key, fact in facts.items()]
            for label, facts in list(self.files.items())[:SHOWN_FILES]
        }
        if len(self.files) > SHOWN_FILES:
            sections[f"... and {counted(len(self.files) - SHOWN_FILES, 'more file')}"] = []
        sections["In all"] = [
            f"Rows     {self.rows}",
            f"Players  {self.players:,} in {counted(self.groups, 'group')}",
            f"{words.pool.capitalize():<9}{amount(self.pool)}, against a total {words.need} of "
            + amount(self.total_need),
        ]
        sections["Totals over the rows used, not weighted"] = [self.totals]
        sections["Some rows"] = [self.sample]
        if self.rejects is not None:
            sections["Rejected"] = [self.rejects]
        return [f"{self.scenario} is ready to run. Nothing was stored."], sections


def check_scenario(given: ScenarioInput, settings: Settings, scratch: Path) -> Checked:
    scenario, runner = load_scenario(given), LocalRunner()
    check_destinations(scenario)
    check_rows_folder(scenario)
    job = Job(scenario, settings, scratch)
    job = replace(job, joined_runs=find_runs(job))
    (ingested,) = pipeline.read([job], [Snapshot.take(scenario)], runner)
    pools = pipeline.assign_pools(job, ingested, runner)
    paths = [batch.players for batch in pools.batches]
    players = pl.scan_ipc(paths, glob=False, hive_partitioning=False)
    labels = {name: f.key.removeprefix("players.") for name, f in scenario.formulas.items()}
    sample = players.select("group_id", "player_id", *labels).rename(labels).head(SHOWN_ROWS)
    rejects = None
    if ingested.rejects:
        rejects = pl.read_parquet(ingested.rejects, glob=False, n_rows=SHOWN_PROBLEMS)
    return Checked(
        scenario=scenario.name,
        kind=scenario.kind,
        files=ingested.facts,
        rows=ingested.rows,
        groups=pools.groups,
        pool=pools.total + pools.unassigned,
        total_need=pools.total_need,
        totals=pl.concat(_totals(players, name, label) for name, label in labels.items()),
        sample=sample.collect(),
        rejects=rejects,
        warnings=ingested.warnings + pools.warnings + pools.cautions,
    )


def _totals(players: pl.LazyFrame, name: str, label: str) -> pl.DataFrame:
    column = pl.col(name)
    measures = {"sum": column.sum(), "lowest": column.min(), "highest": column.max()}
    return players.select(attribute=pl.lit(label), **measures, blank=column.null_count()).collect()
