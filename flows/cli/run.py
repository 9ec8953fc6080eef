"""`tiltcore run`."""

import sys
from collections.abc import Generator
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.options import Folders, date_option
from flows.cli.output import say
from schemas.errors import UsageError

if TYPE_CHECKING:
    from flows.result import Result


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
    from contextlib import closing

    from flows.result import exit_status_of, label_of, station_folders
    from flows.workers import exit_on_signals

    folders = station_folders(folders)
    statuses = []
    exit_on_signals()
    with closing(_results(folders, today, prefect, dask)) as results:
        for result in results:
            _show(result, f"{label_of(result.folder, folders)}: " if len(folders) > 1 else "")
            statuses.append(result.exit_status)
    raise typer.Exit(exit_status_of(statuses))


def _results(
    folders: list[Path], today: date | None, prefect: bool, dask: str | None
) -> "Generator[Result, None, None]":
    from flows.prefect_settings import configured_api_url
    from flows.workers import run_each

    if not (prefect or dask is not None or configured_api_url()):
        yield from run_each(folders, _run_lean, today)
        return
    from flows.server import prefect_api

    if dask is not None:
        _check_dask(dask)
    with prefect_api():
        from flows.launch import run_pipeline

        if dask is None:
            yield from run_each(folders, run_pipeline, today)
        else:
            from flows.dask import run_on_cluster

            yield from run_on_cluster(folders, today, dask)


def _run_lean(folder: Path, today: date | None) -> "Result":
    """In the command's own processes only, since it takes two libraries away from the whole process."""
    from flows.result import run_directly

    for name in ("dask", "hypothesis"):  # pandera would spend a second importing them, and use neither
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]
    return run_directly(folder, today)


def _check_dask(address: str) -> None:
    from importlib.util import find_spec

    from flows.prefect_settings import configured_api_url, host_of, is_loopback

    if not find_spec("prefect_dask"):
        raise UsageError(
            '--dask needs the extra "dask". In the tiltcore checkout, run: pip install ".[dask]"'
        )
    if not (configured_api_url() or is_loopback(host_of(address))):
        raise UsageError(
            f'--dask "{address}" is not a scheduler on this machine, such as tcp://127.0.0.1:8786. For a cluster '
            "elsewhere, set PREFECT_API_URL to a Prefect server that its workers can reach."
        )


def _show(result: "Result", label: str) -> None:
    for notice in result.notices:
        say(f"{label}{notice}")
    for line in result.conclusions:
        print(f"{label}{line}", flush=True)
