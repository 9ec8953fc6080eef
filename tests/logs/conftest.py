import pytest

from tests.logs.support import read_file


@pytest.fixture
def read(tmp_path):
    """Saves text or bytes as a log, and reads it."""

    def save_and_read(content, name="log.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode("utf-8"))
        return read_file(path, **options)

    return save_and_read
