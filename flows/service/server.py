"""The Prefect server that a command talks to: the configured one, or else a real one of its own.

Prefect's own temporary server will not do: it runs no schedules, loses task records, and outlives a killed parent.
Settings are read and set here without Prefect, since importing it takes seconds and fixes them for good.
"""

import errno
import ipaddress
import os
import re
import signal
import socket
import sys
import threading
import time
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from flows.service import prefect_internals
from flows.service.workers import Child
from schemas.errors import TiltcoreError, UsageError

_START_WAIT_S = 180
_STOP_WAIT_S = 10
_FOR_ONE_PASS = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_LATE_RUNS_ENABLED": "false",
}
_KEEP_RUNS_S = 3 * 86400


class ServerError(TiltcoreError):
    """The Prefect server or the Dask scheduler cannot be used, so no station is run."""

    def __init__(self, message: str, exit_status: int = 1) -> None:
        super().__init__(message)
        self.exit_status = exit_status


@dataclass(frozen=True)
class Server:
    """`url` holds no password. `child` and `log` are None where the server is someone else's."""

    url: str
    child: Child | None = None
    log: Path | None = None

    def check_alive(self) -> None:
        if self.child and not self.child.process.is_alive():
            code = self.child.process.exitcode
            raise ServerError(f"The Prefect server has died (exit code {code}). Its log is {self.log}.")


@contextmanager
def prefect_api(
    host: str = "127.0.0.1", port: int = 0, settings: Mapping[str, str] = _FOR_ONE_PASS
) -> Iterator[Server]:
    """Enter it before Prefect is imported. `settings` are defaults for a server started here."""
    _keep_console_quiet()
    if url := configured_api_url():
        server = Server(re.sub(r"(?<=//)[^/]*@", "", url))
        _check_answers(server)
        yield server
        return
    server = _start(host, port, settings)
    assert server.child
    try:
        _wait_until_ready(server, server.child)
        _check_answers(server)
        yield server
        prefect_internals.flush_records()
    finally:
        server.child.stop(_STOP_WAIT_S)


def _start(host: str, port: int, settings: Mapping[str, str]) -> Server:
    with _listen(host, port) as listener:
        near_host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        origin = f"http://{f'[{near_host}]' if ':' in near_host else near_host}:{listener.getsockname()[1]}"
        os.environ["PREFECT_API_URL"] = f"{origin}/api"
        os.environ["no_proxy"] = f"{os.environ.get('no_proxy') or os.environ.get('NO_PROXY', '')},{near_host}"
        if password := setting("PREFECT_SERVER_API_AUTH_STRING"):
            os.environ["PREFECT_API_AUTH_STRING"] = password
        # By default any web page that the operator has open could call the API.
        own = {"PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": origin, "PREFECT_SERVER_UI_API_URL": "/api"}
        defaults = {name: value for name, value in {**own, **settings}.items() if setting(name) is None}
        log = prefect_home() / (f"tiltcore-{port}.log" if port else "tiltcore.log")
        try:
            log.parent.mkdir(parents=True, exist_ok=True)
            log.write_bytes(b"")
        except OSError as error:
            remedy = "Set PREFECT_HOME to a folder that can be written."
            raise UsageError(
                f"Prefect cannot keep its files in {log.parent}: {error.strerror}. {remedy}"
            ) from None
        return Server(f"{origin}/api", Child(_serve, listener, defaults, log), log)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise UsageError(
                f"Port {port} is in use. Give another with --port, or, if a Prefect server has it, "
                f"set PREFECT_API_URL=http://{host}:{port}/api to use that one."
            ) from None
        raise UsageError(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None


def _serve(pipe: Connection, listener: socket.socket, settings: dict[str, str], log: Path) -> None:
    """The server's process. It says when it is ready, and stops when the pipe closes."""
    with log.open("ab") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    os.environ.update(settings, PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="ERROR")
    import uvicorn

    server = uvicorn.Server(
        uvicorn.Config(prefect_internals.server_app(), log_level="error", timeout_graceful_shutdown=2)
    )
    serving = threading.Thread(target=server.run, args=([listener],), daemon=True)
    serving.start()
    # A service manager signals every process at once, and the parent still has records to send.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    while serving.is_alive() and not server.started:
        time.sleep(0.05)
    with suppress(ConnectionError):
        if server.started:
            pipe.send("ready")
        while serving.is_alive() and not pipe.poll(0.5):
            pass
    server.should_exit = True
    serving.join()
    os._exit(0 if server.started else 1)


def _wait_until_ready(server: Server, child: Child) -> None:
    import flows.pipeline  # noqa: F401  It takes seconds, which can pass while the server starts.

    with suppress(EOFError, ConnectionError):
        if child.pipe.poll(_START_WAIT_S) and child.pipe.recv():
            return
    raise ServerError(f"The Prefect server did not start. Its log is {server.log}.")


def _check_answers(server: Server) -> None:
    import httpx
    from prefect import get_client
    from prefect.settings import temporary_settings

    try:
        with temporary_settings({"client.max_retries": 2}), get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except Exception as error:
        if isinstance(error, httpx.HTTPStatusError) and error.response.status_code in (401, 403):
            problem = "refuses the password. Check PREFECT_API_AUTH_STRING or PREFECT_API_KEY."
        elif server.child:
            raise ServerError(f"The Prefect server does not answer. Its log is {server.log}.") from None
        else:
            problem = (
                "does not answer. Start it, or unset PREFECT_API_URL. That may stand in the environment, "
                ".env, prefect.toml, pyproject.toml or your Prefect profile."
            )
        raise ServerError(f"The Prefect server at {server.url} {problem}", exit_status=2) from None


def prefect_home() -> Path:
    home = next((found["PREFECT_HOME"] for found in _setting_sources() if "PREFECT_HOME" in found), None)
    return Path(home or "~/.prefect").expanduser().absolute()


def setting(name: str) -> str | None:
    """Return a setting from the first place that has it, in Prefect's own order. The profile comes last."""
    for found in _setting_sources():
        if name in found:
            return found[name] or None
    return _profile().get(name) or None


def _setting_sources() -> Iterator[Mapping[str, str]]:
    """Yield the environment, then the settings in .env, prefect.toml and pyproject.toml of the current folder."""
    yield {name.upper(): value for name, value in os.environ.items()}
    if Path(".env").exists():
        from dotenv import dotenv_values

        with suppress(OSError, ValueError):
            yield {name.upper(): value or "" for name, value in dotenv_values(".env").items()}
    yield _flattened(_read_toml(Path("prefect.toml")), "PREFECT")
    yield _flattened(_read_toml(Path("pyproject.toml")).get("tool", {}).get("prefect", {}), "PREFECT")


def _profile() -> dict[str, str]:
    profiles = _read_toml(Path(os.environ.get("PREFECT_PROFILES_PATH") or prefect_home() / "profiles.toml"))
    with suppress(KeyError, TypeError, AttributeError):
        active = profiles["profiles"][os.environ.get("PREFECT_PROFILE") or profiles["active"]]
        return {name: str(value) for name, value in active.items()}
    return {}


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}


