"""One try at one source: what its module is given, its limits of time and size, and the servers that it trusts."""

import hashlib
import socket
import ssl
import time
from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from datetime import UTC, tzinfo
from importlib import import_module
from pathlib import Path
from threading import Thread
from typing import Any, NoReturn

from schemas.settings import Log
from tiltcore.sources.source import (
    Address,
    SourceError,
    TransferCutError,
    address_of,
    read_json,
    state_folder,
    write_json,
)

# Each module has `fetch(job)`.
MODULE_BY_SCHEME = {
    "sftp": "sftp",
    "ftp": "ftp",
    "ftps": "ftp",
    "http": "web",
    "https": "web",
    "campbell+http": "campbell",
    "campbell+https": "campbell",
    "weewx": "weewx",
}
_TIMEOUTS_FOR_INIT = 180  # an hour by default
_TIMEOUTS_PER_PASS = 6  # two minutes by default, so that a long download does not hold up the other logs
_LEAST_BYTES_PER_TIMEOUT = 4096  # 200 bytes a second by default, which a 2400-baud modem exceeds
_RETRY_WAITS_S = (0.25, 1.0)
_WATCH_EVERY_S = 0.1
_WIND_UP_S = 1.0  # for a module that was given up to save its notes


class Job:
    """`logs` share one URL, and `rivals` are the `files` patterns of earlier logs with other sources.

    `notes` is the module's own memory between passes. It may be lost, at the cost of a longer fetch.
    The module lists in `copies` the local files that it brought up to date.
    """

    address: Address

    def __init__(
        self,
        folder: Path,
        logs: Sequence[Log],
        rivals: Sequence[str] = (),
        zone: tzinfo = UTC,
        *,
        is_init: bool = False,
    ) -> None:
        self.folder, self.logs, self.rivals, self.zone = folder, logs, rivals, zone
        self.keys, self.is_init = logs[0], is_init
        self.work_folder = state_folder(folder, self.keys)
        self.timeout_s = self.keys.timeout_seconds
        self.notes: dict[str, Any] = {}
        self.messages: list[str] = []
        self.copies: list[Path] = []
        self.known_columns: dict[str, str] = {}
        self.received_bytes = 0
        self._limit_s = self.timeout_s * (_TIMEOUTS_FOR_INIT if is_init else _TIMEOUTS_PER_PASS)
        self._started_s = self._progress_s = time.monotonic()
        self._progress_bytes = 0
        self._is_waiting = True
        self._stop_reason = ""
        self._closers: list[Callable[[], object]] = []

    def run(self) -> None:
        """Fetch, within the time limits. Raises only SourceError, whose text holds no secret.

        A socket's timeout starts again with every byte, and does not cover looking up a name. So the module
        runs in a thread of its own, and is given up when it stops making progress.
        """
        self.address = address_of(self.keys)
        reason: Future[str] = Future()
        Thread(target=lambda: reason.set_result(self._failure_reason()), daemon=True).start()
        while not wait([reason], _WATCH_EVERY_S).done:
            if overrun := self._overrun():
                self._stop_reason = overrun
                self.close_connections()
                wait([reason], _WIND_UP_S)
                raise SourceError(overrun)
        if reason.result():
            raise SourceError(reason.result())

    def tell(self, message: str) -> None:
        self.messages.append(self.address.redact(message))

    def connect(self, default_port: int) -> socket.socket:
        """Return a connection to the source's host."""
        target = (self.address.host, self.address.port or default_port)
        connection = self.watched(socket.create_connection(target, self.timeout_s))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)  # requests are short
        return connection

    def watched(self, connection: socket.socket) -> socket.socket:
        """Return `connection`, which is shut down when the job ends or is given up."""
        self.on_end(connection.close)
        self.on_end(lambda: connection.shutdown(socket.SHUT_RDWR))
        return connection

    def on_end(self, close: Callable[[], object]) -> None:
        self._closers.append(close)

    def answered(self) -> None:
        """Note that the far side has finished an answer. Raises SourceError if the job was given up."""
        if self._stop_reason:
            raise SourceError(self._stop_reason)
        self._progress_s, self._progress_bytes = time.monotonic(), self.received_bytes

    def received(self, count_bytes: int) -> None:
        self.received_bytes += count_bytes
        if self._stop_reason or self.received_bytes - self._progress_bytes >= _LEAST_BYTES_PER_TIMEOUT:
            self.answered()

    def key_of(self, copy: Path) -> str:
        """Return a copy's name in the notes, which stays the same if the station's folder is moved."""
        return copy.as_posix().removeprefix(f"{self.folder.as_posix()}/")

    def check_size(self, name: str, size_bytes: int) -> None:
        if size_bytes > self.keys.max_megabytes * 1e6:
            raise SourceError(
                f"{name} is larger than {self.keys.max_megabytes:g} MB. If that is right, raise max_megabytes."
            )

    @contextmanager
    def working_locally(self) -> Iterator[None]:
        """Stop the clock, so that a slow disk is not taken for a slow server."""
        self.answered()
        was_waiting, self._is_waiting, paused_s = self._is_waiting, False, time.monotonic()
        try:
            yield
        finally:
            self._progress_s = time.monotonic()
            self._started_s += self._progress_s - paused_s if was_waiting else 0
            self._is_waiting = was_waiting

    def _overrun(self) -> str:
        now_s = time.monotonic()
        if self._is_waiting and now_s - self._progress_s > self.timeout_s:
            return self._too_slow()
        if self._is_waiting and now_s - self._started_s > self._limit_s:
            return (
                f"The transfer was not finished after {self._limit_s:g} seconds. The next run goes on with it; "
                "if it never ends, raise timeout_seconds."
            )
        return ""

    def _too_slow(self) -> str:
        return (
            f"It sent next to nothing for {self.timeout_s:g} seconds. Check the link; "
            "if it is just slow, raise timeout_seconds."
        )

    def _failure_reason(self) -> str:
        """Return "" after a success. No exception leaves here, since a library's may quote the password."""
        try:
            with self.working_locally():
                module = import_module(f"tiltcore.sources.{MODULE_BY_SCHEME[self.address.scheme]}")
                self.notes = read_json(self.work_folder / "notes.json")
            try:
                self._fetch_with_retries(module.fetch)
            finally:
                write_json(self.work_folder / "notes.json", self.notes)
        except Exception as error:
            return self.address.redact(self._explained(error))
        return ""

    def _fetch_with_retries(self, fetch: Callable[["Job"], None]) -> None:
        for wait_s in (*_RETRY_WAITS_S, None):
            try:
                fetch(self)
                return
            except (TransferCutError, ConnectionResetError, BrokenPipeError, EOFError):
                if wait_s is None:
                    raise
            finally:
                self.close_connections()
            with self.working_locally():
                time.sleep(wait_s)

    def close_connections(self) -> None:
        closers, self._closers = self._closers, []
        for close in reversed(closers):
            with suppress(Exception):
                close()

    def _explained(self, error: BaseException) -> str:
        cause: BaseException | None = error
        while cause:
            match cause:
                case SourceError():
                    return str(cause)
                case TimeoutError():
                    return self._too_slow()
                case socket.gaierror():
                    return "The host's name is not known. Check its spelling, and the network."
                case ConnectionRefusedError():
                    return "The connection was refused. Check the port, and that the server is running."
                case ConnectionError() | EOFError():
                    return "The connection was cut."
                case OSError(filename=str(file), strerror=str(why)):
                    return f"{file} cannot be used: {why}."
            cause = cause.__cause__ or cause.__context__
        words = getattr(error, "strerror", None) or str(error) or type(error).__name__
        return f"The fetch failed: {words.rstrip('.')}."


