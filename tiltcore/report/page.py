"""Fills a template, and words numbers and dates the same on every host.

Import this only when a page may have to be written: Jinja is slow to load.
"""

import json
import math
import re
from contextlib import suppress
from datetime import date
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemBytecodeCache, FileSystemLoader, StrictUndefined
from jinja2.bccache import Bucket
from markupsafe import Markup, escape

from schemas.findings import KINDS
from schemas.text import MONTH_NAMES, counted, listed
from tiltcore import __version__
from tiltcore.report.files import CHART_SCRIPT, chart_script_path
from tiltcore.versioning import code_digest

_TEMPLATES = Path(__file__).with_name("templates")

MISSING = "–"


def render(template: str, *, title: str, simulated: bool, standalone: bool = False, **context: object) -> str:
    """Return the page from a template that extends base.html. Every value is escaped.

    `simulated` puts a notice on the page, and a `credit` in the context says under the title whose data it shows.
    A page with charts needs `copy_chart_script` for its folder, unless it is `standalone`: then the script (5 MB)
    is in the page. A page without charts loads no script.
    """
    page = _environment().get_template(template).render(title=title, simulated=simulated, **context)
    head, _, tail = page.rpartition("</body>")
    return f"{head}{_scripts(standalone) if 'data-chart>' in head else ''}</body>{tail}"


def _scripts(standalone: bool) -> str:
    if standalone:
        source = chart_script_path().read_text(encoding="utf-8").replace("</script", r"<\/script")
        plotly = f"<script>{source}</script>"
    else:
        plotly = f'<script src="{CHART_SCRIPT}"></script>'
    return f"{plotly}\n<script>\n{_asset('page.js')}</script>\n"


@cache
def _asset(name: str) -> str:
    return (_TEMPLATES / name).read_text(encoding="utf-8")


def _script_json(value: object) -> Markup:
    """JSON that no text within it can break out of a script element."""
    text = json.dumps(value, separators=(",", ":"), ensure_ascii=False, allow_nan=False)
    return Markup(text.replace("<", r"\u003c"))


def _with_code(text: str) -> Markup:
    """A message, with what it has in backticks set as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))


class _CompiledTemplates(FileSystemBytecodeCache):
    """In the user's own temporary folder. Compiling costs more than a year's pages, but a run can do without."""

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def _compiled_templates() -> _CompiledTemplates | None:
    try:
        return _CompiledTemplates(pattern=f"tiltcore-{code_digest()}-%s.cache")
    except (OSError, RuntimeError):  # no temporary folder is safe to use
        return None


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        bytecode_cache=_compiled_templates(),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    wording = (number, signed, against_limit, degrees, counted, listed, kind_title, long_date, long_month)
    environment.filters |= {one.__name__: one for one in wording}
    environment.filters |= {"script_json": _script_json, "with_code": _with_code}
    environment.globals |= {
        "style": Markup(_asset("page.css")),
        "version": __version__,
        "credit": "",
        "month_names": MONTH_NAMES,
    }
    return environment


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    """Such as 12,345.6 kWh. What is missing is a dash, never 0."""
    if value is None or not math.isfinite(value):
        return MISSING
    text = f"{value:z,.{digits}f}".replace("-", "−")
    return text + unit if unit in ("", "°") else f"{text}\N{NO-BREAK SPACE}{unit}"


def signed(value: float | None, digits: int = 1, unit: str = "") -> str:
    """As `number`, with a plus sign above zero."""
    return ("+" if value and round(value, digits) > 0 else "") + number(value, digits, unit)


def against_limit(pct: float, limit_pct: float, unit: str = "") -> str:
    """A figure just over its limit gets a digit more, so that it does not read as equal."""
    return number(pct, 2 if round(pct, 1) <= limit_pct < pct else 1, unit)


def degrees(value: float | None) -> str:
    """36° or 36.5°."""
    return number(value, 1, "°").replace(".0°", "°")


def kind_title(kind: str) -> str:
    """The name of a kind of finding, for people."""
    return KINDS[kind].title


def long_date(on: date) -> str:
    """4 March 2020."""
    return f"{on.day} {MONTH_NAMES[on.month - 1]} {on.year}"


def date_range(first: date, last: date) -> str:
    """on 4 March 2020, from 4 to 9 March 2020, or from 4 March to 2 May 2020."""
    if first == last:
        return f"on {long_date(first)}"
    words = 3 if first.year != last.year else 2 if first.month != last.month else 1
    return f"from {' '.join(long_date(first).split()[:words])} to {long_date(last)}"


def long_month(month: str) -> str:
    """March 2020, from 2020-03."""
    return f"{MONTH_NAMES[int(month[5:7]) - 1]} {month[:4]}"