def _flattened(value: object, name: str) -> dict[str, str]:
    """Return nested tables by their variables' names: `url` under [api] is PREFECT_API_URL."""
    if not isinstance(value, dict):
        return {name: str(value)}
    return {
        full_name: text
        for key, inner in value.items()
        for full_name, text in _flattened(inner, f"{name}_{key.upper()}").items()
    }


def configured_api_url() -> str | None:
    return setting("PREFECT_API_URL")


def _keep_console_quiet() -> None:
    """Prefect's log goes to its UI alone. The commands say what matters in their own words."""
    for handler in ("CONSOLE", "DEBUG"):
        os.environ.setdefault(f"PREFECT_LOGGING_HANDLERS_{handler}_LEVEL", "CRITICAL")


def host_of(address: str) -> str:
    try:
        return urlsplit(address if "://" in address else f"//{address}").hostname or ""
    except ValueError:
        return ""


def is_loopback(host: str) -> bool:
    """Judged by the text alone: a name that resolves to loopback today may not tomorrow."""
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def refuse_open_address(host: str) -> None:
    """Whoever reaches a Prefect server can read its runs and start new ones."""
    if url := configured_api_url():
        if not (
            is_loopback(host_of(url)) or setting("PREFECT_API_AUTH_STRING") or setting("PREFECT_API_KEY")
        ):
            raise UsageError(
                f'PREFECT_API_URL names "{host_of(url)}", which is beyond loopback, and no authentication is set. '
                "Set PREFECT_API_AUTH_STRING (or PREFECT_API_KEY), or unset PREFECT_API_URL."
            )
    elif not (is_loopback(host) or setting("PREFECT_SERVER_API_AUTH_STRING")):
        raise UsageError(
            f'The address "{host}" is beyond loopback, and no authentication is set. '
            "Set PREFECT_SERVER_API_AUTH_STRING to user:password, or use --host 127.0.0.1."
        )


def settings_for_serve(port: int) -> dict[str, str]:
    """Return the settings of a long-running server. It has its own database, since it deletes old runs."""
    settings = {
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(prefect_home() / "tiltcore-ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    }
    if setting("PREFECT_SERVER_DATABASE_CONNECTION_URL") or setting("PREFECT_API_DATABASE_CONNECTION_URL"):
        return settings
    return settings | {
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{prefect_home() / f'tiltcore-{port}.db'}",
        "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
        "PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD": str(_KEEP_RUNS_S),
        "PREFECT_SERVER_EVENTS_RETENTION_PERIOD": "PT2H",  # events are most of the bulk
    }
