"""Both ways to run on a schedule, `serve` and a work pool, with real servers and real kills.

Most tests use a cron that is never due while they run, and ask the server for a run instead.
"""

import re
import signal
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime

import psutil
import pytest

from boltzdiv_flows.runners.cron import next_run_time
from servers import free_port, has_paper_result, prefect_api, running
from tiers import tiered
from workspace import PAPER, ROOT, finish, found, heed_signals, held, wait_for

slow = pytest.mark.slow
EVERY_MINUTE = "* * * * *"
# The first of the month that is half a year away.
NOT_SOON = f"0 0 1 {(datetime.now(UTC).month + 5) % 12 + 1} *"
PATIENCE = 600  # seconds, for waits that include starting a server and a run


@pytest.fixture
def port(workspace, monkeypatch):
    """The port for this test's own servers. They share one database, which outlasts them."""
    monkeypatch.setenv("PREFECT_HOME", str(workspace.folder / "prefect"))
    monkeypatch.setenv("PREFECT_RUNNER_POLL_FREQUENCY", "2")
    monkeypatch.setenv("PREFECT_WORKER_QUERY_SECONDS", "2")
    return free_port()


@pytest.fixture
def own_api(port):
    return prefect_api(f"http://127.0.0.1:{port}/api")


@pytest.fixture
def earlier_run(workspace):
    """A direct run of another scenario, so that there is a store to hold."""
    workspace.divide(PAPER, name="earlier", model__beta=0)


@pytest.fixture
def serve(workspace):
    """A function that starts `serve`, and returns its process and log once it is serving."""
    started = []

    def start(scenario, cron, *options):
        log = workspace.folder / f"serve-{len(started)}.log"
        with log.open("w") as file:
            how = {"stdout": file, "stderr": file, "preexec_fn": heed_signals}
            process = workspace.start("serve", scenario, "--cron", cron, *options, **how)
        started.append(process)
        wait_for(lambda: process.poll() is not None or "Stop with" in log.read_text(), PATIENCE)
        assert process.poll() is None, log.read_text()
        return process, log

    yield start
    power_cut(*started)


def process_tree(process):
    if process.poll() is None:  # or its id may belong to another process by now
        with suppress(psutil.NoSuchProcess):
            root = psutil.Process(process.pid)
            return [root, *root.children(recursive=True)]
    return []


def power_cut(*processes):
    """Freeze the processes and their children before killing them, so that none can react."""
    members = [member for process in processes for member in process_tree(process)]
    for number in (signal.SIGSTOP, signal.SIGKILL):
        for member in members:
            with suppress(psutil.NoSuchProcess):
                member.send_signal(number)
    for process in processes:
        process.wait()
    wait_until_gone(members)  # until then they hold their locks and ports


def wait_until_gone(members):
    def is_alive(member):
        with suppress(psutil.NoSuchProcess):
            is_zombie = member.status() == psutil.STATUS_ZOMBIE and member.num_threads() <= 1
            return member.is_running() and not is_zombie
        return False

    wait_for(lambda: not any(map(is_alive, members)), PATIENCE)


def states(api):
    """The states of the flow runs that have started, or None while the server does not answer."""
    with suppress(OSError):
        runs = api("flow_runs/filter", sort="EXPECTED_START_TIME_ASC")
        return [run["state_type"] for run in runs if run["state_type"] != "SCHEDULED"]
    return None


def wait_for_states(api, *expected):
    wait_for(lambda: states(api) == list(expected), PATIENCE, pause=1)


def request_run(api, **parameters):
    (deployment,) = api("deployments/filter")
    path = f"deployments/{deployment['id']}/create_flow_run"
    api(path, state={"type": "SCHEDULED"}, parameters=parameters)


def wait_until_publishing(workspace):
    """The caller holds the store, so the run gets no further."""
    wait_for(lambda: found(workspace.folder, "*.work/*/solved.json"), PATIENCE)


@pytest.mark.parametrize(
    ("cron", "expected"),
    [
        ("0 6 1-7 * */7", "2027-01-10 06:00"),  # either field may match, and the 10th is a Sunday
        ("0 6 * * FRI-MON", "2027-01-08 06:00"),
        ("0 6 L * *", "2027-01-31 06:00"),
    ],
)
def test_cron_is_read_as_prefect_reads_it(cron, expected):
    first = next_run_time(cron, "Europe/Berlin", datetime(2027, 1, 8, tzinfo=UTC))
    assert f"{first:%Y-%m-%d %H:%M}" == expected


