"""Delivery to alert URLs and the heartbeat URL. A URL holds secrets, so it is never shown, logged or stored."""

import hashlib
import json
import logging
import os
import re
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from schemas.settings import Station

if TYPE_CHECKING:
    from apprise import NotifyBase

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_BETWEEN_URLS = re.compile(r"[\s,]+(?=\w+://)")
_LOGGERS_THAT_QUOTE_URLS = ("apprise", "urllib3", "requests_oauthlib", "oauthlib", "httpx")
_ALERT_TIMEOUT_S = 30
_HEARTBEAT_TIMEOUT_S = 10
_BACK_OFF_AFTER_S = 15 * 60  # until then every run tries again, since most outages are short
_WAIT_SHARE_OF_OUTAGE = 0.5
_LONGEST_WAIT_S = 3600
_NEW_OUTAGE_AFTER_S = 86400  # without a try, because nothing was left to send
_TRIES_FOR_LAST_RECIPIENTS = 3  # once other recipients of the same URL have the message
_SENTENCE_END = re.compile(r"(?<=\.)\s+(?=[A-Z])")
_JOINED_TITLE_MARKUP = 16  # characters that Apprise adds to a title that it moves into the body


@dataclass(frozen=True)
class Address:
    """An alert URL. Messages name it by `number`, its place among the `urls` of station.toml."""

    number: int
    url: str = field(repr=False)

    @property
    def digest(self) -> str:
        return _digest(self.url)


@dataclass(frozen=True)
class Message:
    """`paragraphs` come most urgent first. `unlisted` counts further alerts, which are left to the report."""

    title: str
    paragraphs: Sequence[str]
    is_fault: bool = True
    unlisted: int = 0


class Delivery(NamedTuple):
    """`is_done` is false if the message must be sent again. A message that is done can still have a warning."""

    is_done: bool
    warnings: list[str]


@dataclass
class _Outage:
    """The failed deliveries to one address, kept in a file, since a failure alert cannot rely on the store.

    Times are Unix seconds. `reached` holds a digest for each recipient that has the pending message.
    """

    since_s: float = 0.0
    next_try_s: float = 0.0
    partial_tries: int = 0
    reached: list[str] = field(default_factory=list)
    problem: str = ""


def addresses_of(urls: Iterable[str]) -> tuple[list[Address], list[str]]:
    """Return the addresses, with ${...} filled in from the environment, and a warning for each that cannot be."""
    addresses: dict[str, Address] = {}
    warnings = []
    for number, written in enumerate(urls, 1):
        try:
            for url in _BETWEEN_URLS.split(_expand(written)):
                addresses.setdefault(url, Address(number, url))
        except KeyError as unset:
            warnings.append(f"Warning: alert URL {number} gets no alerts, {_because_unset(unset)}")
    return list(addresses.values()), warnings


def deliver(folder: Path, address: Address, message: Message) -> Delivery:
    """Send the message as plain text, unless the address has been failing and is not yet due for another try."""
    path = folder / f".tiltcore-undelivered-{address.number}-{address.digest}.json"
    outage, now_s = _read_outage(path), time.time()
    # A try that is further off than the longest wait means that the clock was set back.
    if now_s < outage.next_try_s <= now_s + _LONGEST_WAIT_S:
        return Delivery(False, [f"Warning: {outage.problem}"])
    is_done, outage = _try_delivery(address, message, outage, now_s)
    with suppress(OSError):
        if outage.problem:
            path.write_text(json.dumps(asdict(outage)), encoding="utf-8")
        else:
            path.unlink(missing_ok=True)
    return Delivery(is_done, [f"Warning: {outage.problem}"] if outage.problem else [])


def delivery_warnings(folder: Path) -> list[str]:
    """Return the problem of each alert URL whose last delivery failed, for all recipients or for some."""
    outages = map(_read_outage, sorted(folder.glob(".tiltcore-undelivered-*.json")))
    return [outage.problem for outage in outages if outage.problem]


