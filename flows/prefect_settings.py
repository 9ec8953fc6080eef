"""Prefect's settings, read and set without importing Prefect, which takes seconds."""

import ipaddress
import os
import tomllib
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from schemas.errors import UsageError


def prefect_home() -> Path:
    return Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser().absolute()


def setting(name: str) -> str | None:
    """From the environment, or else from the active Prefect profile."""
    if name in os.environ:
        return os.environ[name] or None
    with suppress(OSError, ValueError, KeyError, TypeError, RuntimeError):
        path = Path(os.environ.get("PREFECT_PROFILES_PATH") or prefect_home() / "profiles.toml")
        profiles = tomllib.loads(path.read_text(encoding="utf-8"))
        return (
            str(profiles["profiles"][os.environ.get("PREFECT_PROFILE") or profiles["active"]][name]) or None
        )
    return None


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
