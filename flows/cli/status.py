"""`tiltcore status`."""

import sys
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
        _print(statuses)
    sys.stdout.flush()  # so that the errors come after the table, where both go to one file
    for one in statuses:
        for line in (*fault_lines(one), *held_lines(one), *failed_alert_lines(one)):
            say(f"{one.station}: {line}")
    if html:
        say(f"Wrote {html}.")
    raise typer.Exit(exit_status_of([one.exit_status for one in statuses]))


def _print(statuses: "list[Status]") -> None:
    from tiltcore.status import ERROR_DAYS

    # Short lines, so that no word is cut on a terminal of 80 columns.
    headers = ("Station", "Last reading", "Held\nfiles", "Open\nfindings", "Model\nerror", "Next move")
    print_table(headers, map(_row, statuses))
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


def _row(status: "Status") -> list[str]:
    from tiltcore.status import last_reading_text, model_error_text, next_move_text

    if status.error:
        return [status.station, "error: see below", "?", "?", "?", "?"]
    kinds = Counter(finding["kind"] for finding in status.open_findings or ())
    return [
        status.station
        + "\n(a run failed)" * bool(status.failed_runs)
        + "\n(source down)" * status.has_source_down,
        last_reading_text(status) + ", STALE" * bool(status.is_stale),
        str(len(status.held_files or ())),
        "\n".join(kind + f" ({count})" * (count > 1) for kind, count in kinds.items()) or "none",
        model_error_text(status),
        next_move_text(status),
    ]
