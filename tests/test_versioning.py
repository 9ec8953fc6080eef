"""An upgrade recomputes every stored result, with no version number to remember."""

import os
import re
import shutil
from datetime import date

import duckdb
import pytest

from tests.stations import (
    THREE,
    assert_same_tables,
    make_station,
    save_frame,
    simulated_clear_days,
    tables_of,
)
from tests.support import ROOT, TABLES
from tiltcore import stages, versioning

TODAY = date(2024, 7, 3)
# What the logs and the operator said, and what was said to the operator. Every other table is derived.
RECORD = {"meta", "channels", "sources", "samples", "rejections", "held", "replaced_values", "moves", "days"}
RECORD |= {"advice", "advice_history", "alerts_sent"}


@pytest.mark.parametrize(
    "file", ["tiltcore/solar/sun.py", "schemas/sql/10_samples.sql", "tiltcore/report/templates/base.html"]
)
def test_a_change_to_any_source_file_changes_the_digest(tmp_path, monkeypatch, file):
    folders = [
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("*.pyc"))
        for name in ("tiltcore", "schemas")
    ]
    released = versioning.code_digest()
    monkeypatch.setattr(versioning, "_SOURCE_FOLDERS", folders)
    assert versioning.code_digest.__wrapped__() == released
    (tmp_path / file).write_text((tmp_path / file).read_text("utf-8") + " ", "utf-8")
    assert versioning.code_digest.__wrapped__() != released


def test_no_result_has_a_version_number_of_its_own():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "tiltcore").rglob("*.py"))
    assert re.findall(r"^(\w*(?:VERSION|METHOD)\w*) = \d", source, re.M) == ["FORMAT_VERSION"]


def test_an_upgrade_recomputes_every_derived_table_and_page(tmp_path, monkeypatch):
    """A step that stored its result without the code's digest would leave its table empty here."""

    def row_counts():
        with duckdb.connect(folder / "tiltcore.duckdb", read_only=True) as store:
            names = store.sql(
                "SELECT table_name FROM duckdb_tables() WHERE schema_name = 'internal'"
            ).fetchall()
            return {name: len(store.table(f"internal.{name}")) for (name,) in names if name not in RECORD}

    plane = '[[planes]]\nname = "poa"\ntilt = 35\nazimuth = 180'
    folder = make_station(tmp_path / "station", THREE + ', poa = "poa"', more=plane)
    days = simulated_clear_days("2024-06-20", 12, "30min")
    save_frame(folder, "a.csv", days.drop(days.loc["2024-06-24 08:00":"2024-06-24 16:00"].index))
    stages.run(folder, today=TODAY)
    tables, counts = tables_of(folder, TABLES), row_counts()
    pages = {path: path.read_bytes() for path in (folder / "reports").glob("*.html")}
    for path, content in pages.items():  # spoiled, with the size and time that they had
        status = path.stat()
        path.write_bytes(content.upper())
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    with duckdb.connect(folder / "tiltcore.duckdb") as store:
        for name in counts:
            store.execute(f"DELETE FROM internal.{name}")

    (upgrade := tmp_path / "upgrade").mkdir()
    (upgrade / "new.py").touch()
    monkeypatch.setattr(versioning, "_SOURCE_FOLDERS", [upgrade])
    versioning.code_digest.cache_clear()
    try:
        stages.run(folder, today=TODAY)
    finally:
        versioning.code_digest.cache_clear()
    assert row_counts() == counts
    assert_same_tables(tables_of(folder, TABLES), tables)
    assert [path.name for path, content in pages.items() if path.read_bytes() != content] == []
