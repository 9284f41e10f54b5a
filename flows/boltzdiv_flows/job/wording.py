"""The terms, number formats and sentences that summaries, explanations and reports share."""

from typing import Any, NamedTuple

RULES = ("boltzmann", "egalitarian", "contribution", "need")


RIVAL_NAMES = {
    "equal": "equal amounts",
    "size": "in proportion to size",
    "shortfall": "in proportion to what each lacks",
    "top_up": "a guaranteed minimum",
    "equal_awards": "equal amounts, up to what each lacks",
    "equal_losses": "leaving all equally short",
    "talmud": "the Talmud rule",
    "baseline": "what is paid today",
}


class Words(NamedTuple):
    """The terms for the model's quantities, which differ between a benefit and a burden."""

    pool: str
    potential: str
    contribution: str
    need: str
    needs: str
    allocation: str
    gets: str

    def rule(self, rule: str) -> str:
        """The display name of one of RULES."""
        fixed_names = {"boltzmann": "Boltzmann", "egalitarian": "equal shares"}
        return fixed_names.get(rule) or f"by {getattr(self, rule)}"


WORDS = {
    "benefit": Words("pool", "potential", "contribution", "need", "needs", "allocation", "gets"),
    "burden": Words(
        "burden", "responsibility", "responsibility", "ability", "abilities", "burden", "bears"
    ),
}


def amount(value: float) -> str:
    """Format an amount with two decimals, or with six significant digits if it is below 1."""
    return f"{value:.6g}" if 0 < abs(value) < 1 else f"{value:,.2f}"


def percent(share: float) -> str:
    """Format a share with one decimal, or with more if it would be rounded to 0% or 100%."""
    decimals = 1
    while 1e-12 < min(abs(share), abs(1 - share)) < 0.51 * 10 ** -(decimals + 2):
        decimals += 1
    return f"{share:,.{decimals}%}"


def seven_digits(value: float) -> str:
    """Format a number with at least seven significant digits, and thousands separators."""
    return f"{value:,.0f}" if 1e7 <= abs(value) < 1e18 else f"{value:,.7g}"


def left_out_name(row: dict[str, Any]) -> str:
    """Name one of `RunSummary.left_out`. The group of a player who is gone may not be known."""
    group = f" of group {row['group_id']!r}" if row["group_id"] else ""
    return f"Player {row['player_id']!r}{group}"


def higher_rivals(
    own: float, rivals: dict[str, float | None], goods: int, max_marginal_rate: float | None
) -> list[str]:
    """A sentence for each rival rule whose total utility is above the Boltzmann division's `own`."""
    ignored = ["preferences"] if goods > 1 else []
    if max_marginal_rate is not None:
        ignored.append("max_marginal_rate")
    caveat = f", though it ignores {' and '.join(ignored)}" if ignored else ""
    return [
        f"The rival {name} ({RIVAL_NAMES[name]}) scores higher: {seven_digits(value)} against "
        f"{seven_digits(own)}, "
        + (
            "though it is held to neither this pool nor its bounds."
            if name == "baseline"
            else f"with the same pools, floors and caps{caveat}."
        )
        for name, value in rivals.items()
        if value is not None and value - own > 1e-9 * abs(own)
    ]


def why_beta(regime: str, words: Words, pool: float = 1.0) -> str:
    """The reason for a group's β, as the end of a sentence."""
    if not pool and regime != "fixed":
        return f"the {words.pool} is 0, so there is nothing to divide."
    return {
        "fixed": "the scenario fixes β, so no best value was sought.",
        "indifferent": f"there is one player or all have the same {words.potential}, so β changes nothing.",
        "zero": f"giving more of the {words.pool} to those of higher "
        f"{words.potential} would not raise total utility, so {words.potential} plays no part and "
        "the division is as even as sizes, preferences and bounds allow.",
        "limited": "a limit holds it there; it is the best β that the scenario's limits allow.",
        "closest": "at this β the amounts come closest to the baseline.",
        "infinite": f"total utility is highest when those of the highest "
        f"{words.potential} take the whole {words.pool}, as far as preferences and bounds allow. "
        "To spread it, set a floor, a cap or beta_max.",
        "interior": "total utility is highest at this β, of all that are allowed.",
    }[regime]
