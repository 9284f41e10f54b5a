"""`boltzdiv check`: every step short of solving, and an account of how the input was understood."""

from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from boltzdiv.tables import printable, table
from boltzdiv_errors import counted
from boltzdiv_flows.job import Job, Settings, read_frame
from boltzdiv_flows.parquet import check_folder
from boltzdiv_flows.pipeline import Runner, prepare
from boltzdiv_flows.reading.files import Snapshot
from boltzdiv_flows.scenario_file import load_scenario
from boltzdiv_flows.summary import WORDS, amount, counts, reading_warnings, units_warnings

SHOWN_FILES = 5
SHOWN_ROWS = 5


def check(path: Path, settings: Settings) -> tuple[str, list[str]]:
    """The account, and any warnings."""
    scenario = load_scenario(path)
    check_folder(scenario)
    words = WORDS[scenario.kind]
    with TemporaryDirectory(prefix="boltzdiv-") as folder:
        job = Job(scenario, settings, Path(folder))
        prepare([job], [Snapshot.take(scenario)], Runner())
        ingest, pools = job.note("ingest"), job.note("pools")
        files = dict(file for note in job.reading_notes() for file in note["files"].items())
        groups = pl.concat(map(read_frame, job.parts("pools")))
        groups = groups.with_columns(pool=pl.sum_horizontal(pl.col(r"^pool_\d+$"))).sort("group_id")
        shown = {name: key.removeprefix("players.") for name, (key, _) in scenario.formulas.items()}
        totals, first = _survey(job, shown)
        lines = [
            f"{path} is ready to run. Nothing was stored.",
            *_files(files),
            "",
            f"Rows     {counts(ingest['used'], ingest['filtered'], ingest['rejected'])}",
            f"Players  {ingest['used']:,} in {counted(pools['groups'], 'group')}",
            f"{words.pool.capitalize():<9}{amount(pools['pool'])}, against a total {words.need} of "
            + amount(float(groups["total_need"].sum())),
            "",
            "Totals over the rows used, not weighted",
            table(["attribute", "sum", "lowest", "highest", "blank"], totals, "  "),
            "",
            "Some rows",
            table(first.columns, first.rows(), "  "),
        ]
        if ingest["rejected"]:
            rejects = pl.read_parquet(job.folder / "rejects.parquet", glob=False, n_rows=20)
            lines += ["", "Rejected", table(rejects.columns, rejects.rows(), "  ")]
        return "\n".join(lines), reading_warnings(job) + units_warnings(groups, words)


def _files(files: dict[str, dict[str, str]]) -> list[str]:
    lines = []
    for label, facts in list(files.items())[:SHOWN_FILES]:
        width = max(map(len, facts))
        lines += [
            "",
            label,
            *(printable(f"  {key:<{width}}  {fact}") for key, fact in facts.items()),
        ]
    if len(files) > SHOWN_FILES:
        lines.append(f"... and {counted(len(files) - SHOWN_FILES, 'more file')}")
    return lines


def _survey(job: Job, shown: dict[str, str]) -> tuple[list[tuple[object, ...]], pl.DataFrame]:
    players = pl.scan_ipc(job.parts("batch"), glob=False, hive_partitioning=False)
    totals = []
    for name, label in shown.items():
        column = pl.col(name)
        measures = {"sum": column.sum(), "low": column.min(), "high": column.max()}
        totals.append(
            (label, *players.select(**measures, blank=column.null_count()).collect().row(0))
        )
    first = players.select("group_id", "player_id", *shown).rename(shown).head(SHOWN_ROWS)
    return totals, first.collect()
