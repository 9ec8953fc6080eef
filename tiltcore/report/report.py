"""Keeps reports/ up to date: the index, and a page for each month. Only pages that changed are built."""

import json
from pathlib import Path

from schemas.settings import Station
from tiltcore.report.files import copy_chart_script, write_file
from tiltcore.sources import SourceState, source_states
from tiltcore.store import Store, fingerprint, tracked_model
from tiltcore.versioning import inputs_digest

_INDEX = "index"
_MONTH_PAGES = "[0-9][0-9][0-9][0-9]-[0-9][0-9].html"
_WRITTEN_KEY = "report_written"
Pages = dict[str, list[str]]  # by name: a digest of what the page was built from, and the state of its file


def write_report(station: Station, store: Store) -> None:
    """Write the pages that are out of date. No page depends on the time, so a run with nothing new rewrites nothing."""
    folder = station.reports_folder
    settings = inputs_digest(station.name, station.model_dump_json(exclude={"alerts": {"urls"}}))
    sources = source_states(station)
    source_words = [one.message if one.is_down else one.url for one in sources]
    inputs = inputs_digest(settings, source_words, fingerprint(store))
    seen, pages = json.loads(store.get_meta(_WRITTEN_KEY) or "[null, {}]")
    whole = {name: digest for name, (digest, state) in pages.items() if state == _file_state(folder, name)}
    copy_chart_script(folder)
    if seen != inputs or len(whole) < len(pages):
        pages = _update_pages(station, store, sources, settings, whole)
        store.set_meta(_WRITTEN_KEY, json.dumps([inputs, pages]))


def _update_pages(
    station: Station, store: Store, sources: list[SourceState], settings: str, written: dict[str, str]
) -> Pages:
    from tiltcore.report.contents import read_contents

    folder, contents = station.reports_folder, read_contents(station, store, sources)
    model = tracked_model(station, store)  # "best" may pick another as the record grows
    inputs = {month.key: inputs_digest(settings, model, month) for month in contents.months}
    inputs[_INDEX] = inputs_digest(settings, model, contents)
    if inputs != written:
        from tiltcore.report.pages import build_pages

        months = [month for month in contents.months if written.get(month.key) != inputs[month.key]]
        for name, text in build_pages(station, store, contents, model, months):
            write_file(folder / f"{name or _INDEX}.html", text)
    for path in folder.glob(_MONTH_PAGES):
        if path.stem not in inputs:
            path.unlink(missing_ok=True)
    return {name: [digest, _file_state(folder, name)] for name, digest in inputs.items()}


def _file_state(folder: Path, name: str) -> str:
    """Size and time, so that a page is mended after a crash, an edit or a restored backup."""
    try:
        status = (folder / f"{name}.html").stat()
    except FileNotFoundError:
        return ""
    return f"{status.st_size} {status.st_mtime_ns}"
