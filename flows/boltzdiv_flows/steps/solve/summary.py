"""Add up the solved batches into the run's summary, with its cautions, notes and warnings.

A caution is a reason not to sign the result (see `signoff`). A note explains the result. A warning
points at doubtful input, or at money that could not be paid as the scenario asks.
"""

from collections.abc import Sequence
from decimal import Decimal
from itertools import chain
from pathlib import Path

import polars as pl

from boltzdiv_errors import counted
from boltzdiv_flows.job.files import write_part
from boltzdiv_flows.job.records import Ingested, Parts, Pools, Rounding, Solved, SolvedBatch
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.job.wording import RULES, amount, higher_rivals
from boltzdiv_flows.steps import signoff
from boltzdiv_flows.steps.batches.messages import extreme_beta_notes, unallocated_warnings
from boltzdiv_flows.steps.batches.to_problem import BOUNDS
from boltzdiv_flows.steps.solve.measures import measure_names


def summarise(job: Job, ingested: Ingested, pools: Pools, batches: list[SolvedBatch]) -> Solved:
    """Return the summary, and the files of all batches that are to be stored."""
    scenario = job.scenario
    by_table = zip(*(batch.parts for batch in batches), strict=True)
    parts = Parts(*(list(chain(*paths)) for paths in by_table))._replace(
        rejects=[ingested.rejects] if ingested.rejects else [],
        levels=[pools.levels] if pools.levels else [],
        measures=write_part(job.folder, "measures", measure_names(scenario.measures)),
    )
    divisions = _read_by_group(parts.divisions).rename({"total_utility": "boltzmann_utility"})
    populated = divisions.filter(pl.col("population") > 0)
    utility = {rule: _total(populated[f"{rule}_utility"]) for rule in RULES}
    rivals = {}
    if parts.rival_totals:
        totals = _read_by_group(parts.rival_totals)
        totals = totals.join(populated, on="group_id", how="semi", maintain_order="left")
        for name in scenario.measures.rivals:
            rivals[name] = _total(totals.filter(rule=name)["total_utility"])
    betas = divisions["beta"].drop_nulls().to_numpy()
    regimes = divisions["regime"].value_counts().sort("count", "regime", descending=True)
    paid, rounding_warnings = _total_paid(scenario.pool.unit, batches)

    findings = [*pools.findings, *chain(*(batch.findings for batch in batches))]
    cautions = signoff.write_cautions(findings, ingested.rows.used)
    cautions += signoff.left_out_cautions(ingested.left_out)
    cautions += signoff.extreme_beta_caution(scenario, divisions) + pools.cautions
    own_utility = utility["boltzmann"] or 0.0
    notes = higher_rivals(own_utility, rivals, len(scenario.goods), scenario.max_marginal_rate)
    notes += extreme_beta_notes(divisions, scenario) + _blank_bound_notes(batches)
    warnings = ingested.warnings + pools.warnings + unallocated_warnings(divisions, scenario)
    summary = RunSummary(
        run_id=job.run_id,
        scenario=scenario.name,
        kind=scenario.kind,
        store=str(job.settings.store),
        players=ingested.rows.used,
        groups=len(divisions),
        rows_filtered=ingested.rows.filtered,
        rows_rejected=ingested.rows.rejected,
        pool=float(divisions["pool"].to_numpy().sum()) + pools.unassigned,
        unallocated=float(divisions["unallocated"].to_numpy().sum()) + pools.unassigned,
        regimes=dict(regimes.iter_rows()),
        utility=utility,
        beta=(float(betas.min()), float(betas.max())) if len(betas) else None,
        cautions=cautions,
        rivals=rivals,
        is_bounded=not BOUNDS.isdisjoint(scenario.attributes),
        notes=cautions + notes,
        warnings=warnings + rounding_warnings,
        paid=paid,
        left_out=ingested.left_out,
    )
    return Solved(summary, parts, ingested.kept, ingested.is_repeatable)


def _read_by_group(paths: Sequence[Path]) -> pl.DataFrame:
    """Sort by group, so that no sum depends on how the groups were batched."""
    return pl.read_parquet(list(paths), glob=False, hive_partitioning=False).sort("group_id")


def _total(utilities: pl.Series) -> float | None:
    """A rule has no total if it is undefined in any group."""
    return None if utilities.has_nulls() else float(utilities.to_numpy().sum())


def _total_paid(unit: float | None, batches: list[SolvedBatch]) -> tuple[Decimal | None, list[str]]:
    """Return the sum of all payouts, and warnings if whole units conflicted with the bounds."""
    if unit is None:
        return None, []
    total = Rounding(*map(sum, zip(*(batch.rounding for batch in batches), strict=True)))
    exact_unit = Decimal(f"{unit:.15g}")
    remedy = "To prevent that, round the bounds so that weight × bound is a whole number of units."
    warnings = {
        f"Rounding took {counted(total.crossed, 'payout')} past a floor or cap, by less than one unit, "
        f"because no payouts in whole units satisfy all the bounds. {remedy}": total.crossed,
        f"{total.withheld * exact_unit:,f} is allocated but not paid, because payouts are in whole units "
        f"and one more unit would take any of them over its cap. {remedy}": total.withheld,
        f"Rounding floors up to whole units pays out {amount(total.raised)} of what is unallocated.": total.raised,
    }
    return total.paid * exact_unit, [warning for warning, size in warnings.items() if size]


def _blank_bound_notes(batches: list[SolvedBatch]) -> list[str]:
    return [
        f"players.{name} is blank for {counted(count, 'player')}, so no {name} applies to them."
        for name in ("floor", "cap")
        if (count := sum(batch.blanks.get(name, 0) for batch in batches))
    ]
