"""Finds the alerts that each URL has not had yet, and sends them as one message."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum, auto
from typing import NamedTuple

from filelock import FileLock, Timeout

from schemas.errors import TransientError
from schemas.settings import Station
from tiltcore.alerts.delivery import Address, Message, addresses_of, deliver, forget_other_addresses
from tiltcore.sources import source_states
from tiltcore.store import (
    Store,
    Subject,
    alerted_addresses,
    change_sent,
    held_files,
    reading,
    subjects_sent,
    summary,
    writing,
)
from tiltcore.versioning import code_digest

_RECURRING_TOPICS = ("source", "stale", "held")  # forgotten once over, so that the next time is alerted again
_MAX_LISTED_PER_GROUP = 5
_LOCK_WAIT_S = 120
_START_UNCERTAINTY_S = 86400  # many faults are dated only to the day


class Group(IntEnum):
    """The groups of alerts, most urgent first."""

    SOURCE = auto()
    STALE = auto()
    OPEN_FINDING = auto()
    HELD = auto()
    ADVICE = auto()
    PAST_FINDING = auto()


_TITLES = {Group.SOURCE: "source down", Group.STALE: "stale data", Group.ADVICE: "advice"}
_COUNTED_TITLES = {
    Group.OPEN_FINDING: "new finding",
    Group.PAST_FINDING: "new finding",
    Group.HELD: "held file",
}


class Alert(NamedTuple):
    subject: Subject
    group: Group
    text: str


def send_new_alerts(station: Station) -> list[str]:
    """Send each URL the alerts that it has not had, and return warnings. What fails is sent by a later run."""
    addresses, warnings = addresses_of(station.alerts.urls)
    if not warnings:  # or a shell without the service's variables would clear the service's record
        forget_other_addresses(station.folder, addresses)
    if not addresses:
        return warnings
    try:
        # A lock of its own: two runs must not both send, and the store must not wait for the network.
        with FileLock(station.folder / ".tiltcore-alerts.lock", timeout=_LOCK_WAIT_S):
            with reading(station) as store:
                alerts = _current_alerts(station, store)
                sent = {address: subjects_sent(store, address.digest) for address in addresses}
            for address in addresses:
                warnings += _send(station, address, alerts, sent[address])
    except Timeout:
        warnings.append("Warning: another run is still sending alerts. The next run sends what is left.")
    except (TransientError, OSError) as error:
        warnings.append(f"Warning: alerts could not be finished, and the next run tries again. {error}")
    return warnings


def _send(station: Station, address: Address, alerts: list[Alert], sent: set[Subject]) -> list[str]:
    new, now_sent = compare(alerts, sent)
    warnings: list[str] = []
    if new:
        is_done, warnings = deliver(station.folder, address, _message_of(station.name, new))
        if is_done:
            now_sent |= {alert.subject for alert in new}
    if now_sent != sent:
        with writing(station) as store:
            change_sent(store, address.digest, sent - now_sent, now_sent - sent)
    return warnings


def _current_alerts(station: Station, store: Store) -> list[Alert]:
    """Return all that a URL should have been sent by now."""
    sources = [
        Alert(Subject("source", f"{state.key} {state.down_since.timestamp()}"), Group.SOURCE, state.message)
        for state in source_states(station)
        if state.down_since
    ]
    held = [
        Alert(Subject("held", file), Group.HELD, f"Held {file}: {why}") for file, why in held_files(store)
    ]
    advice = [
        Alert(Subject("advice", _advice_key(row)), Group.ADVICE, row.message)
        for row in summary.current_advice(store)
        if row.action and row.message
    ]
    return [*sources, *held, *advice, *_finding_alerts(store)]


def _advice_key(advice: summary.Advice) -> str:
    """Advice that is issued again is a new alert. The first issue keeps the key that earlier releases gave it."""
    month = advice.month if advice.revision == 1 else f"{advice.month}/{advice.revision}"
    return f"{month} {advice.collector}"


def _finding_alerts(store: Store) -> Iterator[Alert]:
    for row in summary.findings(store):
        subject = Subject(row.kind, row.key, row.channel, row.first_s, row.last_s)
        if row.is_open:
            group = Group.STALE if row.kind == "stale" else Group.OPEN_FINDING
            yield Alert(subject, group, f"{row.kind}: {row.message}")
        elif row.kind != "stale":
            yield Alert(subject, Group.PAST_FINDING, f"{row.kind}, now over: {row.message}")


def compare(alerts: list[Alert], sent: set[Subject]) -> tuple[list[Alert], set[Subject]]:
    """Return the new alerts, and `sent` updated with the present periods of findings that have grown."""
    current = {alert.subject for alert in alerts}
    new, still_sent, earlier = [], sent & current, sent - current
    replaced = set()
    for alert in alerts:
        if alert.subject in sent:
            continue
        if same := {subject for subject in earlier if _is_same(subject, alert.subject)}:
            replaced |= same
            still_sent.add(alert.subject)
        else:
            new.append(alert)
    return new, still_sent | {one for one in earlier - replaced if one.topic not in _RECURRING_TOPICS}


def _is_same(old: Subject, new: Subject) -> bool:
    """A finding is the same if it overlaps its earlier self, since its dates move as evidence grows."""
    has_same_key = old.key == new.key and new.topic != "stale"
    return old.topic == new.topic and (has_same_key or (old.channel == new.channel and _overlaps(old, new)))


def _overlaps(old: Subject, new: Subject) -> bool:
    if old.first_s is None or old.last_s is None or new.first_s is None or new.last_s is None:
        return False
    return old.first_s <= new.last_s and new.first_s <= old.last_s


def _message_of(station_name: str, alerts: list[Alert]) -> Message:
    """Return one message of a readable length, however many the alerts."""
    alerts = sorted(alerts, key=lambda alert: alert.group)
    counts = Counter((_TITLES | _COUNTED_TITLES)[alert.group] for alert in alerts)
    headline = ", ".join(
        title if title in _TITLES.values() else f"{count} {title}{'s' * (count > 1)}"
        for title, count in counts.items()
    )
    paragraphs = []
    for group in Group:
        texts = [alert.text for alert in alerts if alert.group is group]
        paragraphs += texts if group is Group.ADVICE else texts[:_MAX_LISTED_PER_GROUP]
    is_fault = any(alert.group is not Group.ADVICE for alert in alerts)
    return Message(f"{station_name}: {headline}", paragraphs, is_fault, len(alerts) - len(paragraphs))


@contextmanager
def skipping_old_findings(store: Store) -> Iterator[None]:
    """Wrap the diagnosis, so that after an upgrade its findings about the past count as sent.

    A new version may give an old fault another kind, channel and period, so findings cannot be matched one by one.
    Instead, the past is all that the earlier version had diagnosed. An alert that was still waiting stays new.
    """
    until = store.get_meta("diagnosed_until_s")
    is_upgrade = until is not None and store.get_meta("diagnosed_by") != code_digest()
    earlier = list(_finding_alerts(store)) if is_upgrade else []
    with store.transaction():
        yield
        end_s = summary.latest_reading_end_s(store)
        if until is not None and is_upgrade:
            _mark_past_as_sent(store, earlier, int(until), has_new_readings=(end_s or 0) > int(until))
        if end_s is not None:
            store.set_meta("diagnosed_until_s", str(end_s))
            store.set_meta("diagnosed_by", code_digest())


def _mark_past_as_sent(store: Store, earlier: list[Alert], until_s: int, has_new_readings: bool) -> None:
    past = [
        Subject(row.kind, row.key, row.channel, row.first_s, row.last_s)
        for row in summary.findings(store)
        if row.kind != "stale"
        and row.first_s < until_s - (_START_UNCERTAINTY_S if has_new_readings and row.last_s > until_s else 0)
    ]
    for address in alerted_addresses(store):
        sent = subjects_sent(store, address)
        waiting = [alert.subject for alert in compare(earlier, sent)[0] if alert.group is not Group.STALE]
        known = {subject for subject in past if not any(_overlaps(one, subject) for one in waiting)}
        change_sent(store, address, dropped=(), added=known - sent)
