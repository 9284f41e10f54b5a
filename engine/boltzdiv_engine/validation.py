"""Check the caller's arguments, and convert them to a Problem."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from boltzdiv_engine.arrays import Bools, Floats, Ints
from boltzdiv_engine.model.problem import FLOOR_ROUNDING, Problem, shortfall
from boltzdiv_engine.model.utility import OwnUtility, utility_of
from boltzdiv_errors import InputError

# NumPy converts a missing date or duration (NaT) to the lowest 64-bit integer.
NAT_AS_FLOAT = float(np.iinfo(np.int64).min)


def make_problem(
    sizes: ArrayLike | None,
    potential: ArrayLike,
    need: ArrayLike,
    pool: ArrayLike,
    *,
    weight: ArrayLike | None = None,
    preferences: ArrayLike | None = None,
    saturation: ArrayLike | None = None,
    endowment: ArrayLike | None = None,
    floor: ArrayLike | None = None,
    cap: ArrayLike | None = None,
    utility: str | OwnUtility = "tanh",
    steepness: float = 4.0,
    beta: ArrayLike | None = None,
    size: ArrayLike | None = None,
    beta_min: ArrayLike | None = None,
    beta_max: ArrayLike | None = None,
    baseline: ArrayLike | None = None,
) -> Problem:
    """Check the arguments of `divide_groups`. If `sizes` is None, all players form one group."""
    potentials = _floats("potential", potential)
    if potentials.ndim != 1 or not potentials.size:
        raise InputError(f"potential has shape {potentials.shape}. Give one number per player.")
    n = len(potentials)

    def column(name: str, values: ArrayLike, signed: bool = False) -> Floats:
        return _finite(name, _shaped(name, values, (n,), "player"), signed)

    counts = _sizes([n] if sizes is None else sizes, n)
    table = None if preferences is None else _preferences(preferences, n)
    goods = 1 if table is None else table.shape[1]
    is_searched = _is_one_of(beta, "optimal", "closest")
    problem = Problem(
        sizes=counts,
        potential=column("potential", potentials, signed=True),
        need=column("need", need),
        pool=_pool(pool, len(counts), goods),
        utility=utility_of(utility, steepness),
        weight=None if weight is None else column("weight", weight),
        preferences=table if goods > 1 else None,
        saturation=None if saturation is None else column("saturation", saturation),
        endowment=None if endowment is None else column("endowment", endowment, signed=True),
        floor=_bound("floor", floor, n, 0.0),
        cap=_bound("cap", cap, n, np.inf),
        beta=None if is_searched else _beta("beta", beta, len(counts)),
        size=None if size is None else column("size", size),
        beta_min=_beta("beta_min", beta_min, len(counts)),
        beta_max=_beta("beta_max", beta_max, len(counts)),
        baseline=_baseline(baseline, beta, n),
    )
    if problem.utility.is_cost:
        _refuse("need", problem.need, problem.need == 0, "Under strain it must be above 0.")
    _check_bounds(problem)
    _check_limits(problem)
    return problem


def _floats(name: str, values: ArrayLike) -> Floats:
    """Convert to an array of floats, with NaN for every kind of missing value."""
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
        if type(values).__module__.startswith("polars") and "Int128" in str(_dtypes(values)):
            values = values.cast(float)  # type: ignore[union-attr]  # NumPy has no such integers
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        array = np.asarray(values, dtype=np.float64)
        if array.size and np.fmin.reduce(array, axis=None) <= NAT_AS_FLOAT:
            cells = np.asarray(values)
            return np.where(cells != cells, np.nan, array)
        return array
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}.") from None


def _dtypes(values: object) -> object:
    return getattr(values, "dtypes", None) or getattr(values, "dtype", None)


def _shaped(name: str, values: ArrayLike, shape: tuple[int, ...], each: str) -> Floats:
    """Repeat a single number to fill the shape, or check that the array has that shape."""
    array = _floats(name, values)
    if array.ndim == 0:
        return np.full(shape, array)
    if array.shape != shape:
        raise InputError(
            f"{name} has shape {array.shape}, not {shape}. Give one number, or one per {each}."
        )
    return array


def _refuse(name: str, values: Floats, bad: Bools, remedy: str) -> None:
    """Raise an InputError that names the first bad value, if there is one."""
    if bad.any():
        places = np.argwhere(bad)
        others = (
            f" (and {len(places) - 1:,} more values are also invalid)" if len(places) > 1 else ""
        )
        raise InputError(
            f"{name}{places[0].tolist()} is {values[tuple(places[0])]:g}{others}. {remedy}"
        )


def _finite(name: str, values: Floats, signed: bool = False) -> Floats:
    low, high = values.min(), values.max()
    if not (np.isfinite(low) and np.isfinite(high) and (signed or low >= 0)):
        _refuse(name, values, ~np.isfinite(values), "Give a finite number.")
        _refuse(name, values, values < 0, "Give a number of 0 or more.")
    return values


def _sizes(sizes: ArrayLike, players: int) -> Ints:
    counts = _floats("sizes", sizes)
    if counts.ndim != 1:
        raise InputError(f"sizes has shape {counts.shape}. Give one count per group.")
    whole = (counts >= 1) & (counts == np.floor(counts))
    _refuse("sizes", counts, ~whole, "Give a whole number of 1 or more.")
    if counts.sum() != players:
        raise InputError(
            f"sizes add up to {counts.sum():,.0f}, but there are {players:,} players. "
            "Give each group's number of rows."
        )
    return counts.astype(np.int64)


def _preferences(preferences: ArrayLike, players: int) -> Floats:
    table = _floats("preferences", preferences)
    if table.ndim != 2 or len(table) != players or not table.shape[1]:
        raise InputError(
            f"preferences has shape {table.shape}. Give {players} rows with one number per good."
        )
    largest = _finite("preferences", table).max(axis=1)
    _refuse("the sum of preferences", largest, largest == 0, "Each player must want some good.")
    table = np.ascontiguousarray(table / largest[:, None])  # the sum then cannot overflow
    scaled: Floats = table / table.sum(axis=1, keepdims=True)  # Eq. 4
    return scaled


def _pool(pool: ArrayLike, groups: int, goods: int) -> Floats:
    amounts = _floats("pool", pool)
    if goods == 1 and amounts.ndim < 2:
        amounts = _shaped("pool", amounts, (groups,), "group")
    elif amounts.shape == (goods,):
        if groups == goods:
            warnings.warn(
                f"pool is ambiguous with {groups} groups and {goods} goods. It is read as one amount "
                f"per good, which every group gets, so {groups * amounts.sum():g} is divided. "
                f"Give it the shape ({groups}, {goods}) to say what you mean.",
                stacklevel=4,
            )
        amounts = np.tile(amounts, (groups, 1))
    elif amounts.shape != (groups, goods):
        raise InputError(
            f"pool has shape {amounts.shape}. Give one amount per good, "
            f"with shape ({goods},) or ({groups}, {goods})."
        )
    return _finite("pool", amounts).reshape(groups, goods)


def _bound(name: str, values: ArrayLike | None, players: int, absent: float) -> Floats | None:
    """Replace a blank (None or NaN) by `absent`, and a negative floor by 0."""
    if values is None:
        return None
    bound = _shaped(name, values, (players,), "player")
    bound = np.where(np.isnan(bound), absent, bound)
    return _finite(name, np.maximum(bound, 0)) if name == "floor" else bound


def _is_one_of(beta: object, *words: str) -> bool:
    return isinstance(beta, str) and beta in words


def _beta(name: str, beta: ArrayLike | None, groups: int) -> Floats | None:
    if beta is None:
        return None
    given = _shaped(name, beta, (groups,), "group")
    remedy = "Give 0 or more; negate the potential to favour its low end."
    _refuse(name, given, ~(given >= 0), remedy)
    return given


def _baseline(baseline: ArrayLike | None, beta: object, players: int) -> Floats | None:
    if not _is_one_of(beta, "closest"):
        if baseline is not None:
            warnings.warn('baseline is ignored without beta="closest".', stacklevel=4)
        return None
    given = _shaped("baseline", np.nan if baseline is None else baseline, (players,), "player")
    if np.isnan(given).all():
        raise InputError('beta="closest" needs a baseline. Give what some players get today.')
    _refuse("baseline", given, np.isinf(given), "Give a finite number, or None.")
    return given


def _check_limits(problem: Problem) -> None:
    low = 0.0 if problem.beta_min is None else _finite("beta_min", problem.beta_min)
    high = np.inf if problem.beta_max is None else problem.beta_max
    if problem.beta_max is not None:
        _refuse("beta_max", problem.beta_max, problem.beta_max < low, "Raise it to beta_min.")
    beta = problem.beta
    if beta is not None:
        _refuse("beta", beta, (beta < low) | (beta > high), "Keep it within beta_min and beta_max.")


def _check_bounds(problem: Problem) -> None:
    floor, cap = problem.floor, problem.cap
    if (floor is not None or cap is not None) and problem.preferences is not None:
        raise InputError("A floor or cap needs a single good. Drop the bounds or the preferences.")
    if cap is not None:
        _refuse("cap", cap, cap < (0 if floor is None else floor), "Raise it to the floor or 0.")
    if floor is not None:
        floors, pool = problem.total(floor), problem.pool[:, 0]
        is_short = floors > pool * (1 + FLOOR_ROUNDING)
        if is_short.any():
            first = is_short.argmax()
            raise InputError(f"group {first}: {shortfall(floors[first], pool[first])}")
