"""The package works away from its checkout. Its dependencies are this environment's, so nothing is fetched."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
PACKAGES = ("tiltcore", "flows", "schemas")


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), *OFFLINE], check=True)


def files_in(folder):
    paths = (path for package in PACKAGES for path in (folder / package).rglob("*"))
    return {path.relative_to(folder) for path in paths if path.is_file() and path.suffix != ".pyc"}


def test_the_demo_runs_from_a_built_wheel(tmp_path):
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
    demo = subprocess.run([site / "bin" / "tiltcore", "demo"], check=False, **options)
    assert demo.returncode == 0, demo.stderr
    assert "roof" in demo.stdout and "index.html" in demo.stdout
    pages = list((tmp_path / "data" / "demo" / "reports").rglob("*.html"))
    assert len(pages) >= 14  # the index, twelve months and the advice
    assert all("simulated" in page.read_text(encoding="utf-8").lower() for page in pages)


def test_an_install_from_git_has_every_committed_file(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    pip("install", f"git+{ROOT.as_uri()}", "--target", tmp_path, "--no-compile")
    listing = ["git", "ls-tree", "-r", "--name-only", "HEAD", *PACKAGES]
    committed = subprocess.check_output(listing, cwd=ROOT, encoding="utf-8").splitlines()
    assert files_in(tmp_path) == set(map(Path, committed))
