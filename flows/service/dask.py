"""Spreads stations over a Dask cluster, one task each. A lost worker's station is run again on another."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

import httpx
from distributed import Client
from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import SyncPrefectClient
from prefect.context import FlowRunContext
from prefect.exceptions import PrefectException
from prefect.futures import PrefectFuture
from prefect.states import Crashed
from prefect_dask.task_runners import DaskTaskRunner

from flows.pipeline import run_pipeline
from flows.run_result import PIPELINE, Result, failed_result
from flows.service.scheduler import close_subflows
from flows.service.server import ServerError

_CONNECT_WAIT_S = 10
_WORKER_WAIT_S = 60


def run_on_cluster(folders: Sequence[Path], today: date | None, address: str) -> list[Result]:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    options = {"timeout": _CONNECT_WAIT_S, "set_as_default": False}
    try:
        Client(address, **options).close()  # type: ignore[no-untyped-call]
    except (OSError, ValueError):
        remedy = "Start it, or correct --dask, which is written as tcp://host:8786."
        raise ServerError(f"No Dask scheduler answers at {address}. {remedy}", exit_status=2) from None
    return fleet.with_options(task_runner=DaskTaskRunner(address=address, client_kwargs=options))(
        list(folders), today
    )


@task(name="run_station", cache_policy=NO_CACHE, persist_result=False)
def _run_station(folder: Path, today: date | None) -> Result:
    return run_pipeline(folder, today)


@flow(persist_result=False)
def fleet(folders: list[Path], today: date | None) -> list[Result]:
    """Make a pass over each station, on a Dask cluster."""
    context = FlowRunContext.get()
    assert context and context.flow_run and isinstance(context.client, SyncPrefectClient)
    assert isinstance(context.task_runner, DaskTaskRunner)
    futures = [_run_station.submit(folder, today) for folder in folders]
    watch = _Watch(context.task_runner.client)
    results = [watch.result(folder, future) for folder, future in zip(folders, futures, strict=True)]
    # Every station has ended, so whatever still runs was on a worker that was lost.
    cause = "Its Dask worker was lost."
    with suppress(httpx.HTTPError):
        close_subflows(context.client, context.flow_run.id, cause)
        for future in watch.abandoned:
            with suppress(PrefectException):  # it had not started
                context.client.set_task_run_state(future.task_run_id, Crashed(message=cause), force=True)
    return results


class _Watch:
    """Waits for results, but not for ever on a cluster without workers, as Dask would."""

    def __init__(self, client: Client) -> None:
        self.abandoned: list[PrefectFuture[Result]] = []
        self._client, self._last_had_workers = client, time.monotonic()

    def result(self, folder: Path, future: PrefectFuture[Result]) -> Result:
        cause = "The Dask cluster has no workers. Start some."
        try:
            while True:
                with suppress(TimeoutError):
                    return future.result(timeout=1)
                if self._client.nthreads():  # type: ignore[no-untyped-call]
                    self._last_had_workers = time.monotonic()
                elif time.monotonic() - self._last_had_workers > _WORKER_WAIT_S:
                    break
        except Exception as error:
            cause = (
                f"Dask could not run it ({type(error).__name__}). Every worker needs this version of tiltcore, "
                "the station's folder and the Prefect server."
            )
        self.abandoned.append(future)
        return failed_result(folder, PIPELINE, cause)
