"""Step 4: the limit that marginal rates put on β, and one β for all groups if they share it."""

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
from boltzdiv_flows.steps.batches.messages import refuse
from boltzdiv_flows.steps.batches.to_problem import problem_of, with_cut_floors

log = logging.getLogger("boltzdiv")

IDLE = r"^(.*_id|(kept|by|count|raised)_.*)$"  # columns that have no part in U


def find_shared_beta(job: Job, pools: Pools, runner: Runner) -> SharedBetaResult:
    """No batch needs another's rows: each answers for its own groups, round after round."""
    scenario, rounds = job.scenario, count(1)
    if not (scenario.shared_beta and scenario.seeks_beta):
        return SharedBetaResult()
    start_phase("Shared β")
    limit = math.inf
    if scenario.max_marginal_rate is not None:
        limit = min(runner.map("Limit β", _lowest_limit, job, pools.batches))

    def ask(question: BatchQuery) -> ExactSum:
        if (number := next(rounds)) % 10 == 1:
            log.info("Seeking the shared β: round %s", number, extra=PROGRESS_LINE)
        return ExactSum.merged(
            list(runner.map("Shared β", partial(_answer, question), job, pools.batches))
        )

    is_closest = scenario.beta == "closest"
    shared = shared_beta(
        ask,
        utility_of("strain" if is_closest else scenario.utility, scenario.steepness),
        scenario.beta_min,
        min(scenario.beta_max, limit),
        is_bounded=bool({"floor", "cap", "fixed"} & scenario.attributes.keys()),
        is_closest=is_closest,
    )
    return SharedBetaResult(shared, limit)


def load(
    job: Job, batch: BatchWithPools, without: str | None = None
) -> tuple[pl.DataFrame, pl.DataFrame, Problem]:
    """Its players, its groups, and what the engine makes of them."""
    groups = read_frame(batch.pools)
    players = with_cut_floors(read_frame(batch.players, without), groups)
    return players, groups, problem_of(job.scenario, players, groups)


def beta_limits(job: Job, groups: pl.DataFrame, problem: Problem) -> Floats:
    """For each group, the highest β that max_marginal_rate allows."""
    scenario, names = job.scenario, groups["group_id"]
    if (most := scenario.max_marginal_rate) is None or not scenario.seeks_beta:
        return np.full(len(groups), np.inf)
    limits = marginal_limits(problem, most, job.settings.threads)
    heading = f"model.max_marginal_rate = {most:g} cannot be kept:"
    refuse(
        heading,
        names,
        limits.rate_at_zero > most + ROUNDING_AT_ZERO,
        lambda at: f"even at β = 0 a marginal rate is {percent(limits.rate_at_zero[at])}.",
        remedy="Raise the limit, lower the levy, or let size and the bounds fall more slowly with income.",
    )
    refuse(
        heading,
        names,
        limits.beta < scenario.beta_min,
        lambda at: f"a marginal rate passes it at β = {limits.beta[at]:.6g}, below model.beta_min.",
        remedy="Raise the limit, or lower beta_min.",
    )
    return limits.beta


def check_rates(job: Job, groups: pl.DataFrame, problem: Problem, rates: Floats | None) -> None:
    """A β that the scenario fixes is not lowered, so it must keep the limit as it is."""
    if job.scenario.seeks_beta or rates is None or (most := job.scenario.max_marginal_rate) is None:
        return
    highest = np.fmax.reduceat(rates, problem.starts)
    refuse(
        f"model.beta breaks model.max_marginal_rate = {most:g}:",
        groups["group_id"],
        highest > most + ROUNDING_AT_ZERO,
        lambda at: f"a marginal rate is {percent(highest[at])}.",
        remedy='Lower beta, or make it "optimal".',
    )


def _lowest_limit(job: Job, batch: BatchWithPools) -> float:
    return float(beta_limits(job, *load(job, batch)[1:]).min())


def _answer(question: BatchQuery, job: Job, batch: BatchWithPools) -> ExactSum:
    return answer(load(job, batch, IDLE)[2], question, job.settings.threads)
