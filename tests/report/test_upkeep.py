"""Which pages are written when, and what they must never hold."""

import shutil
import subprocess
import sys
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from tests.report.pages import answers_of, files_of, simulated_station, source_of, tasks_of, words_of
from tests.stations import SITE, THREE, make_station, save_frame, simulated_clear_days, write_log
from tiltcore import TiltcoreError, stages
from tiltcore.report import report

TODAY = date(2023, 3, 12)
SECRET = "hunter2-token"
MOST_BYTES = 2_000_000


def run(folder):
    stages.run(folder, today=TODAY)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """From 20 January to 11 March, with a finding that stays open: no model keeps so low a limit."""
    folder = tmp_path_factory.mktemp("upkeep") / "station"
    alerts = f'[alerts]\nmax_daily_error_pct = 0.5\nurls = ["json://127.0.0.1/{SECRET}"]'  # `stages` sends no alert
    run(
        simulated_station(
            folder, "2023-01-20", 51, alerts, site=f"{SITE}\nsimulated = true\ncredit = '© A & <B>'"
        )[0]
    )
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return Path(shutil.copytree(original, tmp_path / "station"))


@pytest.fixture
def built(monkeypatch):
    """The pages that were built, whether or not they came out as they were."""
    names, write_file = [], report.write_file
    monkeypatch.setattr(
        report, "write_file", lambda path, text: (names.append(path.stem), write_file(path, text))
    )
    return names


def assert_as_from_scratch(folder):
    fresh = folder.parent / "fresh" / folder.name
    shutil.copytree(folder, fresh, ignore=shutil.ignore_patterns("reports", "*.duckdb"))
    run(fresh)
    pages = sorted(name for name in files_of(fresh) if name.startswith("20"))
    assert sorted(name for name in files_of(folder) if name.startswith("20")) == pages
    for name in pages:
        assert files_of(folder)[name] == files_of(fresh)[name], name
    # Advice is a record of what was said at the time, so it may differ.
    for cut in (
        lambda text: text.split('<section id="tilts">')[0].split("What needs")[0],
        lambda text: text.split('<section id="data">')[1],
    ):
        assert cut(source_of(folder)) == cut(source_of(fresh))


def test_a_second_run_builds_nothing_and_changes_no_byte(folder, built):
    run(folder)  # the copied logs have new times
    before = files_of(folder), (folder / "tiltcore.duckdb").read_bytes()
    run(folder)
    assert (files_of(folder), (folder / "tiltcore.duckdb").read_bytes()) == before
    assert built == []


def test_with_nothing_new_no_heavy_library_is_loaded(original):
    script = f"""
import sys
from schemas.settings import load_station
from tiltcore.report.report import write_report
from tiltcore.store.opening import reading
station = load_station({str(original)!r})
with reading(station) as store:
    write_report(station, store)
print(*sys.modules)"""
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "duckdb" in loaded
    assert not {"pandas", "plotly", "jinja2", "pyarrow", "pvlib"} & set(loaded)


def test_new_readings_rebuild_only_their_month_and_the_index(folder, built):
    save_frame(folder, "b.csv", simulated_clear_days("2023-03-12", 1, "1h"))
    run(folder)
    assert built == ["2023-03", "index"]
    assert_as_from_scratch(folder)


@pytest.mark.parametrize("first", ["2022-12-20", "2023-05-02"])
def test_readings_of_another_month_give_the_pages_of_a_fresh_start(folder, first):
    save_frame(folder, "b.csv", simulated_clear_days(first, 2, "1h"))
    run(folder)
    assert_as_from_scratch(folder)


def test_changed_settings_give_the_pages_of_a_fresh_start(folder):
    settings = folder / "station.toml"
    changed = settings.read_text(encoding="utf-8").replace(
        "[station]", '[station]\nalbedo = 0.5\nmodel = "best"'
    )
    settings.write_text(changed, encoding="utf-8")
    run(folder)
    assert_as_from_scratch(folder)


