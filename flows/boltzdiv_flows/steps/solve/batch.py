"""Step 5: solve one batch in the engine and write its result parts. Safe to run twice."""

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
from boltzdiv_flows.steps.batches.rounding import pay
from boltzdiv_flows.steps.batches.to_problem import column, with_defaults
from boltzdiv_flows.steps.signoff import find_cliffs, find_slivers
from boltzdiv_flows.steps.solve.measures import labels, rivals
from boltzdiv_flows.steps.solve.shared_beta import beta_limits, check_rates, load
from boltzdiv_sql.attributes import ATTRIBUTES

SEARCH = 0.8  # its part of the work, for the progress bar


def solve_batch(terms: SharedBetaResult, job: Job, batch: BatchWithPools) -> SolvedBatch:
    scenario, (players, groups, problem) = job.scenario, load(job, batch)
    limits = (
        np.full(len(groups), terms.beta_limit)
        if terms.shared
        else beta_limits(job, groups, problem)
    )
    if limits.min() < np.inf:
        problem = replace(problem, beta_max=np.minimum(limits, scenario.beta_max))
    traced, threads = groups["traced"].to_numpy() & (not job.amounts_only), job.settings.threads
    solution = solve(
        problem,
        threads=threads,
        with_ceiling=not job.amounts_only,
        traced=traced,
        shared=terms.shared,
        on_progress=lambda part: report_progress(batch.number, SEARCH * part),
    )
    check_rates(job, groups, problem, solution.marginal_rate)
    rules = comparison_rules(problem, column(with_defaults(scenario, players), "contribution"))
    groups = groups.with_columns(beta_limit=pl.Series(limits).replace(np.inf, None))
    unit = scenario.pool.unit
    units, rounding = pay(players, groups, problem, solution, unit) if unit else (None, Rounding())

    results = {"allocation": solution.allocation}
    results["utility"] = player_utility(problem, solution.allocation)
    results |= {f"{name}_utility": rule.utility for name, rule in rules.items()}
    if solution.marginal_rate is not None:
        results["marginal_rate"] = solution.marginal_rate
    paid = [] if units is None else [pl.Series("units", units.sum(axis=1))]

    stored = players.select(
        pl.exclude(r"^(preference|raised|by|count)_.*$"), *_series(results), *paid
    )
    names = () if job.amounts_only else scenario.measures.rivals
    rival_rows, rival_totals = rivals(names, players, groups, problem, threads)
    frames = {
        "players": stored,
        "divisions": _divisions(groups, problem, solution, rules),
        "baskets": _baskets(players, problem, solution, units),
        "curves": _curves(groups, solution),
        "labels": None if job.amounts_only else labels(scenario.measures, players),
        "rivals": rival_rows,
        "rival_totals": rival_totals,
    }
    parts = Parts(
        **{
            name: write_part(
                job.folder, f"{name}_{batch.number}", frame, permanent=bool(scenario.rows)
            )
            for name, frame in frames.items()
        }
    )
    optional = [name for name in scenario.attributes if ATTRIBUTES[name].may_be_blank]
    return SolvedBatch(
        parts,
        rounding,
        {name: players[name].null_count() for name in optional},
        find_slivers(scenario, players, problem, solution.allocation),
        find_cliffs(players, solution.marginal_rate),
    )


def _baskets(
    players: pl.DataFrame, problem: Problem, solution: Solution, units: Ints | None
) -> pl.DataFrame | None:
    if problem.preferences is None:
        return None
    unpaid = pl.lit([None] * problem.pool.shape[1], pl.List(pl.Int64))
    return players.select("group_id", "player_id", "weight").with_columns(
        preferences=_lists(problem.preferences),
        by_good=_lists(solution.by_good),
        units=unpaid if units is None else _lists(units),
    )


def _curves(groups: pl.DataFrame, solution: Solution) -> pl.DataFrame | None:
    if not len(solution.traces):
        return None
    betas, values = solution.traces.transpose(1, 0, 2)
    names = groups["group_id"].gather(np.repeat(groups["traced"].arg_true(), betas.shape[1]))
    return pl.DataFrame([names, *_series({"beta": betas.ravel(), "total_utility": values.ravel()})])


def _divisions(
    groups: pl.DataFrame, problem: Problem, solution: Solution, rules: dict[str, RuleResult]
) -> pl.DataFrame:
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
    return groups.drop("traced", r"^pool_\d+$").with_columns(
        *_series(totals),
        regime=pl.Series(solution.regime),
        unallocated_by_good=_lists(solution.unallocated),
    )


def _series(columns: dict[str, Floats]) -> list[pl.Series]:
    return [pl.Series(name, values, nan_to_null=True) for name, values in columns.items()]


def _lists(rows: Floats | Ints) -> pl.Series:
    return pl.Series(np.ascontiguousarray(rows)).arr.to_list()
