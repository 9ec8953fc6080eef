"""A source's URL and password: filled in from the environment, taken apart, and kept out of messages."""

import os
import re
from base64 import b64encode
from dataclasses import dataclass, field
from urllib.parse import quote, unquote, urlsplit

from schemas.settings import SourceKeys
from schemas.settings.sources import SOURCE_SCHEMES

VARIABLE = re.compile(r"\$\{(\w+)\}")
# A password may hold any character, so it runs to the last "@". "host:8080/a@b" has a port, and no password.
_LOGIN = re.compile(
    r"(?P<scheme>[\w+.-]+://)(?!([^:/]*@)?\[|[^:/]*:(\d+|\$\{\w+\})/)(?P<user>[^:/]*):(?P<password>.*)@(?P<rest>.*)",
    re.DOTALL,
)
_LONGEST_MESSAGE = 600


class SourceError(Exception):
    """Why a source cannot be fetched, and what to do, in whole sentences."""


class TransferCutError(SourceError):
    """A transfer that ended early. It is worth another try at once."""


@dataclass(frozen=True, repr=False)
class Address:
    """`path` is as written in the URL, with its percent escapes. `secrets` must not be shown."""

    scheme: str
    host: str
    port: int | None
    path: str
    query: str
    user: str
    password: str
    secrets: tuple[str, ...] = field(default=())

    def redact(self, text: str) -> str:
        """Return `text`, which may quote a server, as one short line without any secret."""
        basic = b64encode(f"{self.user}:{self.password}".encode(errors="replace")).decode()
        forms = {basic} if self.password else set()
        for secret in filter(None, self.secrets):
            forms |= {secret, quote(secret, safe="", errors="replace"), repr(secret)[1:-1]}
            forms.add(repr(secret.encode(errors="replace"))[2:-1])
        for form in sorted(forms, key=len, reverse=True):
            text = text.replace(form, "***")
        return "".join(char if char.isprintable() else " " for char in text)[:_LONGEST_MESSAGE]


def split_password(url: str) -> tuple[str, str]:
    """Return the URL without its password, and the password as written."""
    found = None if url.lower().startswith("weewx:") else _LOGIN.fullmatch(url)
    return (f"{found['scheme']}{found['user']}@{found['rest']}", found["password"]) if found else (url, "")


def written_url(keys: SourceKeys) -> str:
    """Return `source` without any password, and with its ${...} not filled in."""
    return split_password(keys.source.get_secret_value().strip())[0] if keys.source else ""


def shown_url(keys: SourceKeys) -> str:
    """Return the source's name in messages. A web address loses its query, which may hold a token."""
    url = written_url(keys)
    return url.partition("?")[0] if "http" in url.partition(":")[0].lower() else url


def has_plain_password(keys: SourceKeys) -> bool:
    """Whether station.toml holds the password itself, and not the name of an environment variable."""
    in_url = split_password(keys.source.get_secret_value())[1] if keys.source else ""
    written = (in_url, keys.password.get_secret_value() if keys.password else "")
    return any(password and not VARIABLE.search(password) for password in written)


def address_of(keys: SourceKeys) -> Address:
    """Raises SourceError if an environment variable is not set, or the URL is malformed."""
    url, in_url = split_password(keys.source.get_secret_value().strip() if keys.source else "")
    from_environment = [os.environ.get(name, "") for name in VARIABLE.findall(url)]
    url, in_variable = split_password(_filled(url))
    if any("@" in written and "/" in written for written in (in_url, in_variable)):
        raise SourceError(
            'Its host cannot be told from its password. In both password and path, write "@" as %40.'
        )
    password = _filled(keys.password.get_secret_value()) if keys.password else ""
    password = password or _filled(unquote(in_url)) or unquote(in_variable)
    scheme, _, rest = url.partition("://")
    scheme = scheme.lower()
    if scheme not in SOURCE_SCHEMES:
        raise SourceError(f"Its URL must begin with one of {', '.join(SOURCE_SCHEMES)}.")
    if scheme == "weewx":
        return Address(scheme, "", None, rest, "", "", "")
    authority, slash, path = rest.partition("/")
    try:
        parts = urlsplit(url if "http" in scheme else f"//{authority}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = None
    if not host:
        raise SourceError(f"Its URL has no valid host and port. Write it as {scheme}://user@host:port/path.")
    path = parts.path if "http" in scheme else slash + path  # elsewhere "?" is a wildcard
    secrets = (password, parts.query, *from_environment)
    return Address(scheme, host, port, path, parts.query, unquote(parts.username or ""), password, secrets)


def _filled(text: str) -> str:
    for name in VARIABLE.findall(text):
        if not os.environ.get(name):
            raise SourceError(f"The environment variable {name} is not set. Set it where tiltcore runs.")
    return VARIABLE.sub(lambda found: os.environ[found[1]], text)
