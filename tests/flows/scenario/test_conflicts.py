"""Keys that are missing, do not go together, or have no effect."""

import pytest

from boltzdiv import InputError
from boltzdiv_flows.scenario.load import ScenarioInput, load_scenario
from workspace import BASE

POSTGRES = "postgresql://user@host/database"
TWO_GOODS = {"goods__x__preference": 1, "goods__y__preference": 1}
LEVELS = {"pool__amount_per_group": None, "pool__total": 9, "players__group": ["a", "b"]}


def load(keys):
    changes = BASE | {key.replace("__", "."): value for key, value in keys.items()}
    return load_scenario(ScenarioInput({}, changes))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"players__needs": 1}, "players.needs is an unknown key. Did you mean 'need'?"),
        ({"players__levy": 0.1}, "It belongs under [pool]"),
        ({"players__need": None}, "players.need is missing"),
        ({"players__contribution": None}, "no potential, contribution or income"),
        ({"players__need": True}, "players.need is True"),
        ({"pool__amount_per_group": None}, "nothing to divide"),
        ({"pool__total": 5}, "Keep one"),
        ({"pool__levy": 20}, "0.2 for 20%"),
        ({"pool__levy": 0.2}, "players.income, which is missing"),
        (
            {"pool__levy": 0.2, "players__income": "c", "kind": "burden"},
            "does not apply to a burden",
        ),
        ({"pool__unit": 0.01, "players__id": None}, "pool.unit needs players.id"),
        ({"pool__unit": 0}, "pool.unit is 0"),
        ({"model__beta": "best"}, '"optimal" or a number'),
        ({"model__steepness": 60}, "to 50"),
        ({"model": 3}, "Make it a section"),
        ({"goods__x__share": 1}, "goods.x.preference is missing"),
        ({"goods__x__preference": 1, "goods__x__share": 0.5}, "add up to 0.5"),
        ({"goods__x__preference": 1, "goods__y__preference": 1, "players__cap": 9}, "single good"),
        ({f"goods__g{at}__preference": 1 for at in range(257)}, "the limit is 256"),
        ({"players__read__encoding": "klingon"}, "players.read.encoding is 'klingon'"),
        ({"pool__split_by": "sum(need)"}, "pool.split_by splits pool.total, which is missing"),
        ({"pool__read__decimal": ","}, "describe pool.source, which is missing"),
        ({"model__beta_min": 2, "model__beta_max": 1}, "beta_min (2) is above model.beta_max (1)"),
        ({"model__beta": "closest"}, "needs players.baseline"),
        ({"model__max_marginal_rate": 0.7}, "needs players.income"),
        ({"model__max_marginal_rate": 0.7, **TWO_GOODS}, "max_marginal_rate needs a single good"),
        (LEVELS | {"pool__levels": [{"by": "a"}, {}]}, "pool.levels.2.by is missing"),
        (LEVELS | {"pool__levels": [{"by": "b"}, {"by": "a"}]}, "'a', 'b', in this order"),
        ({"measures__by__all": "c"}, "the name `all` is reserved"),
        ({"measures__count__members": "c"}, "the name `members` is reserved"),
        ({"measures__rivals": "baseline"}, 'The rival "baseline" needs players.baseline'),
        ({"players__join": [{"on": "id"}]}, "players.join.1 needs either source or run"),
        ({"players__join": [{"source": "j.csv"}]}, "players.join.1.on is missing"),
        ({"players__join": [{"run": "r", "table": "t"}]}, "no use for table, read or pivot"),
        ({"players__join": [{"run": "r"}], "players__id": None}, "players.id is missing"),
        ({"players__join": [{"source": "j.csv", "on": "id", "pivot": {}}]}, "needs both its keys"),
        ({"players__join": [{"run": "r", "name": "a"}] * 2}, "Several joins have the name 'a'"),
        (
            {"players__source": POSTGRES, "players__table": "t", "players__query": "q"},
            "Give either",
        ),
    ],
)
def test_a_scenario_is_refused_before_any_table_is_read(keys, words):
    with pytest.raises(InputError) as caught:
        load(keys)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"goods__x__preference": 1}, "goods.x.preference is ignored"),
        ({"model__steepness": 2, "kind": "burden"}, "steepness is ignored, as strain has none"),
        ({"checks__queries__q": "SELECT payout FROM allocations"}, "NULL without pool.unit"),
        (
            {"pool__amount_per_group": None, "pool__source": "p.csv", "goods__x__share": 0.5}
            | TWO_GOODS,
            "goods.x.share is ignored",
        ),
    ],
)
def test_a_key_without_effect_gives_a_warning(keys, words):
    (warning,) = load(keys).warnings
    assert words in warning
