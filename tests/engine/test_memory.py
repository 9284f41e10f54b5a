"""The engine makes no reference cycles. The command seldom collects them, so they would hold memory."""

import gc

import numpy as np
import pytest

import boltzdiv
from tiers import tiered

POTENTIAL, NEED = np.random.default_rng(0).lognormal(size=(2, 9_000))


@pytest.mark.parametrize("sizes", tiered([[50] * 180], slow=[[9_000], [4_500] * 2]))
@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"floor": 0.1 * NEED, "cap": 2 * NEED},
        {"endowment": -0.2 * NEED, "utility": "logistic"},
        {"shared_beta": True},
        {"beta": "closest", "baseline": NEED},
    ],
    ids=lambda extra: "-".join(extra),
)
def test_no_engine_object_is_left_in_a_reference_cycle(sizes, extra):
    pool = 0.8 * NEED.reshape(len(sizes), -1).sum(axis=1)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        boltzdiv.divide_groups(sizes, POTENTIAL, NEED, pool, **extra)
        gc.collect()
        in_cycles = [x for x in gc.garbage if "boltzdiv" in str(getattr(x, "__module__", ""))]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert len(in_cycles) == 0
