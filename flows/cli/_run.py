"""`tiltcore run`."""

from datetime import date
from typing import Annotated

import typer

from flows.cli._options import Folders, date_option
from flows.cli._output import say


def run(
    folders: Folders,
    today: Annotated[date | None, date_option("--today", "Act as if it were this day.")] = None,
) -> None:
    """One pass: ingest, validate, recommend, report."""
    from tiltcore import stages

    outcomes = [stages.run(folder, today=today) for folder in folders]
    for outcome in outcomes:
        for message in (*outcome.messages, *(f"Held {file}: {why}" for file, why in outcome.held.items())):
            say(message)
    raise typer.Exit(int(any(outcome.held for outcome in outcomes)))
