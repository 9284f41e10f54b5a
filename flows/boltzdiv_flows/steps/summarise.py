"""Step 5: add the solved batches up, and say what is remarkable about them."""

from decimal import Decimal
from itertools import chain

import polars as pl

from boltzdiv_errors import counted
from boltzdiv_flows.job.records import Ingested, Parts, Pools, Solved
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.job.wording import RULES, WORDS
from boltzdiv_flows.steps.remarks import extreme_betas, leftovers


def summarise(job: Job, ingested: Ingested, pools: Pools, batches: list[Parts]) -> Solved:
    parts = Parts(*(list(chain(*paths)) for paths in zip(*batches, strict=True)))
    parts = parts._replace(rejects=[ingested.rejects] if ingested.rejects else [])
    divisions = pl.read_parquet(parts.divisions, glob=False, hive_partitioning=False)
    divisions = divisions.rename({"total_utility": "boltzmann_utility"}).sort("group_id")

    def total(column: str) -> float | None:
        values = divisions.filter(pl.col("population") > 0)[column]
        return None if values.has_nulls() else float(values.to_numpy().sum())

    betas = divisions["beta"].drop_nulls().to_numpy()
    regimes = divisions["regime"].value_counts().sort("count", "regime", descending=True)
    words = WORDS[job.scenario.kind]
    paid, crossings = _payouts(job, parts)
    summary = RunSummary(
        run_id=job.run_id,
        scenario=job.scenario.name,
        kind=job.scenario.kind,
        store=str(job.settings.store),
        players=ingested.rows.used,
        groups=len(divisions),
        rows_filtered=ingested.rows.filtered,
        rows_rejected=ingested.rows.rejected,
        pool=float(divisions["pool"].to_numpy().sum()),
        unallocated=float(divisions["unallocated"].to_numpy().sum()),
        regimes=dict(regimes.iter_rows()),
        utility={rule: total(f"{rule}_utility") for rule in RULES},
        beta=(float(betas.min()), float(betas.max())) if len(betas) else None,
        notes=extreme_betas(divisions, words),
        warnings=ingested.warnings
        + pools.warnings
        + leftovers(divisions, job.scenario.good_names)
        + crossings,
        paid=paid,
    )
    return Solved(summary, parts, ingested.kept, ingested.is_repeatable)


def _payouts(job: Job, parts: Parts) -> tuple[Decimal | None, list[str]]:
    """Their sum, and a warning if rounding took any past a bound."""
    if (unit := job.scenario.pool.unit) is None:
        return None, []
    payout, weight = pl.col("units") * unit, pl.col("weight")
    tests = {
        "floor": payout < weight * pl.col("floor") * (1 - 1e-14),
        "cap": payout > weight * pl.col("cap") * (1 + 1e-14),
    }
    crossed = [
        test.sum().alias(name) for name, test in tests.items() if name in job.scenario.attributes
    ]
    players = pl.scan_parquet(parts.players, glob=False, hive_partitioning=False)
    units, *counts = (
        players.select(pl.col("units").cast(pl.Int128).sum(), *crossed).collect().row(0)
    )
    warning = (
        f"Rounding took {counted(sum(counts), 'payout')} past a floor or cap, by less than a unit. "
        "To prevent that, round the bounds so that weight × bound is whole units."
    )
    return units * Decimal(f"{unit:.15g}"), [warning] * any(counts)
