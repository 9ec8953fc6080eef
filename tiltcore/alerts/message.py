"""An alert's text, and how it is shortened to the length that a service accepts."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from apprise import NotifyBase

_SENTENCE_END = re.compile(r"(?<=\.)\s+(?=[A-Z])")
_JOINED_TITLE_MARKUP = (
    16  # what Apprise puts around a title that it moves into the body, as "<b></b><br />\r\n"
)


@dataclass(frozen=True)
class Message:
    """`paragraphs` come most urgent first. `unlisted` counts further alerts, which are left to the report."""

    title: str
    paragraphs: Sequence[str]
    is_fault: bool = True
    unlisted: int = 0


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
