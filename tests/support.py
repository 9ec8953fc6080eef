"""Helpers for tests in every folder."""

import csv
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tiltcore import demo

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
_RECORD = ("files", "readings", "hourly", "daily", "modelled", "errors")
TABLES = (*_RECORD, "findings", "tilts", "schedules", "advice")


def shared(*parts):
    """A path among the real measurements. Skips where they are absent, except in CI."""
    path = SHARED.joinpath(*parts)
    if not path.exists():
        reason = f"needs real measurements at ../shared/{'/'.join(parts)}, which may not be redistributed"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return path


def graz_log():
    """Graz 2017, from the development dependency sunpeek-exampledata, which needs Python below 3.14."""
    if (path := demo.graz_log()) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs the package sunpeek-exampledata")
    return path


def copy_station(name, parent):
    """A writable copy of a real station: "graz", or one in ../shared. Graz's log is read where it is installed."""
    folder = Path(parent) / name
    if name == "graz":
        settings = demo.GRAZ_SETTINGS.replace("inbox/*.csv", graz_log().as_posix())
        (folder / "inbox").mkdir(parents=True)
        (folder / "station.toml").write_text(settings, encoding="utf-8")
        return folder
    shutil.copytree(shared("stations", name), folder, copy_function=shutil.copyfile)
    for path in (folder, folder / "inbox"):
        path.chmod(0o755)
    return folder


def tiltcore(*arguments, **options):
    """Run the command in a process of its own."""
    command = [sys.executable, "-m", "flows.cli", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=False, **options)


def csv_rows(text):
    return list(csv.DictReader(io.StringIO(text)))
