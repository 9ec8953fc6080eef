"""ftp:// and ftps://. FTPS starts TLS with AUTH, or at once on port 990."""

import ftplib
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from tiltcore.sources.job import Job, with_tls
from tiltcore.sources.mirror import Download, Entry, FileRefusedError, fixed_folder, mirror
from tiltcore.sources.source import SourceError, TransferCutError

_PORT, _IMPLICIT_TLS_PORT = 21, 990
_CHUNK_BYTES = 1 << 16
_LARGEST_LISTING_BYTES = 32 << 20
_REFUSALS = (ftplib.error_perm, ftplib.error_temp)


def fetch(job: Job) -> None:
    def fetch_through(context: ssl.SSLContext | None) -> None:
        try:
            server = _FtpServer(job, context)
            mirror(job, server)
            with suppress(OSError):
                server.ftp.putcmd("QUIT")  # a logger may have room for only one session
        except ftplib.Error as error:
            raise SourceError(f'The server answered "{_decoded(str(error))}".') from None

    if job.address.scheme == "ftps":
        with_tls(job, fetch_through)
    else:
        fetch_through(None)


class _FtpServer:
    has_coarse_versions = True
    # FTP can only stop in mid-file by cutting the transfer, when much more is already on its way.
    spot_check_every_s = 3600.0
    spot_check_bytes = 1 << 16

    def __init__(self, job: Job, context: ssl.SSLContext | None) -> None:
        self.job, self.context = job, context
        self.ftp = ftplib.FTP(timeout=job.timeout_s, encoding="latin-1")  # so that no name fails to decode
        self._connect()
        try:
            self.ftp.login(_encoded(job.address.user), _encoded(job.address.password))
        except ftplib.error_perm as error:
            raise SourceError(
                f'The login was refused: "{_decoded(str(error))}". Check the user in the URL, and the password.'
            ) from None
        job.answered()
        if context:
            self._ask("PBSZ 0")
            self._ask("PROT P")
        self._ask("TYPE I")
        # A path starts from the login's folder, as with curl. If there is no such folder, from the root.
        self.root, self.folder = _decoded(self.ftp.pwd()).rstrip("/"), ""
        if not self._enter(fixed_folder(job.address.path)):
            self.root = ""

    def entries(self, folder: str) -> Iterator[Entry]:
        if not self._enter(folder):
            raise FileNotFoundError
        try:
            lines = self._listing("MLSD")
        except ftplib.error_perm:
            yield from (
                Entry(name.removeprefix("./").removeprefix(f"{self.folder}/")) for name in self._names()
            )
            return
        for line in lines:
            listed, _, name = line.partition(" ")
            facts = dict(fact.partition("=")[::2] for fact in listed.lower().split(";"))
            if facts.get("type") == "file" and facts.get("size", "").isdecimal():
                yield Entry(name, int(facts["size"]), facts.get("modify", ""), False)
            elif facts.get("type") not in ("cdir", "pdir"):
                yield Entry(name, is_folder=facts.get("type") == "dir" or None)

    def stat(self, path: str) -> Entry:
        name, size_bytes, version = self._name_of(path), None, ""
        with suppress(*_REFUSALS, ValueError):
            size_bytes = int(self._ask(f"SIZE {name}")[3:])
        if size_bytes is None and self._enter(f"{path}/"):
            return Entry(path, is_folder=True)
        with suppress(*_REFUSALS):
            version = self._ask(f"MDTM {self._name_of(path)}")[3:].strip()
        return Entry(path, size_bytes, version)

    @contextmanager
    def read(self, path: str, start: int, length: int | None = None) -> Iterator[Download]:
        command = _encoded(f"RETR {self._name_of(path)}")
        try:
            try:
                connection = self.ftp.transfercmd(command, start or None)
            except _REFUSALS:
                if not start:
                    raise
                start, connection = 0, self.ftp.transfercmd(command)
        except ftplib.error_perm as error:
            raise FileRefusedError(f'{path} cannot be read: "{_decoded(str(error))}".') from None
        with self._receiving(connection) as chunks:
            yield Download(start, chunks)

    def _connect(self) -> None:
        """As `FTP.connect` does, but on a connection that the job can shut down."""
        ftp = self.ftp
        ftp.host, connection = self.job.address.host, self.job.connect(_PORT)
        ftp.af = connection.family
        is_implicit = self.context is not None and self.job.address.port == _IMPLICIT_TLS_PORT
        self._talk_over(connection, encrypt=is_implicit)
        ftp.getresp()
        if self.context and not is_implicit:
            try:
                self._ask("AUTH TLS")
            except ftplib.error_perm:
                raise SourceError("The server does not offer TLS, so no password was sent.") from None
            self._talk_over(connection, encrypt=True)

    def _talk_over(self, connection: socket.socket, encrypt: bool) -> None:
        if self.context and encrypt:
            connection = self.context.wrap_socket(connection, server_hostname=self.ftp.host)
        self.ftp.sock, self.ftp.file = connection, connection.makefile("r", encoding=self.ftp.encoding)
        self.job.on_end(self.ftp.file.close)
        self.job.watched(connection)  # closed in reverse: the file would wait for a read that is under way

    def _ask(self, command: str) -> str:
        answer = self.ftp.sendcmd(_encoded(command))
        self.job.answered()
        return answer

    def _enter(self, folder: str) -> bool:
        """Change folder, since the small servers in loggers take only bare names. False if it is not there."""
        folder = (self.root + folder).rstrip("/") or "/"
        if folder != self.folder:
            try:
                self._ask(f"CWD {folder}")
            except ftplib.error_perm:
                return False
            self.folder = folder
        return True

    def _name_of(self, path: str) -> str:
        folder, _, name = path.rpartition("/")
        if not self._enter(f"{folder}/"):
            raise FileNotFoundError
        return name

    def _names(self) -> list[str]:
        try:
            return self._listing("NLST")
        except _REFUSALS as error:
            if str(error).startswith(("450", "550")):  # how some servers say that a folder is empty
                return []
            raise

    def _listing(self, command: str) -> list[str]:
        listing = bytearray()
        with self._receiving(self.ftp.transfercmd(command)) as chunks:
            for chunk in chunks:
                listing += chunk
                self.job.received(len(chunk))
                if len(listing) > _LARGEST_LISTING_BYTES:
                    raise SourceError("Its list of files is too long. Name a smaller folder.")
        return [line.decode(errors="surrogateescape") for line in listing.splitlines()]

    @contextmanager
    def _receiving(self, connection: socket.socket) -> Iterator[Iterator[bytes]]:
        """Yield a data connection's bytes. Only the server's closing reply shows that they were all sent."""
        if self.context and isinstance(self.ftp.sock, ssl.SSLSocket):
            # vsftpd and FileZilla refuse a data connection that does not resume the login's TLS session.
            session = self.ftp.sock.session
            connection = self.context.wrap_socket(connection, server_hostname=self.ftp.host, session=session)
        self.job.watched(connection)
        has_ended = False

        def chunks() -> Iterator[bytes]:
            nonlocal has_ended
            while chunk := connection.recv(_CHUNK_BYTES):
                yield chunk
            has_ended = True
            if isinstance(connection, ssl.SSLSocket):
                with suppress(OSError):
                    connection.unwrap()
            connection.close()
            try:
                self.ftp.voidresp()
            except _REFUSALS as error:
                raise TransferCutError(f'The transfer was cut: "{_decoded(str(error))}".') from None

        try:
            yield chunks()
        finally:
            if not has_ended:
                connection.close()
                with suppress(ftplib.Error):
                    self.ftp.getresp()


def _encoded(text: str) -> str:
    return text.encode(errors="surrogateescape").decode("latin-1")


def _decoded(text: str) -> str:
    return text.encode("latin-1", "replace").decode(errors="surrogateescape")
