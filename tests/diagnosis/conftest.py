from functools import cache

import pytest

from tests.diagnosis.faults import examine
from tests.support import copy_station


@pytest.fixture(scope="session")
def real(tmp_path_factory):
    """A real station's folder and findings by its name, examined once."""

    @cache
    def examined(name):
        folder = copy_station(name, tmp_path_factory.mktemp("real"))
        return folder, examine(folder)

    return examined
