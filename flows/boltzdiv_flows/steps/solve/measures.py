"""The rows that `[measures]` adds to a result, for the views `breakdown` and `rival_allocations`."""

import numpy as np
import polars as pl

from boltzdiv_engine.analysis.claims_rules import rival_allocations
from boltzdiv_engine.analysis.paper_rules import player_utility
from boltzdiv_engine.model.problem import Problem
from boltzdiv_flows.scenario.spec import Measures


def label_rows(measures: Measures, players: pl.DataFrame) -> pl.DataFrame | None:
    """Give each player a list of categories (`measures.by`) and one of counts (`measures.count`).

    The lists start with "all" and 1, so neither is ever empty. A count that is blank, negative or not
    finite becomes 0.
    """
    if not measures.formulas:
        return None
    categories = [pl.col(f"by_{i}") for i in range(len(measures.by))]
    counts = [pl.col(f"count_{i}") for i in range(len(measures.count))]
    valid = [pl.when(count.is_finite() & (count > 0)).then(count).otherwise(0) for count in counts]
    return players.with_columns(
        categories=pl.concat_list(pl.lit("all"), *categories),
        counts=pl.concat_list(pl.lit(1.0), *valid),
    ).select("group_id", "player_id", "categories", "counts")


def measure_names(measures: Measures) -> pl.DataFrame | None:
    """Give each measure's name its position in the lists of `label_rows`. SQL counts from 1."""
    kinds = (("by", measures.by), ("count", measures.count))
    rows = [(kind, place, name) for kind, names in kinds for place, name in enumerate(names, 2)]
    return pl.DataFrame(rows, ["kind", "place", "name"], orient="row") if rows else None


def rival_rows(
    names: tuple[str, ...],
    players: pl.DataFrame,
    groups: pl.DataFrame,
    problem: Problem,
    threads: int | None,
) -> dict[str, pl.DataFrame]:
    """Divide the pools by each rival rule. Return the rows by player and the totals by group."""
    if not names:
        return {}
    allocations = rival_allocations(
        problem, [name for name in names if name != "baseline"], threads
    )
    if "baseline" in names:  # a player without a baseline gets nothing today
        takes_part = (players["weight"] > 0).to_numpy()
        allocations["baseline"] = players["baseline"].fill_null(0).to_numpy() * takes_part
    rows, totals = [], []
    for name in names:
        amounts, rule = allocations[name], pl.lit(name)
        utility = np.where(np.isnan(amounts), np.nan, player_utility(problem, amounts))
        rows.append(
            players.select("group_id", "player_id", rule=rule, allocation=amounts, utility=utility)
        )
        totals.append(groups.select("group_id", rule=rule, total_utility=problem.total(utility)))
    return {
        "rivals": pl.concat(rows).fill_nan(None),
        "rival_totals": pl.concat(totals).fill_nan(None),
    }
