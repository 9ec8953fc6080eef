"""Sends alerts through Apprise, each once to each URL."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.alerts.failures import (
        clear_failures,
        record_failure,
        recorded_failures,
        send_failure,
    )
    from tiltcore.alerts.send import send_new_alerts
else:
    __getattr__ = import_on_use(__name__)
