"""Real servers on loopback, each in a thread, that serve a folder and count the bytes they send of its files."""

import asyncio
import datetime
import ipaddress
import logging
import re
import ssl
import threading
from base64 import b64encode
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from weakref import WeakSet

USER = "met"
PASSWORD = "s3cr3t p@ss/w:rd#é"


@dataclass
class Server:
    """`url` has no closing slash. With `cut_after_bytes`, each transfer is broken off at that length."""

    url: str = ""
    port: int = 0
    fingerprint: str | None = None
    sent_bytes: int = 0
    cut_after_bytes: int | None = None
    requests: list = field(default_factory=list)
    logins: list = field(default_factory=list)

    def allowed(self, chunk, done_bytes):
        """As much of `chunk` as may be sent, after `done_bytes` of this transfer."""
        if self.cut_after_bytes is not None:
            chunk = chunk[: max(self.cut_after_bytes - done_bytes, 0)]
        self.sent_bytes += len(chunk)
        return chunk


def make_certificate(path, host="127.0.0.1"):
    """A self-signed certificate with its key. Returns its SHA-256 fingerprint in hexadecimal."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "logger")])
    day = datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(
            name, name, key.public_key(), x509.random_serial_number(), now - day, now + day
        )
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(host))]), False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    Path(path).write_bytes(certificate.public_bytes(pem) + private)
    return certificate.fingerprint(hashes.SHA256()).hex(":").upper()


class WebHandler(SimpleHTTPRequestHandler):
    """Python's own file server, which ignores ranges, with a login."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def __init__(self, *args, state, password, **options):
        self.state, self.password = state, password
        super().__init__(*args, **options)

    def parse_request(self):
        if not super().parse_request():
            return False
        self.state.requests.append((self.command, self.path))
        given = self.headers.get("Authorization")
        self.state.logins += [given] if given else []
        if self.password and given != "Basic " + b64encode(f"{USER}:{self.password}".encode()).decode():
            self.send_error(401)
            return False
        return True

    def end_headers(self):
        if (path := Path(self.translate_path(self.path))).is_file():
            self.send_header("ETag", f'"{path.stat().st_mtime_ns}"')
        super().end_headers()

    def copyfile(self, source, outputfile):
        self.send_body(source.read())

    def send_body(self, body):
        sent = self.state.allowed(body, 0)
        self.close_connection = self.close_connection or len(sent) < len(body)
        self.wfile.write(sent)

    def answer(self, status, body=b"", **headers):
        self.send_response(status)
        for name, value in {"Content_Length": len(body), **headers}.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.send_body(body)

    def handle(self):
        with suppress(OSError):
            super().handle()

    def log_message(self, *args):
        pass


class RangeHandler(WebHandler):
    def do_GET(self):
        asked = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        path = Path(self.translate_path(self.path))
        if not asked or not path.is_file():
            super().do_GET()
            return
        size, first = path.stat().st_size, int(asked[1])
        last = min(int(asked[2] or size), size - 1)
        if first >= size:
            self.answer(416, Content_Range=f"bytes */{size}")
            return
        with path.open("rb") as file:
            file.seek(first)
            self.answer(206, file.read(last + 1 - first), Content_Range=f"bytes {first}-{last}/{size}")


@contextmanager
def http_server(folder, *, handler=RangeHandler, password=None, certificate=None, port=0):
    state = Server()
    handle = partial(handler, state=state, password=password, directory=str(folder))
    with ThreadingHTTPServer(("127.0.0.1", port), handle) as server:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        state.port = server.server_port
        state.url = (
            f"http{'s' if certificate else ''}://{f'{USER}@' if password else ''}127.0.0.1:{state.port}"
        )
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield state
        finally:
            server.shutdown()