def forget_other_addresses(folder: Path, addresses: Iterable[Address]) -> None:
    """Delete the record of failed deliveries to URLs that have since been corrected, moved or removed."""
    current = tuple(f"-{address.number}-{address.digest}" for address in addresses)
    for path in folder.glob(".tiltcore-undelivered-*.json"):
        if not path.stem.endswith(current):
            with suppress(OSError):
                path.unlink()


def call_heartbeat(station: Station) -> list[str]:
    """Request the station's heartbeat URL, if it has one. Return a warning if that fails."""
    if not station.alerts.heartbeat_url:
        return []
    import httpx

    _silence_loggers()
    try:
        url = _expand(station.alerts.heartbeat_url.get_secret_value())
    except KeyError as unset:
        return [f"Warning: the heartbeat URL is not called, {_because_unset(unset)}"]
    try:
        with httpx.stream("GET", url, timeout=_HEARTBEAT_TIMEOUT_S, follow_redirects=True) as answer:
            if answer.is_success:
                return []
            return [f"Warning: the heartbeat URL answered with status {answer.status_code}."]
    except Exception as error:  # its text may quote the URL
        return [f"Warning: the heartbeat URL could not be reached ({type(error).__name__})."]


def _try_delivery(address: Address, message: Message, outage: _Outage, now_s: float) -> tuple[bool, _Outage]:
    """Return whether the message is done with, and the address's outage after this try."""
    name = f"alert URL {address.number}"
    service = _service_of(address)
    if service is None:
        return False, _Outage(
            problem=f"{name} is not one that Apprise knows, so it gets no alerts. Correct it in station.toml: "
            "a webhook is written as jsons://host/path, and email as mailtos://..."
        )
    has_arrived, reached = _notify(service, message, outage.reached)
    if has_arrived:
        return True, _Outage()
    if reached:
        problem = f"an alert reached only some of the recipients of {name}. Check each of them."
        if outage.partial_tries + 1 >= _TRIES_FOR_LAST_RECIPIENTS:
            return True, _Outage(problem=problem)
        return False, _Outage(partial_tries=outage.partial_tries + 1, reached=reached, problem=problem)
    since_s = outage.since_s if now_s - outage.next_try_s < _NEW_OUTAGE_AFTER_S else now_s
    lasted_s = now_s - since_s
    wait_s = min(lasted_s * _WAIT_SHARE_OF_OUTAGE, _LONGEST_WAIT_S) if lasted_s >= _BACK_OFF_AFTER_S else 0
    when = "A run tries again within the hour." if wait_s else "The next run tries again."
    return False, _Outage(
        since_s, now_s + wait_s, problem=f"an alert could not be delivered to {name}. {when}"
    )


def _service_of(address: Address) -> "NotifyBase | None":
    import apprise
    from apprise.plugins.email import NotifyEmail

    _silence_loggers()
    service = apprise.Apprise.instantiate(address.url)
    if isinstance(service, NotifyEmail):
        # Each gets a mail of its own: a refused copy would make a mail that did arrive count as failed.
        named = {mailbox for _, mailbox in service.targets}
        service.targets += [(False, mailbox) for mailbox in sorted((service.cc | service.bcc) - named)]
        service.cc, service.bcc = set(), set()
    return service


