"""`tiltcore run`, `serve` and `status`: the commands that take a fleet."""

import sys
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows import service
from flows.cli.common import Folders, date_option, print_json, print_table, say
from schemas.errors import SettingsError, UsageError

if TYPE_CHECKING:
    from flows.run_result import Result
    from tiltcore.status import Status

_DAY_S = 86400


def run(
    folders: Folders,
    today: Annotated[date | None, date_option("--today", "Act as if it were this day.")] = None,
    prefect: Annotated[
        bool,
        typer.Option("--prefect", help="Run as Prefect flows, as a configured PREFECT_API_URL also does."),
    ] = False,
    dask: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Spread the stations over the Dask cluster with this scheduler."
        ),
    ] = None,
) -> None:
    """One pass: ingest, validate, recommend, report."""
    from flows.run_result import exit_status_of, label_of, station_folders

    folders = station_folders(folders)
    statuses = []
    service.exit_on_signals()
    with closing(_results(folders, today, prefect, dask)) as results:
        for result in results:
            _print_result(result, f"{label_of(result.folder, folders)}: " if len(folders) > 1 else "")
            statuses.append(result.exit_status)
    raise typer.Exit(exit_status_of(statuses))


def _results(
    folders: list[Path], today: date | None, prefect: bool, dask: str | None
) -> "Generator[Result, None, None]":
    from flows.run_result import PIPELINE, run_directly

    if not (prefect or dask is not None or service.configured_api_url()):
        yield from service.run_each(folders, run_directly, today)
        return

    if dask is not None:
        _check_dask(dask)
    with _alert_on_server_error(folders, PIPELINE), service.prefect_api():
        from flows.pipeline import run_pipeline

        if dask is None:
            yield from service.run_each(folders, run_pipeline, today)
        else:
            yield from service.run_on_cluster(folders, today, dask)


@contextmanager
def _alert_on_server_error(folders: list[Path], job: str) -> Iterator[None]:
    """Without a server no flow starts, so none can record the failure or send the alert."""
    from flows.run_result import failed_result

    try:
        yield
    except service.ServerError as error:
        for folder in folders:
            for warning in failed_result(folder, job, str(error)).messages:
                say(warning)
        raise


def _check_dask(address: str) -> None:
    from importlib.util import find_spec

    if not find_spec("prefect_dask"):
        raise UsageError(
            '--dask needs the extra "dask". In the tiltcore checkout, run: pip install ".[dask]"'
        )
    if not (service.configured_api_url() or service.is_loopback(service.host_of(address))):
        raise UsageError(
            f'--dask "{address}" is not a scheduler on this machine, such as tcp://127.0.0.1:8786. For a cluster '
            "elsewhere, set PREFECT_API_URL to a Prefect server that its workers can reach."
        )


def _print_result(result: "Result", label: str) -> None:
    for notice in result.notices:
        say(f"{label}{notice}")
    for line in result.output:
        print(f"{label}{line}", flush=True)


def serve(
    folders: Folders,
    every: Annotated[
        int, typer.Option(min=1, max=31 * _DAY_S, metavar="SECONDS", help="How often to read new logs.")
    ] = 300,
    port: Annotated[
        int, typer.Option(min=1, max=65535, metavar="N", help="The port of Prefect's UI.")
    ] = 4200,
    host: Annotated[
        str,
        typer.Option(
            envvar="PREFECT_SERVER_API_HOST",
            metavar="ADDRESS",
            help="The address of Prefect's UI. Beyond loopback it needs PREFECT_SERVER_API_AUTH_STRING.",
        ),
    ] = "127.0.0.1",
) -> None:
    """Run the flows on their schedules until stopped, with a Prefect server of its own or PREFECT_API_URL."""
    from flows.run_result import SERVE, station_folders

    service.refuse_open_address(host)
    folders = station_folders(folders)
    _refuse_if_all_wrong(folders)
    service.exit_on_signals()
    try:
        with ExitStack() as stack:
            with _alert_on_server_error(folders, SERVE):  # once it runs, the scheduler does this itself
                server = stack.enter_context(
                    service.prefect_api(host, port, service.settings_for_serve(port))
                )
            count = f"{len(folders)} station{'s' * (len(folders) > 1)}"
            _log(f"Serving {count}, with new logs read every {every} s. Ctrl-C stops.")
            if server.child:
                _log(f"Prefect's UI: {server.url.removesuffix('/api')}")
            else:
                _log(f"Prefect server: {server.url}")
            service.Scheduler(folders, every, server, _log).run()
    except SystemExit:
        _log("Stopped.")


