"""Keeps reports/ up to date: the index, and a page for each month. Only pages that changed are built."""

import json
from datetime import datetime
from pathlib import Path

import xxhash

from schemas._station import Station
from tiltcore import __version__
from tiltcore.report._files import copy_chart_script, write_file
from tiltcore.report._outline import read_outline
from tiltcore.store._hours import tracked_model
from tiltcore.store._store import Store

_INDEX = "index"
_MONTH_PAGES = "[0-9][0-9][0-9][0-9]-[0-9][0-9].html"
_WRITTEN_KEY = "report_pages"


def write_report(station: Station, store: Store, now: datetime) -> None:
    """No page depends on `now`, so a run with nothing new rewrites nothing."""
    folder, outline = station.reports_folder, read_outline(station, store)
    settings = (__version__, station.name, station.model_dump_json(exclude={"alerts": {"urls"}}))
    inputs = {month.key: _digest(settings, month) for month in outline.months}
    inputs[_INDEX] = _digest(settings, outline)
    written = json.loads(store.recall(_WRITTEN_KEY) or '{"model": null, "pages": {}}')
    outdated = [page for page in inputs if written["pages"].get(page) != _mark(folder, page, inputs[page])]

    copy_chart_script(folder)
    if outdated:
        from tiltcore.report._pages import build_pages

        model = tracked_model(station, store)
        if model != written["model"]:  # "best" may pick another as the record grows
            outdated = list(inputs)
        months = [month for month in outline.months if month.key in outdated]
        for page, text in build_pages(station, store, outline, model, months):
            write_file(folder / f"{page or _INDEX}.html", text)
        marks = {page: _mark(folder, page, digest) for page, digest in inputs.items()}
        store.remember(_WRITTEN_KEY, json.dumps({"model": model, "pages": marks}))
    for path in folder.glob(_MONTH_PAGES):
        if path.stem not in inputs:
            path.unlink(missing_ok=True)


def _digest(*inputs: object) -> str:
    return xxhash.xxh3_64_hexdigest(repr(inputs).encode())


def _mark(folder: Path, page: str, digest: str) -> str:
    """With the file's own size and time, so that a page is mended after a crash or a restored backup."""
    try:
        status = (folder / f"{page}.html").stat()
    except FileNotFoundError:
        return ""
    return f"{digest} {status.st_size} {status.st_mtime_ns}"
