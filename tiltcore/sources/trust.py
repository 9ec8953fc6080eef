"""Which certificates and host keys are trusted, and what a person is told about one that is not."""

import hashlib
import socket
import ssl
from base64 import b64encode
from collections.abc import Callable
from typing import Any, NoReturn

from tiltcore.sources.address import SourceError
from tiltcore.sources.job import Job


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
