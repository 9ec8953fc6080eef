"""Names and writes the files of a report. A reader never sees one half written."""

import importlib.util
import re
import time
from hashlib import sha256
from pathlib import Path

CHART_SCRIPT = "plotly.min.js"
_REPLACE_WAITS_S = (0.05, 0.1, 0.25, 0.5, 1.0, 2.0)


def write_file(path: Path, content: str | bytes) -> None:
    """Replace the file in one step, making its folder if need be. An identical file is left untouched.

    Text is written as UTF-8, with its line ends as they are.
    """
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    if path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")  # a fixed name, so that crashes do not pile drafts up
    try:
        draft.write_bytes(data)
        _replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _replace(draft: Path, path: Path) -> None:
    """Windows refuses to replace a file while a browser or a virus scanner reads it, so wait a little."""
    for wait_s in _REPLACE_WAITS_S:
        try:
            draft.replace(path)
        except PermissionError:
            time.sleep(wait_s)
        else:
            return
    draft.replace(path)


def chart_script_path() -> Path:
    """The script in Plotly's wheel, found without importing Plotly."""
    package = importlib.util.find_spec("plotly")
    assert package and package.origin
    return Path(package.origin).parent / "package_data" / CHART_SCRIPT


def copy_chart_script(folder: Path) -> None:
    """Put the script beside the pages of `folder`, unless this release of it is there."""
    source, copy = chart_script_path(), folder / CHART_SCRIPT
    if not copy.is_file() or copy.stat().st_size != source.stat().st_size:
        write_file(copy, source.read_bytes())


def advice_stem(collector: str) -> str:
    """The name, without .html or .ics, of a collector's advice sheet and calendar in reports/.

    It is safe in a path and in a link, and two names never share one, even where letter case is ignored.
    """
    plain = re.sub(r"[^a-z0-9]+", "-", collector.lower())[:40].strip("-")
    if plain == collector:
        return f"advice-{plain}"
    return f"advice-{plain}_{sha256(collector.encode()).hexdigest()[:10]}"
