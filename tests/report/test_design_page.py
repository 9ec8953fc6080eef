import pytest

from tiltcore.design import Surface, UsageError, monthly_weather, study_ridge, study_tilt, study_yield
from tiltcore.report import write_design_page

NAME = "<script>alert(1)</script>"
POLAR = monthly_weather([0, 0, 0.7, 3, 5, 5.5, 4.5, 2.5, 1, 0.1, 0, 0], latitude=78, name=NAME)


@pytest.mark.parametrize(
    ("study", "charts"),
    [
        (study_tilt(POLAR, roof=20), 4),
        (study_yield(POLAR, [Surface(30, 180, 10)]), 2),
        (study_ridge(POLAR, [30]), 1),
    ],
    ids=["tilt", "yield", "ridge"],
)
def test_a_study_is_one_offline_page_with_its_charts(tmp_path, open_page, study, charts):
    write_design_page(study, tmp_path / "study.html")
    assert len(list(tmp_path.iterdir())) == 1
    page = open_page(tmp_path / "study.html", width=380)
    assert page.locator(".js-plotly-plot").count() == charts
    assert page.inner_text("h1").endswith(NAME)
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


@pytest.mark.parametrize(
    ("name", "cause"), [("year.epw", "ends in .html"), ("year.epw/a.html", "cannot be written")]
)
def test_a_wrong_path_is_refused_and_spoils_nothing(tmp_path, name, cause):
    (tmp_path / "year.epw").write_text("weather", encoding="utf-8")
    with pytest.raises(UsageError, match=cause):
        write_design_page(study_ridge(POLAR, [30]), tmp_path / name)
    assert (tmp_path / "year.epw").read_text(encoding="utf-8") == "weather"
