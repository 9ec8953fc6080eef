import pytest

from tests.onboarding.support import SITE, Started


@pytest.fixture
def start(tmp_path):
    """Saves frames as a logger's files, and runs `init` on their folder."""

    def save_and_start(files, title="", encoding="utf-8", site=SITE, **options):
        for name, frame in (files if isinstance(files, dict) else {"log.csv": files}).items():
            (path := tmp_path / "logs" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes((title + frame.to_csv()).encode(encoding))
        return Started(tmp_path / "station", [tmp_path / "logs"], **site | options)

    return save_and_start
