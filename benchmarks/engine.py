"""The engine against a per-group SciPy search. Run with `make bench`."""

import time
from statistics import mean, median

import numpy as np
from scipy.optimize import minimize_scalar

import boltzdiv

PLAYERS = 2_000_000
ROUNDS = 5
GROUP_SIZES = [5, 50, 1_000, 1_000_000]
GROWTH = [1_000, 10_000, 100_000, 1_000_000]


def seconds(work, *args, **options):
    start = time.perf_counter()
    work(*args, **options)
    return time.perf_counter() - start


def pools(sizes, need):
    return 0.8 * np.add.reduceat(need, np.cumsum(sizes) - sizes)


def scipy_search(potential, need):
    """What a user would write. It finds a local peak only."""
    shifted, spread, pool = potential - potential.max(), np.ptp(potential), 0.8 * need.sum()

    def loss(beta):
        factor = np.exp(beta * shifted)
        return -np.tanh(factor * (pool / factor.sum()) / need).sum()

    options = {"xatol": 1e-8 / spread}
    return minimize_scalar(loss, bounds=(0, 50 / spread), method="bounded", options=options)


def baseline_seconds(size, potential, need):
    """Timed on a sample of groups, and scaled to all."""
    sample = min(PLAYERS // size, 1_000)
    groups = [slice(at * size, (at + 1) * size) for at in range(sample)]
    spent = seconds(lambda: [scipy_search(potential[rows], need[rows]) for rows in groups])
    return spent * (PLAYERS // size) / sample


def one_pass(values):
    """exp and tanh of every row once, on one core, in place and in cache-sized pieces."""
    buffer = np.empty(50_000)
    for piece in values.reshape(-1, len(buffer)):
        np.tanh(np.exp(piece, out=buffer), out=buffer)


def mixed_sizes(rng):
    """Heavy-tailed, from 1 to 100,000."""
    sizes = np.minimum(rng.pareto(0.7, PLAYERS) + 1, 100_000).astype(int)
    sizes = sizes[np.cumsum(sizes) < PLAYERS]
    return np.append(sizes, PLAYERS - sizes.sum())


def main():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, PLAYERS))
    potential, need = np.exp(10 + 0.9 * a), np.exp(10 + 0.48 * a + 0.36 * b)
    unit = median(seconds(one_pass, a) for _ in range(9))
    print(f"One exp-and-tanh pass: {unit / PLAYERS * 1e9:.1f} ns a row\n")

    print("| Players in a group | Faster than SciPy by | ns a row | Passes |")
    print("|---|---|---|---|")
    for size in GROUP_SIZES:
        sizes = np.full(PLAYERS // size, size)
        arguments = sizes, potential, need, pools(sizes, need)
        rounds = [
            (seconds(boltzdiv.divide_groups, *arguments), baseline_seconds(size, potential, need))
            for _ in range(ROUNDS)
        ]
        ours = median(own for own, _ in rounds)
        gain = median(baseline / own for own, baseline in rounds)
        print(f"| {size:,} | {gain:.1f}× | {ours / PLAYERS * 1e9:.0f} | {ours / unit:.0f} |")

    mixed, fifty = mixed_sizes(rng), np.full(PLAYERS // 50, 50)
    goods = {
        "preferences": rng.random((PLAYERS, 8)),
        "pool": np.outer(pools(fifty, need), [1 / 8] * 8),
    }
    cases = {
        "mixed sizes, 1 to 100,000": (mixed, {}),
        "groups of 50, 8 goods": (fifty, goods),
        **{
            f"groups of 50, {name}": (fifty, {"utility": name})
            for name in ("logistic", "normal", "gamma", "strain")
        },
        "groups of 50, floors and caps": (fifty, {"floor": 0.4 * need, "cap": 1.2 * need}),
    }
    print("\n| Case | Cost against plain groups of 50 | ns a row |\n|---|---|---|")
    plain = fifty, potential, need, pools(fifty, need)
    for name, (sizes, options) in cases.items():
        options = {"pool": pools(sizes, need), **options}
        rounds = [
            (
                seconds(boltzdiv.divide_groups, sizes, potential, need, **options),
                seconds(boltzdiv.divide_groups, *plain),
            )
            for _ in range(3)
        ]
        cost, ours = median(own / base for own, base in rounds), median(own for own, _ in rounds)
        print(f"| {name} | {cost:.1f}× | {ours / PLAYERS * 1e9:.0f} |", flush=True)
    growth(potential, need, 3 * need * rng.standard_normal(PLAYERS))


def growth(potential, need, endowment):
    """One group. Smaller sizes are timed on several, as the work differs from group to group."""
    cases = {
        "caps": lambda rows: {"cap": 1.2 * need[rows]},
        "debts": lambda rows: {"endowment": endowment[rows]},
        "logistic, steepness 50": lambda rows: {"utility": "logistic", "steepness": 50},
        "normal, steepness 50": lambda rows: {"utility": "normal", "steepness": 50},
    }
    print(
        f"\n| Time over that for a tenth of the players | {' | '.join(f'{n:,}' for n in GROWTH[1:])} |"
    )
    print("|---" * len(GROWTH) + "|")

    def one_group(size, options):
        stop = min(8 * size, max(size, 400_000))
        return mean(
            seconds(
                boltzdiv.divide,
                potential[rows],
                need[rows],
                0.8 * need[rows].sum(),
                **options(rows),
            )
            for rows in (slice(at, at + size) for at in range(0, stop, size))
        )

    for name, options in cases.items():
        times = np.array([[one_group(size, options) for size in GROWTH] for _ in range(3)])
        steps = np.median(times[:, 1:] / times[:, :-1], axis=0)
        print(f"| {name} | {' | '.join(f'{step:.1f}×' for step in steps)} |", flush=True)


if __name__ == "__main__":
    main()
