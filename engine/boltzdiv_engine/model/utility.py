"""The utility families. tanh is the paper's (Eq. 8), and docs/model.md defines the others.

To add a family, write a function here, list it in FAMILIES, and add it to tests/oracle.py.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from boltzdiv_engine.arrays import Floats
from boltzdiv_engine.model.log_cdf import LogCdf, gamma_log_cdf, logistic_log_cdf, normal_log_cdf
from boltzdiv_errors import InputError, suggestion

MIN_STEEPNESS = 0.05
MAX_STEEPNESS = 50.0

OwnUtility = Callable[[Floats, Floats], ArrayLike]


@dataclass(frozen=True)
class Utility:
    """A utility as a function of r = (endowment + allocation) / need."""

    name: str
    shape: Callable[[Floats, Floats], tuple[Floats, Floats]]
    """(r, need) -> (u, du/dr), as new arrays. Unless it is a cost, u rises and |u| <= 1."""
    log_step: float
    """The search's step: how far ln(allocation) may change without passing over a bend of u."""
    is_cost: bool = False
    """Whether u falls as r grows. The utility is then need × shape."""
    log_cdf: LogCdf | None = None
    """u in logarithms. None for a cost, which is never flat, and for the user's own utility."""
    reads_need: bool = False
    """Whether `shape` uses its second argument. Only the user's own utility does."""
    steepness: float = 4.0

    def __reduce__(self) -> tuple[Callable[..., "Utility"], tuple[str, float]]:
        """Pickle a family by its name, since its functions are closures."""
        return utility_of, (self.name, self.steepness)


def _tanh(_: float) -> Utility:
    def shape(r: Floats, _: Floats) -> tuple[Floats, Floats]:
        value = np.tanh(r)  # Eq. 8
        slope = value * value
        return value, np.subtract(1.0, slope, out=slope)

    # tanh(r) = 2·F(2r) - 1, where F is the logistic distribution function.
    return Utility("tanh", shape, log_step=1.0, log_cdf=logistic_log_cdf(2, centre=0))


def _logistic(k: float) -> Utility:
    def shape(r: Floats, _: Floats) -> tuple[Floats, Floats]:
        x = np.maximum(k * r, -600.0)
        odds = np.exp(k - x)
        cdf = 1 / (1 + odds)
        # This product equals (F(k(r - 1)) - F(-k)) / (1 - F(-k)), with no cancellation at 0.
        return -np.expm1(-x) * cdf, k * (1 + math.exp(-k)) * cdf * (odds * cdf)

    return Utility("logistic", shape, min(0.5, 1.2 / k), log_cdf=logistic_log_cdf(k, centre=1))


def _normal(k: float) -> Utility:
    from scipy.special import ndtr

    below, above, root = float(ndtr(-k)), float(ndtr(k)), math.sqrt(2 * math.pi)

    def shape(r: Floats, _: Floats) -> tuple[Floats, Floats]:
        x = k * (r - 1)
        area = np.asarray(ndtr(x), dtype=np.float64) - below
        near = np.abs(r) < 1e-3 / max(k, k * k)
        if near.any():
            # Near r = 0 the subtraction loses digits, so use its Taylor series.
            s = k * r[near]
            series = 1 + s * (k / 2 + s * ((k * k - 1) / 6 + s * k * (k * k - 3) / 24))
            area[near] = math.exp(-k * k / 2) / root * s * series
        return area / above, np.exp(-0.5 * x * x) * (k / root / above)

    return Utility("normal", shape, log_step=min(0.4, 0.8 / k), log_cdf=normal_log_cdf(k))


def _gamma(k: float) -> Utility:
    from scipy.special import gammainc

    def shape(r: Floats, _: Floats) -> tuple[Floats, Floats]:
        x = k * np.maximum(r, 0)
        density = np.exp((k - 1) * np.log(np.maximum(x, 1e-300)) - x - math.lgamma(k))
        return np.asarray(gammainc(k, x), dtype=np.float64), k * density * (x > 0)

    return Utility("gamma", shape, log_step=min(0.5, 0.7 / math.sqrt(k)), log_cdf=gamma_log_cdf(k))


def _strain(_: float) -> Utility:
    return Utility("strain", lambda r, _: (-r * r, -2 * r), log_step=0.4, is_cost=True)


FAMILIES: dict[str, Callable[[float], Utility]] = {
    "tanh": _tanh,
    "logistic": _logistic,
    "normal": _normal,
    "gamma": _gamma,
    "strain": _strain,
}


def utility_of(choice: str | OwnUtility, steepness: float = 4.0) -> Utility:
    """Return the named family at this steepness, or wrap the user's own function u(x, need)."""
    if callable(choice):
        return _own(choice)
    if not isinstance(choice, str) or choice not in FAMILIES:
        raise InputError(f"utility {choice!r} is unknown. {suggestion(str(choice), FAMILIES)}")
    if not isinstance(steepness, int | float | np.integer | np.floating) or not (
        MIN_STEEPNESS <= steepness <= MAX_STEEPNESS
    ):
        raise InputError(
            f"steepness is {steepness!r}. Give a number from {MIN_STEEPNESS} to {MAX_STEEPNESS:g}."
        )
    return replace(FAMILIES[choice](float(steepness)), steepness=float(steepness))


def _own(function: OwnUtility) -> Utility:
    """Check the function's values, and take its slope by central differences."""

    def call(r: Floats, need: Floats) -> Floats:
        value = np.array(function((r * need).ravel(), need.ravel()), dtype=np.float64)
        if value.shape != (r.size,) or not (np.abs(value) <= 1 + 1e-12).all():
            raise InputError(
                "utility(x, need) must return one number within [-1, 1] for each x. "
                "Write it with NumPy functions, and clip or rescale its result."
            )
        return value.reshape(r.shape)

    def shape(r: Floats, need: Floats) -> tuple[Floats, Floats]:
        step = 4e-6 * np.abs(r) + 1e-300
        rise = call(r + step, need) - call(np.where(r == 0, r, r - step), need)
        if (rise < -1e-12).any():
            raise InputError("utility(x, need) falls as x grows. Give a non-decreasing function.")
        return call(r, need), rise / (2 * step)

    return Utility("own", shape, log_step=0.1, reads_need=True)
