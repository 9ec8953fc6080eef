"""Where the flows run: the Prefect server, the scheduler behind `serve`, worker processes and Dask."""

from typing import TYPE_CHECKING

import flows.telemetry_off
from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from flows.service.dask import run_on_cluster
    from flows.service.scheduler import Scheduler
    from flows.service.server import (
        ServerError,
        configured_api_url,
        host_of,
        is_loopback,
        prefect_api,
        refuse_open_address,
        settings_for_serve,
    )
    from flows.service.workers import exit_on_signals, run_each
else:
    __getattr__ = import_on_use(__name__)
