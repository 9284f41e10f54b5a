"""A real PostgreSQL server on loopback, as a source and as a place to publish."""

import datetime
import subprocess
import sys
from decimal import Decimal

import pytest

import boltzdiv
from boltzdiv_errors import TransientError
from boltzdiv_sql.schema import VIEWS
from servers import PASSWORD, free_port, prefect_api
from workspace import PAPER, finish, wait_for

pytestmark = pytest.mark.slow
DASHBOARD = "SELECT player_id, allocation FROM boltzdiv.allocations ORDER BY 1"


def test_a_table_gives_the_papers_result_and_is_never_reused(workspace, db):
    for _ in range(2):
        summary = workspace.divide(players__source=db.url, players__table="staff")
        assert round(summary.beta[0], 9) == 0.028776177
        assert not (summary.reused)


def test_types_and_odd_names(workspace, db):
    db(
        """CREATE SCHEMA "h r"; CREATE TABLE "h r"."Pay""; --%s" (
            "No." numeric(25), c real, need money, hired date, seen timestamptz, temp bool, note text, tags int[]);
          INSERT INTO "h r"."Pay""; --%s" VALUES
            (12345678901234567890123, 0.1, 1234.5, '2020-02-29', '2024-01-01 00:30+01', true, E'a,"b"\\r\\nc', '{1}'),
            (7, 2, 10, NULL, NULL, false, '', NULL);
          ALTER ROLE officer IN DATABASE """
        + db.url.rpartition("/")[2]
        + " SET DateStyle = German"
    )
    keys = {
        "players__table": 'h r.Pay"; --%s',
        "players__id": "No.",
        "players__keep": ["hired", "seen", "temp", "note"],
    }
    workspace.divide(players__source=db.url, **keys)
    assert workspace.rows(
        "SELECT player_id, contribution, need, hired, seen, temp, note FROM players ORDER BY 1"
    ) == [
        (
            "12345678901234567890123",
            0.1,
            1234.5,
            datetime.date(2020, 2, 29),
            datetime.datetime(2023, 12, 31, 23, 30),
            True,
            'a,"b"\r\nc',
        ),
        ("7", 2, 10, None, None, False, None),
    ]


def test_an_enum_is_compared_in_its_own_order(workspace, db):
    db(
        """CREATE TYPE grade AS ENUM ('junior', 'lead'); ALTER TYPE grade ADD VALUE 'senior' BEFORE 'lead'"""
    )
    query = """SELECT id, 1 AS c, 1 AS need, grade::grade
               FROM (VALUES ('a', 'junior'), ('b', 'senior'), ('c', 'lead')) staff(id, grade)"""
    workspace.divide(
        players__source=db.url, players__query=query, players__where="grade >= 'senior'"
    )
    assert workspace.column("player_id") == ["b", "c"]


def test_queries_as_players_pools_and_joins(workspace, db):
    db("CREATE TABLE teams AS SELECT id, id / 4 AS team FROM staff")
    workspace.scheme(
        players__source=db.url,
        players__query="SELECT * FROM staff WHERE id::text NOT LIKE '1%' -- rest\n;",
        players__join=[{"source": db.url, "table": "TEAMS", "on": "id"}],
        players__group="teams.team",
        model__beta=0,
        pool={
            "source": db.url,
            "query": 'SELECT DISTINCT team AS "teams.team", 10 + 20 * team AS amount FROM teams',
        },
    )
    assert workspace.column("allocation") == [5, 5, 15, 15]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"players__table": "staf"}, "Did you mean 'staff'?"),
        ({"players__query": "SELECT nothing FROM staff"}, 'column "nothing" does not exist'),
        ({"players__query": "SELECT * FROM staff WHERE false"}, "has no rows"),
        (
            {"players__query": "SELECT 1) q; COMMIT; DROP TABLE staff; SELECT * FROM (SELECT 1"},
            "multiple commands",
        ),
        (
            {"players__query": "SELECT id, c, nullif(need, 24) AS need FROM staff ORDER BY id"},
            "row 3, column 'need'",
        ),
    ],
)
def test_a_bad_source(workspace, db, keys, words):
    assert words in workspace.refusal(players__source=db.url, **keys)
    assert db("SELECT count(*) FROM staff") == [(5,)]


