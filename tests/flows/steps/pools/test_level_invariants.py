"""In random hierarchies, every level adds up and every bound holds, however the work is split."""

import numpy as np
import polars as pl
import pytest

from tiers import seeds

KEYS = {
    "players__size": "pay",
    "players__floor": "lo",
    "players__cap": "hi",
    "players__fixed": "set",
    "players__keep": "pay",
    "pool__amount_per_group": None,
}


def random_staff(seed, players=400):
    rng = np.random.default_rng(seed)
    pay = rng.lognormal(3, 0.5, players).round(2)
    return pl.DataFrame(
        {
            "id": range(players),
            "r": rng.choice(["N", "N|", "S\\"], players),
            "d": rng.choice(["a", "a|b", "b", "ab"], players),
            "t": rng.integers(3, size=players),
            "c": rng.normal(size=players),
            "need": pay * rng.lognormal(0, 0.3, players),
            "pay": pay * (rng.random(players) < 0.97),
            "w": rng.integers(0, 4, players),
            "lo": pay * rng.uniform(0, 1.3, players) * (rng.random(players) < 0.6),
            "hi": pay * rng.uniform(1.31, 3, players),
            "set": pl.Series(np.where(rng.random(players) < 0.03, pay, np.nan), nan_to_null=True),
        }
    )


def three_levels(seed, **changes):
    """Keys for a random hierarchy. With seed % 4 == 2 floors are cut, and with 3 the caps leave money."""
    frame = random_staff(seed)
    tree = [{"by": "r", "beta": "optimal"}, {"by": "d", "cap": "1.6 * sum(pay * weight)"}]
    tree += [
        {"by": "t", "floor": "0.3 * sum(pay * weight)", "beta": 0.5, "potential": "avg(potential)"}
    ]
    keys = KEYS | {
        "players__source": frame,
        "players__group": ["r", "d", "t"],
        "players__weight": "w",
    }
    total = round((frame["pay"] * frame["w"]).sum() * [1.1, 0.6, 0.3, 1.7][seed % 4], 2)
    keys |= {
        "pool__levels": tree,
        "pool__total": total,
        "pool__short_floors": "scale",
        "model__beta": "optimal",
    }
    return keys | changes


@pytest.mark.parametrize("seed", seeds(quick=3, slow=8))
def test_every_level_adds_up_and_every_bound_holds(workspace, seed):
    unit = 0.01 if seed < 4 else None
    summary = workspace.scheme(**(keys := three_levels(seed, pool__unit=unit)))
    nodes = workspace.frame("FROM level_allocations")
    players = workspace.frame(
        "FROM allocations JOIN players USING (group_id, player_id, weight) WHERE weight > 0"
    )
    paid = pl.col("payout").cast(float) if unit else pl.col("allocation_total")
    below = [
        *(nodes.filter(depth=depth).select("parent_id", "amount") for depth in (2, 3)),
        players.select(parent_id="group_id", amount=paid),
    ]
    for depth, children in enumerate(below, 1):
        sums = dict(children.group_by("parent_id").agg(pl.col("amount").sum()).rows())
        for node, amount in nodes.filter(depth=depth).select("node_id", "amount").rows():
            assert sums.get(node, 0) == pytest.approx(amount, rel=1e-12)
    assert nodes.filter(depth=1)["amount"].sum() + summary.unallocated == pytest.approx(
        keys["pool__total"], rel=1e-12
    )
    assert (summary.unallocated > 0) == (seed % 4 == 3)
    assert (len([c for c in summary.cautions if "short_floors" in c])) == (seed % 4 == 2)
    slack = 1e-9 + (0.01 if unit and seed % 4 == 2 else 0)  # a node's cut floor is rounded down
    assert nodes.filter(
        ~pl.col("amount").is_between(
            pl.col("floor") - slack, pl.col("cap").fill_null(np.inf) + 1e-9
        )
    ).is_empty()
    low, high = (pl.coalesce("fixed", name) * pl.col("weight") for name in ("floor", "cap"))
    if unit and seed % 4 == 2:  # a payout keeps a cut floor in whole units
        low = (low / unit + 1e-6).floor() * unit
    assert players.filter(~paid.is_between(low - 1e-9, high + 1e-9)).is_empty()


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{}, {"pool__unit": 0.01}, {"pool__levy": 0.1, "players__income": "need"}]
)
def test_one_level_at_beta_0_without_bounds_equals_split_by(workspace, keys):
    plain = {
        "players__source": random_staff(0),
        "players__group": "d",
        "players__size": "pay",
        "players__weight": "w",
    }
    plain |= {"pool__amount_per_group": None, "pool__total": 1234.56} | keys
    found = []
    for split in ({"pool__split_by": "sum(weight * size)"}, {"pool__levels": [{"by": "d"}]}):
        found.append(workspace.scheme(**plain | split).results().view("allocations"))
    assert found[0]["allocation"].to_list() == pytest.approx(
        found[1]["allocation"].to_list(), rel=1e-9
    )
    assert found[0]["payout"].to_list() == found[1]["payout"].to_list()


def test_row_order_batches_and_threads_change_no_bit(workspace):
    keys = three_levels(
        0,
        model__shared_beta=True,
        pool__unit=0.01,
        players__income="need",
        players__potential="c - need / 9",
    )
    keys |= {"model__max_marginal_rate": 9}
    first = workspace.scheme(**keys).results()
    keys["players__source"] = keys["players__source"].reverse()
    second = workspace.scheme(**keys, options={"batch_rows": 150, "threads": 3}).results()
    for view in ("allocations", "divisions", "level_allocations"):
        assert first.view(view).drop("run_id").equals(second.view(view).drop("run_id"))
