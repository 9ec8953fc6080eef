from pathlib import Path

import pytest
from jinja2 import ChoiceLoader, DictLoader

from tiltcore.report import files
from tiltcore.report import page as _page
from tiltcore.report.charts import BLUE, axis, bars, chart, label, line, numbers
from tiltcore.report.files import advice_stem, write_file

HOSTILE = "</script><script>alert(1)</script><b>x</b> &amp; <!--"
TEMPLATE = """{% extends "base.html" %}{% from "parts.html" import figure %}
{% block content %}{% for chart in charts %}{{ figure(chart, title) }}{% endfor %}{% endblock %}"""


@pytest.fixture
def render(monkeypatch):
    environment = _page._environment()
    monkeypatch.setattr(
        environment, "loader", ChoiceLoader([DictLoader({"t": TEMPLATE}), environment.loader])
    )
    return lambda **context: _page.render("t", **{"title": HOSTILE, "simulated": False} | context)


def test_hostile_names_stay_text_in_the_chart_of_a_standalone_page(render, open_page, tmp_path):
    x = [label(HOSTILE), "b"]
    traces = [line(HOSTILE, x, numbers([1, float("nan")]), BLUE), bars("bars", x, [1, 2], BLUE)]
    write_file(tmp_path / "a.html", render(charts=[chart(traces, axis(), axis())], standalone=True))
    page = open_page(tmp_path / "a.html")
    assert [page.locator(part).first.text_content() for part in ("h1", ".legendtext", ".xtick text")] == [
        HOSTILE
    ] * 3


def test_a_page_says_so_only_when_it_is_simulated(render):
    assert "Simulated data." in render(charts=[], simulated=True)
    assert "Simulated data." not in render(charts=[])


def test_a_page_without_charts_loads_no_script(render):
    assert "<script" not in render(charts=[])


def test_an_identical_file_is_left_untouched(tmp_path):
    path = tmp_path / "new" / "page.html"
    write_file(path, "一\n")
    before = path.stat()
    write_file(path, "一\n")
    assert (path.stat().st_ino, path.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    write_file(path, "二\n")
    assert path.read_bytes() == "二\n".encode()
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(("refusals", "content"), [(2, "new"), (99, "old")])
def test_a_file_that_windows_holds_is_waited_for_and_never_torn(tmp_path, monkeypatch, refusals, content):
    path, replace, tries = tmp_path / "page.html", Path.replace, []
    write_file(path, "old")

    def refuse(draft, target):
        tries.append(draft)
        if len(tries) <= refusals:
            raise PermissionError(target)
        replace(draft, target)

    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    if content == "old":
        with pytest.raises(PermissionError):
            write_file(path, "new")
    else:
        write_file(path, "new")
    assert path.read_text(encoding="utf-8") == content
    assert list(tmp_path.iterdir()) == [path]


def test_advice_stems_are_safe_and_unique():
    names = [
        "roof",
        "Roof",
        "roof ",
        "../roof",
        "屋顶",
        "南墙",
        "CON",
        "a b",
        "a-b",
        "x" * 300,
        "x" * 301,
        HOSTILE,
    ]
    stems = [advice_stem(name) for name in names]
    assert stems[0] == "advice-roof"
    assert len({stem.lower() for stem in stems}) == len(names)
    assert all(
        set(stem) <= set("abcdefghijklmnopqrstuvwxyz0123456789-_") and len(stem) < 70 for stem in stems
    )


def test_missing_is_never_written_as_zero():
    assert numbers([0.004, None, float("inf")]) == [0.0, None, None]
    assert [_page.number(value, 1) for value in (None, float("nan"), -0.01, -1234.56)] == [
        "–",
        "–",
        "0.0",
        "−1,234.6",
    ]
    assert [_page.signed(value) for value in (None, 0.01, 2)] == ["–", "0.0", "+2.0"]