@contextmanager
def ftp_server(folder, *, certificate=None, without=(), port=0):
    """pyftpdlib, read-only. `without` are commands that it does not know, as small servers do not."""
    from pyftpdlib import handlers
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.ioloop import IOLoop
    from pyftpdlib.servers import FTPServer

    logging.getLogger("pyftpdlib").addHandler(logging.NullHandler())
    logging.getLogger("pyftpdlib").setLevel(logging.CRITICAL)
    state, base = Server(), handlers.TLS_FTPHandler if certificate else handlers.FTPHandler

    class Handler(base):
        authorizer = DummyAuthorizer()
        proto_cmds = {name: value for name, value in base.proto_cmds.items() if name not in without}  # noqa: RUF012
        certfile, ssl_context, tls_control_required, tls_data_required = str(certificate), None, True, True
        use_sendfile, auth_failed_timeout, is_cut = False, 0, False

        def pre_process_command(self, line, command, argument):
            state.requests.append((command, argument))
            state.logins += [argument] if command == "PASS" else []
            super().pre_process_command(line, command, argument)

        def push_dtp_data(self, data, isproducer=False, file=None, cmd=None):
            if cmd == "RETR":
                whole = file.read()
                data, isproducer = state.allowed(whole, 0), False
                self.is_cut = len(data) < len(whole)
            super().push_dtp_data(data, isproducer, file, cmd)

        def respond(self, text, *args, **options):
            if text.startswith("226") and self.is_cut:
                text, self.is_cut = "426 Transfer aborted.", False
            super().respond(text, *args, **options)

    Handler.authorizer.add_user(USER, PASSWORD, str(folder), perm="elr")
    server, stop = FTPServer(("127.0.0.1", port), Handler, ioloop=IOLoop()), threading.Event()
    state.port = server.address[1]
    state.url = f"ftp{'s' if certificate else ''}://{USER}@127.0.0.1:{state.port}"

    def serve():
        while not stop.is_set():
            server.ioloop.loop(timeout=0.01, blocking=False)
        server.close_all()

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield state
    finally:
        stop.set()
        thread.join()


def _sftp_files(folder, state):
    import asyncssh

    class Files(asyncssh.SFTPServer):
        def __init__(self, channel):
            super().__init__(channel, chroot=str(folder).encode())

        def open(self, path, flags, attributes):
            state.requests.append(("open", flags))
            self.done_bytes = 0
            return super().open(path, flags, attributes)

        def read(self, file, offset, size):
            chunk = super().read(file, offset, size)
            sent = state.allowed(chunk, self.done_bytes)
            self.done_bytes += len(sent)
            if chunk and not sent:
                self.connection.abort()
            return sent

    return Files


@contextmanager
def sftp_server(folder, *, host_keys=None, client_key=None, port=0):
    """asyncssh. It takes the password, or `client_key`."""
    import asyncssh

    host_keys = host_keys or [asyncssh.generate_private_key("ssh-ed25519")]
    state, connections = Server(fingerprint=host_keys[0].get_fingerprint()), WeakSet()

    class Login(asyncssh.SSHServer):
        def connection_made(self, connection):
            connections.add(connection)

        def password_auth_supported(self):
            return True

        def public_key_auth_supported(self):
            return True

        def validate_password(self, user, password):
            state.logins.append(password)
            return (user, password) == (USER, PASSWORD)

        def validate_public_key(self, user, key):
            return client_key is not None and key.public_data == client_key.public_data

    async def start():
        options = {
            "server_factory": Login,
            "sftp_factory": _sftp_files(folder, state),
            "server_host_keys": host_keys,
        }
        return await asyncssh.listen("127.0.0.1", port, reuse_address=True, gss_host=None, **options)

    async def stop():
        server.close()
        for connection in list(connections):
            connection.abort()
            await connection.wait_closed()

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(start())
    state.port = server.get_port()
    state.url = f"sftp://{USER}@127.0.0.1:{state.port}"
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield state
    finally:
        asyncio.run_coroutine_threadsafe(stop(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
