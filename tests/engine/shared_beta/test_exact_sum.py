"""Sums over groups are exact, whatever the batches."""

import math

import numpy as np
import pytest

from boltzdiv_engine.shared_beta.exact_sum import ExactSum


def test_sums_do_not_depend_on_how_the_groups_are_split():
    rng = np.random.default_rng(0)
    values, logs = (
        rng.normal(size=(3, 500)) * 10 ** rng.uniform(-20, 20, 500),
        rng.normal(-9000, 40, (3, 500)),
    )
    results = set()
    for parts in (1, 2, 7, 500):
        pieces = np.array_split(rng.permutation(500), parts)
        sums, log_sums, _ = ExactSum.merged(
            [ExactSum.of(values[:, p], logs[:, p], values[:, p]) for p in pieces]
        ).rounded()
        results.add((*sums, *log_sums))
    assert list(results) == [
        pytest.approx((*map(math.fsum, values), *np.logaddexp.reduce(logs, axis=1)), rel=1e-15)
    ]
