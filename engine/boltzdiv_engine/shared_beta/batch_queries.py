"""What the search for a shared β asks of all groups. Each batch answers for its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Floats, Spread, ratio
from boltzdiv_engine.beta.block_map import curve_of, each_block
from boltzdiv_engine.beta.log_compare import Balance, weigh_trend
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.model.problem import Problem
from boltzdiv_engine.objective.base import Curve
from boltzdiv_engine.objective.negative_endowment import MAX_HALVINGS
from boltzdiv_engine.optimize.intervals import Stretches
from boltzdiv_engine.shared_beta.exact_sum import ExactSum


class Reply(NamedTuple):
    """Figures for each lane: to be summed, summed as logarithms, and of which the highest counts."""

    sums: Sequence[Floats] = ()
    logs: Sequence[Floats] = ()
    peaks: Sequence[Floats] = ()


@dataclass(frozen=True)
class BatchQuery:
    reply: Callable[..., Reply]
    """Takes a curve, each lane's half range over `half_range`, and its own t for each row of `times`."""
    times: Floats
    """(arguments, cases): β × the widest group's range."""
    half_range: float = 1.0
    """Of the widest group."""
    plain: int = 0
    """How many of the last arguments are no times, and are passed on as they are."""


def answer(problem: Problem, question: BatchQuery, threads: int | None = None) -> ExactSum:
    """The figures lie case after case."""

    def of_block(block: Block, spread: Spread) -> ExactSum:
        curve, groups = curve_of(block, spread), len(block.groups)
        cases, tallies = max(curve.most_lanes // groups, 1), []
        for at in range(0, question.times.shape[1], cases):
            times = question.times[:, at : at + cases]
            lanes = np.tile(np.arange(groups), count := times.shape[1])
            some, scale = curve.take(lanes), block.half_range[lanes] / question.half_range
            own = np.minimum(np.repeat(times, groups, axis=1) * scale, some.horizon)
            if question.plain:
                own[-question.plain :] = np.repeat(times[-question.plain :], groups, axis=1)
            figures = (
                np.reshape(field, (len(field), count, groups)).swapaxes(0, 1).reshape(-1, groups)
                for field in question.reply(some, scale, *own)
            )
            tallies.append(ExactSum.of(*figures))
        return ExactSum(
            *([item for field in fields for item in field] for fields in zip(*tallies, strict=True))
        )

    return ExactSum.merged(each_block(problem.search_problem, of_block, threads))


def extent(curve: Curve, half_range: Floats, _: Floats) -> Reply:
    """How wide the groups are, how far β can matter, and how sharply U can bend."""
    peaks: list[Floats] = [
        half_range,
        ratio(curve.horizon, half_range),
        curve.too_sharp.astype(float),
        curve.even,
    ]
    lanes, parts = np.arange(len(half_range)), 0.5 ** np.arange(MAX_HALVINGS + 1)
    sharp = [
        curve.sharp_mass(lanes, np.full(len(lanes), part)) * (half_range > 0) for part in parts
    ]
    return Reply(sharp, peaks=peaks)


def point(curve: Curve, scale: Floats, t: Floats) -> Reply:
    found = curve.probe(t)
    return Reply([found.value, found.slope * scale * (t < curve.horizon)])


def outlook(curve: Curve, scale: Floats, t: Floats) -> Reply:
    (found, ahead), scale = curve.survey(t, None), scale * (t < curve.horizon)
    tail = np.where(scale > 0, ahead.tail, found.value)
    return Reply([found.value, found.slope * scale, tail], peaks=[ahead.speed * scale])


def kinks(curve: Curve, _: Floats, left: Floats, right: Floats, part: Floats) -> Reply:
    first = curve.probe(left)
    part = np.minimum(part, (right - left) / curve.utility.stride)
    found = curve.kinks(
        Stretches.whole(np.arange(len(left)), first, curve.probe(right, first))._replace(part=part)
    )
    # A group that passes its horizon within the stretch has places of its own.
    is_whole = (right < curve.horizon) | (found.slack == 0)
    edges: Floats = np.where(is_whole, [-found.first, found.last], [[0.0], [1.0]])
    return Reply([found.slack, found.swing], peaks=list(edges))


def appraisal(curve: Curve, scale: Floats, t: Floats) -> Reply:
    total, size, stake = curve.appraise(curve.allocate(t)[0])
    return Reply([total, size, stake * np.minimum(np.maximum(t, scale), 1) * (t < curve.horizon)])


def trend(curve: Curve, scale: Floats, t: Floats) -> Reply:
    (gain, loss, speed), scale = weigh_trend(curve, t), scale * (t < curve.horizon)
    return Reply(logs=[gain + np.log(scale), loss + np.log(scale)], peaks=[speed * scale])


def balance(weigh: Callable[..., Balance], curve: Curve, scale: Floats, *times: Floats) -> Reply:
    """A group that β does not move has no part in it."""
    gain, loss, extra = weigh(curve, *times)
    return Reply(logs=[np.where(scale > 0, side, -np.inf) for side in (gain, loss)], peaks=[extra])
