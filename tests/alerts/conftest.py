import shutil

import pytest

from flows.run_result import run_directly
from tests.alerts.webhook import FRESH, make_station, running_webhook
from tests.stations import edit_settings
from tiltcore import stages


@pytest.fixture
def hook():
    with running_webhook() as server:
        yield server


@pytest.fixture(scope="session")
def _first_run(tmp_path_factory):
    folder = make_station(tmp_path_factory.mktemp("first") / "roof")
    stages.run(folder, today=FRESH)
    return folder


@pytest.fixture
def unalerted(tmp_path, _first_run):
    """A station that has been run, with no alert URL yet. Its one alert is the month's advice."""
    return shutil.copytree(_first_run, tmp_path / "roof")


@pytest.fixture
def station(unalerted, hook):
    """A station that has sent `hook` its first alert."""
    edit_settings(unalerted, "urls = []", f'urls = ["{hook.url}"]')
    assert run_directly(unalerted, FRESH).exit_status == 0
    assert len(hook.take()) == 1
    return unalerted
