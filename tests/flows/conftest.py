import os

import pytest

# Python imports sitecustomize in every process, so this watches servers and workers too.
_WATCH = """
import os, sys

def refuse_outside(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.bind"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else None
    elif event == "socket.getaddrinfo":
        host = arguments[0]
    else:
        return
    host = host.decode() if isinstance(host, bytes) else host
    if host not in (None, "localhost", "127.0.0.1", "::1"):
        with open(os.environ["OUTSIDE_LOG"], "a", encoding="utf-8") as log:
            print(event, host, sys.argv, file=log)
        raise OSError("beyond loopback")

sys.addaudithook(refuse_outside)
"""


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    """An environment with its own Prefect home, in which any reach beyond loopback is stopped and fails the tests."""
    folder = tmp_path_factory.mktemp("env")
    (folder / "sitecustomize.py").write_text(_WATCH, encoding="utf-8")
    log = folder / "outside.log"
    log.touch()
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.upper().startswith(("PREFECT_", "DO_NOT_TRACK")) and not name.upper().endswith("_PROXY")
    }
    yield inherited | {
        "PREFECT_HOME": str(folder / "prefect"),
        "PYTHONPATH": str(folder),
        "OUTSIDE_LOG": str(log),
    }
    assert log.read_text(encoding="utf-8") == ""
