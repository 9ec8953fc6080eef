"""The published tables, and an independent script's figures where the papers' data are not to be had."""

import pytest

from benchmarks import papers
from tests.support import ROOT, shared
from tiltcore.design import ZHU_MODULE, Surface, study_ridge, study_tilt, study_yield


def cswd(city):
    return papers.cswd(shared("weather"), city)


@pytest.mark.parametrize(
    ("city", "independent"), [("Guangzhou", (1162, 16)), ("Shanghai", (1333, 22)), ("Beijing", (1595, 34))]
)
def test_zhus_table(city, independent):
    direct_pct, flat, at_best, heat_tilt, pv_tilt = papers.ZHU[city]
    study = study_tilt(cswd(city), model="isotropic", module=ZHU_MODULE)
    assert (round(study.direct_pct, 1), round(study.kwh_m2.horizontal)) == (direct_pct, flat)
    assert study.kwh_m2.annual == pytest.approx(at_best, rel=0.035)
    assert study.kwh_m2.annual == pytest.approx(independent[0], rel=0.01)
    assert study.annual_tilt == pytest.approx(independent[1], abs=2)
    if city == "Shanghai":  # its printed tilt does not reproduce, but costs little
        assert study.curve_kwh_m2[heat_tilt] > 0.997 * study.kwh_m2.annual
    else:
        assert (study.annual_tilt, study.pv_annual_tilt) == pytest.approx((heat_tilt, pv_tilt), abs=3)


def test_zhus_pv_yield_in_beijing():
    study = study_tilt(cswd("Beijing"), model="isotropic", module=ZHU_MODULE)
    assert study.pv_kwh_m2.annual == pytest.approx(191.7, rel=0.035)
    assert study.pv_kwh_m2.annual / study.kwh_m2.annual == pytest.approx(0.1177, rel=0.01)


@pytest.mark.parametrize(
    ("city", "independent"),
    [
        ("Tianjin", (62, 55, 40, 25, 10, 4, 8, 18, 36, 49, 58, 65, 35)),
        ("Guangzhou", (45, 35, 19, 4, 0, 0, 0, 6, 18, 34, 45, 50, 23)),
    ],
)
def test_wangs_tilts(city, independent):
    study = study_tilt(cswd(city))
    assert (*study.monthly_tilt, study.annual_tilt) == pytest.approx(independent, abs=2)


def test_wangs_gains_in_tianjin():
    study = study_tilt(cswd("Tianjin"))
    gains = (study.annual_gain_pct.horizontal, study.monthly_gain_pct.horizontal)
    assert gains == pytest.approx((14.0, 19.6), abs=1)


@pytest.mark.parametrize("city", ["Beijing", "Guangzhou", "Shanghai", "Tianjin"])
def test_both_faults_of_cswd_are_found_and_mended(city):
    study = study_yield(cswd(city), [Surface(90, 90), Surface(90, 270)])
    assert "30 minutes earlier" in study.notes[0]
    assert "short" in study.notes[1]
    assert study.surfaces[0].kwh_m2 == pytest.approx(study.surfaces[1].kwh_m2, rel=0.1)


@pytest.mark.parametrize(
    ("azimuth", "model", "independent"),
    [
        (180, "isotropic", (4.62, 4.81, 4.98, 5.22, 5.35, 5.35, 5.23)),
        (180, "hay", (4.65, 4.88, 5.07, 5.37, 5.53, 5.56, 5.46)),
        (0, "isotropic", (4.17, 3.91, 3.64, 3.09, 2.63, 2.25, 1.93)),
        (0, "hay", (4.13, 3.84, 3.54, 2.91, 2.40, 1.99, 1.65)),
    ],
)
def test_suns_faces(azimuth, model, independent):
    assert papers.daily_mean_kwh_m2(papers.SUN_TILTS, azimuth, model) == pytest.approx(independent, rel=0.01)


def test_suns_ridges():
    ridges = study_ridge(papers.beijing_means(), [25, 45, 55, 60], model="isotropic").ridges
    assert [one.yield_gain_pct for one in ridges] == pytest.approx((4.1, 22.1, 41.9, 57.2), rel=0.01)
    assert [one.area_gain_pct for one in ridges] == pytest.approx((10.34, 41.42, 74.34, 100), abs=0.01)


def test_yang_and_lis_method_from_global_alone():
    assert papers.shanghai_yields(shared("weather"))[0] == pytest.approx((1271, 1350, 865), rel=0.01)


def test_the_page_in_the_docs_is_up_to_date():
    assert (ROOT / "docs" / "papers.md").read_text(encoding="utf-8") == papers.page(shared("weather"))
