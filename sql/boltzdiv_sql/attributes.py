"""A player's attributes, each declared once for the scenario, the checks, the engine and the views."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Attribute:
    name: str
    comment: str
    """Of its column in the view `players`."""
    default: str | float | None = None
    """Another attribute's name, or a number. It is filled in when needed, and never stored."""
    signed: bool = False
    may_be_blank: bool = False
    yields: bool = False
    """Newer than players.keep, so a kept column of this name keeps the name."""


# A default may only name an attribute above it.
ATTRIBUTES = {
    attribute.name: attribute
    for attribute in (
        Attribute("weight", "How many identical members the row stands for.", 1.0),
        Attribute("income", "One member's income before the division.", signed=True),
        Attribute(
            "contribution",
            "What the contribution rule divides by. For a burden, the responsibility.",
            "income",
            signed=True,
        ),
        Attribute(
            "potential",
            "What the exponential acts on. For a burden, the responsibility.",
            "contribution",
            signed=True,
        ),
        Attribute("need", "One member's need. For a burden, the ability."),
        Attribute("saturation", "The ceiling of one member's utility.", 1.0),
        Attribute(
            "floor",
            "The least that one member may get, after any cut by short_floors. NULL is no bound.",
            signed=True,
            may_be_blank=True,
        ),
        Attribute("cap", "The most that one member may get. NULL is no bound.", may_be_blank=True),
        Attribute("size", "What one member's share is proportional to at β = 0.", 1.0, yields=True),
        Attribute(
            "fixed",
            "Exactly what one member gets. NULL if they share with the others.",
            may_be_blank=True,
            yields=True,
        ),
        Attribute(
            "baseline",
            "What one member gets today. NULL if that is not known.",
            signed=True,
            may_be_blank=True,
            yields=True,
        ),
    )
}
PREFERENCE = Attribute("preference", "A good's worth to the player.", 0.0, may_be_blank=True)


def fallbacks(name: str) -> list[str | float]:
    """The attribute, then its default, then that one's default."""
    default = ATTRIBUTES[name].default
    if isinstance(default, str):
        return [name, *fallbacks(default)]
    return [name] if default is None else [name, default]
