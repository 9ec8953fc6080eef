"""http:// and https://: one file, or those that a folder's index page links to."""

import logging
import re
import ssl
from base64 import b64encode
from collections.abc import Iterator
from contextlib import closing, contextmanager
from html import unescape
from urllib.parse import quote, unquote, urljoin, urlsplit

import httpx

from tiltcore import __version__
from tiltcore.sources.job import Job, with_tls
from tiltcore.sources.mirror import Download, Entry, FileRefusedError, mirror
from tiltcore.sources.source import SourceError, TransferCutError

_MOST_REDIRECTS = 5
_LARGEST_PAGE_BYTES = 64 << 20  # it is held in memory
_LINK = re.compile(r"""<a\s[^>]{0,200}?href\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s>]+))""", re.IGNORECASE)
_RANGE_START = re.compile(r"bytes[ =](\d+)-")


def fetch(job: Job) -> None:
    with_tls(job, lambda context: mirror(job, _WebServer(job, WebClient(job, context))))


class WebClient:
    """Requests to a source's host. The password goes to that host and port alone."""

    def __init__(self, job: Job, context: ssl.SSLContext) -> None:
        for name in ("httpx", "httpcore"):  # they log each URL, which may hold a token
            logging.getLogger(name).setLevel(logging.WARNING)
        self.job, address = job, job.address
        self.origin = httpx.URL(
            scheme=address.scheme.rpartition("+")[2], host=address.host, port=address.port
        )
        # Compression on the way would defeat ranges.
        headers = {"Accept-Encoding": "identity", "User-Agent": f"tiltcore/{__version__}"}
        self.client = httpx.Client(verify=context, timeout=job.timeout_s, headers=headers)
        job.on_end(self.client.close)

    @contextmanager
    def request(
        self, method: str, target: str, headers: dict[str, str] | None = None
    ) -> Iterator[httpx.Response]:
        """Yield the unread response to `target`, which is an escaped path and query, after any redirects."""
        address, headers = self.job.address, dict(headers or {})
        if address.user or address.password:
            login = b64encode(f"{address.user}:{address.password}".encode(errors="surrogateescape"))
            headers["Authorization"] = f"Basic {login.decode()}"
        request = self.client.build_request(method, str(self.origin).rstrip("/") + target, headers=headers)
        try:
            # httpx would follow redirects itself, but would read their bodies without a limit.
            for _ in range(_MOST_REDIRECTS + 1):
                with closing(self.client.send(request, stream=True)) as response:
                    self.job.answered()
                    if response.next_request is None:
                        yield response
                        return
                if (request.url.scheme, response.next_request.url.scheme) == ("https", "http"):
                    raise SourceError("It redirects to an address that is not encrypted.")
                request = response.next_request  # without the password, if it is for another host or port
        except (httpx.RemoteProtocolError, httpx.ReadError):
            raise TransferCutError("The connection was cut, or the answer was not HTTP.") from None
        raise SourceError("It redirects again and again. Check the URL.")

    def page(self, target: str) -> bytes:
        """Return the whole of a small answer."""
        with self.request("GET", target) as response:
            check_status(response)
            content = bytearray()
            for chunk in response.iter_raw():
                content += chunk
                self.job.received(len(chunk))
                if len(content) > min(_LARGEST_PAGE_BYTES, self.job.keys.max_megabytes * 1e6):
                    raise SourceError(f"Its answer is too large: more than {len(content) / 1e6:.3g} MB.")
        return bytes(content)


def check_status(response: httpx.Response) -> None:
    status = response.status_code
    if status == httpx.codes.UNAUTHORIZED:
        raise SourceError("The login was refused (401). Check the user in the URL, and the password.")
    if status in (httpx.codes.NOT_FOUND, httpx.codes.GONE):
        raise FileNotFoundError
    if status not in (httpx.codes.OK, httpx.codes.PARTIAL_CONTENT):
        error = FileRefusedError if status == httpx.codes.FORBIDDEN else SourceError
        raise error(f"The server answered {status} {httpx.codes.get_reason_phrase(status)}".rstrip() + ".")


class _WebServer:
    has_coarse_versions = False
    spot_check_every_s = 0.0
    spot_check_bytes = 4096

    def __init__(self, job: Job, client: WebClient) -> None:
        self.client, self.address = client, job.address

    def entries(self, folder: str) -> Iterator[Entry]:
        """Only a link's last part is used, and only where it leads into this folder."""
        base = str(self.client.origin).rstrip("/") + quote(folder)
        page = self.client.page(self._target(folder)).decode(errors="replace")
        for link in dict.fromkeys("".join(spellings) for spellings in _LINK.findall(page)):
            try:
                target = urlsplit(urljoin(base, unescape(link)))
            except ValueError:
                continue
            path = unquote(target.path)
            if target.hostname == urlsplit(base).hostname and path.startswith(folder):
                yield Entry(path.removeprefix(folder).removesuffix("/"), is_folder=path.endswith("/"))

    def stat(self, path: str) -> Entry:
        with self.client.request("HEAD", self._target(path)) as response:
            headers = response.headers
            if response.status_code != httpx.codes.OK:  # some refuse HEAD; a true fault shows again with GET
                return Entry(path)
            response.read()  # there is no body, and this frees the connection for the next request
        length = headers.get("Content-Length", "")
        size_bytes = int(length) if length.isdecimal() and int(length) else None
        return Entry(path, size_bytes, headers.get("ETag", "") + headers.get("Last-Modified", ""))

    @contextmanager
    def read(self, path: str, start: int, length: int | None = None) -> Iterator[Download]:
        last = "" if length is None else start + length - 1
        headers = {"Range": f"bytes={start}-{last}"} if start or length else {}
        with self.client.request("GET", self._target(path), headers) as response:
            if headers and response.status_code == httpx.codes.REQUESTED_RANGE_NOT_SATISFIABLE:
                yield Download(start, ())
                return
            check_status(response)
            if response.status_code == httpx.codes.OK:
                start = 0
            elif (
                not (sent := _RANGE_START.match(response.headers.get("Content-Range", "")))
                or int(sent[1]) != start
            ):
                raise SourceError("The server sent another part of the file than was asked for.")
            yield Download(start, response.iter_raw())

    def _target(self, path: str) -> str:
        as_written = self.address.path if path == unquote(self.address.path) else quote(path)
        return as_written + (f"?{self.address.query}" if self.address.query else "")