@pytest.mark.parametrize("cron", ["0 6 LW * *", "0 6 30 2 *", "H 6 * * *"])
def test_a_cron_that_prefect_cannot_follow_is_refused(workspace, cron):
    result = workspace.cli("serve", workspace.scenario(PAPER), "--cron", cron)
    assert result.code == 2
    assert "not a schedule" in result.err


def output_when_signalled(statements, launcher=()):
    script = f"""
import signal, time, weakref
from boltzdiv.serving import _stopping_on_signals
try:
    with _stopping_on_signals():
{statements}
except KeyboardInterrupt:
    print("stopped")"""
    command = [*launcher, sys.executable, "-c", script]
    return subprocess.check_output(command, text=True, preexec_fn=heed_signals, timeout=PATIENCE)


@slow
def test_a_signal_that_arrives_inside_a_finalizer_still_stops_serve():
    statements = """
        weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
        while True:
            time.sleep(0.1)"""
    assert output_when_signalled(statements) == "stopped\n"


@slow
@pytest.mark.parametrize(("launcher", "expected"), [([], "stopped\n"), (["nohup"], "serving\n")])
def test_a_closed_terminal_stops_serve_except_under_nohup(launcher, expected):
    statements = """
        signal.raise_signal(signal.SIGHUP)
        print("serving")"""
    assert output_when_signalled(statements, launcher) == expected


@pytest.mark.parametrize("by_the_clock", tiered(slow=[False], long=[True]))
def test_serve_recovers_from_a_power_cut(
    workspace, earlier_run, port, own_api, serve, by_the_clock
):
    workspace.scenario(pool__amount_per_group=1)
    arguments = ["s.toml", EVERY_MINUTE if by_the_clock else NOT_SOON, "--port", port]
    arguments += ["--set", "pool.amount_per_group=100", "--lock-timeout", PATIENCE]
    with held(workspace.store):
        first, log = serve(*arguments)
        assert f"Prefect UI: http://127.0.0.1:{port}" in log.read_text()
        if not by_the_clock:
            request_run(own_api)
        wait_until_publishing(workspace)
        power_cut(first)

    def has_completed_a_run():
        completed = own_api(
            "flow_runs/filter", flow_runs={"state": {"type": {"any_": ["COMPLETED"]}}}
        )
        return any(run["auto_scheduled"] == by_the_clock for run in completed)

    second, log = serve(*arguments)
    assert "was interrupted" in log.read_text()
    wait_for(has_completed_a_run, PATIENCE, pause=1)
    assert states(own_api)[0] == "CRASHED"
    assert has_paper_result(workspace)
    assert "power cut" in workspace.cli("runs").out

    members = process_tree(second)
    second.terminate()
    assert finish(second).code == 0
    wait_until_gone(members)


def backdate_schedule(workspace):
    """Make it look as if the schedule had been set long ago, so that a run has been missed."""
    with closing(sqlite3.connect(workspace.folder / "prefect/prefect.db")) as database, database:
        database.execute("UPDATE deployment_schedule SET updated = '2020-01-01 00:00:00.000000'")


@slow
def test_serve_makes_up_for_a_missed_run_and_leaves_no_process_behind(
    workspace, port, own_api, serve
):
    arguments = [workspace.scenario(PAPER), NOT_SOON, "--port", port]
    first, _ = serve(*arguments)
    members = process_tree(first)
    first.send_signal(signal.SIGHUP)
    assert finish(first).code == 0
    wait_until_gone(members)
    backdate_schedule(workspace)

    second, log = serve(*arguments)
    assert "was missed while nothing was serving" in log.read_text()
    wait_for_states(own_api, "COMPLETED")
    assert has_paper_result(workspace)
    members = process_tree(second)
    second.kill()
    wait_until_gone(members)
    backdate_schedule(workspace)

    _, log = serve(*arguments)
    assert "was missed" not in log.read_text()  # the run above has made up for it


@slow
def test_serve_restarts_its_server(workspace, port, own_api, serve):
    process, log = serve(workspace.scenario(PAPER), NOT_SOON, "--port", port)
    request_run(own_api)
    wait_for_states(own_api, "COMPLETED")  # so Prefect's runner is connected, and will retry
    for member in process_tree(process):
        with suppress(psutil.NoSuchProcess):  # the finished run's process may be exiting
            if "server" in member.cmdline():
                member.kill()
    wait_for(lambda: "starting it again" in log.read_text())
    wait_for_states(own_api, "COMPLETED")
    request_run(own_api)
    wait_for_states(own_api, "COMPLETED", "COMPLETED")


