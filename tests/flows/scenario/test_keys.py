"""What each key accepts, how its problems are worded, and what a valid scenario becomes."""

import enum
import json
import math
import pickle
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from boltzdiv import InputError
from boltzdiv_engine.analysis.claims_rules import RIVALS
from boltzdiv_engine.model.utility import FAMILIES, MAX_STEEPNESS, MIN_STEEPNESS
from boltzdiv_flows.scenario.addresses import secrets_of
from boltzdiv_flows.scenario.json_schema import scenario_schema
from boltzdiv_flows.scenario.load import ScenarioInput, load_scenario

MINIMAL = {
    "players": {"source": "t.csv", "id": "id", "group": "g", "income": "pay", "need": "need"},
    "pool": {"total": 100},
}
Number = enum.IntEnum("Number", "ONE")


def load(changes, scenario=MINIMAL):
    return load_scenario(ScenarioInput(scenario, changes))


def problems(changes, scenario=MINIMAL):
    with pytest.raises(InputError, match="The dict is not a valid scenario") as caught:
        load(changes, scenario)
    return [line.removeprefix("  - ") for line in str(caught.value).splitlines()[1:]]


REFUSED = {
    "name": ["", " ", "a\0b", 1, b"name", ["a"]],
    "kind": ["Burden", True, ["burden"]],
    "players.source": [1, "", ["a.csv"], {"frame": 1}, {"path": "a.csv"}],
    "players.id": [1, ["a", 1], [""], [["a"]], {"a"}, [None]],
    "players.need": [True, math.inf, math.nan, 10**400, "", ["a"], Fraction(1, 2), Number.ONE],
    "players.read.encoding": ["klingon", "rot13", 8],
    "players.read.delimiter": ["", ";;", '"', "\n", 1],
    "players.read.sheet": [0, 1.0, True, ""],
    "players.read.header_row": [-1, 1.0, True, "1"],
    "players.read.last_row": [0],
    "players.read.missing": [True, [True], [["?"]], {"?"}],
    "players.read.flags": ["12.", ["*", ""], 1],
    "pool.levy": [-0.1, 1.01, True, "0.5", math.nan],
    "pool.total": [-1, "100", "sum(need)", math.inf, 1.75e308],
    "pool.amount_per_group": [-1, True],
    "pool.unit": [0, 1e-7, 0.0000015, 1e13, "0.01"],
    "model.beta": [-1, -math.inf, math.nan, "1", True],
    "model.beta_min": [math.inf],
    "model.steepness": [0.049, 51],
    "model.shared_beta": [1, "true"],
    "measures.rivals": ["best", ["size", 1]],
    "measures.count.people": [True],
    "checks.queries.q": ["DROP TABLE runs", "SELECT 1; SELECT 2", "SELEC 1", 1],
    "publish.parquet": ["gs://bucket"],
    "publish.rows": ["s3://bucket"],
    "publish.postgres_schema": ["é" * 32],
}


@pytest.mark.parametrize(
    ("key", "value"),
    [(key, value) for key, values in REFUSED.items() for value in values],
    ids=lambda value: ascii(value)[:24],
)
def test_a_wrong_value_gives_one_message_with_place_and_remedy(key, value):
    (problem,) = problems({key: value})
    assert problem.startswith(f"{key} is {value!r:.200}. Give ")


@pytest.mark.parametrize(
    ("key", "value", "stored", "read"),
    [
        ("pool.levy", 1, 1, 1.0),
        ("pool.levy", np.float32(0.5), 0.5, 0.5),
        ("pool.total", np.int64(7), 7, 7.0),
        ("pool.unit", Decimal("0.01"), 0.01, 0.01),
        ("model.beta", math.inf, "inf", math.inf),
        ("model.beta_max", math.inf, "inf", math.inf),
        ("model.shared_beta", np.True_, True, True),
        ("players.source", Path("a/t.csv"), "a/t.csv", "a/t.csv"),
        ("players.source", {"frame": "copy.parquet"}, "<frame>", {"frame": "copy.parquet"}),
        ("players.source", "\udcff.csv", "\\xff.csv", "\udcff.csv"),
        ("players.keep", "a", "a", ("a",)),
        ("players.keep", np.array(["a", "b"]), ["a", "b"], ("a", "b")),
        ("players.keep", ("a", "b"), ["a", "b"], ("a", "b")),
        ("players.need", 2018, 2018, "2018e0"),
        ("players.need", 1e-7, 1e-7, "1e-07"),
        ("players.need", "2018", "2018", "2018"),
    ],
    ids=ascii,
)
def test_a_value_is_stored_as_written_and_read_in_one_type(key, value, stored, read):
    scenario, (section, name) = load({key: value}), key.split(".")
    assert repr(json.loads(scenario.config)[section][name]) == repr(stored)
    assert repr(getattr(getattr(scenario.keys, section), name)) == repr(read)


def test_the_stored_config_has_the_given_keys_in_their_order_and_no_defaults():
    written = {"pool": {"total": 100}, "players": {"need": 1, "source": "é.csv", "income": "pay"}}
    assert load({}, written).config == (
        '{"pool": {"total": 100}, "players": {"need": 1, "source": "é.csv", "income": "pay"}}'
    )


