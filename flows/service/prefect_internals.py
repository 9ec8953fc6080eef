"""All that needs more than Prefect's public API, each with its reason. Check these before raising its version bound.

Prefect is imported inside each function, since its settings must be in the environment first.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from prefect import Flow
    from prefect.client.orchestration import SyncPrefectClient
    from prefect.client.schemas import FlowRun

_FLUSH_WAIT_S = 5


def server_app() -> Any:
    """Return the server as an ASGI application.

    `prefect server start` cannot take a socket that is already bound, and outlives a killed parent.
    """
    from prefect.server.api.server import create_app

    return create_app(final=True)


def execute_flow_run(flow: "Flow[Any, Any]", run: "FlowRun", parameters: dict[str, Any]) -> object:
    """Execute a scheduled run in this process, and return the flow's result.

    The public runners start a process for each run, which spends seconds on imports.
    """
    from prefect.flow_engine import run_flow_sync

    return run_flow_sync(flow, run, flow.validate_parameters(parameters))


def delete_flow_runs(client: "SyncPrefectClient", run_filter: dict[str, Any]) -> None:
    """Delete the matching runs in bulk.

    The client can only delete them singly, which a busy server does more slowly than a fast schedule makes them.
    """
    route: Any = "/flow_runs/bulk_delete"
    while client.request("POST", route, json={"flow_runs": run_filter}).json()["deleted"]:
        pass


def flush_records() -> None:
    """Wait until logs and task records have reached the server.

    Prefect sends them in the background and flushes them only at exit, when our own server has stopped.
    """
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=_FLUSH_WAIT_S)
    EventsWorker.drain_all(timeout=_FLUSH_WAIT_S)
