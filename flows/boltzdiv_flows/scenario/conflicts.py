"""Keys that are each valid, but are missing, do not go together or change nothing."""

from boltzdiv_flows.scenario import limits
from boltzdiv_flows.scenario.keys import FORMULA, Table


def conflicts(raw: Table) -> list[str]:
    players, pool, goods = (raw.get(section, {}) for section in ("players", "pool", "goods"))
    amounts = [f"pool.{key}" for key in ("amount_per_group", "total", "source") if key in pool]
    shares = [good["share"] for good in goods.values() if "share" in good]
    faults = {
        "players.source is missing. Give the table's path, relative to this file.": (
            "source" not in players
        ),
        "players.need is missing. Give a column's name, a number or an expression.": (
            "need" not in players
        ),
        "[players] has no potential, contribution or income. Give one for β to act on.": (
            not {"potential", "contribution", "income"} & players.keys()
        ),
        "[pool] has nothing to divide. Give amount_per_group, total, source or levy.": (
            not amounts and "levy" not in pool
        ),
        f"{' and '.join(amounts)} each give the pool. Keep one.": len(amounts) > 1,
        "pool.split_by splits pool.total, which is missing. Give it, or drop split_by.": (
            "split_by" in pool and "total" not in pool
        ),
        "pool.table and [pool.read] describe pool.source, which is missing. Give it.": (
            bool({"table", "read"} & pool.keys()) and "source" not in pool
        ),
        "pool.levy is taken from players.income, which is missing. Give it.": (
            "levy" in pool and "income" not in players
        ),
        "pool.levy does not apply to a burden. Give the burden as amount_per_group or total.": (
            "levy" in pool and raw.get("kind") == "burden"
        ),
        "pool.unit needs players.id, which breaks ties between equal remainders. Give it.": (
            "unit" in pool and not players.get("id")
        ),
        "players.floor and players.cap need a single good. Drop them, or [goods].": (
            len(goods) > 1 and bool({"floor", "cap"} & players.keys())
        ),
        f"[goods] has {len(goods)} goods, and the limit is {limits.GOODS}. Merge some.": (
            len(goods) > limits.GOODS
        ),
        f"The shares under [goods] add up to {sum(shares):.9g}. Make them add up to 1.": (
            sum(shares) > 1 + 1e-6 or (0 < len(shares) == len(goods) and sum(shares) < 1 - 1e-6)
        ),
    }
    for name, good in goods.items():
        faults[f"goods.{name}.preference is missing. Give {FORMULA.wanted}."] = (
            "preference" not in good
        )
    return [message for message, applies in faults.items() if applies]


def idle_keys(raw: Table) -> list[str]:
    """Warnings for valid keys that change nothing here."""
    pool, goods, model = (raw.get(section, {}) for section in ("pool", "goods", "model"))
    family = model.get("utility", "strain" if raw.get("kind") == "burden" else "tanh")
    shared = ", ".join(f"goods.{name}.share" for name, good in goods.items() if "share" in good)
    effect = "splits only the levy" if pool.get("levy") else "is ignored"
    idle = {
        f"{shared} {effect}, as pool.source gives each good's amount. Change the amounts there.": (
            bool(shared) and "source" in pool
        ),
        f"goods.{next(iter(goods), '')}.preference is ignored: preferences weigh one good against "
        "another, and there is only one.": len(goods) == 1,
        f"model.steepness is ignored, as {family} has none. It is for logistic, normal and gamma.": (
            "steepness" in model and family in ("tanh", "strain")
        ),
    }
    return [warning for warning, applies in idle.items() if applies]
