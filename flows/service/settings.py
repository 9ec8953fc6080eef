"""Prefect's settings, read and set without Prefect: importing it takes seconds, and fixes them for good."""

import ipaddress
import os
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from schemas.errors import UsageError

_KEEP_RUNS_S = 3 * 86400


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


def keep_console_quiet() -> None:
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
