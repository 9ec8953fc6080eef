"""tiltcore.irradiance, against pvlib and against values worked on paper."""

import doctest
import subprocess
import sys

import numpy as np
import pandas as pd
import pvlib
import pytest

from schemas.channels import PUBLISHED_MODELS
from tiltcore import irradiance
from tiltcore.irradiance import MODELS, get_total_irradiance

NOON = {
    "surface_tilt": 60,
    "surface_azimuth": 180,
    "solar_zenith": 60,
    "solar_azimuth": 180,
    "dni": 620.2,
    "ghi": 410.1,
    "dhi": 100,
    "dni_extra": 1367,
}


@pytest.fixture(scope="module")
def skies():
    lowest, highest = [0, 0, 0, 0, 0, 1, 1320, 0], [180, 360, 85, 360, 1050, 500, 1415, 1]
    frame = pd.DataFrame(
        np.random.default_rng(1).uniform(lowest, highest, (3000, 8)),
        pd.date_range("2025-01-01", periods=3000, freq="h", tz="UTC"),
        [*(name for name in NOON if name != "ghi"), "albedo"],
    )
    return dict(frame.assign(ghi=frame.dni * np.cos(np.radians(frame.solar_zenith)) + frame.dhi).items())


@pytest.mark.parametrize(
    ("ours", "theirs"), [("perez", "perez"), ("hay", "haydavies"), ("isotropic", "isotropic")]
)
def test_series_give_pvlibs_frame(skies, ours, theirs):
    expected = pvlib.irradiance.get_total_irradiance(**skies, model=theirs)
    pd.testing.assert_frame_equal(
        get_total_irradiance(**skies, model=ours), expected, check_like=True, atol=1e-8
    )


def test_the_default_is_perez_under_cloud_and_koronakis_under_overcast(skies):
    found, kt = get_total_irradiance(**skies).poa_sky_diffuse, skies["dni"] / 1367
    perez = pvlib.irradiance.get_total_irradiance(**skies, model="perez").poa_sky_diffuse
    koronakis = skies["dhi"] * (2 + np.cos(np.radians(skies["surface_tilt"]))) / 3
    np.testing.assert_allclose(found[kt <= 0.5], koronakis.where(kt <= 0.2, perez)[kt <= 0.5], atol=1e-8)


def test_scalars_give_floats_and_arrays_broadcast():
    assert set(MODELS) == set(PUBLISHED_MODELS)
    one = get_total_irradiance(**NOON)
    assert {type(value) for value in one.values()} == {float}
    grid = get_total_irradiance(
        **NOON | {"surface_tilt": [[0], [60]], "solar_azimuth": np.array([90, 180, 270])}
    )
    assert grid["poa_global"].shape == (2, 3)
    assert grid["poa_global"][:, 1] == pytest.approx([410.1, one["poa_global"]], abs=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_darkness_gives_zero_and_a_missing_input_a_missing_total(model):
    night = NOON | {"solar_zenith": [90, 95, 170], "dni": -1, "ghi": -2, "dhi": 0}
    assert not np.any([*get_total_irradiance(**night, model=model).values()])
    for name in NOON.keys() - {"dni_extra"}:
        values = pd.Series([NOON[name], None], dtype="Float64")
        total = get_total_irradiance(**NOON | {name: values}, model=model).poa_global
        assert total.isna().tolist() == [False, True], name


@pytest.mark.parametrize(
    ("wrong", "error", "words"),
    [
        ({"dni": "620"}, TypeError, "dni must be a number"),
        ({"dni_extra": None}, TypeError, "dni_extra must be a number"),
        ({"ghi": pd.Series(["1", "2"])}, TypeError, "ghi must be a number"),
        ({"dhi": pd.DataFrame({"dhi": [1.0]})}, TypeError, "not DataFrame"),
        ({"model": "haydavies"}, ValueError, "use one of .*hay"),
        ({"albedo": 20}, ValueError, "albedo = 20 is out of range"),
        ({"solar_zenith": [10, -5]}, ValueError, "solar_zenith = -5"),
        ({"dni": [1, 2], "ghi": [1, 2, 3]}, ValueError, r"dni \(2,\), ghi \(3,\)"),
        ({"dni": pd.Series([1, 2]), "ghi": pd.Series([1, 2], [5, 6])}, ValueError, "different indexes"),
    ],
)
def test_a_wrong_argument_is_named(wrong, error, words):
    with pytest.raises(error, match=words):
        get_total_irradiance(**NOON | wrong)


def test_the_docstrings_example():
    assert tuple(doctest.testmod(irradiance)) == (0, 2)


def test_it_works_beside_a_users_own_schemas_module_and_qc_says_why_it_cannot(tmp_path):
    (tmp_path / "schemas.py").write_text("")
    code = (
        f"from tiltcore.irradiance import *\nprint(len(get_total_irradiance(**{NOON})))\nimport tiltcore.qc"
    )
    result = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout == "5\n"
    assert "schemas.py hides the package" in result.stderr