def test_a_report_before_validation_says_so_and_is_completed_by_it(folder):
    save_frame(folder, "b.csv", simulated_clear_days("2023-03-12", 1, "1h"))
    stages.ingest(folder, today=TODAY)
    stages.recommend(folder, today=TODAY)
    assert answers_of(folder)[0][0] == "Not yet checked"
    stages.validate(folder, today=TODAY)
    assert_as_from_scratch(folder)


def test_a_lost_or_edited_file_comes_back(folder):
    before = files_of(folder)
    (folder / "reports" / "2023-01.html").unlink()
    (folder / "reports" / "plotly.min.js").unlink()
    (folder / "reports" / "index.html").write_text("cut short", encoding="utf-8")
    run(folder)
    assert files_of(folder) == before


def test_a_full_disk_tears_no_page(folder, monkeypatch):
    before, write_bytes = files_of(folder), Path.write_bytes

    def fill_up(path, data):
        if "2023-03" not in path.name:
            return write_bytes(path, data)
        write_bytes(path, data[:100])
        raise OSError("No space left on device")

    save_frame(folder, "b.csv", simulated_clear_days("2023-03-12", 1, "1h"))
    with monkeypatch.context() as patch, pytest.raises(TiltcoreError, match="No space"):
        patch.setattr(Path, "write_bytes", fill_up)
        run(folder)
    after = files_of(folder)
    assert (after.keys(), after["2023-03.html"]) == (before.keys(), before["2023-03.html"])
    run(folder)
    assert_as_from_scratch(folder)


def test_a_held_file_is_the_first_task_and_no_page_gives_away_a_secret_or_a_folder(folder):
    write_log(folder, "broken.csv", ["1,2"], "a,b")
    run(folder)
    assert tasks_of(folder)[0] == "Mend 1 file that could not be read: inbox/broken.csv."
    for name, content in files_of(folder).items():
        assert SECRET.encode() not in content, name
        assert str(folder).encode() not in content, name


def test_the_index_and_every_month_print_the_credit(original):
    for page in ("index", "2023-01", "2023-02", "2023-03"):
        assert "© A & <B>" in words_of(source_of(original, page))


def test_every_page_of_a_simulated_station_says_so(original):
    pages = [path.stem for path in (original / "reports").glob("*.html")]
    assert len(pages) == 5
    for page in pages:
        assert "Simulated data. No sensor measured" in words_of(source_of(original, page))


@pytest.mark.parametrize("lines", [[], ["2023-03-01 01:00,0", "2023-03-01 01:01,0"]])
def test_a_station_without_daylight_gets_a_report_that_claims_nothing(tmp_path, lines):
    write_log(make_station(tmp_path), "a.csv", lines)
    run(tmp_path)
    assert [words for words, _ in answers_of(tmp_path)][1:] == ["No tilted sensor", "Not known"]
    assert 'class="card good"' not in source_of(tmp_path)


@pytest.mark.parametrize(("years", "planes"), [(10, 1), (1, 25)])
def test_pages_stay_under_2_mb(tmp_path, years, planes):
    names = [f"plane{number}" for number in range(planes)]
    more = "".join(f'[[planes]]\nname = "{name}"\ntilt = 35\nazimuth = 180\n' for name in names)
    make_station(tmp_path, ", ".join([THREE, *(f'{name} = "poa"' for name in names)]), more=more)
    frame = simulated_clear_days(f"{2023 - years}-01-01", 365 * years, "1h")
    save_frame(
        tmp_path, "a.csv", frame[(frame.index - pd.Timedelta("1h")).day_of_year % (9 * years) != 5]
    )  # many findings
    run(tmp_path)
    sizes = [path.stat().st_size for path in (tmp_path / "reports").glob("*.html")]
    assert len(sizes) > 12 * years
    assert max(sizes) < MOST_BYTES
