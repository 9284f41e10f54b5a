"""Step 6: add the solved batches up, and say what is remarkable about them."""

from decimal import Decimal
from itertools import chain

import polars as pl

from boltzdiv_errors import counted
from boltzdiv_flows.job.files import write_part
from boltzdiv_flows.job.records import Ingested, Parts, Pools, Rounding, Solved, SolvedBatch
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.job.wording import RULES, amount, higher_rivals
from boltzdiv_flows.steps.batches.messages import extreme_betas, leftovers
from boltzdiv_flows.steps.signoff import cliffs, extremes, underserved
from boltzdiv_flows.steps.solve.measures import measure_names


def summarise(job: Job, ingested: Ingested, pools: Pools, batches: list[SolvedBatch]) -> Solved:
    parts = Parts(
        *(list(chain(*paths)) for paths in zip(*(batch.parts for batch in batches), strict=True))
    )
    parts = parts._replace(
        rejects=[ingested.rejects] if ingested.rejects else [],
        levels=[pools.levels] if pools.levels else [],
        measures=write_part(job.folder, "measures", measure_names(job.scenario.measures)),
    )
    divisions = pl.read_parquet(list(parts.divisions), glob=False, hive_partitioning=False)
    divisions = divisions.rename({"total_utility": "boltzmann_utility"}).sort("group_id")

    def total(column: str) -> float | None:
        values = divisions.filter(pl.col("population") > 0)[column]
        return None if values.has_nulls() else float(values.to_numpy().sum())

    betas = divisions["beta"].drop_nulls().to_numpy()
    regimes = divisions["regime"].value_counts().sort("count", "regime", descending=True)
    cautions = [
        *underserved([found for batch in batches for found in batch.underserved]),
        *extremes(job.scenario, divisions),
        *cliffs([found for batch in batches for found in batch.cliffs]),
        *pools.cautions,
    ]
    rivals = _rivals(job, parts, divisions)
    paid, crossings = _payouts(job.scenario.pool.unit, batches)
    summary = RunSummary(
        run_id=job.run_id,
        scenario=job.scenario.name,
        kind=job.scenario.kind,
        store=str(job.settings.store),
        players=ingested.rows.used,
        groups=len(divisions),
        rows_filtered=ingested.rows.filtered,
        rows_rejected=ingested.rows.rejected,
        pool=float(divisions["pool"].to_numpy().sum()) + pools.unassigned,
        unallocated=float(divisions["unallocated"].to_numpy().sum()) + pools.unassigned,
        regimes=dict(regimes.iter_rows()),
        utility={rule: total(f"{rule}_utility") for rule in RULES},
        beta=(float(betas.min()), float(betas.max())) if len(betas) else None,
        cautions=cautions,
        rivals=rivals,
        is_bounded=bool({"floor", "cap", "fixed"} & job.scenario.attributes.keys()),
        notes=cautions
        + higher_rivals(
            total("boltzmann_utility") or 0.0,
            rivals,
            len(job.scenario.goods),
            job.scenario.max_marginal_rate,
        )
        + extreme_betas(divisions, job.scenario)
        + _blanks(batches),
        warnings=ingested.warnings
        + pools.warnings
        + leftovers(divisions, job.scenario.good_names, "size" in job.scenario.attributes)
        + crossings,
        paid=paid,
    )
    return Solved(summary, parts, ingested.kept, ingested.is_repeatable)


def _rivals(job: Job, parts: Parts, divisions: pl.DataFrame) -> dict[str, float | None]:
    if not parts.rival_totals:
        return {}
    totals = pl.read_parquet(list(parts.rival_totals), glob=False, hive_partitioning=False)
    totals = totals.join(
        divisions.filter(pl.col("population") > 0), on="group_id", how="semi"
    ).sort("group_id")
    found = {
        name: totals.filter(rule=name)["total_utility"] for name in job.scenario.measures.rivals
    }
    return {
        name: None if values.has_nulls() else float(values.to_numpy().sum())
        for name, values in found.items()
    }


def _payouts(unit: float | None, batches: list[SolvedBatch]) -> tuple[Decimal | None, list[str]]:
    """Their sum, and warnings where whole units and the bounds did not go together."""
    if unit is None:
        return None, []
    total = Rounding(*map(sum, zip(*(batch.rounding for batch in batches), strict=True)))
    size = Decimal(f"{unit:.15g}")
    remedy = "To prevent that, round the bounds so that weight × bound is whole units."
    warnings = {
        f"Rounding took {counted(total.crossed, 'payout')} past a floor or cap, by less than a unit, "
        f"as no payouts in whole units keep them all. {remedy}": total.crossed,
        f"{total.withheld * size:,f} is allocated but not paid, as no payout has room for another "
        f"unit under its cap. {remedy}": total.withheld,
        f"Rounding floors up to whole units pays out {amount(total.raised)} of what is unallocated.": total.raised,
    }
    return total.paid * size, [warning for warning, count in warnings.items() if count]


def _blanks(batches: list[SolvedBatch]) -> list[str]:
    counts = {
        name: sum(batch.blanks.get(name, 0) for batch in batches) for name in ("floor", "cap")
    }
    return [
        f"A blank leaves {counted(count, 'player')} without a {name}."
        for name, count in counts.items()
        if count
    ]
