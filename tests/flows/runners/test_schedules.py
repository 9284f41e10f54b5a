"""Both shipped schedules, with their server, worker and run really killed."""

import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta

import psutil
import pytest

from boltzdiv_flows.runners.cron import next_run_time
from servers import asking, free_port, landed, running
from workspace import PAPER, ROOT, finish, found, heed_signals, held, wait_for

slow = pytest.mark.slow
EVERY_MINUTE, SELDOM = ["--cron", "* * * * *"], ["--cron", "0 0 29 2 *"]


@pytest.fixture
def own_home(workspace, monkeypatch):
    """A Prefect database that outlasts its servers, and the port that they use."""
    monkeypatch.setenv("PREFECT_HOME", str(workspace.folder / "prefect"))
    monkeypatch.setenv("PREFECT_RUNNER_POLL_FREQUENCY", "2")
    monkeypatch.setenv("PREFECT_WORKER_QUERY_SECONDS", "2")
    return free_port()


@pytest.fixture
def serve(workspace):
    """Starts `serve`, and returns it once it has announced itself."""
    started = []

    def start(scenario, *options):
        log = workspace.folder / f"serve-{len(started)}.log"
        with log.open("w") as file:
            how = {"stdout": file, "stderr": file, "preexec_fn": heed_signals}
            started.append(process := workspace.start("serve", scenario, *options, **how))
        wait_for(lambda: process.poll() is not None or "Stop with" in log.read_text())
        assert process.poll() is None, log.read_text()
        return process, log

    yield start
    power_cut(*started)


def family(process):
    with suppress(psutil.NoSuchProcess):
        return [(parent := psutil.Process(process.pid)), *parent.children(recursive=True)]
    return []


def power_cut(*processes):
    members = [member for process in processes for member in family(process)]
    for sign in (signal.SIGSTOP, signal.SIGKILL):  # none may see another die
        for member in members:
            with suppress(psutil.NoSuchProcess):
                member.send_signal(sign)
    for process in processes:
        process.wait()


def gone(members):
    return not [member for member in members if member.is_running() and member.status() != "zombie"]


def states(api):
    with suppress(OSError):
        runs = api("flow_runs/filter", sort="EXPECTED_START_TIME_ASC")
        return [run["state_type"] for run in runs if run["state_type"] != "SCHEDULED"]
    return None


def tick(api):
    (deployment,) = api("deployments/filter")
    api(f"deployments/{deployment['id']}/create_flow_run", state={"type": "SCHEDULED"})


def command_of(name, port):
    text = (ROOT / f"deployments/systemd/boltzdiv-{name}.service").read_text()
    return re.search("ExecStart=/opt/boltzdiv/bin/(.*)", text)[1].replace("4200", str(port)).split()


def is_waiting_to_publish(workspace):
    return found(workspace.folder, "*.work/*/solved.json")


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
def test_a_cron_that_prefect_cannot_follow(workspace, cron):
    said = workspace.cli("serve", workspace.scenario(PAPER), "--cron", cron)
    assert (said.code, "not a schedule" in said.err) == (2, True)


def test_a_stop_that_strikes_within_a_finalizer_is_not_lost():
    script = """
import signal, time, weakref
from boltzdiv.serving import _stopping_on_signals
try:
    with _stopping_on_signals():
        weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
        time.sleep(20)
except KeyboardInterrupt:
    print("stopped")"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "stopped\n"


@pytest.mark.parametrize(("launcher", "expected"), [([], "stopped\n"), (["nohup"], "serving\n")])
def test_a_closed_terminal_stops_it_except_under_nohup(launcher, expected):
    script = """
import signal
from boltzdiv.serving import _stopping_on_signals
try:
    with _stopping_on_signals():
        signal.raise_signal(signal.SIGHUP)
        print("serving")
