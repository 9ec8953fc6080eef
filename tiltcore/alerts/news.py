"""What there is to tell, which of it an address has not heard, and how it is worded."""

from collections import Counter
from dataclasses import dataclass

from tiltcore.store.alerts import Subject
from tiltcore.store.connection import Store
from tiltcore.store.ledger import held_files
from tiltcore.store.summary import current_advice, findings

_ADVICE, _HELD, _STALE = "advice", "held", "stale"
_ENDS_AND_RETURNS = (_HELD, _STALE)  # forgotten once over, so that a second spell is news again
_LISTED_AT_MOST = 5  # of held files, and of findings


@dataclass(frozen=True)
class Item:
    """`group` is what a summary counts it as."""

    subject: Subject
    group: str
    text: str


def standing_items(store: Store) -> list[Item]:
    """All that an address should have been told by now, the most urgent first."""
    found = [
        Item(
            Subject(row.kind, row.key, row.channel, row.first_s, row.last_s),
            "stale data" if row.kind == _STALE else "new finding",
            f"{row.kind}{'' if row.is_open else ', now over'}: {row.message}",
        )
        for row in findings(store)
        if row.is_open or row.kind != _STALE
    ]
    held = [Item(Subject(_HELD, file), "held file", f"Held {file}: {why}") for file, why in held_files(store)]
    advice = [
        Item(Subject(_ADVICE, f"{row.month} {row.collector}"), _ADVICE, row.message)
        for row in current_advice(store)
        if row.action and row.message
    ]
    return sorted((*held, *advice, *found), key=lambda item: item.subject.topic != _STALE)


def compare(items: list[Item], sent: set[Subject]) -> tuple[list[Item], set[Subject]]:
    """The items that are news, and what has been told, brought up to date with the findings that grew."""
    standing = {item.subject for item in items}
    news, told, earlier = [], sent & standing, sent - standing
    replaced = set()
    for item in items:
        if item.subject in sent:
            continue
        if same := {subject for subject in earlier if _is_same(subject, item.subject)}:
            replaced |= same
            told.add(item.subject)
        else:
            news.append(item)
    return news, told | {one for one in earlier - replaced if one.topic not in _ENDS_AND_RETURNS}


def _is_same(old: Subject, new: Subject) -> bool:
    if old.topic != new.topic:
        return False
    if old.first_s is None or old.last_s is None or new.first_s is None or new.last_s is None:
        return old.key == new.key
    overlaps = old.channel == new.channel and old.first_s <= new.last_s and new.first_s <= old.last_s
    return overlaps or (old.key == new.key and new.topic != _STALE)


def message_of(station_name: str, news: list[Item]) -> tuple[str, str]:
    """A title and a body. However much is new, it makes one message of a readable length."""
    counts = Counter(item.group for item in news)
    headline = ", ".join(_counted(group, count) for group, count in counts.items())
    paragraphs = []
    for group, count in counts.items():
        listed = [item.text for item in news if item.group == group][
            : None if group == _ADVICE else _LISTED_AT_MOST
        ]
        paragraphs += listed
        if count > len(listed):
            paragraphs.append(f"And {count - len(listed)} more: see the station's report.")
    return f"{station_name}: {headline}", "\n\n".join(paragraphs)


def has_fault(news: list[Item]) -> bool:
    return any(item.group != _ADVICE for item in news)


def _counted(group: str, count: int) -> str:
    if group in (_ADVICE, "stale data"):
        return group
    return f"{count} {group}{'s' * (count > 1)}"
