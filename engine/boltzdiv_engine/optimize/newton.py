"""Newton's method, safeguarded by bisection, for many equations at once."""

from collections.abc import Callable

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints

# After this many steps without convergence, every other step is a bisection, which cannot fail.
FAST_STEPS = 8
MAX_STEPS = 300
MIN_BRACKET = 1.8 * np.finfo(float).eps  # relative; the ends are then neighbouring floats

Step = Callable[[Floats, Ints | None], tuple[Floats, Floats, Bools]]


def find_roots(
    step: Step, low: Floats, high: Floats, start: Floats, *, geometric: bool = False
) -> Floats:
    """Return where each group's non-decreasing function crosses 0, or else the nearer end.

    `step(x, groups)` returns the functions' values at x, Newton's next x, and which values are
    close enough to 0. `groups` is None while all groups are evaluated. With `geometric`, bisection
    takes the geometric mean.

    SciPy's elementwise solver takes no derivative and no starting point. Both matter here, since
    with them most calls end in two or three steps.
    """
    roots = np.fmin(np.fmax(start, low), high)
    groups: Ints | None = None
    x, lowest, highest = roots.copy(), low, high
    active = np.ones(len(x), dtype=bool)
    for count in range(MAX_STEPS):
        value, proposal, converged = step(x, groups)
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        active &= ~converged & (high - low > MIN_BRACKET * np.maximum(np.abs(low), np.abs(high)))
        if not active.any():
            break
        # Newton's step must stay inside the bracket, but may try an end that was not yet evaluated.
        proposal = np.minimum(np.maximum(proposal, lowest), highest)
        inside = ((proposal > low) | (low == lowest)) & ((proposal < high) | (high == highest))
        accepted = inside & (proposal != x) & ~np.isnan(proposal) & may_skip_bisection(count)
        middle = np.sqrt(low) * np.sqrt(high) if geometric else (low + high) / 2
        x = np.where(active, np.where(accepted, proposal, middle), x)
        roots[slice(None) if groups is None else groups] = x
        if np.count_nonzero(active) < 0.4 * len(active):
            keep = np.flatnonzero(active)
            groups = keep if groups is None else groups[keep]
            x, low, high, active = x[keep], low[keep], high[keep], active[keep]
            lowest, highest = lowest[keep], highest[keep]
    return roots


def may_skip_bisection(step_count: int) -> bool:
    return step_count < FAST_STEPS or step_count % 2 == 1
