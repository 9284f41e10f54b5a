"""From parsed arguments to the work. Each command imports only what it needs."""

import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path

from boltzdiv_errors import InputError, counted
from boltzdiv_flows.faults import machine_faults
from boltzdiv_flows.job import Settings
from boltzdiv_sql import runs, store
from boltzdiv_sql.database import Connection

log = logging.getLogger("boltzdiv")


def dispatch(args: Namespace) -> None:
    given = {
        field.name: getattr(args, field.name) for field in fields(Settings) if field.name in args
    }
    with machine_faults():
        COMMANDS[args.command](args, Settings(**given))


@contextmanager
def _reading(settings: Settings) -> Iterator[Connection]:
    with store.reading(settings.store, settings.lock_timeout, settings.memory_limit) as con:
        yield con


def _warn(warnings: list[str]) -> None:
    for warning in dict.fromkeys(warnings):
        log.warning("%s", warning)


def _init(args: Namespace, _: Settings) -> None:
    from boltzdiv.drafting import draft_scenario

    print(draft_scenario(args.table, args.out))


def _check(args: Namespace, settings: Settings) -> None:
    from boltzdiv.checking import check

    text, warnings = check(args.scenario, settings)
    _warn(warnings)
    print(text)


def _run(args: Namespace, settings: Settings) -> None:
    from boltzdiv.running import run

    summary = run(args.scenario, prefect=args.prefect, dask=args.dask, **vars(settings))
    _warn(summary.warnings)
    print(summary)


def _sql(args: Namespace, settings: Settings) -> None:
    from boltzdiv.querying import print_query

    with store.reading(settings.store, settings.lock_timeout) as con:
        print_query(con, args.query, args.format)


def _runs(args: Namespace, settings: Settings) -> None:
    from boltzdiv.querying import print_runs

    with _reading(settings) as con:
        print_runs(con, args.format)


def _explain(args: Namespace, settings: Settings) -> None:
    from boltzdiv.explaining import explain

    with _reading(settings) as con:
        print(explain(con, runs.find_run(con, args.run), args.player, args.group))


def _compare(args: Namespace, settings: Settings) -> None:
    from boltzdiv.comparing import compare

    with _reading(settings) as con:
        print(compare(con, *(runs.find_run(con, name) for name in args.runs)))


def _sweep(args: Namespace, settings: Settings) -> None:
    from boltzdiv.sweeping import parse_variation, print_trials
    from boltzdiv_flows.pipeline import run_trials

    if len(args.vary) > 1:
        raise InputError("A sweep varies one key. Give --vary once.")
    key, values = parse_variation(args.vary[0])
    summaries = run_trials(args.scenario, key, values, settings)
    _warn([warning for summary in summaries for warning in summary.warnings])
    with _reading(settings) as con:
        print_trials(con, key, values, summaries, args.format)


def _report(args: Namespace, settings: Settings) -> None:
    from boltzdiv.report.findings import gather
    from boltzdiv.report.page import write_page

    if args.out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {args.out} must end in .html. A browser prints the page to PDF.")
    with _reading(settings) as con:
        _check_target(con, args.out, settings)
        findings = gather(con, runs.find_run(con, args.run), args.group)
    write_page(findings, args.out)
    print(f"Wrote the report on run {findings.summary.run_id} to {args.out}")


def _export(args: Namespace, settings: Settings) -> None:
    from boltzdiv.exporting import export

    with _reading(settings) as con:
        _check_target(con, args.to, settings)
        print(export(con, runs.find_run(con, args.run), args.to, args.view))


def _check_target(con: Connection, path: Path, settings: Settings) -> None:
    if path.is_dir() or path.resolve() == settings.store or runs.is_input(con, path):
        raise InputError(f"{path} is a folder, the store or a run's input. Name another file.")
    path.parent.mkdir(parents=True, exist_ok=True)


def _prune(args: Namespace, settings: Settings) -> None:
    from boltzdiv_flows.workspace import workspace

    with _reading(settings):
        pass  # refuses a missing store, which writing would create
    with (
        workspace(settings.store) as scratch,
        store.writing(settings.store, settings.lock_timeout, scratch) as con,
    ):
        dropped = runs.prune(con, args.keep)
    print(f"Dropped {counted(dropped, 'run')}; kept the last {args.keep} of each scenario.")


def _serve(args: Namespace, settings: Settings) -> None:
    from boltzdiv.serving import serve

    serve(args.scenario, settings, args.cron, args.timezone, args.port, args.dask)


COMMANDS = {
    "init": _init,
    "check": _check,
    "run": _run,
    "sql": _sql,
    "runs": _runs,
    "explain": _explain,
    "compare": _compare,
    "sweep": _sweep,
    "report": _report,
    "export": _export,
    "prune": _prune,
    "serve": _serve,
}
