"""PostgreSQL as administrators set it up: with a pooler, narrow rights, replication or an old encoding."""

import sys
from contextlib import ExitStack, suppress

import psycopg
import pytest

import boltzdiv
from boltzdiv_errors import TransientError
from servers import PASSWORD, pgbouncer, running
from workspace import COMMAND, PAPER, wait_for

pytestmark = pytest.mark.slow
AMOUNTS = "SELECT allocation FROM boltzdiv.allocations"
HERE = "datname = current_database()"


@pytest.fixture
def clerk(db):
    """A role with no rights, and the URL by which it logs in to `db`."""
    name = f"clerk_{db.url.rpartition('/')[2]}"
    db(f"CREATE ROLE {name} LOGIN PASSWORD '{PASSWORD}'")
    return name, db.url.replace("officer", name)


def publish_equal_shares(workspace, url, pool, table=PAPER, lock_timeout=60, **keys):
    keys |= {"publish__postgres": url, "model__beta": 0, "pool__amount_per_group": pool}
    return workspace.run(workspace.scenario(table, **keys), lock_timeout=lock_timeout)


def test_pgbouncers_sessions_keep_no_lock_setting_or_statement(workspace, db):
    state = """SELECT current_setting('lock_timeout'), current_setting('extra_float_digits'),
        (SELECT count(*) FROM pg_prepared_statements),
        (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid())"""
    with pgbouncer(db.url, default_pool_size=1) as url:
        for pool in (100, 110):
            publish_equal_shares(workspace, url, pool, players__source=url, players__table="staff")
        with psycopg.connect(url) as next_client:
            assert next_client.execute(state).fetchall() == [("0", "1", 0, 0)]
    assert db(AMOUNTS) == [(22,)] * 5


def test_publishing_through_pgbouncer_with_several_sessions(workspace, db):
    with pgbouncer(db.url) as url:
        with psycopg.connect(url) as one, psycopg.connect(url) as other:
            one.execute("SELECT")
            other.execute("SELECT")
        for pool, keep in [(100, None), (105, "c"), (110, "id")]:
            publish_equal_shares(workspace, url, pool, players__keep=keep)
            assert db(AMOUNTS) == [(pool / 5,)] * 5


@pytest.mark.parametrize(
    ("obstacle", "seconds"),
    [
        ("CREATE INDEX ON boltzdiv.allocations (player_id)", 0.5),
        ("SELECT pg_advisory_lock(hashtext('boltzdiv boltzdiv'))", 0),
    ],
)
def test_an_export_gives_up_at_the_lock_timeout(workspace, db, obstacle, seconds):
    publish_equal_shares(workspace, db.url, 100)
    with db.connect() as other:
        other.execute(obstacle)
        with pytest.raises(TransientError, match="raise --lock-timeout"):
            publish_equal_shares(workspace, db.url, 110, lock_timeout=seconds)
    assert db(AMOUNTS) == [(20,)] * 5
    assert publish_equal_shares(workspace, db.url, 110, lock_timeout=float("inf")).reused
    assert db(AMOUNTS) == [(22,)] * 5


def test_a_full_pgbouncer_is_a_transient_error(workspace, db):
    with pgbouncer(db.url, max_client_conn=2) as url, ExitStack() as clients:
        for _ in range(2):
            clients.enter_context(wait_for(lambda: try_to_connect(url)))
        with pytest.raises(TransientError, match="no more connections allowed"):
            workspace.divide(players__source=url, players__table="staff")


def try_to_connect(url):
    with suppress(psycopg.OperationalError):
        return psycopg.connect(url)


@pytest.mark.parametrize("state", ["not yet accepting", "not accepting"])
def test_a_server_in_recovery_is_a_transient_error(workspace, db, monkeypatch, state):
    def refuse(**_):
        raise psycopg.OperationalError(f"FATAL:  the database system is {state} connections")

    monkeypatch.setattr(psycopg, "connect", refuse)
    with pytest.raises(TransientError, match=state):
        workspace.divide(players__source=db.url, players__table="staff")


def test_a_database_that_replicates_all_its_tables(workspace, db):
    db("CREATE PUBLICATION everything FOR ALL TABLES")
    publish_equal_shares(workspace, db.url, 100)
    db("ALTER TABLE boltzdiv.allocations REPLICA IDENTITY DEFAULT")  # as release 0.2.0 made it
    publish_equal_shares(workspace, db.url, 110)
    assert db(AMOUNTS) == [(22,)] * 5


@pytest.mark.parametrize(
    ("encoding", "ids"),
    [
        ("LATIN1", {"Zoë", "\\u0141ucja", "\\u0160tefan"}),
        ("WIN1252", {"Zoë", "\\u0141ucja", "Štefan"}),
    ],
)
def test_a_database_that_is_not_in_utf8(workspace, db, encoding, ids):
    url = f"{db.url}_old"
    db(f"CREATE DATABASE {url.rpartition('/')[2]} ENCODING {encoding} TEMPLATE template0")
    table = "id,c,need\nZoë,1,50\nŁucja,1,50\nŠtefan,1,50\n"
    for pool in (90, 99):
        publish_equal_shares(workspace, url, pool, table, name="β = 0")
    with psycopg.connect(url) as con:
        rows = con.execute("SELECT player_id, allocation FROM boltzdiv.allocations").fetchall()
    assert sorted(rows) == [(name, 33) for name in sorted(ids)]


