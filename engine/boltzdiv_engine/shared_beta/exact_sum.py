"""Sums over groups that are the same to the last bit however the groups are split into batches.

A partial sum is kept as a floating-point expansion: a short list of floats whose exact sum it is.
Only the final result is rounded.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Floats

# Terms that are given as logarithms are sorted into bands of this width, and each band is summed
# exactly, relative to its centre. Only the two highest bands can affect the result.
BAND = 64.0

Expansion = list[float]
Bands = dict[int, Expansion]


class ExactSum(NamedTuple):
    """Several quantities, each combined over some groups by a sum, a log-sum-exp or a maximum."""

    sums: list[Expansion]
    log_sums: list[Bands]
    maxima: list[float]

    @classmethod
    def of(cls, sums: Floats, log_sums: Floats, maxima: Floats) -> "ExactSum":
        """Combine over groups. Each array has a row for each quantity and a column for each group."""
        expansions = [_expansion(row) for row in sums.tolist()]
        return cls(expansions, list(map(_bands, log_sums)), maxima.max(axis=1).tolist())

    @classmethod
    def merged(cls, parts: Sequence["ExactSum"]) -> "ExactSum":
        """Combine the same quantities over different groups."""
        sums, logs, maxima = (zip(*field, strict=True) for field in zip(*parts, strict=True))
        expansions = [_expansion(list(chain(*terms))) for terms in sums]
        return cls(expansions, list(map(_merge_bands, logs)), list(map(max, maxima)))

    def followed_by(self, other: "ExactSum") -> "ExactSum":
        """Append other quantities over the same groups."""
        sums, log_sums, maxima = other
        return ExactSum(self.sums + sums, self.log_sums + log_sums, self.maxima + maxima)

    def rounded(self) -> tuple[Floats, Floats, Floats]:
        """Return the sums, the logarithms of sums, and the maxima, as floats."""
        sums, log_sums = list(map(_sum, self.sums)), list(map(_log_of, self.log_sums))
        return np.array(sums), np.array(log_sums), np.array(self.maxima)


def _sum(values: list[float]) -> float:
    try:
        return math.fsum(values)
    except (OverflowError, ValueError):
        return math.nan


def _expansion(values: list[float]) -> Expansion:
    """fsum rounds only once, so subtracting its result leaves an exact remainder to sum in turn."""
    if len(values) < 4:
        return values
    parts: Expansion = []
    while part := _sum(values):
        parts.append(part)
        if not math.isfinite(part):
            break
        values.append(-part)
    return parts


def _bands(logs: Floats) -> Bands:
    logs = logs[np.isfinite(logs)]
    bands = np.round(logs / BAND)
    highest = {bands.max(), bands.max() - 1} if len(logs) else set()
    return {int(b): _expansion(np.exp(logs[bands == b] - b * BAND).tolist()) for b in highest}


def _merge_bands(several: Iterable[Bands]) -> Bands:
    merged: Bands = defaultdict(list)
    for bands in several:
        for band, parts in bands.items():
            merged[band] += parts
    return {band: _expansion(parts) for band, parts in merged.items() if band >= max(merged) - 1}


def _log_of(bands: Bands) -> float:
    if not bands:
        return -math.inf
    top = max(bands)
    return top * BAND + math.log(_sum(bands[top]) + _sum(bands.get(top - 1, [])) * math.exp(-BAND))
