"""What a draft says: the plain one, and each recipe. {name} stands for the column that plays that part."""

from typing import NamedTuple


class Line(NamedTuple):
    key: str
    text: str
    about: str
    required: bool = False


class Recipe(NamedTuple):
    about: str
    parts: tuple[str, ...]
    """Besides the id, in the order in which they claim a column."""
    groups: tuple[str, ...]
    players: tuple[Line, ...]
    pool: tuple[str, ...]
    model: tuple[str, ...] = ()
    in_cents: bool = False
    measures: tuple[Line, ...] = ()
    rivals: tuple[str, ...] = ()


FOLLOW_NEEDS = "utility is then highest where amounts follow needs, whatever the pool"
GRANT_NEED = "1500 * {eligible} * (1 + 2 * {eligible} / {base})"
TARGET = "0.015 * {rating} * {salary}"
POVERTY_LINE = "11670 + 4060 * ({persons} - 1)"

PLAIN = Recipe(
    "Drafted by `boltzdiv init`.",
    parts=("need", "weight", "contribution", "income", "group"),
    groups=("group",),
    players=(
        Line("contribution", "{contribution}", "the higher it is, the larger the share", True),
        Line("income", "{income}", "held besides the allocation; also the default contribution"),
        Line("need", "{need}", "the amount at which a player is about 76% satisfied", True),
        Line("weight", "{weight}", "how many identical members a row stands for"),
        Line("size", "{size}", "what a share should grow with, such as salary or population"),
        Line("floor", "{floor}", "the least that a player gets; cap is the most"),
    ),
    pool=(
        "# TO DO: say what is divided, with one of these.",
        '# amount_per_group = 1000         # or an aggregate, such as "0.8 * sum(need * weight)"',
        "# total = 1000                    # one sum, split among the groups by their weight",
        "# levy = 0.2                      # this part of every income",
        "# To pay whole cents (this needs an id):",
        "# unit = 0.01",
    ),
)
RECIPES = {
    "grant": Recipe(
        "A grant for each eligible person, and more where they are a larger part of the whole.",
        parts=("eligible", "base", "group"),
        groups=("group",),
        players=(
            Line("where", "{base} > 0", "the rate needs someone to count among", True),
            Line("size", "{eligible}", "how many the grant is for, such as poor children", True),
            Line(
                "potential",
                "{eligible} / {base}",
                "their part of the whole, such as all children",
                True,
            ),
            Line("need", GRANT_NEED, "CHECK: 1500 for each, and up to three times that", True),
            Line("saturation", GRANT_NEED, FOLLOW_NEEDS, True),
        ),
        pool=("# TO DO: the sum to divide.", "# total = 1000000"),
        model=("shared_beta = true  # one formula for all groups",),
        measures=(Line("count.eligible", "{eligible}", "a head count for the report"),),
        rivals=("size", "shortfall"),
    ),
    "bonus": Recipe(
        "One bonus pool, by salary and rating.",
        parts=("last_bonus", "override", "salary", "rating", "department", "team"),
        groups=("department", "team"),
        players=(
            Line("size", "{salary}", "at equal ratings, bonuses follow salaries", True),
            Line("potential", "{rating}", "the higher, the larger the part of salary", True),
            Line("need", TARGET, "CHECK: the target is 1.5% of salary for each rating point", True),
            Line("saturation", TARGET, FOLLOW_NEEDS, True),
            Line(
                "floor",
                "0.9 * {last_bonus}",
                "CHECK: 90% of last year's bonus; a blank is no floor",
            ),
            Line("baseline", "{last_bonus}", "what the report compares with"),
            Line("fixed", "{override}", "exactly this, where it is not blank"),
        ),
        pool=("# TO DO: the sum to divide.", "# total = 1000000"),
        model=("shared_beta = true  # a rating point is worth the same factor in every team",),
        in_cents=True,
        measures=(Line("by.rating", "{rating}", "a breakdown for the report"),),
        rivals=("size", "shortfall"),
    ),
    "transfer": Recipe(
        "A levy on all incomes, handed back by need.",
        parts=("weight", "income", "persons", "children"),
        groups=(),
        players=(
            Line("weight", "{weight}", "how many households a row stands for"),
            Line("income", "{income}", "before the levy", True),
            Line(
                "need",
                POVERTY_LINE,
                "CHECK: the US poverty guideline of 2014, here and below",
                True,
            ),
            Line("size", POVERTY_LINE, "larger families get more", True),
            Line(
                "potential", f"-greatest({{income}}, 0) / ({POVERTY_LINE})", "and poorer ones", True
            ),
            Line("saturation", "{persons}", "every person's utility counts", True),
        ),
        pool=("levy = 0.1  # CHECK: the part of every income that is pooled",),
        model=("max_marginal_rate = 0.7  # everyone keeps at least 30% of extra income",),
        measures=(
            Line("count.people", "{persons}", "head counts for the report"),
            Line("count.children", "{children}", "likewise"),
            Line("by.household", "least({persons}, 5)", "a breakdown for the report"),
        ),
        rivals=("size", "top_up"),
    ),
}
