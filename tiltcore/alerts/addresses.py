"""Alert addresses, and delivery to one. A URL holds secrets, so it is never shown, logged or stored."""

import hashlib
import logging
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_BETWEEN_URLS = re.compile(r"[\s,]+(?=\w+://)")
_LOGGERS_OF_URLS = ("apprise", "urllib3", "requests_oauthlib", "oauthlib")
_TIMEOUT_S = 30


@dataclass(frozen=True)
class Address:
    """`number` is its place among the `urls` of station.toml, which is how messages name it."""

    number: int
    url: str = field(repr=False)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.url.encode(errors="replace")).hexdigest()[:32]


def addresses_of(urls: Iterable[str]) -> tuple[list[Address], list[str]]:
    """The addresses, with ${...} filled in from the environment, and a warning for each that cannot be."""
    addresses: dict[str, Address] = {}
    warnings = []
    for number, written in enumerate(urls, 1):
        if unset := [name for name in _VARIABLE.findall(written) if not os.environ.get(name)]:
            warnings.append(
                f"Warning: alert URL {number} gets no alerts, because the environment variable {unset[0]} is not "
                "set. Set it where tiltcore runs."
            )
            continue
        for url in _BETWEEN_URLS.split(_VARIABLE.sub(lambda found: os.environ[found[1]], written).strip()):
            addresses.setdefault(url, Address(number, url))
    return list(addresses.values()), warnings


def deliver(address: Address, title: str, body: str, *, is_fault: bool) -> str | None:
    """Send plain text. Returns a warning if it did not arrive."""
    import apprise

    for name in _LOGGERS_OF_URLS:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    logging.getLogger("apprise").disabled = True  # it lowers its own level while it sends
    try:
        notifier = apprise.Apprise()
        if not notifier.add(address.url):
            return (
                f"Warning: alert URL {address.number} is not one that Apprise knows, so it gets no alerts. "
                "Mend it in station.toml: a webhook is written as jsons://host/path, and email as mailtos://..."
            )
        has_arrived = bool(
            notifier.notify(
                title=" ".join(title.split()),
                body=body,
                body_format=apprise.NotifyFormat.TEXT,
                notify_type=apprise.NotifyType.WARNING if is_fault else apprise.NotifyType.INFO,
                timeout=_TIMEOUT_S,
            )
        )
    except Exception:  # its words may quote the URL
        has_arrived = False
    if has_arrived:
        return None
    return (
        f"Warning: an alert could not be delivered to alert URL {address.number}. The next run tries again."
    )