def _notify(service: "NotifyBase", message: Message, reached_before: list[str]) -> tuple[bool, list[str]]:
    """Return whether every recipient has the message, and a digest for each of several that has it."""
    import apprise

    reached: list[str] = []

    def is_delivered(key: object, per_message: bool = False) -> bool:
        if (digest := _digest(repr((message, key)))) in reached_before:
            reached.append(digest)
        return digest in reached_before

    def mark_delivered(key: object, per_message: bool = False) -> None:
        if not per_message:  # which marks an icon or the like, not a recipient
            reached.append(_digest(repr((message, key))))

    try:
        if len(service) > 1:
            # Apprise's result is all or nothing, but its plugins report each recipient to these two methods.
            vars(service).update(is_delivered=is_delivered, mark_delivered=mark_delivered)
        title, body = fit_to_service(message, service)
        result = apprise.Apprise(service).notify(
            title=title,
            body=body,
            body_format=apprise.NotifyFormat.TEXT,
            notify_type=apprise.NotifyType.WARNING if message.is_fault else apprise.NotifyType.INFO,
            timeout=_ALERT_TIMEOUT_S,
        )
    except Exception:  # its text may quote the URL
        return False, reached
    return bool(result), reached


def _read_outage(path: Path) -> _Outage:
    try:
        return _Outage(**json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return _Outage()


def _expand(written: str) -> str:
    """Fill in each ${NAME}. Raises KeyError with the name of one that is unset or empty."""
    for name in _VARIABLE.findall(written):
        if not os.environ.get(name):
            raise KeyError(name)
    return _VARIABLE.sub(lambda found: os.environ[found[1]], written).strip()


def _because_unset(unset: KeyError) -> str:
    return f"because the environment variable {unset.args[0]} is not set. Set it where tiltcore runs."


def _silence_loggers() -> None:
    for name in _LOGGERS_THAT_QUOTE_URLS:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    logging.getLogger("apprise").disabled = True  # it lowers its own level while it sends


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]


def fit_to_service(message: Message, service: "NotifyBase") -> tuple[str, str]:
    """Return a title and a body within the limits that Apprise gives for the service.

    Sizes are bytes of UTF-8 after conversion to the service's markup, since some services count that way.
    """
    from apprise import NotifyFormat, OverflowMode
    from apprise.conversion import convert_between

    markup = service.resolve_format(NotifyFormat.TEXT)

    def size(text: str) -> int:
        converted = convert_between(NotifyFormat.TEXT, markup, text)  # type: ignore[no-untyped-call]
        return len(converted.encode(errors="replace"))

    title = " ".join(message.title.split())
    if (
        service.overflow_mode == OverflowMode.SPLIT
    ):  # the URL asks for several messages in place of a short one
        return title, _fit_body(message, lambda _: True)
    room = service.body_maxlen - service.overflow_buffer
    if service.title_maxlen > 0:
        title = _cut(title, lambda text: len(text.encode(errors="replace")) <= service.title_maxlen)
    if service.title_maxlen <= 0 or service.overflow_amalgamate_title:
        title = _cut(title, lambda text: size(text) <= room // 2)
        room -= size(title) + _JOINED_TITLE_MARKUP
    body = _fit_body(message, lambda text: size(text) <= room)
    return title, " ".join(body.split()) if service.body_max_line_count else body


def _fit_body(message: Message, fits: Callable[[str], bool]) -> str:
    """Give as many paragraphs as fit their first sentence, then give the most urgent their whole text."""

    def body(paragraphs: list[str]) -> str:
        more = message.unlisted + len(message.paragraphs) - len(paragraphs)
        return "\n\n".join(paragraphs + [f"And {more} more: see the station's report."] * (more > 0))

    if fits(whole := body(list(message.paragraphs))):
        return whole
    kept = [_SENTENCE_END.split(paragraph)[0] for paragraph in message.paragraphs]
    while kept and not fits(body(kept)):
        kept.pop()
    if not kept:
        return _cut(message.paragraphs[0], fits)
    for place, paragraph in enumerate(message.paragraphs[: len(kept)]):
        longer = [*kept[:place], paragraph, *kept[place + 1 :]]
        if fits(body(longer)):
            kept = longer
    return body(kept)


def _cut(text: str, fits: Callable[[str], bool]) -> str:
    """Return the text if it fits, or else its start and three dots."""
    start = text
    while start and not fits(text):
        start = start[: len(start) * 19 // 20]
        text = f"{start.rstrip()}..."
    return text
