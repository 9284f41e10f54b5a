"""Step 4: solve one batch in the engine and write its result parts. Safe to run twice."""

from pathlib import Path

import numpy as np
import polars as pl

from boltzdiv_engine.arguments import make_problem
from boltzdiv_engine.arrays import Floats, Ints
from boltzdiv_engine.problem import Problem
from boltzdiv_engine.rules import Rule, comparison_rules, player_utility
from boltzdiv_engine.solve import Solution, solve
from boltzdiv_flows.job.files import read_frame, replacing
from boltzdiv_flows.job.records import (
    FundedBatch,
    Parts,
    Rounding,
    SolvedBatch,
)
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.steps.partition import with_defaults
from boltzdiv_flows.steps.payouts import pay
from boltzdiv_sql.attributes import ATTRIBUTES


def solve_batch(job: Job, batch: FundedBatch) -> SolvedBatch:
    scenario = job.scenario
    players, groups = read_frame(batch.players), read_frame(batch.pools)
    filled = with_defaults(scenario, players)
    problem = _problem(scenario, filled, groups)
    traced = groups["traced"].to_numpy()
    solution = solve(problem, threads=job.settings.threads, with_ceiling=True, traced=traced)
    rules = comparison_rules(problem, _column(filled, "contribution"))
    unit = scenario.pool.unit
    units, rounding = pay(players, problem, solution, unit) if unit else (None, Rounding())

    results = {"allocation": solution.allocation}
    results["utility"] = player_utility(problem, solution.allocation)
    results |= {f"{name}_utility": rule.utility for name, rule in rules.items()}
    paid = [] if units is None else [pl.Series("units", units.sum(axis=1))]

    def written(name: str, frame: pl.DataFrame | None) -> list[Path]:
        if frame is None:
            return []
        path = job.folder / f"{name}_{batch.number}.parquet"
        with replacing(path) as draft, draft.open("wb") as file:
            frame.write_parquet(file, compression="uncompressed", statistics=False)
        return [path]

    stored = players.select(pl.exclude(r"^preference_\d+$"), *_series(results), *paid)
    parts = Parts(
        players=written("players", stored),
        divisions=written("divisions", _divisions(groups, problem, solution, rules)),
        baskets=written("baskets", _baskets(players, problem, solution, units)),
        curves=written("curves", _curves(groups, solution)),
        rejects=[],
    )
    optional = [name for name in scenario.attributes if ATTRIBUTES[name].may_be_blank]
    return SolvedBatch(parts, rounding, {name: players[name].null_count() for name in optional})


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
    groups: pl.DataFrame, problem: Problem, solution: Solution, rules: dict[str, Rule]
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
    return groups.select("group_id", "players", "population", "total_need").with_columns(
        *_series(totals),
        regime=pl.Series(solution.regime),
        unallocated_by_good=_lists(solution.unallocated),
    )


def _column(players: pl.DataFrame, name: str) -> Floats | None:
    return players[name].to_numpy() if name in players.columns else None


def _series(columns: dict[str, Floats]) -> list[pl.Series]:
    return [pl.Series(name, values, nan_to_null=True) for name, values in columns.items()]


def _lists(rows: Floats | Ints) -> pl.Series:
    return pl.Series(np.ascontiguousarray(rows)).arr.to_list()


def _problem(scenario: Scenario, players: pl.DataFrame, groups: pl.DataFrame) -> Problem:
    income = _column(players, "income")
    endowment = None
    if income is not None and scenario.kind == "benefit":
        levied = np.maximum(income, 0) * (players["weight"] > 0).to_numpy()
        endowment = income - scenario.pool.levy * levied
    given = {
        name: _column(players, name) if name in scenario.attributes else None
        for name in ("weight", "saturation", "floor", "cap")
    }
    return make_problem(
        groups["players"].to_numpy(),
        players["potential"].to_numpy(),
        players["need"].to_numpy(),
        groups.select(r"^pool_\d+$").to_numpy(order="c"),
        weight=given["weight"],
        preferences=players.select(r"^preference_\d+$").to_numpy() if scenario.goods else None,
        saturation=given["saturation"],
        endowment=endowment,
        floor=given["floor"],
        cap=given["cap"],
        utility=scenario.utility,
        steepness=scenario.steepness,
        beta=scenario.beta,
    )