@pytest.mark.parametrize("key", ["players__source", "publish__postgres"])
def test_a_wrong_password_changes_nothing(workspace, db, key):
    keys = {key: db.url.replace("@", ":wr0ng@"), "players__table": "staff"}
    message = workspace.refusal(PAPER, **keys)
    assert "password authentication failed" in message
    assert "wr0ng" not in message
    assert db("SELECT 1 FROM pg_namespace WHERE nspname = 'boltzdiv'") == []


def test_a_connection_lost_while_reading_is_a_transient_error(workspace, db):
    query = """SELECT i AS id, 1 AS c, CASE WHEN i = 50000 THEN pg_terminate_backend(pg_backend_pid())::int
               ELSE 1 END AS need FROM generate_series(1, 900000) i"""
    with pytest.raises(TransientError, match="try again"):
        workspace.divide(players__source=db.url, players__query=query)
    assert workspace.rows("SELECT status FROM runs") == [("failed",)]


def test_every_view_arrives_with_its_comments_and_exact_payouts(workspace, db):
    schema, table = 'my "bi"%s', 'id,c,need,x"; --\nit\'s,1,50,"a,""b""\n\\.\n"\nü\\,2,60,\n'
    table = table.replace('x"; --', '"x""; --"')
    keys = {
        "publish__postgres": db.url,
        "publish__postgres_schema": schema,
        "players__keep": 'x"; --',
    }
    workspace.divide(
        table, name="o'\\%", pool__unit=0.01, pool__amount_per_group=12345678901234.57, **keys
    )
    there = '"my ""bi""%s"'
    for view in VIEWS:
        ours = workspace.rows(f"FROM latest.{view}")
        assert sorted(db(f"TABLE {there}.{view}"), key=str) == sorted(ours, key=str), view
    assert db(f"SELECT sum(payout) FROM {there}.allocations") == [(Decimal("12345678901234.57"),)]
    assert db(f"SELECT col_description('{there}.allocations'::regclass, 2)") == [
        ("The scenario's name.",)
    ]


def test_users_views_grants_and_other_scenarios_survive(workspace, db):
    workspace.divide(PAPER, name="other", publish__postgres=db.url)
    workspace.divide(publish__postgres=db.url, players__keep="id")
    db(
        "CREATE VIEW mine AS SELECT scenario, max(allocation) FROM boltzdiv.allocations GROUP BY 1;"
        "GRANT SELECT ON boltzdiv.allocations TO PUBLIC"
    )
    workspace.divide(
        "id,c,need,team\na,1,50,x\n", publish__postgres=db.url, players__keep=["id", "team"]
    )
    assert [(name, round(most)) for name, most in db("SELECT * FROM mine ORDER BY 1")] == [
        ("other", 33),
        ("s", 100),
    ]
    assert db("SELECT id, team FROM boltzdiv.players WHERE scenario = 's'") == [("a", "x")]
    assert db("SELECT has_table_privilege('public', 'boltzdiv.allocations', 'SELECT')") == [(True,)]


def test_a_table_of_the_users_own_is_not_touched(workspace, db):
    db("CREATE TABLE players AS SELECT 's' AS scenario, 'x' AS run_id")
    message = workspace.refusal(PAPER, publish__postgres=db.url, publish__postgres_schema="public")
    assert "public.players, which boltzdiv did not make" in message
    assert db("TABLE players") == [("s", "x")]


@pytest.mark.parametrize("victim", ["run", "connection"])
def test_a_kill_during_publishing_leaves_the_old_tables_whole(workspace, db, victim):
    workspace.divide(PAPER, publish__postgres=db.url)
    before = {view: db(f"TABLE boltzdiv.{view}") for view in VIEWS}
    waiting = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation'"
    with db.connect() as obstacle:
        obstacle.execute(
            "LOCK boltzdiv.breakdown IN SHARE MODE"
        )  # a late table, so most are copied by then
        process = workspace.start(
            "run", workspace.scenario(publish__postgres=db.url, model__beta=0)
        )
        ((backend,),) = wait_for(lambda: db(waiting))
        assert db("TABLE boltzdiv.allocations") == before["allocations"]
        process.kill() if victim == "run" else db(f"SELECT pg_terminate_backend({backend})")
        said = finish(process)
    assert {view: db(f"TABLE boltzdiv.{view}") for view in VIEWS} == before
    if victim == "connection":
        assert said.code == 1
        assert "run again to repeat the export" in said.err
        assert "could not be written" in workspace.one("SELECT max(error) FROM runs")
    assert workspace.run("s.toml").reused
    assert [amount for _, amount in db(DASHBOARD)] == [20] * 5


