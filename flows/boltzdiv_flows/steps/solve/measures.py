"""What [measures] adds to a solved batch: each player's labels, and the rivals' divisions."""

import numpy as np
import polars as pl

from boltzdiv_engine.analysis.claims_rules import rival_allocations
from boltzdiv_engine.analysis.paper_rules import player_utility
from boltzdiv_engine.model.problem import Problem
from boltzdiv_flows.scenario.spec import Measures


def labels(measures: Measures, players: pl.DataFrame) -> pl.DataFrame | None:
    if not measures.formulas:
        return None
    categories = [pl.col(f"by_{at}") for at in range(len(measures.by))]
    counts = [pl.col(f"count_{at}") for at in range(len(measures.count))]
    usable = [pl.when(count.is_finite() & (count > 0)).then(count).otherwise(0) for count in counts]
    return players.select(
        "group_id",
        "player_id",
        categories=pl.concat_list(pl.lit("all"), *categories),
        counts=pl.concat_list(pl.lit(1.0), *usable),
    )


def measure_names(measures: Measures) -> pl.DataFrame | None:
    """Each one's place in the lists of `labels`."""
    named = (("by", measures.by), ("count", measures.count))
    rows = [(kind, place, name) for kind, names in named for place, name in enumerate(names, 2)]
    return pl.DataFrame(rows, ["kind", "place", "name"], orient="row") if rows else None


def rivals(
    names: tuple[str, ...],
    players: pl.DataFrame,
    groups: pl.DataFrame,
    problem: Problem,
    threads: int | None,
) -> tuple[pl.DataFrame | None, pl.DataFrame | None]:
    """A row for each player and rule, and one for each group and rule."""
    if not names:
        return None, None
    found = rival_allocations(problem, [name for name in names if name != "baseline"], threads)
    rows, totals = [], []
    for name in names:
        # Whoever has no baseline gets nothing today.
        amounts = (
            found[name]
            if name in found
            else players["baseline"].fill_null(0).to_numpy() * (players["weight"] > 0).to_numpy()
        )
        utility = np.where(np.isnan(amounts), np.nan, player_utility(problem, amounts))
        rows.append(
            players.select(
                "group_id", "player_id", rule=pl.lit(name), allocation=amounts, utility=utility
            )
        )
        totals.append(
            groups.select("group_id", rule=pl.lit(name), total_utility=problem.total(utility))
        )
    return pl.concat(rows).fill_nan(None), pl.concat(totals).fill_nan(None)
