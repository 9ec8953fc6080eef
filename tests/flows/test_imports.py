"""`flows` sits beside a user's own files, and every way in turns Prefect's telemetry off first."""

import subprocess
import sys
from importlib.metadata import entry_points

import pytest

from tests.alerts.webhook import make_station
from tests.flows.processes import PATIENCE_S, TODAY
from tests.support import ROOT

MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "flows").rglob("*.py"))
    if "from prefect" in path.read_text(encoding="utf-8")
]
# Stops at the first import of Prefect, and prints what Prefect would find.
STOP_AT_PREFECT = """
import importlib, os, sys

def stop(event, arguments):
    if event == "import" and arguments[0].startswith("prefect"):
        print(os.environ.get("DO_NOT_TRACK"), os.environ.get("PREFECT_SERVER_ANALYTICS_ENABLED"), flush=True)
        os._exit(0)

sys.addaudithook(stop)
importlib.import_module(sys.argv[1])
import prefect
"""


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, check=False, **options)


@pytest.mark.parametrize("module", [*MODULES, "flows.cli"])
def test_telemetry_is_off_before_prefect_is_imported(module, env):
    assert python("-c", STOP_AT_PREFECT, module, env=env).stdout == "1 false\n"


@pytest.mark.parametrize("files", [["ingest.py"], ["ingest.py", "__init__.py"]])
def test_a_users_own_flows_still_import(tmp_path, env, files):
    (tmp_path / "flows").mkdir()
    for name in files:
        (tmp_path / "flows" / name).write_text("OWNER = 'user'", encoding="utf-8")
    program = "import tiltcore.stages, flows.ingest; print(flows.ingest.OWNER)"
    assert python("-c", program, cwd=tmp_path, env=env).stdout == "user\n"


def test_the_command_and_its_workers_ignore_a_users_flows_and_schemas(tmp_path, env):
    [command] = entry_points(group="console_scripts", name="tiltcore")
    script = tmp_path / "bin" / "tiltcore"
    script.parent.mkdir()
    script.write_text(
        f"from {command.module} import {command.attr}\nif __name__ == '__main__': {command.attr}()",
        encoding="utf-8",
    )
    (tmp_path / "flows").mkdir()
    for name in ("flows/__init__.py", "flows/ingest.py", "schemas.py"):
        (tmp_path / name).write_text("raise SystemExit('the user\\'s file was imported')", encoding="utf-8")
    for name in "ab":
        make_station(tmp_path / name, days=1)
    done = python(script, "run", "a", "b", *TODAY, cwd=tmp_path, env=env)
    assert (done.returncode, done.stdout.count("Report: ")) == (0, 2), done.stderr


def test_a_flow_names_the_file_that_hides_our_schemas(tmp_path, env):
    (tmp_path / "schemas.py").touch()
    done = python("-c", "import flows.ingest", cwd=tmp_path, env=env)
    assert f"{tmp_path / 'schemas.py'} hides the package" in done.stderr