def test_a_server_that_is_down_does_not_lose_the_run(workspace):
    with pytest.raises(TransientError, match="The run is in the store"):
        workspace.divide(PAPER, publish__postgres=f"postgresql://officer@127.0.0.1:{free_port()}/d")
    assert len(workspace.column("allocation")) == 5


def test_a_schedule_from_table_to_tables_with_a_held_run(workspace, db, monkeypatch):
    monkeypatch.delenv("PGPASSWORD")
    monkeypatch.setenv("PREFECT_HOME", str(workspace.folder / "prefect"))
    monkeypatch.setenv("PREFECT_RUNNER_POLL_FREQUENCY", "2")
    keys = {"players__table": "staff", "checks__max_players_change": 0.1}
    scenario = workspace.scenario(
        players__source=db.secret_url, publish__postgres=db.secret_url, **keys
    )
    url = f"http://127.0.0.1:{(port := free_port())}/api"
    api = prefect_api(url)

    def tick():
        (deployment,) = api("deployments/filter")
        run = api(f"deployments/{deployment['id']}/create_flow_run", state={"type": "SCHEDULED"})

        def ended():
            state = api(f"flow_runs/{run['id']}", "GET")["state"]
            return state["type"] in ("COMPLETED", "FAILED", "CRASHED") and state

        return wait_for(ended, pause=1)

    with (log := workspace.folder / "serve.log").open("w") as file:
        server = workspace.start(
            "serve", scenario, "--cron", "0 0 29 2 *", "--port", port, stdout=file, stderr=file
        )
    try:
        wait_for(lambda: "Stop with" in log.read_text())
        assert tick()["type"] == "COMPLETED"
        assert len(whole := db(DASHBOARD)) == 5
        db("DELETE FROM staff WHERE id > 1")
        state = tick()
        assert state["type"] == "FAILED"
        assert "is held" in state["message"]
        assert db(DASHBOARD) == whole
        said = workspace.shell("approve", "s")
        assert said.code == 0
        assert db(DASHBOARD) == [("1", 100)]
        assert db("SELECT approved_by IS NOT NULL FROM boltzdiv.runs") == [(True,)]

        script = f"""from boltzdiv.flow import run_scenario
run_scenario("s.toml", "store.duckdb", set={{"players.source": {db.secret_url!r}}})"""
        monkeypatch.setenv("PREFECT_API_URL", url)
        direct = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    finally:
        server.terminate()
        finish(server)
    files = [path for path in workspace.folder.rglob("*") if path.is_file() and path != scenario]
    assert {"prefect.db", "store.duckdb", "serve.log"} <= {path.name for path in files}
    assert [path for path in files if PASSWORD.encode() in path.read_bytes()] == []
    # The store compresses its text, so its bytes alone would prove little.
    stored = workspace.rows("FROM boltzdiv_data.runs") + db("TABLE boltzdiv.runs")
    assert PASSWORD not in str(
        [stored, said, direct.stdout, direct.stderr, boltzdiv.runs(workspace.store).rows()]
    )


def test_kept_numbers_arrive_whole_whatever_other_scenarios_keep(workspace, db):
    db("ALTER TABLE staff ADD k bigint DEFAULT 9007199254740993, ADD n numeric DEFAULT 1e17 + 1")
    source = {"players__source": db.url, "players__query": "TABLE staff; -- all of them"}
    workspace.divide(**source, players__keep=["k", "n"], publish__postgres=db.url)
    workspace.divide("id,c,need,secret\na,1,9,x\n", name="unpublished", players__keep="secret")
    other = {"name": "other", "players__keep": ["k", "xmin"], "publish__postgres": db.url}
    workspace.divide("id,c,need,k,xmin\na,1,9,0.5,7\n", **other)
    assert db("SELECT DISTINCT k, n, source_xmin FROM boltzdiv.players ORDER BY k") == [
        (0.5, None, 7),
        (9007199254740993, "100000000000000001", None),
    ]
    assert db("SELECT 1 FROM information_schema.columns WHERE column_name = 'secret'") == []


def test_an_emptied_table_is_filled_again(workspace, db):
    workspace.divide(PAPER, publish__postgres=db.url)
    db("TRUNCATE boltzdiv.allocations")
    assert workspace.divide(publish__postgres=db.url).reused
    assert len(db(DASHBOARD)) == 5
