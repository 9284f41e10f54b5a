"""Sums over groups that are the same to the bit however the groups were batched."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Floats

# Logarithms are summed in bands this wide. Only the top two bands can matter.
BAND = 64.0


class ExactSum(NamedTuple):
    """Some figures, each over some groups. A sum is held as a few floats that add up to it exactly."""

    sums: list[list[float]]
    log_sums: list[dict[int, list[float]]]
    peaks: list[float]

    @classmethod
    def of(cls, sums: Floats, logs: Floats, peaks: Floats) -> "ExactSum":
        """Each array has a row for each figure, and a column for each group."""
        return cls(
            [_exact(row) for row in sums.tolist()],
            list(map(_bands, logs)),
            peaks.max(axis=1).tolist(),
        )

    @classmethod
    def merged(cls, tallies: Sequence["ExactSum"]) -> "ExactSum":
        sums, logs, peaks = (list(zip(*field, strict=True)) for field in zip(*tallies, strict=True))
        return cls(
            [_exact(list(chain(*parts))) for parts in sums],
            list(map(_merged, logs)),
            list(map(max, peaks)),
        )

    def figures(self) -> tuple[Floats, Floats, Floats]:
        return (
            np.array(list(map(_sum, self.sums))),
            np.array(list(map(_log, self.log_sums))),
            np.array(self.peaks),
        )


def _sum(values: list[float]) -> float:
    try:
        return math.fsum(values)
    except (OverflowError, ValueError):
        return math.nan


def _exact(values: list[float]) -> list[float]:
    """fsum rounds only once, so what it leaves over can be summed in turn."""
    if len(values) < 4:
        return values
    parts: list[float] = []
    while part := _sum(values):
        parts.append(part)
        if not math.isfinite(part):
            break
        values.append(-part)
    return parts


def _bands(logs: Floats) -> dict[int, list[float]]:
    logs = logs[np.isfinite(logs)]
    bands = np.round(logs / BAND)
    top = {bands.max(), bands.max() - 1} if len(logs) else set()
    return {int(b): _exact(np.exp(logs[bands == b] - b * BAND).tolist()) for b in top}


def _merged(several: Iterable[dict[int, list[float]]]) -> dict[int, list[float]]:
    merged: dict[int, list[float]] = defaultdict(list)
    for bands in several:
        for band, parts in bands.items():
            merged[band] += parts
    return {band: _exact(parts) for band, parts in merged.items() if band >= max(merged) - 1}


def _log(bands: dict[int, list[float]]) -> float:
    if not bands:
        return -math.inf
    top = max(bands)
    return top * BAND + math.log(_sum(bands[top]) + _sum(bands.get(top - 1, [])) * math.exp(-BAND))
