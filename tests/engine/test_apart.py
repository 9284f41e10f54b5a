"""Very many small groups are shared with helper processes."""

import os
import sys
import time

import numpy as np
import pytest

import boltzdiv
from boltzdiv_engine import apart
from desk import wait_for

FIELDS = (
    "beta",
    "regime",
    "total_utility",
    "allocation",
    "by_good",
    "unallocated",
    "ceiling_utility",
)


@pytest.fixture
def helpers(monkeypatch):
    monkeypatch.setattr(apart, "LEAST_ROWS", 0)
    found = apart._helpers(os.getpid())
    yield found
    wait_for(lambda: not found.busy)
    found.dismiss()


@pytest.fixture
def shared_out(helpers, monkeypatch):
    """The steps that helpers were given. This process dawdles, so that they get some."""
    steps, run, solve = [], helpers.run, apart.solve
    monkeypatch.setattr(helpers, "run", lambda step: steps.append(step) or run(step))
    monkeypatch.setattr(apart, "solve", lambda *a, **k: time.sleep(0.3) or solve(*a, **k))
    return steps


def arguments(kind):
    rng = np.random.default_rng(4)
    sizes = rng.integers(1, 60, 200)
    potential, need = rng.lognormal(size=(2, sizes.sum()))
    pool = np.add.reduceat(need, np.cumsum(sizes) - sizes)
    extra = {
        "bounded": {
            "cap": 1.5 * need,
            "beta_max": rng.random(200),
            "utility": "logistic",
            "steepness": 2,
        },
        "goods": {"preferences": rng.random((len(need), 2)), "pool": np.outer(pool, [0.3, 0.7])},
    }
    return {
        "sizes": sizes,
        "potential": potential,
        "need": need,
        "pool": pool,
        "ceiling": True,
    } | extra[kind]


def assert_same(given):
    alone, together = (boltzdiv.divide_groups(**given, threads=threads) for threads in (1, 3))
    for name in FIELDS:
        np.testing.assert_array_equal(getattr(together, name), getattr(alone, name))


@pytest.mark.parametrize("kind", ["bounded", "goods"])
def test_helpers_give_the_same_bits(kind, shared_out):
    assert_same(arguments(kind))
    assert len(shared_out) > 2


def test_a_block_whose_helper_is_killed_is_done_here(helpers, shared_out, monkeypatch):
    run = helpers.run

    def killing(step):
        for worker in helpers.idle:
            worker.process.kill()
        return run(step)

    monkeypatch.setattr(helpers, "run", killing)
    assert_same(arguments("goods"))
    assert len(shared_out) > 2


def test_no_helper_can_start(helpers, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/nonexistent")
    assert_same(arguments("goods"))


def test_idle_helpers_end(helpers, shared_out, monkeypatch):
    monkeypatch.setattr(apart, "IDLE_SECONDS", 1)
    boltzdiv.divide_groups(**arguments("goods"), threads=2)
    (worker,) = helpers.idle + helpers.busy
    assert wait_for(lambda: worker.process.poll() is not None, seconds=30)
