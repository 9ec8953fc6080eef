"""A few long-lived processes that take one station at a time.

The standard pools lose every job when one process dies, cannot end a job that hangs, and outlive a killed parent.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, Self

from flows.run_result import PIPELINE, Result, failed_result

_MAX_PROCESSES = 4
_JOBS_PER_PROCESS = 200  # then it is replaced, so that no library's leak can add up over years
_GRACE_S = 5.0


class Child:
    """A process that does `work(pipe, ...)`, and never outlives this one."""

    def __init__(self, work: Callable[..., None], *arguments: object) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_child_main, args=(work, far_end, *arguments), daemon=True)
        self.process.start()
        far_end.close()

    def stop(self, grace_s: float = _GRACE_S) -> None:
        """Closing the pipe asks it to end."""
        self.pipe.close()
        self.process.join(grace_s)
        self.process.kill()
        self.process.join()


def _child_main(work: Callable[..., None], *arguments: object) -> None:
    # Ctrl-C reaches every process, and the parent must stop them in order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    work(*arguments)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def exit_on_signals() -> None:
    """Make Ctrl-C and SIGTERM unwind, so that children are stopped. A second signal must not cut that short."""
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]

    def unwind(number: int, frame: object) -> None:
        for each in numbers:
            signal.signal(each, signal.SIG_IGN)
        sys.exit(128 + number)

    for number in numbers:
        signal.signal(number, unwind)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Worker(Child):
    def __init__(self) -> None:
        super().__init__(_take_jobs)
        self.jobs_done, self.job, self.began = 0, "", 0.0


def _take_jobs(pipe: Connection) -> None:
    with suppress(EOFError, ConnectionError):
        while True:
            function, arguments = pipe.recv()
            pipe.send(function(*arguments))


class Workers:
    """`busy` holds the stations being worked on."""

    def __init__(self, size: int, time_limit_s: float = float("inf")) -> None:
        self.busy: dict[Path, _Worker] = {}
        self._idle: list[_Worker] = []
        self._size, self._time_limit_s = min(size, _MAX_PROCESSES), time_limit_s

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self.busy.values():
            worker.process.terminate()  # safe at any moment: the next run takes up where this one stopped
        for worker in self._idle:
            worker.pipe.close()
        for worker in (*self.busy.values(), *self._idle):
            worker.stop()

    @property
    def has_room(self) -> bool:
        return len(self.busy) < self._size

    def start(self, folder: Path, job: str, function: Callable[..., Result], *arguments: Any) -> None:
        """Call `function(folder, *arguments)` in a worker."""
        self._idle = [worker for worker in self._idle if worker.process.is_alive()]
        worker = self.busy[folder] = self._idle.pop() if self._idle else _Worker()
        worker.job, worker.began = job, time.monotonic()
        with suppress(ConnectionError):  # it has just died, which `finished` will find
            worker.pipe.send((function, (folder, *arguments)))

    def finished(self, wait_s: float) -> list[Result]:
        """Return the results of the jobs that have ended. Waits for the first, but no longer than `wait_s`."""
        if not self.busy:
            time.sleep(wait_s)
            return []
        ready = wait([worker.pipe for worker in self.busy.values()], wait_s)
        overdue = time.monotonic() - self._time_limit_s
        ended = [folder for folder, one in self.busy.items() if one.pipe in ready or one.began < overdue]
        return [self._collect(folder) for folder in ended]

    def _collect(self, folder: Path) -> Result:
        worker = self.busy.pop(folder)
        try:
            if not worker.pipe.poll():
                worker.stop(0)
                cause = f"The run was ended after {self._time_limit_s / 60:g} minutes without finishing."
                return failed_result(folder, worker.job, cause)
            result: Result = worker.pipe.recv()
        except (EOFError, ConnectionError):
            worker.stop()
            cause = f"The run's process died (exit code {worker.process.exitcode}). Memory may have run out."
            return failed_result(folder, worker.job, cause)
        worker.jobs_done += 1
        if worker.jobs_done < _JOBS_PER_PROCESS:
            self._idle.append(worker)
        else:
            worker.stop()
        return result


def run_each(folders: Sequence[Path], function: Callable[..., Result], *arguments: Any) -> Iterator[Result]:
    """Yield `function(folder, *arguments)` for each station, as they finish. One station needs no second process."""
    if len(folders) == 1:
        yield function(folders[0], *arguments)
        return
    waiting = list(reversed(folders))
    with Workers(usable_cores()) as workers:
        while waiting or workers.busy:
            while waiting and workers.has_room:
                workers.start(waiting.pop(), PIPELINE, function, *arguments)
            yield from workers.finished(1)
