"""Read and validate a scenario as a run would, stop before solving, and describe the input."""

from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from boltzdiv.analysis.formatting import Displayable, Sections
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
class Checked(Displayable):
    """The result of `boltzdiv.check`: how a valid scenario's input was read. Print it to read it.

    Attributes
    ----------
    scenario : str
        The scenario's name.
    kind : str
        "benefit" or "burden".
    files : dict
        For each file, what was detected about it, such as its encoding and delimiter.
    rows : named tuple
        The numbers of rows that were `used`, `filtered` by `players.where`, and `rejected`.
    players : int
        The number of rows used.
    groups : int
        The number of groups.
    pool : float
        The amount to divide, summed over all groups.
    total_need : float
        The need of all members together.
    totals : polars.DataFrame
        For each `attribute`, its `sum`, `lowest` and `highest` value, and the number of `blank`
        cells. These cover the rows used and ignore weights.
    sample : polars.DataFrame
        A few players with their attributes.
    rejects : polars.DataFrame or None
        The first few bad cells, if any rows were skipped under ``on_bad_rows = "skip"``.
    warnings : list of str
        What looks doubtful, but would not stop a run.
    """

    scenario: str
    kind: str
    files: ReadSummaries
    rows: RowCounts
    groups: int
    pool: float
    total_need: float
    totals: pl.DataFrame
    sample: pl.DataFrame
    rejects: pl.DataFrame | None
    warnings: list[str]

    @property
    def players(self) -> int:
        return self.rows.used

    def _content(self) -> tuple[list[str], Sections]:
        words = WORDS[self.kind]
        sections: Sections = {
            label: [f"{key:<{max(map(len, facts))}}  {fact}" for key, fact in facts.items()]
            for label, facts in list(self.files.items())[:SHOWN_FILES]
        }
        if len(self.files) > SHOWN_FILES:
            sections["Not shown"] = [counted(len(self.files) - SHOWN_FILES, "more file")]
        sections["Summary"] = [
            f"Rows     {self.rows}",
            f"Players  {self.players:,} in {counted(self.groups, 'group')}",
            f"{words.pool.capitalize():<9}{amount(self.pool)}, against a total {words.need} of "
            + amount(self.total_need),
        ]
        sections["Totals over the rows used, ignoring weights"] = [self.totals]
        sections["Some rows"] = [self.sample]
        if self.rejects is not None:
            sections["Rejected rows"] = [self.rejects]
        return [f"{self.scenario} is ready to run. Nothing was stored."], sections


def check_scenario(scenario_input: ScenarioInput, settings: Settings, scratch: Path) -> Checked:
    scenario = load_scenario(scenario_input)
    check_destinations(scenario)
    check_rows_folder(scenario)
    job = Job(scenario, settings, scratch)
    job = replace(job, joined_runs=find_runs(job))
    with closing(LocalRunner()) as runner:
        (ingested,) = pipeline.read([job], [Snapshot.take(scenario)], runner)
        pools = pipeline.assign_pools(job, ingested, runner)
    paths = [batch.players for batch in pools.batches]
    players = pl.scan_ipc(paths, glob=False, hive_partitioning=False)
    labels = {
        name: formula.key.removeprefix("players.") for name, formula in scenario.formulas.items()
    }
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
        totals=pl.concat(_column_totals(players, name, label) for name, label in labels.items()),
        sample=sample.collect(),
        rejects=rejects,
        warnings=ingested.warnings + pools.warnings + pools.cautions,
    )


def _column_totals(players: pl.LazyFrame, name: str, label: str) -> pl.DataFrame:
    column = pl.col(name)
    statistics = {"sum": column.sum(), "lowest": column.min(), "highest": column.max()}
    return players.select(
        attribute=pl.lit(label), **statistics, blank=column.null_count()
    ).collect()
