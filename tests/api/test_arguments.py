"""Every public function checks an argument of the same kind in the same way."""

import numpy as np
import pytest

import boltzdiv
from workspace import PAPER

COUNTS = {
    "run threads": lambda n: boltzdiv.run("s.toml", "store.duckdb", threads=n, force=True),
    "check batch_rows": lambda n: boltzdiv.check("s.toml", batch_rows=n),
    "divide_groups threads": lambda n: boltzdiv.divide_groups([2], [0, 1], 5, [10], threads=n),
    "prune keep": lambda n: boltzdiv.prune("store.duckdb", keep=n),
    "compare top": lambda n: boltzdiv.results("store.duckdb").compare("s", top=n),
}


@pytest.mark.parametrize("call", COUNTS)
def test_a_count_must_be_a_whole_number_of_any_numeric_type(workspace, call):
    workspace.divide(PAPER)
    for right in (np.int64(2), 2.0):
        COUNTS[call](right)
    for wrong in (1.5, -1, "2", float("nan"), float("inf")):
        with pytest.raises(boltzdiv.InputError, match=f"{call.split()[1]} is .* whole number"):
            COUNTS[call](wrong)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ({"memory_limit": 4}, "The memory limit is 4. Give one such as 500MB"),
        ({"lock_timeout": "60"}, "The lock timeout is '60'. Give 0 or more seconds"),
        ({"lock_timeout": None}, "The lock timeout is None"),
        ({"store": 5}, "store is 5. Give a path"),
        ({"store": None}, "store is None. Give a path"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(workspace, argument, message):
    with pytest.raises(boltzdiv.InputError, match=message):
        boltzdiv.run(workspace.scenario(PAPER), **argument)
    with pytest.raises(boltzdiv.InputError, match=message):
        boltzdiv.results(**argument)


@pytest.mark.parametrize("name", ["scenario", "scenario_path"])
def test_run_takes_its_scenario_under_either_name(workspace, name):
    assert boltzdiv.run(**{name: workspace.scenario(PAPER)}).pool == 100


@pytest.mark.parametrize("arguments", [{}, {"scenario": "a.toml", "scenario_path": "b.toml"}])
def test_run_needs_exactly_one_scenario(workspace, arguments):
    with pytest.raises(boltzdiv.InputError, match="Give one scenario"):
        boltzdiv.run(**arguments)
