"""One safeguarded Newton iteration for many equations at once."""

from collections.abc import Callable

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints

# After so many steps without an end, every other one is a halving, which cannot fail.
BOLD_STEPS = 8

Step = Callable[[Floats, Ints | None], tuple[Floats, Floats, Bools]]


def find_roots(
    step: Step, low: Floats, high: Floats, start: Floats, *, geometric: bool = False
) -> Floats:
    """Where each lane's non-decreasing function crosses 0, or else the end nearest to that.

    `step(x, lanes)` gives the function's values, Newton's next x, and which are close enough.
    SciPy's elementwise solver takes no derivative and no starting point, and both matter here:
    most calls end in two or three steps.
    """
    roots = np.fmin(np.fmax(start, low), high).astype(low.dtype, copy=False)
    rounding = 1.8 * np.finfo(low.dtype).eps
    lanes: Ints | None = None
    x, first, last = roots.copy(), low, high
    going = np.ones(len(x), dtype=bool)
    for count in range(300):
        excess, proposal, done = step(x, lanes)
        low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
        going &= ~done & (high - low > rounding * np.maximum(np.abs(low), np.abs(high)))
        if not going.any():
            break
        proposal = np.minimum(np.maximum(proposal, first), last)
        inside = ((proposal > low) | (low == first)) & ((proposal < high) | (high == last))
        trusted = (
            inside & (proposal != x) & ~np.isnan(proposal) & (count < BOLD_STEPS or count % 2 == 1)
        )
        middle = np.sqrt(low) * np.sqrt(high) if geometric else (low + high) / 2
        x = np.where(going, np.where(trusted, proposal, middle), x)
        roots[slice(None) if lanes is None else lanes] = x
        if np.count_nonzero(going) < 0.4 * len(going):
            keep = np.flatnonzero(going)
            lanes = keep if lanes is None else lanes[keep]
            x, low, high, first, last = x[keep], low[keep], high[keep], first[keep], last[keep]
            going = going[keep]
    return roots
