"""Search for one β that all groups share, and limit β by `model.max_marginal_rate`."""

import logging
import math
from functools import partial
from itertools import count

import numpy as np
import polars as pl

from boltzdiv_engine.analysis.marginal_rates import ROUNDING_AT_ZERO, marginal_limits
from boltzdiv_engine.arrays import Floats
from boltzdiv_engine.model.problem import Problem
from boltzdiv_engine.model.utility import utility_of
from boltzdiv_engine.shared_beta.batch_queries import BatchQuery, answer
from boltzdiv_engine.shared_beta.exact_sum import ExactSum
from boltzdiv_engine.shared_beta.search import shared_beta
from boltzdiv_flows.job.files import read_frame
from boltzdiv_flows.job.progress import PROGRESS_LINE, start_phase
from boltzdiv_flows.job.records import BatchWithPools, Pools, SharedBetaResult
from boltzdiv_flows.job.runner import Runner
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.job.wording import percent
from boltzdiv_flows.steps.batches.messages import refuse_any
from boltzdiv_flows.steps.batches.to_problem import BOUNDS, to_problem, with_cut_floors

log = logging.getLogger("boltzdiv")

# Total utility does not depend on these columns, so the rounds of the search do not read them.
UNUSED_BY_SEARCH = r"^(.*_id|(kept|by|count|raised)_.*)$"


def find_shared_beta(job: Job, pools: Pools, runner: Runner) -> SharedBetaResult:
    """Find the shared β by rounds of map-reduce. The result is empty if the scenario seeks none.

    In each round the engine's search sends one query to every batch, such as U and its slope at some
    β. The answers are added exactly, so the result does not depend on how the groups were batched.
    """
    scenario, rounds = job.scenario, count(1)
    if not (scenario.shared_beta and scenario.seeks_beta):
        return SharedBetaResult()
    start_phase("Shared β")
    limit = math.inf
    if scenario.max_marginal_rate is not None:
        limit = min(runner.map("Limit β", _lowest_limit, job, pools.batches))

    def query_all_batches(query: BatchQuery) -> ExactSum:
        if (number := next(rounds)) % 10 == 1:
            log.info("Seeking the shared β: round %s", number, extra=PROGRESS_LINE)
        answers = runner.map("Shared β", partial(_query_batch, query), job, pools.batches)
        return ExactSum.merged(list(answers))

    is_closest = scenario.beta == "closest"
    shared = shared_beta(
        query_all_batches,
        utility_of("strain" if is_closest else scenario.utility, scenario.steepness),
        scenario.beta_min,
        min(scenario.beta_max, limit),
        is_bounded=not BOUNDS.isdisjoint(scenario.attributes),
        is_closest=is_closest,
    )
    return SharedBetaResult(shared, limit)


def load_batch(
    job: Job, batch: BatchWithPools, skipped_columns: str | None = None
) -> tuple[pl.DataFrame, pl.DataFrame, Problem]:
    """Read a batch's players and groups, and build the engine's problem from them."""
    groups = read_frame(batch.pools)
    players = with_cut_floors(read_frame(batch.players, skipped_columns), groups)
    return players, groups, to_problem(job.scenario, players, groups)


def beta_limits(job: Job, groups: pl.DataFrame, problem: Problem) -> Floats:
    """Return the highest β that max_marginal_rate allows in each group, or refuse if it allows none."""
    scenario, max_rate = job.scenario, job.scenario.max_marginal_rate
    if max_rate is None or not scenario.seeks_beta:
        return np.full(len(groups), np.inf)
    limits = marginal_limits(problem, max_rate, job.settings.threads)
    heading = f"model.max_marginal_rate = {max_rate:g} cannot be kept:"
    refuse_any(
        heading,
        groups["group_id"],
        limits.rate_at_zero > max_rate + ROUNDING_AT_ZERO,
        lambda i: f"even at β = 0 a marginal rate is {percent(limits.rate_at_zero[i])}.",
        remedy="Raise the limit, lower the levy, or let size and the bounds fall more slowly with income.",
    )
    refuse_any(
        heading,
        groups["group_id"],
        limits.beta < scenario.beta_min,
        lambda i: (
            f"a marginal rate exceeds it from β = {limits.beta[i]:.6g}, below model.beta_min."
        ),
        remedy="Raise the limit, or lower model.beta_min.",
    )
    return limits.beta


def check_fixed_beta(
    job: Job, groups: pl.DataFrame, problem: Problem, rates: Floats | None
) -> None:
    """Refuse a β that the scenario fixes if it exceeds max_marginal_rate. It is never lowered."""
    max_rate = job.scenario.max_marginal_rate
    if job.scenario.seeks_beta or rates is None or max_rate is None:
        return
    highest = np.fmax.reduceat(rates, problem.starts)
    refuse_any(
        f"model.beta breaks model.max_marginal_rate = {max_rate:g}:",
        groups["group_id"],
        highest > max_rate + ROUNDING_AT_ZERO,
        lambda i: f"a marginal rate is {percent(highest[i])}.",
        remedy='Lower model.beta, or set it to "optimal".',
    )


def _lowest_limit(job: Job, batch: BatchWithPools) -> float:
    _, groups, problem = load_batch(job, batch)
    return float(beta_limits(job, groups, problem).min())


def _query_batch(query: BatchQuery, job: Job, batch: BatchWithPools) -> ExactSum:
    *_, problem = load_batch(job, batch, UNUSED_BY_SEARCH)
    return answer(problem, query, job.settings.threads)