def fingerprint_of(key: bytes) -> str:
    """Return the SHA-256 fingerprint of a host key or certificate, as OpenSSH prints it."""
    return "SHA256:" + b64encode(hashlib.sha256(key).digest()).decode().rstrip("=")


def check_fingerprint(job: Job, what: str, key: bytes) -> None:
    """Raise SourceError unless `key` has the fingerprint that is set, in base 64 or in hexadecimal."""
    given = (job.keys.fingerprint or "").rstrip("=")
    if given != fingerprint_of(key) and given.replace(":", "").lower() != hashlib.sha256(key).hexdigest():
        refuse(job, f"Its {what} has changed, or another machine is answering", key)


def refuse(job: Job, why: str, key: bytes, other_way: str = "") -> NoReturn:
    shown = fingerprint_of(key)
    way = (
        f"add --fingerprint {shown}"
        if job.is_init
        else f'set fingerprint = "{shown}" under [[logs]] in station.toml'
    )
    raise SourceError(
        f"{why}, so no password was sent. Check with the server's owner that its fingerprint is {shown}. "
        f"To trust it, {way}{other_way and ', or '}{other_way}."
    )


def with_tls(job: Job, fetch: Callable[[ssl.SSLContext], None]) -> None:
    """Call `fetch` with a context that trusts the set fingerprint, or else the system's authorities."""
    if job.keys.fingerprint:
        fetch(_Context(job, lambda certificate: check_fingerprint(job, "certificate", certificate)))
        return
    context = _Context(job, None)
    try:
        fetch(context)
    except Exception:
        if not context.refusal:
            raise
        # A failed handshake does not give the certificate. Another one is made only to see it.
        why = f"Its certificate is not trusted ({context.refusal})"
        other_way = "name its authority's certificate in the environment variable SSL_CERT_FILE"
        job.close_connections()
        fetch(_Context(job, lambda certificate: refuse(job, why, certificate, other_way)))


class _Context(ssl.SSLContext):
    """Each connection is judged by `check`, before anything is sent. With None, by the system's authorities."""

    def __new__(cls, job: Job, check: Callable[[bytes], None] | None) -> "_Context":
        return super().__new__(cls, ssl.PROTOCOL_TLS_CLIENT)

    def __init__(self, job: Job, check: Callable[[bytes], None] | None) -> None:
        self.job, self.check, self.refusal = job, check, ""
        if check:
            self.check_hostname, self.verify_mode = False, ssl.CERT_NONE
        self.has_authorities = False

    def wrap_socket(self, sock: socket.socket, *args: Any, **options: Any) -> ssl.SSLSocket:
        self._load_authorities()
        try:
            connection = super().wrap_socket(sock, *args, **options)
        except ssl.SSLCertVerificationError as error:
            self.refusal = error.verify_message.rstrip(".")
            raise
        self.job.watched(connection)
        if self.check:
            self.check(connection.getpeercert(binary_form=True) or b"")
        return connection

    def wrap_bio(self, *args: Any, **options: Any) -> ssl.SSLObject:
        if self.check:
            raise SourceError("Its certificate cannot be checked through a proxy that is reached by HTTPS.")
        self._load_authorities()
        return super().wrap_bio(*args, **options)

    def _load_authorities(self) -> None:
        """On first use, since it takes longer than a whole fetch over plain HTTP. It respects SSL_CERT_FILE."""
        if not self.check and not self.has_authorities:
            self.load_default_certs()
            self.has_authorities = True
