"""Notes and warnings about groups, from one row for each."""

import polars as pl

from boltzdiv_flows.job.wording import Words, why_beta

# A pool outside these multiples of the total need is probably in other units.
PLAUSIBLE = (0.01, 20.0)


def _where(divisions: pl.DataFrame, *conditions: pl.Expr) -> str | None:
    """'In 4 groups ('a', 'b', 'c', ...)', or None if there are none."""
    names = divisions.filter(*conditions)["group_id"]
    if len(names) < 2:
        return f"In group {names[0]!r}" if len(names) else None
    return (
        f"In {len(names):,} groups ({', '.join(map(repr, names[:3]))}{', ...' * (len(names) > 3)})"
    )


def extreme_betas(divisions: pl.DataFrame, words: Words) -> list[str]:
    return [
        f"{where} the best β is {regime.replace('zero', '0')}: {why_beta(regime, words, pool)}"
        for regime, pool in (("zero", 0), ("zero", 1), ("infinite", 1))
        if (where := _where(divisions, pl.col("regime") == regime, pl.col("pool").sign() == pool))
    ]


def units_warnings(divisions: pl.DataFrame, words: Words) -> list[str]:
    cover = pl.col("pool") / pl.col("total_need")
    cases = {"under 1/100 of": cover < PLAUSIBLE[0], "over 20 times": cover > PLAUSIBLE[1]}
    return [
        f"{where} the {words.pool} is {size} the total {words.need}. Check that the {words.pool} and "
        f"the {words.needs} are in the same units, and not thousands against ones or months "
        "against years."
        for size, test in cases.items()
        if (where := _where(divisions, test, pl.col("pool") > 0, pl.col("total_need") > 0))
    ]


def leftovers(divisions: pl.DataFrame, goods: list[str]) -> list[str]:
    peopled, left = pl.col("population") > 0, pl.col("unallocated_by_good")
    causes = {"every weight is 0, so all is unallocated.": ~peopled}
    if len(goods) == 1:
        capped = "everyone has reached their cap, and the rest is unallocated."
        causes[capped] = peopled & (pl.col("unallocated") > 0)
    else:
        for at, good in enumerate(goods):
            causes[f"nobody wants {good!r}, so it is unallocated."] = peopled & (
                left.list.get(at) > 0
            )
    return [
        f"{where} {cause}" for cause, test in causes.items() if (where := _where(divisions, test))
    ]