def _refuse_if_all_wrong(folders: list[Path]) -> None:
    from schemas.settings import load_station

    mistakes = []
    for folder in folders:
        try:
            load_station(folder)
        except SettingsError as error:
            mistakes.append(str(error))
    if len(mistakes) == len(folders):
        raise SettingsError("\n".join(mistakes))


def _log(message: str) -> None:
    say(f"{datetime.now():%Y-%m-%d %H:%M:%S} {message}")


def status(
    folders: Folders,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a list with one object for each station.")
    ] = False,
    html: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", dir_okay=False, help="Also write one page for all stations, worst first."
        ),
    ] = None,
) -> None:
    """Freshness, sources, held files, open findings, model error and the next move."""
    from dataclasses import asdict

    from flows.run_result import exit_status_of, station_folders
    from tiltcore.status import failed_alert_lines, fault_lines, held_lines, status_of, write_status_page

    now = datetime.now(UTC)
    statuses = [status_of(folder, now) for folder in station_folders(folders)]
    if html:
        write_status_page(html, statuses, now)
    if as_json:
        print_json([asdict(one) for one in statuses])
    else:
        _print_statuses(statuses)
    sys.stdout.flush()  # so that the errors come after the table, where both go to one file
    for one in statuses:
        for line in (*fault_lines(one), *held_lines(one), *failed_alert_lines(one)):
            say(f"{one.station}: {line}")
    if html:
        say(f"Wrote {html}.")
    raise typer.Exit(exit_status_of([one.exit_status for one in statuses]))


def _print_statuses(statuses: "list[Status]") -> None:
    from tiltcore.status import ERROR_DAYS

    # Short lines, so that no word is cut on a terminal of 80 columns.
    headers = ("Station", "Last reading", "Held\nfiles", "Open\nfindings", "Model\nerror", "Next move")
    print_table(headers, map(_status_row, statuses))
    if any(one.daily_error_pct for one in statuses):
        print(f"Model error is the daily error on the worst plane, over the last {ERROR_DAYS} days scored.")
    if len(statuses) == 1:
        _print_details(statuses[0])
    elif any(one.open_findings for one in statuses):
        print("The status of one station explains its findings.")


def _print_details(status: "Status") -> None:
    for source in status.sources:
        if not source["is_down"]:
            print(source["message"])
    for finding in status.open_findings or ():
        print(f"\n{finding['kind']}: {finding['message']}")
        if finding["remedy"]:
            print(f"To correct the record, add this to station.toml:\n\n{finding['remedy'].strip()}")


def _status_row(status: "Status") -> list[str]:
    from tiltcore.status import last_reading_text, model_error_text, next_move_text

    if status.error:
        return [status.station, "error: see below", "?", "?", "?", "?"]
    kinds = Counter(finding["kind"] for finding in status.open_findings or ())
    return [
        status.station
        + "\n(a run failed)" * bool(status.failed_runs)
        + "\n(source down)" * status.has_source_down,
        last_reading_text(status) + (", archive" if status.is_archive else ", STALE" * bool(status.is_stale)),
        str(len(status.held_files or ())),
        "\n".join(kind + f" ({count})" * (count > 1) for kind, count in kinds.items()) or "none",
        model_error_text(status),
        next_move_text(status),
    ]