def test_a_missing_right_is_found_before_the_run(workspace, db, clerk):
    role, url = clerk
    assert "CREATE ON DATABASE" in workspace.refusal(PAPER, publish__postgres=url)
    db(f"CREATE SCHEMA boltzdiv; GRANT USAGE ON SCHEMA boltzdiv TO {role}")
    assert "CREATE ON SCHEMA boltzdiv" in workspace.refusal(publish__postgres=url)
    read_only = f"{db.url}?options=-cdefault_transaction_read_only%3Don"
    assert "not read-only" in workspace.refusal(publish__postgres=read_only)

    publish_equal_shares(workspace, db.url, 100)
    db(f"GRANT SELECT, INSERT ON ALL TABLES IN SCHEMA boltzdiv TO {role}")
    with pytest.raises(boltzdiv.InputError, match=r"DELETE ON boltzdiv\.runs"):
        publish_equal_shares(workspace, url, 110)
    assert workspace.column("allocation") == [20] * 5
    db(f"GRANT DELETE ON ALL TABLES IN SCHEMA boltzdiv TO {role}")
    publish_equal_shares(workspace, url, 110)  # tables that exist need no right to create
    assert db(AMOUNTS) == [(22,)] * 5


# As Prefect does when a run is cancelled, this turns SIGTERM into an exception of its own.
CANCELLABLE_RUN = """
import signal, boltzdiv
from boltzdiv_flows.reading.formats.typed import postgres
postgres.STOP_WITHOUT_CLIENT = ""  # as on an older server
def cancel(*_):
    raise BaseException("cancelled")
signal.signal(signal.SIGTERM, cancel)
boltzdiv.run("s.toml", "store.duckdb")"""


@pytest.mark.parametrize("how", ["cancelled", "killed"])
def test_a_run_that_is_stopped_leaves_no_query_running(workspace, db, how):
    query = "SELECT staff.* FROM staff, pg_sleep(3600)"
    scenario = workspace.scenario(players__source=db.url, players__query=query)
    sleeping = f"SELECT pid FROM pg_stat_activity WHERE {HERE} AND wait_event = 'PgSleep'"
    command = (
        [*COMMAND, "run", scenario] if how == "killed" else [sys.executable, "-c", CANCELLABLE_RUN]
    )
    with running(*command) as process:
        wait_for(lambda: db(sleeping))
        process.kill() if how == "killed" else process.terminate()
        wait_for(lambda: not db(sleeping))


@pytest.mark.parametrize("source", [{"players__table": "staff"}, {"players__query": "TABLE staff"}])
def test_large_values_in_unused_columns(workspace, db, source):
    db("""ALTER TABLE staff ADD photo bytea, ADD cv text, ADD form jsonb;
          UPDATE staff SET photo = repeat('x', 5000000)::bytea, cv = repeat('x', 9000000),
              form = to_jsonb(repeat('x', 9000000)) WHERE id = 2""")
    summary = workspace.divide(players__source=db.url, **source)
    assert round(summary.beta[0], 9) == 0.028776177


def test_a_role_that_may_read_only_some_columns(workspace, db, clerk):
    role, url = clerk
    db(f"ALTER TABLE staff ADD iban text; GRANT SELECT (id, c, need) ON staff TO {role}")
    keys = {"players__source": url, "players__table": "staff"}
    assert "permission denied" in workspace.refusal(**keys, players__keep="iban")
    assert round(workspace.divide(**keys).beta[0], 9) == 0.028776177


@pytest.mark.parametrize(
    ("source", "players"),
    [
        ({"players__table": "staff"}, 2),
        ({"players__query": "SELECT * FROM staff WHERE c > 0"}, 2),
        ({"players__table": "as_reader"}, 2),
        ({"players__table": "as_owner"}, 5),
    ],
)
def test_row_level_security_gives_a_warning(workspace, db, clerk, source, players):
    role, url = clerk
    db(f"""ALTER TABLE staff ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON staff USING (id < 3);
           CREATE VIEW as_owner AS TABLE staff; CREATE VIEW as_reader AS TABLE staff;
           GRANT SELECT ON staff, as_owner TO {role}; ALTER VIEW as_reader OWNER TO {role}""")
    summary = workspace.divide(players__source=url, **source)
    assert summary.players == players
    assert any("row-level security may hide" in text for text in summary.warnings) == (players < 5)


def test_row_level_security_on_a_joined_table_or_the_pools(workspace, db, clerk):
    role, url = clerk
    db(f"""CREATE TABLE teams AS SELECT id, 1 AS team FROM staff;
           CREATE TABLE pools AS SELECT 1 AS team, 100 AS amount;
           ALTER TABLE teams ENABLE ROW LEVEL SECURITY; CREATE POLICY every ON teams USING (true);
           ALTER TABLE pools ENABLE ROW LEVEL SECURITY; CREATE POLICY every ON pools USING (true);
           GRANT SELECT ON teams, pools TO {role}""")
    summary = workspace.scheme(
        PAPER,
        players__join=[{"source": url, "table": "teams", "on": "id"}],
        players__group="team",
        pool={"source": url, "table": "pools"},
    )
    assert sum("row-level security may hide" in text for text in summary.warnings) == 2
