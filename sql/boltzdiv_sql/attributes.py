"""A player's attributes, such as need and floor.

Each is declared once, here. Its key under [players], the checks of its values, its default and its
column in the view `players` all follow from that entry. A new one also needs a migration that adds its
column to the store.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Attribute:
    name: str
    comment: str
    """The comment on its column in the view `players`."""
    default: str | float | None = None
    """The name of an attribute above it, or a number. It is filled in when read, and never stored."""
    required: bool = False
    signed: bool = False
    """Whether it may be negative."""
    may_be_blank: bool = False
    newer_than_keep: bool = False
    """Whether it was added after `players.keep`. A scenario may already keep a column of this name,
    so that column is renamed only if the scenario gives the attribute too."""

    @property
    def help(self) -> str:
        """The description of its scenario key. To a user, NULL is a blank cell."""
        default = "" if self.default is None else f" The default is {self.default}."
        meaning = self.comment.replace("NULL", "Blank")
        return f"{meaning} Give a column's name, a number or an expression.{default}"


_DECLARED = (
    Attribute("weight", "How many identical members the row stands for.", default=1.0),
    Attribute("income", "One member's income before the division.", signed=True),
    Attribute(
        "contribution",
        "What the contribution rule divides by. For a burden, the responsibility.",
        default="income",
        signed=True,
    ),
    Attribute(
        "potential",
        "What the exponential acts on. For a burden, the responsibility.",
        default="contribution",
        signed=True,
    ),
    Attribute("need", "One member's need. For a burden, the ability.", required=True),
    Attribute("saturation", "The ceiling of one member's utility.", default=1.0),
    Attribute(
        "floor",
        "The least that one member may get, after any cut by short_floors. NULL is no bound.",
        signed=True,
        may_be_blank=True,
    ),
    Attribute("cap", "The most that one member may get. NULL is no bound.", may_be_blank=True),
    Attribute(
        "size", "What one member's share is proportional to at β = 0.", 1.0, newer_than_keep=True
    ),
    Attribute(
        "fixed",
        "Exactly what one member gets. NULL if they share with the others.",
        may_be_blank=True,
        newer_than_keep=True,
    ),
    Attribute(
        "baseline",
        "What one member gets today. NULL if that is not known.",
        signed=True,
        may_be_blank=True,
        newer_than_keep=True,
    ),
)
ATTRIBUTES = {attribute.name: attribute for attribute in _DECLARED}
PREFERENCE = Attribute("preference", "A good's worth to the player.", 0.0, may_be_blank=True)


def fallbacks(name: str) -> list[str | float]:
    """Where the value comes from, in order: the attribute, its default, and the default of that."""
    default = ATTRIBUTES[name].default
    if isinstance(default, str):
        return [name, *fallbacks(default)]
    return [name] if default is None else [name, default]
