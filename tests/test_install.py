"""The package works away from its checkout. Its dependencies are this environment's, so nothing is fetched."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from flows.cli.station import demo
from tests.support import ROOT, graz_log
from tiltcore import load_station

OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
PACKAGES = ("tiltcore", "flows", "schemas")


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), *OFFLINE], check=True)


def files_in(folder):
    paths = (path for package in PACKAGES for path in (folder / package).rglob("*"))
    return {path.relative_to(folder) for path in paths if path.is_file() and path.suffix != ".pyc"}


@pytest.mark.parametrize("own", ["schemas.py", "schemas/__init__.py"])
def test_beside_a_users_own_schemas_the_models_import_and_the_rest_says_why_not(tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).touch()
    program = """
import tiltcore.irradiance
for statement in ("import tiltcore.qc", "import tiltcore.stages", "import tiltcore.design", "tiltcore.read_table"):
    try:
        exec(statement)
    except ImportError as error:
        print(error)
"""
    said = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, encoding="utf-8")
    assert said.count(f"{Path(own)} hides the package `schemas`") == 4


def test_the_real_demo_runs_from_a_built_wheel(tmp_path):
    graz_log()
    pip("wheel", ROOT, "--wheel-dir", tmp_path)
    pip("install", *tmp_path.glob("*.whl"), "--target", site := tmp_path / "site")
    assert files_in(site) == files_in(ROOT)

    environment = os.environ | {"PYTHONPATH": str(site), "PREFECT_HOME": str(tmp_path / "prefect")}
    options = {
        "cwd": tmp_path,
        "env": environment,
        "capture_output": True,
        "encoding": "utf-8",
        "timeout": 400,
    }
    where = subprocess.run(
        [sys.executable, "-c", "import tiltcore; print(tiltcore.__file__)"], check=True, **options
    )
    assert site in Path(where.stdout.strip()).parents
    ran = subprocess.run([site / "bin" / "tiltcore", "demo", "--real"], check=False, **options)
    assert ran.returncode == 0, ran.stderr
    assert "field" in ran.stdout and "SOLID" in ran.stdout and "index.html" in ran.stdout
    pages = list((tmp_path / "data" / "demo" / "reports").rglob("*.html"))
    assert len(pages) >= 14  # the index, twelve months and the advice
    assert [page.name for page in pages if "CC BY-SA 4.0" not in page.read_text(encoding="utf-8")] == []


def test_an_install_from_git_has_every_committed_file(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    pip("install", f"git+{ROOT.as_uri()}", "--target", tmp_path, "--no-compile")
    listing = ["git", "ls-tree", "-r", "--name-only", "HEAD", *PACKAGES]
    committed = subprocess.check_output(listing, cwd=ROOT, encoding="utf-8").splitlines()
    assert files_in(tmp_path) == set(map(Path, committed))


def test_without_its_package_the_real_demo_says_so_and_makes_the_simulated_station(
    tmp_path, monkeypatch, capsys
):
    runs = []
    monkeypatch.setattr("tiltcore.demo.find_spec", lambda name: None)
    monkeypatch.setattr(
        "flows.cli.station.run", lambda folders, today, prefect: runs.append((folders, prefect))
    )
    demo(tmp_path, real=True)
    assert "sunpeek-exampledata, which is not installed" in capsys.readouterr().err
    assert runs == [([tmp_path], True)]
    assert load_station(tmp_path).site.simulated and len(list(tmp_path.glob("inbox/*.csv"))) == 12