except KeyboardInterrupt:
    print("stopped")"""
    command = [*launcher, sys.executable, "-c", script]
    assert subprocess.check_output(command, text=True, preexec_fn=heed_signals) == expected


@slow
def test_serve_after_a_power_cut(workspace, own_home, serve):
    workspace.divide(PAPER, name="earlier", model__beta=0)
    api, options = asking(f"http://127.0.0.1:{own_home}/api"), [*EVERY_MINUTE, "--port", own_home]
    options += ["--set", "pool.amount_per_group=100", "--lock-timeout", 600]
    with held(workspace.store):
        first, log = serve(workspace.scenario(pool__amount_per_group=1).name, *options)
        assert f"Prefect UI: http://127.0.0.1:{own_home}" in log.read_text()
        wait_for(lambda: is_waiting_to_publish(workspace))
        power_cut(first)
    second, log = serve("s.toml", *options)
    assert "was cut off" in log.read_text()
    done = {"state": {"type": {"any_": ["COMPLETED"]}}}
    wait_for(
        lambda: any(run["auto_scheduled"] for run in api("flow_runs/filter", flow_runs=done)),
        pause=1,
    )
    assert (states(api)[0], landed(workspace)) == ("CRASHED", True)
    assert "power cut" in workspace.cli("runs").out
    members = family(second)
    second.terminate()
    assert finish(second).code == 0
    wait_for(lambda: gone(members), 30)


@slow
def test_serve_outlives_its_server_and_leaves_none_behind(workspace, own_home, serve):
    api, due = asking(f"http://127.0.0.1:{own_home}/api"), datetime.now(UTC) + timedelta(seconds=90)
    options = ["--cron", f"{due.minute} {due.hour} * * *", "--port", own_home]
    first, log = serve(workspace.scenario(PAPER), *options)
    members = family(first)
    first.send_signal(signal.SIGHUP)
    assert finish(first).code == 0
    wait_for(lambda: gone(members), 30)
    assert not workspace.store.exists(), "the tick came too soon for this test"
    time.sleep(max((due.replace(second=1) - datetime.now(UTC)).total_seconds(), 0))

    second, log = serve("s.toml", *options)
    assert "fell due while nothing was serving" in log.read_text()
    wait_for(lambda: states(api) == ["COMPLETED"], pause=1)
    next(member for member in family(second) if "server" in member.cmdline()).kill()
    wait_for(lambda: "starting it again" in log.read_text() and states(api), pause=1)
    tick(api)
    wait_for(lambda: states(api) == ["COMPLETED"] * 2, pause=1)
    members = family(second)
    second.kill()
    wait_for(lambda: gone(members), 30)

    _, log = serve("s.toml", *options)
    assert ("fell due" in log.read_text(), landed(workspace)) == (False, True)


@slow
def test_two_serves_of_one_name_keep_their_own_deployments(workspace, api, serve):
    workspace.write(PAPER)
    files = [
        workspace.scenario(file=f"{side}/bonus.toml", players__source="../t.csv") for side in "ab"
    ]

    def served():
        found = api("deployments/filter", deployments={"name": {"like_": "bonus"}})
        return {entry["name"]: entry["parameters"]["scenario"] for entry in found}

    first, _ = serve(files[0], *SELDOM)
    serve(files[1], *SELDOM)
    assert served() == {"bonus": str(files[0]), "bonus-2": str(files[1])}
    power_cut(first)
    # As release 0.1.0 left it.
    (old,) = api("deployments/filter", deployments={"name": {"any_": ["bonus"]}})
    api(f"deployments/{old['id']}", "PATCH", concurrency_limit=1)
    assert "Deployment: boltzdiv/bonus\n" in serve(files[0], *SELDOM)[1].read_text()
    assert api(f"deployments/{old['id']}", "GET")["global_concurrency_limit"] is None


@slow
def test_the_worker_after_a_power_cut(workspace, own_home, monkeypatch):
    def unit(name):
        return command_of(name, own_home)

    workspace.divide(PAPER, name="earlier", model__beta=0)
    address = f"http://127.0.0.1:{own_home}/api"
    places = {"BOLTZDIV_SCENARIO": workspace.scenario(), "BOLTZDIV_STORE": workspace.store}
    for name, value in (places | {"PREFECT_API_URL": address}).items():
        monkeypatch.setenv(name, str(value))
    api = asking(address)
    with ExitStack() as stack:
        server = stack.enter_context(running(*unit("server")))
        wait_for(lambda: states(api) is not None, pause=1)
        subprocess.run([ROOT / "deployments/register.sh"], check=True)
        # Registering again lifts the limits that release 0.1.0 set.
        (deployment,) = api("deployments/filter")
        api(f"deployments/{deployment['id']}", "PATCH", concurrency_limit=1)
        api("work_pools/boltzdiv/queues/main-store", "PATCH", concurrency_limit=1)
        subprocess.run([ROOT / "deployments/register.sh"], check=True)
        assert deployment["schedules"][0]["schedule"]["cron"] == "0 6 * * *"
        api(
            f"deployments/{deployment['id']}/schedules/{api('deployments/filter')[0]['schedules'][0]['id']}",
            "DELETE",
        )

        with held(workspace.store):
            worker = stack.enter_context(running(*unit("worker")))
            tick(api)
            wait_for(lambda: is_waiting_to_publish(workspace))
            power_cut(server, worker)
        stack.enter_context(running(*unit("server")))
        wait_for(lambda: states(api) == ["RUNNING"], pause=1)
        worker = stack.enter_context(running(*unit("worker")))
        stack.callback(power_cut, worker)
        tick(api)
        wait_for(lambda: states(api) == ["CRASHED", "COMPLETED"], pause=1)
        assert landed(workspace)


def test_the_units_keep_files_private():
    units = [path.read_text() for path in (ROOT / "deployments/systemd").iterdir()]
    assert ["UMask=0027" in unit for unit in units] == [True] * 3


@slow
def test_a_worker_holds_a_run_that_fails_a_check(workspace, own_home, monkeypatch):
    good, address = workspace.divide(PAPER), f"http://127.0.0.1:{own_home}/api"
    scenario = workspace.scenario("id,c,need\n1,5,4\n", checks__max_players_change=0.1)
    places = {"BOLTZDIV_SCENARIO": scenario, "BOLTZDIV_STORE": workspace.store}
    for name, value in (places | {"PREFECT_API_URL": address}).items():
        monkeypatch.setenv(name, str(value))
    api = asking(address)
    with running(*command_of("server", own_home)):
        wait_for(lambda: states(api) is not None, pause=1)
        subprocess.run([ROOT / "deployments/register.sh"], check=True)
        (deployment,) = api("deployments/filter")
        api(
            f"deployments/{deployment['id']}/schedules/{deployment['schedules'][0]['id']}", "DELETE"
        )
        with running(*command_of("worker", own_home)):
            tick(api)
            wait_for(lambda: states(api) == ["FAILED"], pause=1)
    assert workspace.rows("SELECT status FROM runs ORDER BY run_no") == [("succeeded",), ("held",)]
    assert workspace.one("SELECT run_id FROM latest.runs") == good.run_id
