"""The queries that the search for a shared β sends to every batch, and how a batch answers them.

The search works in a shared t, which is β × the widest range of potentials of any group. A group's
own t is the shared t times its `scale`: the ratio of its own range to the widest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Floats, MapFn, chunks, ratio
from boltzdiv_engine.beta import log_compare
from boltzdiv_engine.beta.block_map import map_blocks, objective_of
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.model.problem import Problem
from boltzdiv_engine.objective.base import Objective
from boltzdiv_engine.objective.negative_endowment import MAX_HALVINGS
from boltzdiv_engine.optimize.intervals import Intervals
from boltzdiv_engine.shared_beta.exact_sum import ExactSum


class GroupResults(NamedTuple):
    """Arrays with one entry per group, listed by how they are combined over the groups."""

    sums: Sequence[Floats] = ()
    log_sums: Sequence[Floats] = ()
    """Logarithms, to be combined by log-sum-exp."""
    maxima: Sequence[Floats] = ()


@dataclass(frozen=True)
class BatchQuery:
    function: Callable[..., GroupResults]
    """One of the functions below. It takes an objective, each group's scale, and the arguments."""
    arguments: Floats
    """(arguments, cases). They are values of the shared t, which each group converts to its own."""
    half_range: float = 1.0
    """Half of the widest range of potentials."""
    unscaled: int = 0
    """How many of the last arguments are not values of t, and are passed on unchanged."""


def answer(problem: Problem, query: BatchQuery, threads: int | None = None) -> ExactSum:
    """Evaluate a query on one batch. All results of the first case come first, and so on."""

    def of_block(block: Block, map_fn: MapFn) -> ExactSum:
        objective, count = objective_of(block, map_fn), len(block.groups)
        total = ExactSum([], [], [])
        for some in chunks(query.arguments.shape[1], max(objective.groups_per_call // count, 1)):
            # Repeat the block's groups for each case, so that one call evaluates several cases.
            cases = query.arguments[:, some].shape[1]
            groups = np.tile(np.arange(count), cases)
            shared = np.repeat(query.arguments[:, some], count, axis=1)
            subset, scale = objective.take(groups), block.half_range[groups] / query.half_range
            arguments = np.minimum(shared * scale, subset.t_limit)
            if query.unscaled:
                arguments[-query.unscaled :] = shared[-query.unscaled :]
            by_case = (
                np.reshape(field, (len(field), cases, count)).swapaxes(0, 1).reshape(-1, count)
                for field in query.function(subset, scale, *arguments)
            )
            total = total.followed_by(ExactSum.of(*by_case))
        return total

    return ExactSum.merged(map_blocks(problem.search_problem, of_block, threads))


def extent(objective: Objective, half_range: Floats, _: Floats) -> GroupResults:
    """The first query: the range of potentials, how far β matters, and how sharply U can bend."""
    groups, fractions = np.arange(len(half_range)), 0.5 ** np.arange(MAX_HALVINGS + 1)
    unresolved = [
        objective.unresolved_utility(groups, np.full(len(groups), fraction)) * (half_range > 0)
        for fraction in fractions
    ]
    limit, too_sharp = ratio(objective.t_limit, half_range), objective.too_sharp.astype(float)
    return GroupResults(unresolved, maxima=[half_range, limit, too_sharp, objective.equal_share])


def value_and_slope(objective: Objective, scale: Floats, t: Floats) -> GroupResults:
    point = objective.value_and_slope(t)
    return GroupResults([point.value, point.slope * scale * (t < objective.t_limit)])


def evaluate_with_bound(objective: Objective, scale: Floats, t: Floats) -> GroupResults:
    (point, tail), scale = objective.evaluate_with_bound(t, None), scale * (t < objective.t_limit)
    bound = np.where(scale > 0, tail.max_value, point.value)
    return GroupResults([point.value, point.slope * scale, bound], maxima=[tail.max_rate * scale])


def breakpoints(
    objective: Objective, _: Floats, left: Floats, right: Floats, fraction: Floats
) -> GroupResults:
    """The fields of Breakpoints. `first` is negated, so that taking the maximum finds the least."""
    a = objective.value_and_slope(left)
    steps = Intervals.of_steps(np.arange(len(left)), a, objective.value_and_slope(right, a))
    fraction = np.minimum(fraction, (right - left) / objective.utility.log_step)
    error, jump, first, last = objective.breakpoints(steps._replace(fraction=fraction))
    # If a group reaches its t_limit within the interval, its positions refer to a shorter one.
    has_positions = (right < objective.t_limit) | (error == 0)
    positions: Floats = np.where(has_positions, [-first, last], [[0.0], [1.0]])
    return GroupResults([error, jump], maxima=list(positions))


def summarise(objective: Objective, scale: Floats, t: Floats) -> GroupResults:
    """The fields of UtilitySummary. A group's sensitivity counts only as far as β moves it."""
    total, magnitude, sensitivity = objective.summarise(objective.allocate(t)[0])
    sensitivity = sensitivity * np.minimum(np.maximum(t, scale), 1) * (t < objective.t_limit)
    return GroupResults([total, magnitude, sensitivity])


def log_slope(objective: Objective, scale: Floats, t: Floats) -> GroupResults:
    (gain, loss, rate), scale = log_compare.slope(objective, t), scale * (t < objective.t_limit)
    return GroupResults((), [gain + np.log(scale), loss + np.log(scale)], [rate * scale])


def log_difference(
    comparison: log_compare.Comparison, objective: Objective, scale: Floats, *t: Floats
) -> GroupResults:
    """Any other comparison of `log_compare`. Groups that β does not affect are left out."""
    gain, loss, extra = comparison(objective, *t)
    return GroupResults((), [np.where(scale > 0, log, -np.inf) for log in (gain, loss)], [extra])
