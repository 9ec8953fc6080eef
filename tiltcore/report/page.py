"""Fills a template. Import this only when a page is to be written: Jinja is slow to load."""

import json
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemBytecodeCache, FileSystemLoader, StrictUndefined
from jinja2.bccache import Bucket
from markupsafe import Markup, escape

from schemas.text import MONTH_NAMES, listed
from tiltcore import __version__
from tiltcore.report import text as _text
from tiltcore.report.files import CHART_SCRIPT, chart_script_path
from tiltcore.versioning import code_digest

_TEMPLATES = Path(__file__).with_name("templates")
_FILTERS = (
    _text.number,
    _text.signed,
    _text.against_limit,
    _text.degrees,
    _text.counted,
    listed,
    _text.kind_title,
    _text.long_date,
    _text.long_month,
)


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
    environment.filters |= {one.__name__: one for one in _FILTERS}
    environment.filters |= {"script_json": _script_json, "with_code": _with_code}
    environment.globals |= {
        "style": Markup(_asset("page.css")),
        "version": __version__,
        "credit": "",
        "month_names": MONTH_NAMES,
    }
    return environment
