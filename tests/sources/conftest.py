from contextlib import ExitStack
from functools import partial
from types import SimpleNamespace

import pytest

from tests.sources import servers
from tests.sources.support import make_station


@pytest.fixture(autouse=True)
def _own_environment(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setenv("LOGGER_PASSWORD", servers.PASSWORD)
    monkeypatch.setenv("NO_PROXY", "*")
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    monkeypatch.setattr("tiltcore.sources.job._RETRY_WAITS_S", (0, 0))


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    path = tmp_path_factory.mktemp("tls") / "server.pem"
    return SimpleNamespace(path=path, fingerprint=servers.make_certificate(path))


@pytest.fixture
def remote(tmp_path):
    """The folder that is served."""
    (tmp_path / "remote").mkdir()
    return tmp_path / "remote"


@pytest.fixture
def serve(tmp_path, remote, certificate):
    """`serve(kind)` starts a server. Its `station(path)` makes a station that trusts it, and fetches `path`."""
    web = partial(servers.http_server, password=servers.PASSWORD)
    kinds = {
        "sftp": servers.sftp_server,
        "ftp": servers.ftp_server,
        "ftps": partial(servers.ftp_server, certificate=certificate.path),
        "small-ftp": partial(servers.ftp_server, without=("MLSD", "MDTM", "SIZE", "REST")),
        "http": web,
        "https": partial(web, certificate=certificate.path),
        "http-without-ranges": partial(web, handler=servers.WebHandler),
    }

    def start(kind, **options):
        running = stack.enter_context(ExitStack())
        server = running.enter_context(kinds[kind](remote, **options))
        fingerprint = certificate.fingerprint if kind in ("ftps", "https") else server.fingerprint
        server.keys = {"password": "${LOGGER_PASSWORD}", "fingerprint": fingerprint}
        server.station = lambda path, **keys: make_station(
            tmp_path / "station", server.keys | {"source": server.url + path} | keys
        )
        server.stop = running.close
        return server

    with ExitStack() as stack:
        yield start
