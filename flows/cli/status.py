"""`tiltcore status`."""

import sys
from collections import Counter
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli.options import Folders
from flows.cli.output import print_json, print_table, say

if TYPE_CHECKING:
    from tiltcore.status import Status


def status(
    folders: Folders,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a list with one object for each station.")
    ] = False,
) -> None:
    """Freshness, held files, open findings, model error and the next move."""
    from dataclasses import asdict

    from flows.run_result import exit_status_of, station_folders
    from tiltcore.status import status_of

    statuses = [status_of(folder, datetime.now(UTC)) for folder in station_folders(folders)]
    if as_json:
        print_json([asdict(one) for one in statuses])
    else:
        _print(statuses)
    for one in statuses:
        for line in _troubles(one):
            say(f"{one.station}: {line}")
    raise typer.Exit(exit_status_of([one.exit_status for one in statuses]))


def _print(statuses: "list[Status]") -> None:
    from tiltcore.status import ERROR_DAYS

    # Short lines, so that no word is cut on a terminal of 80 columns.
    headers = ("Station", "Last reading", "Held\nfiles", "Open\nfindings", "Model\nerror", "Next move")
    print_table(headers, map(_row, statuses))
    if any(one.daily_error_pct for one in statuses):
        print(f"Model error is the daily error on the worst plane, over the last {ERROR_DAYS} days scored.")
    if len(statuses) == 1:
        for finding in statuses[0].open_findings or ():
            print(f"\n{finding['kind']}: {finding['message']}")
    elif any(one.open_findings for one in statuses):
        print("The status of one station explains its findings.")
    sys.stdout.flush()  # so that the errors come after the table, where both go to one file


def _row(status: "Status") -> list[str]:
    if status.error:
        return [status.station, "error: see below", "?", "?", "?", "?"]
    kinds = Counter(finding["kind"] for finding in status.open_findings or ())
    collectors = status.collectors or []
    return [
        status.station + "\n(a run failed)" * bool(status.failed_runs),
        _freshness(status),
        str(len(status.held_files or ())),
        "\n".join(kind + f" ({count})" * (count > 1) for kind, count in kinds.items()) or "none",
        _model_error(status),
        "\n".join(_next_move(one, len(collectors) > 1) for one in collectors) or "no advice yet",
    ]


def _freshness(status: "Status") -> str:
    if status.last_reading is None or status.age_minutes is None:
        return "none yet"
    minutes = abs(status.age_minutes)
    size, unit = (
        (minutes, "min")
        if minutes < 120
        else (minutes / 60, "h")
        if minutes < 2880
        else (minutes / 1440, "days")
    )
    age = f"{size:,.0f} {unit} {'ago' if status.age_minutes > -1 else 'ahead of the clock'}"
    return f"{status.last_reading[:16].replace('T', ' ')}\n{age}{', STALE' * bool(status.is_stale)}"


def _model_error(status: "Status") -> str:
    errors = status.daily_error_pct
    if not errors:
        return "not scored"
    plane = max(errors, key=errors.__getitem__)
    return f"{errors[plane]:.1f} %\n{status.model}\n{plane}"


def _next_move(collector: dict[str, Any], is_one_of_many: bool) -> str:
    move = "none planned" if collector["action"] else "no advice yet"
    if collector["next_move"]:
        move = f"to {collector['next_tilt']:g}°\nfor {collector['next_move']}"
    return f"{collector['collector']}: {move}" if is_one_of_many else move


def _troubles(status: "Status") -> list[str]:
    return [
        *([f"Error: {status.error}"] if status.error else []),
        *(f"The last {job} run failed. {cause}" for job, cause in status.failed_runs.items()),
        *(f"Held {one['file']}: {one['reason']}" for one in status.held_files or ()),
    ]
