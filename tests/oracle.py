"""A slow reference solver, by a dense grid of β, and generators of random groups.

It shares no code with the engine. A group is a dict of arguments for `boltzdiv.divide`.
"""

import numpy as np
from scipy import special

KINDS = ["plain", "weighted", "goods", "endowed", "saturation"]
KINDS += ["logistic", "normal", "gamma", "strain", "bounded", "mixed"]
NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(12)


def column(group, name, default):
    given = group.get(name)
    return np.broadcast_to(
        np.asarray(default if given is None else given, float), len(group["need"])
    )


def boltzmann(betas, potential, factor, weight, pool):
    """Eq. 5 and 6 for each β (rows). `factor` may differ by row, and 0 leaves a player out."""
    takes_part = np.broadcast_to(factor * weight > 0, (len(betas), len(potential)))
    top = np.where(takes_part, potential, -np.inf).max(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        power = np.where(potential == top, 0.0, betas[:, None] * (potential - top))
        size = np.where(takes_part, factor * np.exp(power), 0.0)
        return np.nan_to_num(pool * size / (size * weight).sum(axis=1, keepdims=True))


def within_bounds(betas, potential, weight, pool, floor, cap, size=1.0):
    """The Bitran-Hax method: divide without bounds, fix the more violated side, and repeat."""
    amounts = np.zeros((len(betas), len(potential)))
    free = np.tile(weight * size > 0, (len(betas), 1))
    amounts += floor * (weight > 0) * ~free
    for _ in range(len(potential) + 1):
        left = np.maximum(pool - (amounts * ~free * weight).sum(axis=1, keepdims=True), 0)
        amounts = np.where(free, boltzmann(betas, potential, free * size, weight, left), amounts)
        over, under = free * np.maximum(amounts - cap, 0), free * np.maximum(floor - amounts, 0)
        caps_first = (over @ weight >= under @ weight)[:, None]
        fix = np.where(caps_first, over, under) > 0
        if not fix.any():
            break
        amounts = np.where(fix, np.clip(amounts, floor, cap), amounts)
        free &= ~fix
    return amounts


def allocations(group, betas):
    betas = np.atleast_1d(np.asarray(betas, float))
    potential, weight = column(group, "potential", 0), column(group, "weight", 1)
    size = column(group, "size", 1)
    if "floor" in group or "cap" in group:
        bounds = column(group, "floor", 0), column(group, "cap", np.inf)
        return within_bounds(betas, potential, weight, group["pool"], *bounds, size)
    if "preferences" not in group:
        return boltzmann(betas, potential, size, weight, group["pool"])
    preferences = np.asarray(group["preferences"], float)
    preferences = preferences / preferences.sum(axis=1, keepdims=True)
    return sum(
        boltzmann(betas, potential, preference * size, weight, pool)
        for preference, pool in zip(preferences.T, group["pool"], strict=True)
    )


def sigmoid(cdf, density, r, k):
    """(F(k(r - 1)) - F(-k)) / F(k), by quadrature where the difference would cancel."""
    area = cdf(k * (r - 1)) - cdf(-k)
    near = np.abs(r) * k * max(k, 1) < 0.5
    half = k * r[near] / 2
    area[near] = half * (density(-k + half[:, None] * (1 + NODES)) @ NODE_WEIGHTS)
    return area / cdf(k)


def total_utility(group, amounts):
    need, k = column(group, "need", 1), group.get("steepness", 4.0)
    x = amounts + column(group, "endowment", 0)
    r = x / np.where(need > 0, need, 1)
    u = {
        "tanh": lambda: np.tanh(r),
        "logistic": lambda: sigmoid(
            special.expit, lambda s: special.expit(s) * special.expit(-s), r, k
        ),
        "normal": lambda: sigmoid(
            special.ndtr, lambda s: np.exp(-s * s / 2) / np.sqrt(2 * np.pi), r, k
        ),
        "gamma": lambda: special.gammainc(k, k * np.maximum(r, 0)),
        "strain": lambda: -x * x / need,
    }[group.get("utility", "tanh")]()
    return np.where(need > 0, u, 1.0) @ (
        column(group, "weight", 1) * column(group, "saturation", 1)
    )


def closeness(group, amounts):
    """Minus the weighted squares of the distances from the baseline."""
    return -np.nan_to_num((amounts - group["baseline"]) ** 2) @ column(group, "weight", 1)


def best_utility(group, per_decade=250):
    """The highest U of one group."""
    return best_total([group], per_decade=per_decade)


def best_total(groups, low=0.0, high=np.inf, score=total_utility, per_decade=250):
    """The highest sum of scores on a dense grid of β, after zooming in on its highest peaks."""

    def total(betas):
        return sum(score(group, allocations(group, betas)) for group in groups)

    levels = [found for group in groups if len(found := np.unique(group["potential"])) > 1]
    if not levels:
        return total(0)[0]
    first = np.log10(1e-5 / max(map(np.ptp, levels)))
    last = np.log10(900 / min(np.diff(found).min() for found in levels))
    betas = np.concatenate([[0], np.logspace(first, last, int((last - first) * per_decade))])
    betas = np.unique(np.clip(betas, low, high))
    values = total(betas)
    best = max(values.max(), total(high)[0])
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    peaks = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    for peak in peaks[np.argsort(-values[peaks])][:3]:
        left, right = betas[max(peak - 1, 0)], betas[min(peak + 1, len(betas) - 1)]
        for _ in range(6):
            zoom = np.linspace(left, right, 65)
            seen = total(zoom)
            best, at = max(best, seen.max()), seen.argmax()
            left, right = zoom[max(at - 1, 0)], zoom[min(at + 1, 64)]
    return best


def awkward_group(rng, kind):
    """Return a small random group with ties, outliers, clusters and very different scales."""
    n = int(rng.choice([2, 3, 3, 4, 5, 5, 8, 13, 30, 70]))
    potential = [
        lambda: rng.normal(size=n),
        lambda: rng.lognormal(0, 2, n),
        lambda: -rng.lognormal(0, 3, n),
        lambda: rng.integers(-3, 4, n) * 1.0,
        lambda: rng.integers(0, 3, n) + rng.normal(size=n) * 10 ** rng.uniform(-7, -1),
        lambda: rng.standard_cauchy(n),
    ][rng.integers(6)]() * 10 ** rng.uniform(-5, 6)
    need = rng.lognormal(0, rng.choice([0.1, 1, 2, 3]), n)
    if rng.random() < 0.3:
        need = np.sort(need)[np.argsort(np.argsort(potential))]

    def has(feature):
        return kind == feature or (kind == "mixed" and rng.random() < 0.4)

    group = {"potential": potential, "need": need}
    weight = np.ones(n)
    if has("weighted"):
        weight = group["weight"] = rng.lognormal(0, rng.choice([0.5, 2, 4]), n)
    pool = group["pool"] = need @ weight * 10 ** rng.uniform(-1.7, 1)
    family = (
        rng.choice(["tanh", "logistic", "normal", "gamma", "strain"]) if kind == "mixed" else kind
    )
    if family in ("logistic", "normal", "gamma", "strain"):
        group["utility"] = str(family)
        group["steepness"] = float(rng.choice([0.5, 1, 2, 4, 10, 25, 50]))
    if has("saturation"):
        group["saturation"] = rng.lognormal(0, 1.5, n)
    if has("endowed") and family != "strain":
        group["endowment"] = need * rng.normal(0.3, 1, n) * rng.choice([0.3, 1, 5, 30])
    if has("goods"):
        m = rng.integers(2, 5)
        preferences = rng.lognormal(0, 2, (n, m)) * (rng.random((n, m)) < 0.6)
        preferences[np.arange(n), rng.integers(m, size=n)] += 0.1
        group |= {"preferences": preferences, "pool": pool * rng.dirichlet(np.ones(m))}
    elif has("bounded"):
        equal_share = pool / weight.sum()
        floor = equal_share * rng.uniform(0, 1.6, n) * (rng.random(n) < rng.choice([0, 0.5, 1]))
        floor *= min(1, rng.uniform(0.5, 1) * pool / max(floor @ weight, 1e-300))
        cap = floor + equal_share * rng.lognormal(0, 0.8, n)
        group |= {
            "floor": floor,
            "cap": np.where(rng.random(n) < rng.choice([0, 0.3, 1]), np.inf, cap),
        }
    return group


def lognormal_group(rows, seed, *features):
    """Return arguments for `divide` that resemble real data, with the named optional columns."""
    rng = np.random.default_rng(seed)
    a, b, c, d = rng.standard_normal((4, rows))
    need, weight = np.exp(0.48 * a + 0.36 * b), np.exp(c) if "weight" in features else np.ones(rows)
    extra = {
        "weight": weight,
        "size": np.exp(0.1 * d) * (d > -2),
        "saturation": np.exp(0.3 * d),
        "endowment": 0.1 * need * np.abs(d),
        "floor": 0.4 * need,
        "cap": 1.2 * need,
    }
    group = {
        "potential": np.minimum(np.exp(0.9 * a), 8).round(2),
        "need": need,
        "pool": 0.8 * need @ weight,
    }
    return group | {name: extra[name] for name in features}
