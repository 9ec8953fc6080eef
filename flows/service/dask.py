"""Spreads stations over a Dask cluster, one task each. A lost worker's station is run again on another."""

import logging
import time
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from distributed import Client
from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.futures import PrefectFuture
from prefect_dask.task_runners import DaskTaskRunner

from flows.pipeline import run_pipeline
from flows.run_result import PIPELINE, Result, failed_result
from schemas.errors import UsageError

_CONNECT_WAIT_S = 10
_WORKER_WAIT_S = 60


def run_on_cluster(folders: Sequence[Path], today: date | None, address: str) -> list[Result]:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    options = {"timeout": _CONNECT_WAIT_S, "set_as_default": False}
    try:
        Client(address, **options).close()  # type: ignore[no-untyped-call]
    except (OSError, ValueError):
        remedy = "Start it, or correct --dask, which is written as tcp://host:8786."
        raise UsageError(f"No Dask scheduler answers at {address}. {remedy}") from None
    return fleet.with_options(task_runner=DaskTaskRunner(address=address, client_kwargs=options))(
        list(folders), today
    )


@task(name="run-station", cache_policy=NO_CACHE, persist_result=False)
def _run_station(folder: Path, today: date | None) -> Result:
    return run_pipeline(folder, today)


@flow(persist_result=False)
def fleet(folders: list[Path], today: date | None) -> list[Result]:
    """Make a pass over each station, on a Dask cluster."""
    context = FlowRunContext.get()
    assert context and isinstance(context.task_runner, DaskTaskRunner)
    futures = [_run_station.submit(folder, today) for folder in folders]
    watch = _Watch(context.task_runner.client)
    return [watch.result(folder, future) for folder, future in zip(folders, futures, strict=True)]


class _Watch:
    """Dask would wait for ever on a cluster that has no workers left."""

    def __init__(self, client: Client) -> None:
        self._client, self._last_had_workers = client, time.monotonic()

    def result(self, folder: Path, future: PrefectFuture[Result]) -> Result:
        try:
            while True:
                try:
                    return future.result(timeout=1)
                except TimeoutError:
                    if self._client.nthreads():  # type: ignore[no-untyped-call]
                        self._last_had_workers = time.monotonic()
                    elif time.monotonic() - self._last_had_workers > _WORKER_WAIT_S:
                        return failed_result(folder, PIPELINE, "The Dask cluster has no workers. Start some.")
        except Exception as error:
            remedy = (
                "Every worker needs this version of tiltcore, the station's folder and the Prefect server."
            )
            return failed_result(
                folder, PIPELINE, f"Dask could not run it ({type(error).__name__}). {remedy}"
            )