def test_all_problems_are_listed_in_the_order_of_the_file():
    written = {
        "pool": {"totl": 1, "levy": 20, "levels": [{"by": "g"}, {"beta": "closest"}]},
        "players": {"name": "x", "join": {"run": "r"}, "sheet": 1, "unit": 1},
        "model": 3,
        "goods": {"rice": 1},
    }
    assert problems({}, written) == [
        "pool.totl is an unknown key. Did you mean 'total'?",
        "pool.levy is 20. Give a number from 0 to 1 (0.2 for 20%).",
        "pool.levels.2.beta is 'closest'. Give \"optimal\" or a number of 0 or more.",
        "players.name is an unknown key. It belongs at the top, above all sections.",
        "players.join is not a list of sections. Write each as [[players.join]].",
        "players.sheet is an unknown key. It belongs under [players.read].",
        "players.unit is an unknown key. It belongs under [pool].",
        "model is 3. Make it a section, [model], with keys.",
        "goods.rice is 1. Make it a section, [goods.rice], with keys.",
    ]


def test_missing_keys_are_listed_together_with_conflicts():
    assert [problem.split(". ")[0] for problem in problems({}, {"pool": {"unit": 1}})] == [
        "players.source is missing",
        "players.need is missing",
        "[players] has no potential, contribution or income",
        "[pool] has nothing to divide",
        "pool.unit needs players.id, which breaks ties between equal remainders",
    ]


def test_an_unknown_key_like_no_other_gets_a_list_of_the_sections_keys():
    changes = {"players.join": [{"source": "j.csv", "on": "id", "pivot": {"zzz": 1}}]}
    assert problems(changes) == [
        "players.join.1.pivot.zzz is an unknown key. Choose from 'names', 'values'."
    ]


@pytest.mark.parametrize("joins", [[{"run": "r"}, 1], set(), "r"], ids=repr)
def test_a_repeated_section_must_be_a_list_of_sections(joins):
    (problem,) = problems({"players.join": joins})
    assert problem.startswith("players.join is not a list of sections.")


def test_a_key_whose_name_is_not_utf8_is_named_with_escapes():
    assert problems({"goods.\udcff": 1})[0].startswith("goods.\\xff is 1.")


@pytest.mark.parametrize("key", ["pool.levy", "players.read.sheet", "checks.queries.any", "goods"])
def test_dropping_a_key_that_is_not_given_is_no_error(key):
    assert load({key: None}).pool.total == 100


def test_dropping_a_misspelt_key_is_an_error():
    assert problems({"pool.levi": None}) == ["pool.levi is an unknown key. Did you mean 'levy'?"]


def test_defaults():
    scenario = load({"pool.levels": [{"by": "g"}]})
    assert (scenario.kind, scenario.skip_bad_rows) == ("benefit", False)
    assert (scenario.utility, scenario.steepness, scenario.shared_beta) == ("tanh", 4, False)
    assert (scenario.beta, scenario.beta_min, scenario.beta_max) == ("optimal", 0, math.inf)
    assert (scenario.pool.levy, scenario.pool.split_by) == (0, "sum(weight)")
    assert scenario.pool.levels[0].beta == 0
    assert load({"kind": "burden"}).utility == "strain"


def test_goods_without_a_share_take_equal_parts_of_the_rest():
    goods = {"a": {"preference": 1, "share": 0.5}, "b": {"preference": 1}, "c": {"preference": 1}}
    assert [good.share for good in load({"goods": goods}).goods] == [0.5, 0.25, 0.25]


def test_a_pickled_scenario_holds_no_password():
    url = "postgres://user:hush@host/database"
    changes = {
        "players.source": url,
        "players.table": "staff",
        "players.join": [{"source": url, "table": "ratings", "on": {"id": "employee"}}],
        "publish.postgres": url,
        "publish.parquet": "s3://key:hush@bucket/bi",
    }
    scenario = load(changes)
    assert b"hush" not in pickle.dumps(scenario)
    assert pickle.loads(pickle.dumps(scenario)) == scenario
    assert secrets_of(scenario.source.pattern) == {"password": "hush"}


def test_a_later_scenario_does_not_inherit_a_password():
    load({"publish.postgres": "postgresql://user:hush@host/database"})
    later = load({"publish.postgres": "postgresql://user@host/database"})
    assert secrets_of(later.postgres.url) == {}


def test_the_models_keys_offer_what_the_engine_has():
    sections = scenario_schema()["$defs"]
    model, rivals = (
        sections["ModelKeys"]["properties"],
        sections["MeasuresKeys"]["properties"]["rivals"],
    )
    assert model["utility"]["enum"] == list(FAMILIES)
    assert (model["steepness"]["minimum"], model["steepness"]["maximum"]) == (
        MIN_STEEPNESS,
        MAX_STEEPNESS,
    )
    assert rivals["anyOf"][0]["enum"] == [*RIVALS, "baseline"]


def test_help_and_an_unpickled_scenario_import_neither_pydantic_nor_numpy():
    code = """
import pickle, sys
from boltzdiv.cli.program import build_parser
build_parser().format_help()
pickle.load(sys.stdin.buffer)
print([name for name in sys.modules if name.startswith(("pydantic", "numpy"))])
"""
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(load({})))
    assert printed.strip() == b"[]"
