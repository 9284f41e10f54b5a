"""What players who meet or leave a bound within a stretch may do to U.

With f the money of each player who is not held at a bound, m its marginal utility and z their
offset, dU/dt = Σ f (m - m̄)(z - μ), where m̄ and μ are the means over that money. So each kink is
a step of about f (m - m̄)(z - μ) in the slope, and only the few players near a bound need be seen.
"""

from typing import Protocol

import numpy as np

from boltzdiv_engine.arrays import NARROW, Floats, Ints, Spread, Tile, pick
from boltzdiv_engine.model.utility import Utility
from boltzdiv_engine.objective.base import bend_of
from boltzdiv_engine.optimize.intervals import Field, Points, Rows, Stretches
from boltzdiv_engine.optimize.protocol import STRAY, Kinks


class Bounded(Protocol):
    """What is needed of a BoundedCurve."""

    utility: Utility
    spread: Spread
    tiles: tuple[Tile, ...]
    width: int
    even: Floats
    z: Floats
    weight: Floats
    mass: Floats
    need: Floats
    per_need: Floats
    held: Floats | None

    @property
    def log_bounds(self) -> list[Floats]: ...
    @property
    def most_lanes(self) -> int: ...


class BoundedPoints(Points):
    level = Field()
    """λ"""
    free = Field()
    """The money that is not held at a bound."""
    mean = Field()
    """Its mean z."""
    marginal = Field()
    """The utility of a unit of it."""


class Course(Rows):
    """The middle of a stretch, where ln (wish / even) is `level` + t × z, give or take `stray`."""

    t = Field()
    even = Field()
    marginal = Field()
    level = Field()
    half_rise = Field()
    half_width = Field()
    stray = Field()
    reach = Field()
    """The most that any ln(allocation) which matters can move."""
    mean = Field()


def kinks_of(curve: Bounded, stretches: Stretches) -> Kinks:
    lane, a, b = (
        stretches.lane,
        BoundedPoints(stretches.left.rows),
        BoundedPoints(stretches.right.rows),
    )
    width, rise, reach = b.t - a.t, np.log(b.level / a.level), curve.utility.stride * stretches.part
    stray, least_free = bend_of(width, rise, a.mean, b.mean), np.minimum(a.free, b.free)
    course = Course.of(
        t=(a.t + b.t) / 2,
        even=curve.even[lane],
        marginal=(a.marginal + b.marginal) / 2,
        level=np.log(a.level / curve.even[lane]) + rise / 2,
        half_rise=rise / 2,
        half_width=width / 2,
        stray=np.minimum(stray, reach) / 2,
        reach=reach,
        mean=(a.mean + b.mean) / 2,
    )
    sums, edges = np.zeros((6, len(lane)), width.dtype), np.ones((2, len(lane)), width.dtype)
    for at in range(0, len(lane), curve.most_lanes):
        some = slice(at, at + curve.most_lanes)
        jobs = [(curve, tile, lane[some], course[some]) for tile in curve.tiles]
        for own_sums, own_edges in curve.spread(lambda job: _near_bounds(*job), jobs):
            sums[:, some] += own_sums
            edges[:, some] = np.minimum(edges[:, some], own_edges)
    money, by_marginal, by_offset, by_both, moved_stake, moved_money = sums

    # As players come and go the means shift too, the more so the less money stays free.
    staying = np.maximum(least_free - money, 0)
    marginal_shift = np.abs(a.marginal - b.marginal) / 2 + by_marginal / staying
    mean_shift = np.abs(a.mean - b.mean) / 2 + by_offset / staying
    steps = by_both + mean_shift * by_marginal + marginal_shift * (by_offset + mean_shift * money)
    swing = np.where(money > 0, np.fmin(steps * width, np.inf), 0)
    # Whatever the means do, no more can be at stake than the money that these players shift.
    shifted = moved_stake + moved_money * np.maximum(np.abs(a.marginal), np.abs(b.marginal))
    return Kinks(np.minimum(STRAY * swing, shifted), swing, edges[0], 1 - edges[1])


def _near_bounds(curve: Bounded, tile: Tile, lane: Ints, course: Course) -> tuple[Floats, Floats]:
    """For each stretch, sums over the players who may cross a bound, and the room before and after them."""
    count, lanes = len(lane), None if len(curve.even) == len(lane) == 1 else lane
    z = pick(curve.z[tile], lanes)
    middle = z * course.t[:, None]
    middle += course.level[:, None]
    span = z * course.half_width[:, None]
    span += course.half_rise[:, None]
    np.abs(span, out=span)
    span += course.stray[:, None]
    sums, edges = np.zeros((6, count)), np.ones((2, count), z.dtype)
    is_narrow = curve.width <= NARROW
    for log_bound in curve.log_bounds:
        gap = pick(log_bound[tile], lanes) - middle
        near = np.abs(gap) <= span
        found = np.flatnonzero(near.T if is_narrow else near)
        if not len(found):
            continue
        if is_narrow:
            stretch = found - (player := found // count) * count
        else:
            player = found - (stretch := found // z.shape[1]) * z.shape[1]
        player += tile[1].start
        own = lane[stretch]
        place = player * len(curve.even) + own if is_narrow else own * curve.width + player
        _add(curve, log_bound, place, _at(gap, found), stretch, course[stretch], sums, edges)
    return sums, edges


def _at(array: Floats, place: Ints) -> Floats:
    """By the place in memory."""
    if not array.strides[1]:
        return np.full(len(place), array[0, 0])
    return (array.T if array.shape[1] <= NARROW else array).reshape(-1).take(place)


def _add(
    curve: Bounded,
    log_bound: Floats,
    place: Ints,
    gap: Floats,
    stretch: Ints,
    course: Course,
    sums: Floats,
    edges: Floats,
) -> None:
    z, amount = _at(curve.z, place), np.exp(_at(log_bound, place)) * course.even
    r = amount * _at(curve.per_need, place)
    held = r if curve.held is None else r + _at(curve.held, place)
    stake = curve.utility.shape(held, _at(curve.need, place) if curve.utility.reads_need else r)[1]
    stake *= r * _at(curve.mass, place)
    money, half_move = amount * _at(curve.weight, place), z * course.half_width + course.half_rise
    move = np.minimum(2 * (np.abs(half_move) + course.stray), course.reach)
    moved_stake, offset = move * np.abs(stake), np.abs(z - course.mean)
    # Off the bound their marginal utility changes, by about itself in a stride.
    by_marginal = np.abs(stake - course.marginal * money) + moved_stake * (
        0.5 / curve.utility.stride
    )
    terms = money, by_marginal, money * offset, by_marginal * offset, moved_stake, move * money
    for total, term in zip(sums, terms, strict=True):
        total += np.bincount(stretch, term, len(total))
    centre, doubt = gap / half_move, 2 * course.stray / np.abs(half_move)
    for edge, room in zip(edges, (1 + centre - doubt, 1 - centre - doubt), strict=True):
        np.minimum.at(edge, stretch, np.fmax(room / 2 - 1e-9, 0))
