"""Turns Prefect's telemetry off. Every way in imports this before Prefect, which reads its settings only once.

It is not an `__init__.py`, because a package named `flows` would hide a user's own flows/ folder.
"""

import os

import tiltcore.schemas_check  # noqa: F401

_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_WORKER_WEBSERVER_HOST": "127.0.0.1",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
}
os.environ.update({name: value for name, value in _DEFAULTS.items() if name not in os.environ})
