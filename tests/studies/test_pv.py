import numpy as np
import pytest

from schemas.errors import UsageError
from tiltcore.studies.receiver import ZHU_MODULE, Module, efficiency_at


@pytest.mark.parametrize(("irradiance", "air"), [(1000, -5), (800, 30), (150, 0), (1100, 42)])
def test_the_papers_module_follows_its_printed_formula(irradiance, air):
    printed_w_m2 = irradiance * (66.42 - 0.244 * (air + 0.03 * irradiance)) / (1000 * 0.49)
    ours = irradiance * efficiency_at(ZHU_MODULE, np.array(irradiance), np.array(air))
    assert ours == pytest.approx(printed_w_m2, rel=5e-4)


def test_a_cell_at_25_degrees_has_its_rated_efficiency():
    assert efficiency_at(Module(20, -0.4), np.array(500.0), np.array(10.0)) == pytest.approx(0.20)


@pytest.mark.parametrize("values", [(0.21, -0.35), (21, 0.35), (float("nan"), -0.35)])
def test_a_fraction_or_a_wrong_sign_is_refused(values):
    with pytest.raises(UsageError, match="such as"):
        Module(*values)
