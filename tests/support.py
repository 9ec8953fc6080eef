"""Helpers for tests in every folder."""

import csv
import io
import os
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import pytest

from flows import cli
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


def in_process(*arguments, cwd="."):
    """As `tiltcore`, without the second that a new process spends on imports."""
    out, errors, status = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["tiltcore", *map(str, arguments)]),
        mock.patch.object(cli, "gc"),
        chdir(cwd),
        redirect_stdout(out),
        redirect_stderr(errors),
    ):
        try:
            cli.main()
        except SystemExit as stop:
            status = stop.code or 0
    return subprocess.CompletedProcess(arguments, status, out.getvalue(), errors.getvalue())


def csv_rows(text):
    return list(csv.DictReader(io.StringIO(text)))
