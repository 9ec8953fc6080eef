"""Sends alerts through Apprise, each once to each URL, and calls the heartbeat URL."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.alerts.delivery import call_heartbeat, delivery_warnings
    from tiltcore.alerts.failures import clear_failures, record_failure, recorded_failures, send_failure
    from tiltcore.alerts.new_alerts import send_new_alerts, skipping_old_findings
else:
    __getattr__ = import_on_use(__name__)
