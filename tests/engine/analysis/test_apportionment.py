"""Rounding to whole units, against exact integer arithmetic."""

import numpy as np
import pytest

from boltzdiv_engine.analysis.apportionment import apportion, whole_units


@pytest.mark.parametrize(
    ("amount", "unit", "units"),
    [
        (1.15, 0.01, 115),
        (0.3, 0.1, 3),
        (1.159, 0.01, 115),
        (0.7 + 0.1, 0.1, 8),
        (12345678901.23, 0.01, 1234567890123),
    ],
)
def test_units_are_counted_in_decimal(amount, unit, units):
    assert whole_units(np.array([amount]), unit) == [units]


@pytest.mark.parametrize("scale", [1, 1e6, 1e9, 1e12])
def test_largest_remainder_against_exact_fractions(scale):
    rng = np.random.default_rng(3)
    sizes = rng.integers(1, 12, 300)
    units = (rng.integers(0, 1000, 300) * scale).astype(np.int64)
    claims = [[int(claim) for claim in rng.integers(1, 6, size)] for size in sizes]
    amounts = np.concatenate(
        [np.array(c) / sum(c) * u * 0.01 for c, u in zip(claims, units, strict=True)]
    )
    found = np.split(apportion(sizes, amounts, units, 0.01), np.cumsum(sizes)[:-1])
    for claim, total, counts in zip(claims, units.tolist(), found, strict=True):
        whole, rest = zip(*(divmod(total * part, sum(claim)) for part in claim), strict=True)
        rounded_up = sorted(range(len(claim)), key=lambda at: -rest[at])[: total - sum(whole)]
        expected = [count + (at in rounded_up) for at, count in enumerate(whole)]
        assert counts.sum() == total
        # In huge counts a float no longer holds enough of the remainder to see a tie.
        assert np.abs(counts - expected).max() <= (scale > 1e9)
