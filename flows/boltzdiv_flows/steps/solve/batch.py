"""Solve one batch in the engine, and write its results as one Parquet file for each store table."""

from dataclasses import replace

import numpy as np
import polars as pl

from boltzdiv_engine.analysis.paper_rules import RuleResult, comparison_rules, player_utility
from boltzdiv_engine.arrays import Floats, Ints
from boltzdiv_engine.model.problem import Problem
from boltzdiv_engine.solve import Solution, solve
from boltzdiv_flows.job.files import write_part
from boltzdiv_flows.job.progress import report_progress
from boltzdiv_flows.job.records import (
    BatchWithPools,
    Parts,
    Rounding,
    SharedBetaResult,
    SolvedBatch,
)
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.steps import signoff
from boltzdiv_flows.steps.batches.rounding import round_to_units
from boltzdiv_flows.steps.batches.to_problem import optional_column, with_defaults
from boltzdiv_flows.steps.solve.measures import label_rows, rival_rows
from boltzdiv_flows.steps.solve.shared_beta import beta_limits, check_fixed_beta, load_batch
from boltzdiv_sql.attributes import ATTRIBUTES

# The engine's part of this step's time, for the progress bar.
ENGINE_PROGRESS = 0.8


def solve_batch(search: SharedBetaResult, job: Job, batch: BatchWithPools) -> SolvedBatch:
    """`search` is the result of `find_shared_beta`. `amounts_only` skips curves and measures."""
    scenario, threads, unit = job.scenario, job.settings.threads, job.scenario.pool.unit
    players, groups, problem = load_batch(job, batch)
    limits = np.full(len(groups), search.beta_limit)
    if not search.shared:
        limits = beta_limits(job, groups, problem)
    if limits.min() < np.inf:
        problem = replace(problem, beta_max=np.minimum(limits, scenario.beta_max))
    groups = groups.with_columns(beta_limit=pl.Series(limits).replace(np.inf, None))

    solution = solve(
        problem,
        threads=threads,
        with_ceiling=not job.amounts_only,
        traced=groups["traced"].to_numpy() & (not job.amounts_only),
        shared=search.shared,
        on_progress=lambda done: report_progress(batch.number, ENGINE_PROGRESS * done),
    )
    check_fixed_beta(job, groups, problem, solution.marginal_rate)
    contribution = optional_column(with_defaults(scenario, players), "contribution")
    rules = comparison_rules(problem, contribution)
    units, rounding = None, Rounding()
    if unit:
        units, rounding = round_to_units(players, groups, problem, solution, unit)

    player_rows = _player_rows(players, problem, solution, rules, units)
    tables = {
        "players": player_rows,
        "divisions": _division_rows(groups, problem, solution, rules),
        "baskets": _basket_rows(players, problem, solution, units),
        "curves": _curve_rows(groups, solution),
    }
    if not job.amounts_only:
        tables["labels"] = label_rows(scenario.measures, players)
        tables |= rival_rows(scenario.measures.rivals, players, groups, problem, threads)
    permanent = bool(scenario.rows)
    paths = {
        name: write_part(job.folder, f"{name}_{batch.number}", rows, permanent=permanent)
        for name, rows in tables.items()
    }
    optional = [name for name in scenario.attributes if ATTRIBUTES[name].may_be_blank]
    blanks = {name: players[name].null_count() for name in optional}
    usual_pool = groups["usual_pool"].to_numpy()
    findings = signoff.find_in_batch(scenario, player_rows, problem, solution, usual_pool)
    return SolvedBatch(Parts(**paths), rounding, blanks, findings)


def _player_rows(
    players: pl.DataFrame,
    problem: Problem,
    solution: Solution,
    rules: dict[str, RuleResult],
    units: Ints | None,
) -> pl.DataFrame:
    """One row for each player: the attributes, the kept columns and the results."""
    results = {f"{name}_utility": rule.utility for name, rule in rules.items()}
    results["allocation"] = solution.allocation
    results["utility"] = player_utility(problem, solution.allocation)
    if solution.marginal_rate is not None:
        results["marginal_rate"] = solution.marginal_rate
    rows = players.select(pl.exclude(r"^(preference|raised|by|count)_.*$"), *_as_series(results))
    return rows if units is None else rows.with_columns(units=units.sum(axis=1))


def _division_rows(
    groups: pl.DataFrame, problem: Problem, solution: Solution, rules: dict[str, RuleResult]
) -> pl.DataFrame:
    """One row for each group. An infinite β is stored as NULL."""
    totals = {
        "pool": problem.pool.sum(axis=1),
        "unallocated": solution.unallocated.sum(axis=1),
        "beta": np.where(np.isinf(solution.beta), np.nan, solution.beta),
        "total_utility": solution.total_utility,
        "slope_at_zero": solution.slope_at_zero,
        "ceiling_utility": solution.ceiling_utility,
    }
    for name, rule in rules.items():
        totals |= {f"{name}_rate": rule.rate, f"{name}_utility": rule.total_utility}
    return groups.drop("traced", "usual_pool", r"^pool_\d+$").with_columns(
        *_as_series(totals),
        regime=pl.Series(solution.regime),
        unallocated_by_good=_as_lists(solution.unallocated),
    )


def _basket_rows(
    players: pl.DataFrame, problem: Problem, solution: Solution, units: Ints | None
) -> pl.DataFrame | None:
    """With several goods, one row for each player, whose lists have an entry for each good."""
    if problem.preferences is None:
        return None
    no_units = pl.lit([None] * problem.pool.shape[1], pl.List(pl.Int64))
    return players.select("group_id", "player_id", "weight").with_columns(
        preferences=_as_lists(problem.preferences),
        by_good=_as_lists(solution.by_good),
        units=no_units if units is None else _as_lists(units),
    )


def _curve_rows(groups: pl.DataFrame, solution: Solution) -> pl.DataFrame | None:
    """One row for each point of U(β), for the groups whose curve is stored."""
    if not len(solution.traces):
        return None
    betas, utilities = solution.traces.transpose(1, 0, 2)
    ids = groups["group_id"].gather(np.repeat(groups["traced"].arg_true(), betas.shape[1]))
    points = {"beta": betas.ravel(), "total_utility": utilities.ravel()}
    return pl.DataFrame([ids, *_as_series(points)])


def _as_series(columns: dict[str, Floats]) -> list[pl.Series]:
    return [pl.Series(name, values, nan_to_null=True) for name, values in columns.items()]


def _as_lists(matrix: Floats | Ints) -> pl.Series:
    return pl.Series(np.ascontiguousarray(matrix)).arr.to_list()
