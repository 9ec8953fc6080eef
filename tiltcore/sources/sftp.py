"""sftp://, with a password, a key file, or the user's own keys. The host key is checked before the login."""

import logging
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import paramiko

from tiltcore.sources.job import Job, check_fingerprint, refuse
from tiltcore.sources.mirror import Download, Entry, FileRefusedError, mirror
from tiltcore.sources.source import SourceError, TransferCutError

_PORT = 22
_CHUNK_BYTES = 1 << 15  # the most that every server sends in one answer
_KNOWN_HOSTS = ("~/.ssh/known_hosts", "/etc/ssh/ssh_known_hosts")
_LOG_CHANNEL = "tiltcore.paramiko"


def fetch(job: Job) -> None:
    logging.getLogger(_LOG_CHANNEL).setLevel(logging.CRITICAL + 1)  # it logs a traceback for each fault
    try:
        mirror(job, _SftpServer(job, _log_in(job)))
    except paramiko.AuthenticationException:
        raise SourceError(
            "The login was refused. Check the user in the URL, and the password or key_file."
        ) from None
    except paramiko.SSHException as error:
        if "dropped" in str(error):
            raise TransferCutError("The connection was cut.") from None
        if "No authentication methods" in str(error):
            raise SourceError("It needs a login. Give a password or a key_file.") from None
        raise


def _log_in(job: Job) -> paramiko.SFTPClient:
    address, policy = job.address, _HostKeyCheck(job)
    key, password = _private_key(job)
    has_login = bool(key or password)
    client = paramiko.SSHClient()
    job.on_end(client.close)
    client.set_log_channel(_LOG_CHANNEL)
    client.set_missing_host_key_policy(policy)
    client.connect(
        address.host,
        sock=job.connect(_PORT),
        username=address.user or None,
        password=password or None,
        pkey=key,
        allow_agent=not has_login,
        look_for_keys=not has_login,
        banner_timeout=2 * job.timeout_s,  # the job's own limit comes first, and has the clearer message
        auth_timeout=2 * job.timeout_s,
        transport_factory=policy.transport,
    )
    job.answered()
    sftp = client.open_sftp()
    sftp.sock.settimeout(job.timeout_s)
    return sftp


def _private_key(job: Job) -> tuple[paramiko.PKey | None, str]:
    """Return the key, and the password that may be sent: a key's passphrase is not."""
    if not job.keys.key_file:
        return None, job.address.password
    path = job.folder / Path(job.keys.key_file).expanduser()
    for passphrase in (None, job.address.password.encode(errors="surrogateescape")):
        with suppress(TypeError, ValueError, paramiko.SSHException, paramiko.pkey.UnknownKeyType):
            key = paramiko.PKey.from_path(path, passphrase)  # type: ignore[arg-type]  # it needs bytes
            return key, "" if passphrase else job.address.password
    raise SourceError(
        f"{path} cannot be read as a private key. It must be in OpenSSH's format; "
        "if it has a passphrase, give that as the password."
    )


class _HostKeyCheck(paramiko.MissingHostKeyPolicy):
    """paramiko's own reader of known_hosts fails on a line with a marker, and knows no wildcards."""

    def __init__(self, job: Job) -> None:
        self.job, port = job, job.address.port or _PORT
        host = job.address.host if port == _PORT else f"[{job.address.host}]:{port}"
        self.types_by_key: dict[str, str] = {}
        self.revoked: set[str] = set()
        for fields in _known_hosts_lines():
            if fields[0] == "@revoked":
                self.revoked.update(fields[3:4])
            elif _names_host(fields[0], host):
                self.types_by_key[fields[2]] = fields[1]

    def transport(self, *args: Any, **options: Any) -> paramiko.Transport:
        """A server has keys of several types. Ask first for a type that is known."""
        transport = paramiko.Transport(*args, **options)
        known = () if self.job.keys.fingerprint else set(self.types_by_key.values())
        security = transport.get_security_options()
        security.key_types = sorted(
            security.key_types, key=lambda name: re.sub(r"^rsa-sha2-\d+$", "ssh-rsa", name) not in known
        )
        return transport

    def missing_host_key(self, client: paramiko.SSHClient, hostname: str, key: paramiko.PKey) -> None:
        self.job.answered()
        if key.get_base64() in self.revoked:
            raise SourceError("Its host key is marked as revoked in known_hosts, so no password was sent.")
        if self.job.keys.fingerprint:
            check_fingerprint(self.job, "host key", key.asbytes())
        elif key.get_base64() not in self.types_by_key:
            why = "has changed, or another machine is answering" if self.types_by_key else "is not known"
            refuse(self.job, f"Its host key {why}", key.asbytes(), "add the key to ~/.ssh/known_hosts")


def _known_hosts_lines() -> Iterator[list[str]]:
    for name in _KNOWN_HOSTS:
        with suppress(OSError, RuntimeError):  # a service's account may have no home
            lines = Path(name).expanduser().read_text(encoding="utf-8", errors="replace").splitlines()
            yield from (
                fields for fields in map(str.split, lines) if len(fields) >= 3 and fields[0][0] != "#"
            )


def _names_host(patterns: str, host: str) -> bool:
    if patterns.startswith("|1|"):
        try:
            return paramiko.HostKeys.hash_host(host, patterns) == patterns
        except (ValueError, AssertionError):
            return False
    matches = [
        pattern
        for pattern in patterns.lower().split(",")
        if re.fullmatch(re.escape(pattern.lstrip("!")).replace(r"\*", ".*").replace(r"\?", "."), host)
    ]
    return bool(matches) and not any(pattern.startswith("!") for pattern in matches)


class _SftpServer:
    has_coarse_versions = True
    spot_check_every_s = 0.0
    spot_check_bytes = 4096

    def __init__(self, job: Job, sftp: paramiko.SFTPClient) -> None:
        self.job, self.sftp = job, sftp

    def entries(self, folder: str) -> Iterator[Entry]:
        with self._on_server(folder) as remote:
            for attributes in self.sftp.listdir_iter(remote, read_aheads=1):
                self.job.received(len(attributes.filename) + len(getattr(attributes, "longname", "")))
                yield _entry(attributes.filename, attributes)

    def stat(self, path: str) -> Entry:
        with self._on_server(path) as remote:
            return _entry(path, self.sftp.stat(remote))

    @contextmanager
    def read(self, path: str, start: int, length: int | None = None) -> Iterator[Download]:
        with self._on_server(path) as remote:
            file = self.sftp.open(remote, "rb", bufsize=0)
        with file:
            file.seek(start)
            yield Download(start, iter(lambda: file.read(length or _CHUNK_BYTES), b""))

    @contextmanager
    def _on_server(self, path: str) -> Iterator[str]:
        """Yield the server's path, where "/~/" is the login's folder."""
        try:
            yield f".{path[2:]}" if path.startswith("/~/") else path
        except PermissionError:
            raise FileRefusedError(f"This user may not read {path}.") from None


def _entry(name: str, attributes: paramiko.SFTPAttributes) -> Entry:
    mode = attributes.st_mode or 0
    if stat.S_ISLNK(mode):  # its size and time are the link's own
        return Entry(name)
    return Entry(name, attributes.st_size, str(attributes.st_mtime or ""), stat.S_ISDIR(mode))
