"""`tiltcore run` and `tiltcore serve`."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows import service
from flows.cli.options import Folders, date_option
from flows.cli.output import say
from schemas.errors import SettingsError, UsageError

if TYPE_CHECKING:
    from flows.run_result import Result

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
            _show(result, f"{label_of(result.folder, folders)}: " if len(folders) > 1 else "")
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


def _show(result: "Result", label: str) -> None:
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
