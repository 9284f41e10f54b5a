"""The best t where the ordinary search cannot see: U is flat to its last digit, or bends too sharply.

No value of U is used. Two points are weighed against each other, and a stretch is dropped once it
could not win even if every player had the most that they get anywhere within it.
"""

import numpy as np

from boltzdiv_engine.arrays import TINY, Bools, Floats, Ints
from boltzdiv_engine.beta.log_compare import Scales
from boltzdiv_engine.optimize.bracket import next_step
from boltzdiv_engine.optimize.branch_and_bound import MAX_DEPTH, among_highest
from boltzdiv_engine.optimize.newton import BOLD_STEPS
from boltzdiv_engine.optimize.refine import MAX_STEPS, NARROWEST

# Divisions that differ by less than this part of anyone's need, or of an even share, are the same.
SAME = 1e-9
SETTLED = 1e-12  # ln (gain / loss) of a slope that counts as 0
# At a kink, a peak may fall a rounding short of the bound that makes it one. This part of t passes it.
NUDGE = 1e-10
MAX_OPEN = 2_048  # stretches per lane, the most promising first


def fine_search(
    scales: Scales, stride: float, start: Floats, end: Floats, first: Floats, steps: int = 1
) -> Floats:
    """For each lane the best t from start to end. `first` stays unless it is really beaten.

    `steps` are scanned at once, for scales that are slow to ask.
    """
    lanes, best = np.arange(len(first)), first.copy()
    _offer(scales, best, np.tile(lanes, 2), np.concatenate([start, end]))
    lane, left, right = _narrow(scales, best, *_scan(scales, best, stride, start, end, steps))
    lane, peak = _peaks(scales, lane, left, right)
    for nudge in (0, NUDGE, -NUDGE):
        _offer(scales, best, lane, np.clip(peak * (1 + nudge), start[lane], end[lane]))
    for plainer in (end, start, first):
        same = scales.versus(lanes, best, plainer).extra <= SAME
        best = np.where(same, plainer, best)
    return best


def _offer(scales: Scales, best: Floats, lane: Ints, t: Floats) -> None:
    """Lanes may repeat. Against a far worse point all look alike, so the winners meet again."""
    while len(lane):
        balance = scales.versus(lane, t, best[lane])
        order = np.lexsort((t, -balance.lead, lane))
        order = order[balance.wins[order]]
        lane, t = lane[order], t[order]
        leads = np.diff(lane, prepend=-1) > 0
        best[lane[leads]] = t[leads]
        lane, t = lane[~leads], t[~leads]


def _scan(
    scales: Scales, best: Floats, stride: float, start: Floats, end: Floats, steps: int
) -> tuple[Ints, Floats, Floats]:
    lane = np.flatnonzero(end > start)
    t = start[lane]
    walked = [(lane[:0], t[:0], t[:0])]
    while len(lane):
        speed, ahead = scales.trend(lane, t).extra, t
        for _step in range(steps):
            t, ahead = ahead, np.minimum(next_step(ahead, speed, stride), end[lane])
            walked.append((lane[ahead > t], t[ahead > t], ahead[ahead > t]))
        lanes, _, rights = map(np.concatenate, zip(*walked[-steps:], strict=True))
        _offer(scales, best, lanes, rights)
        going = (ahead < end[lane]) & scales.hope_beyond(lane, ahead, best[lane]).wins
        lane, t = lane[going], ahead[going]
    lanes, lefts, rights = map(np.concatenate, zip(*walked, strict=True))
    return lanes, lefts, rights


def _narrow(
    scales: Scales, best: Floats, lane: Ints, left: Floats, right: Floats
) -> tuple[Ints, Floats, Floats]:
    """Halve the stretches that could still win, and return the pieces that are short enough."""
    short = [(lane[:0], left[:0], right[:0])]
    for depth in range(MAX_DEPTH):
        if not len(lane):
            break
        hope = scales.hope(lane, left, right, best[lane])
        done = hope.wins & (depth >= hope.extra)
        short.append((lane[done], left[done], right[done]))
        again = hope.wins & ~done
        again &= among_highest(lane, np.where(again, hope.lead, -np.inf), MAX_OPEN)
        lane, left, right = lane[again], left[again], right[again]
        centre = (left + right) / 2
        _offer(scales, best, lane, centre)
        lane, left, right = np.tile(lane, 2), np.append(left, centre), np.append(centre, right)
    lanes, lefts, rights = map(np.concatenate, zip(*short, strict=True))
    return lanes, lefts, rights


def _peaks(scales: Scales, lane: Ints, low: Floats, high: Floats) -> tuple[Ints, Floats]:
    """Where the slope turns down. ln (gain / loss) is nearly straight, so secants do well."""
    up, down = scales.trend(np.tile(lane, 2), np.append(low, high)).lead.reshape(2, -1)
    turns: Bools = np.sign(up) > np.sign(down)
    lane, (low, high, up, down) = lane[turns], np.array([low, high, up, down])[:, turns]
    found, index = np.empty(len(lane)), np.arange(len(lane))
    rose = up > 0
    for count in range(MAX_STEPS):
        if not len(index):
            break
        t = low + (high - low) * (up / (up - down))
        t = np.where(
            (t > low) & (t < high) & (count < BOLD_STEPS or count % 2 == 1), t, (low + high) / 2
        )
        found[index], balance = t, scales.trend(lane[index], t)
        # Where all are held at bounds the slope is 0, which counts as that of the like end.
        lead = balance.lead
        rising = (lead > 0) | ((lead == 0) & (up == 0))
        # An end that stays twice has its figure halved, or it would stay for ever (Illinois).
        fade = np.where(rising == rose, 0.5, 1.0) if count else 1.0
        up, down = np.where(rising, lead, up * fade), np.where(rising, down * fade, lead)
        low, high = np.where(rising, t, low), np.where(rising, high, t)
        settled = (np.abs(lead) < SETTLED) & (balance.gain > -np.inf)
        going = ~settled & (high - low > NARROWEST * high + TINY)
        index, (low, high, up, down) = index[going], np.array([low, high, up, down])[:, going]
        rose = rising[going]
    return lane, found
