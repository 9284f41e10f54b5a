"""Branch and bound without values of U, for groups that the usual search cannot resolve.

In those groups U is constant to its last digit, or debts make it bend too sharply. This search
only compares two values of t at a time, with `log_compare`. It prunes an interval that could not
win even if every player got the most that they get anywhere within it.
Here t is β × (the group's range of potentials).
"""

import numpy as np

from boltzdiv_engine.arrays import TINY, Bools, Floats, Ints
from boltzdiv_engine.beta.log_compare import Compare, bound_between, bound_beyond, difference, slope
from boltzdiv_engine.optimize.bracket import next_t
from boltzdiv_engine.optimize.branch_and_bound import MAX_DEPTH, among_highest
from boltzdiv_engine.optimize.newton import may_skip_bisection
from boltzdiv_engine.optimize.refine import MAX_STEPS, MIN_WIDTH

# Two divisions are the same if no amount differs by this fraction of a need or of an equal share.
AMOUNT_TOLERANCE = 1e-9
ZERO_SLOPE = 1e-12  # a slope counts as 0 if its |ln(gains / losses)| is below this
# A maximum at a breakpoint may be found a rounding error short of it, so t is also tried this
# fraction higher and lower.
NUDGE = 1e-10
MAX_OPEN = 2_048  # intervals per group; the most promising are kept


def log_search(
    compare: Compare, log_step: float, start: Floats, end: Floats, guess: Floats, steps: int = 1
) -> Floats:
    """Return each group's best t from `start` to `end`. `guess` stays unless another t beats it.

    The scan takes `steps` steps per call of `compare`, which helps where calls are slow.
    """
    groups, best = np.arange(len(guess)), guess.copy()
    _update_best(compare, best, np.tile(groups, 2), np.concatenate([start, end]))
    intervals = _scan(compare, best, log_step, start, end, steps)
    group, peak = _find_peaks(compare, *_bisect(compare, best, *intervals))
    for nudge in (0, NUDGE, -NUDGE):
        _update_best(compare, best, group, np.clip(peak * (1 + nudge), start[group], end[group]))
    # Among values of t that give the same division, prefer the guess, the start and then the end.
    for preferred in (end, start, guess):
        is_same = compare(difference, groups, best, preferred).extra <= AMOUNT_TOLERANCE
        best = np.where(is_same, preferred, best)
    return best


def _update_best(compare: Compare, best: Floats, group: Ints, t: Floats) -> None:
    """Replace each group's `best`, in place, by the best of its candidates `t` that beats it.

    Against a far worse point all candidates look alike, so those that beat it are compared again
    with the new best.
    """
    while len(group):
        gain = compare(difference, group, t, best[group])
        order = np.lexsort((t, -gain.log_ratio, group))
        order = order[gain.is_positive[order]]
        group, t = group[order], t[order]
        is_first = np.diff(group, prepend=-1) > 0
        best[group[is_first]] = t[is_first]
        group, t = group[~is_first], t[~is_first]


def _scan(
    compare: Compare, best: Floats, log_step: float, start: Floats, end: Floats, steps: int
) -> tuple[Ints, Floats, Floats]:
    """Step up until no larger t can win. Return each step's group, left end and right end."""
    group = np.flatnonzero(end > start)
    t = start[group]
    intervals = [(group[:0], t[:0], t[:0])]
    while len(group):
        max_rate, right = compare(slope, group, t).extra, t
        for _step in range(steps):
            t, right = right, np.minimum(next_t(right, max_rate, log_step), end[group])
            intervals.append((group[right > t], t[right > t], right[right > t]))
        groups, _, rights = map(np.concatenate, zip(*intervals[-steps:], strict=True))
        _update_best(compare, best, groups, rights)
        active = (right < end[group]) & compare(bound_beyond, group, right, best[group]).is_positive
        group, t = group[active], right[active]
    groups, lefts, rights = map(np.concatenate, zip(*intervals, strict=True))
    return groups, lefts, rights


def _bisect(
    compare: Compare, best: Floats, group: Ints, left: Floats, right: Floats
) -> tuple[Ints, Floats, Floats]:
    """Halve the intervals that could still win, and return those that become short enough."""
    short = [(group[:0], left[:0], right[:0])]
    for depth in range(MAX_DEPTH):
        if not len(group):
            break
        bound = compare(bound_between, group, left, right, best[group])
        done = bound.is_positive & (depth >= bound.extra)
        short.append((group[done], left[done], right[done]))
        to_split = bound.is_positive & ~done
        to_split &= among_highest(group, np.where(to_split, bound.log_ratio, -np.inf), MAX_OPEN)
        group, left, right = group[to_split], left[to_split], right[to_split]
        centre = (left + right) / 2
        _update_best(compare, best, group, centre)
        group, left, right = np.tile(group, 2), np.append(left, centre), np.append(centre, right)
    groups, lefts, rights = map(np.concatenate, zip(*short, strict=True))
    return groups, lefts, rights


def _find_peaks(compare: Compare, group: Ints, low: Floats, high: Floats) -> tuple[Ints, Floats]:
    """Solve Eq. 11 in the intervals where the slope turns downwards, by the Illinois method.

    That is regula falsi, here applied to the slope's ln(gains / losses), which is nearly linear in
    t. `up` and `down` are its values at the low and the high end.
    """
    up, down = compare(slope, np.tile(group, 2), np.append(low, high)).log_ratio.reshape(2, -1)
    turns: Bools = np.sign(up) > np.sign(down)
    group, (low, high, up, down) = group[turns], np.array([low, high, up, down])[:, turns]
    found, index = np.empty(len(group)), np.arange(len(group))
    was_rising = up > 0
    for count in range(MAX_STEPS):
        if not len(index):
            break
        t = low + (high - low) * (up / (up - down))
        t = np.where((t > low) & (t < high) & may_skip_bisection(count), t, (low + high) / 2)
        found[index], at_t = t, compare(slope, group[index], t)
        value = at_t.log_ratio
        # Where all players are at bounds the slope is 0. Such a point replaces an end with slope 0.
        rising = (value > 0) | ((value == 0) & (up == 0))
        # The value at an end that is kept twice is halved, or that end could stay for ever.
        damping = np.where(rising == was_rising, 0.5, 1.0) if count else 1.0
        up, down = np.where(rising, value, up * damping), np.where(rising, down * damping, value)
        low, high = np.where(rising, t, low), np.where(rising, high, t)
        converged = (np.abs(value) < ZERO_SLOPE) & (at_t.gain > -np.inf)
        active = ~converged & (high - low > MIN_WIDTH * high + TINY)
        index, (low, high, up, down) = index[active], np.array([low, high, up, down])[:, active]
        was_rising = rising[active]
    return group, found
