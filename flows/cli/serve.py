"""`tiltcore serve`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import Folders
from flows.cli.output import say
from schemas.errors import SettingsError

_DAY_S = 86400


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
    from flows.prefect_settings import refuse_open_address
    from flows.result import station_folders
    from flows.server import prefect_api
    from flows.workers import exit_on_signals

    refuse_open_address(host)
    folders = station_folders(folders)
    _refuse_if_all_wrong(folders)
    exit_on_signals()
    try:
        with prefect_api(host, port, _lasting_server_settings(port)) as server:
            from flows.service import Service

            count = f"{len(folders)} station{'s' * (len(folders) > 1)}"
            _log(f"Serving {count}, with new logs read every {every} s. Ctrl-C stops.")
            if server.child:
                _log(f"Prefect's UI: {server.url.removesuffix('/api')}")
            else:
                _log(f"Prefect server: {server.url}")
            Service(folders, every, server, _log).run()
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


def _lasting_server_settings(port: int) -> dict[str, str]:
    """A database of its own, so that clearing out old runs touches nobody else's history."""
    from flows.prefect_settings import prefect_home, setting

    settings = {
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(prefect_home() / "tiltcore-ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    }
    if setting("PREFECT_SERVER_DATABASE_CONNECTION_URL") or setting("PREFECT_API_DATABASE_CONNECTION_URL"):
        return settings
    return settings | {
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{prefect_home() / f'tiltcore-{port}.db'}",
        "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
        "PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD": str(3 * _DAY_S),
        "PREFECT_SERVER_EVENTS_RETENTION_PERIOD": "PT2H",  # events are most of the bulk
    }


def _log(message: str) -> None:
    say(f"{datetime.now():%Y-%m-%d %H:%M:%S} {message}")