@slow
def test_two_serves_of_one_name_keep_their_own_deployments(workspace, api, serve):
    workspace.write(PAPER)
    files = [
        workspace.scenario(file=f"{side}/bonus.toml", players__source="../t.csv") for side in "ab"
    ]
    first, _ = serve(files[0], NOT_SOON)
    serve(files[1], NOT_SOON)
    deployments = api("deployments/filter", deployments={"name": {"like_": "bonus"}})
    scenarios = {entry["name"]: entry["parameters"]["scenario"] for entry in deployments}
    assert scenarios == {"bonus": str(files[0]), "bonus-2": str(files[1])}

    # Serving again takes the same name, and lifts the limit that release 0.1.0 set.
    power_cut(first)
    (old,) = api("deployments/filter", deployments={"name": {"any_": ["bonus"]}})
    api(f"deployments/{old['id']}", "PATCH", concurrency_limit=1)
    _, log = serve(files[0], NOT_SOON)
    assert "Deployment: boltzdiv/bonus\n" in log.read_text()
    assert api(f"deployments/{old['id']}", "GET")["global_concurrency_limit"] is None


@contextmanager
def systemd_unit(name, port):
    """Run the command of one of the shipped units, on our port."""
    text = (ROOT / f"deployments/systemd/boltzdiv-{name}.service").read_text()
    command = re.search("ExecStart=/opt/boltzdiv/bin/(.*)", text)[1].replace("4200", str(port))
    with running(*command.split()) as process:
        try:
            yield process
        finally:
            power_cut(process)


@pytest.fixture
def register(workspace, port, own_api, monkeypatch):
    """A function that deploys s.toml with the shipped script, once the server is up."""
    monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{port}/api")
    monkeypatch.setenv("BOLTZDIV_SCENARIO", str(workspace.folder / "s.toml"))
    monkeypatch.setenv("BOLTZDIV_STORE", str(workspace.store))

    def run_script():
        wait_for_states(own_api)
        subprocess.run([ROOT / "deployments/register.sh"], check=True)
        (deployment,) = own_api("deployments/filter")
        (schedule,) = deployment["schedules"]
        assert schedule["schedule"]["cron"] == "0 6 * * *"
        # Without this, a test that ran at 06:00 would get an extra run.
        own_api(f"deployments/{deployment['id']}/schedules/{schedule['id']}", "DELETE")
        return deployment

    return run_script


@slow
def test_a_worker_recovers_from_a_power_cut_and_holds_a_run_that_fails_a_check(
    workspace, earlier_run, port, own_api, register
):
    workspace.scenario(checks__max_players_change=0.1)
    with ExitStack() as stack:
        server = stack.enter_context(systemd_unit("server", port))
        register()
        with held(workspace.store):
            worker = stack.enter_context(systemd_unit("worker", port))
            request_run(own_api, lock_timeout=PATIENCE)
            wait_until_publishing(workspace)
            power_cut(server, worker)

        stack.enter_context(systemd_unit("server", port))
        wait_for_states(own_api, "RUNNING")
        stack.enter_context(systemd_unit("worker", port))
        request_run(own_api)
        wait_for_states(own_api, "CRASHED", "COMPLETED")
        assert has_paper_result(workspace)

        latest = workspace.rows("SELECT run_id FROM latest.runs ORDER BY 1")
        workspace.write("id,c,need\n1,5,4\n")
        request_run(own_api)
        wait_for_states(own_api, "CRASHED", "COMPLETED", "FAILED")
    assert workspace.one("SELECT status FROM runs ORDER BY run_no DESC") == "held"
    assert workspace.rows("SELECT run_id FROM latest.runs ORDER BY 1") == latest


@pytest.mark.long
def test_registering_again_lifts_the_limits_that_release_0_1_0_set(port, own_api, register):
    queue = "work_pools/boltzdiv/queues/main-store"
    with systemd_unit("server", port):
        deployment = f"deployments/{register()['id']}"
        for path in (deployment, queue):
            own_api(path, "PATCH", concurrency_limit=1)
        register()
        assert own_api(deployment, "GET")["global_concurrency_limit"] is None
        assert own_api(queue, "GET")["concurrency_limit"] is None


def test_the_units_keep_files_private():
    units = [path.read_text() for path in (ROOT / "deployments/systemd").iterdir()]
    assert ["UMask=0027" in unit for unit in units] == [True] * 3
