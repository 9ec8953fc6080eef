"""Writes the drafts as a commented station.toml, and as a summary for the terminal."""

import json
import re
import textwrap
from collections.abc import Sequence

import numpy as np

from schemas.settings import Site
from tiltcore.onboarding.draft import LogDraft, PlaneDraft, Setting

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_OPENING = """\
# Written by `tiltcore init`. A line that starts with # is not in use: remove the # to use it.
# Paths are relative to this file. Azimuth is in degrees clockwise from north.
"""
_CLOSING = """\
# Without a collector of your own, advice is for a thermal one that faces the equator.
# [[collectors]]
# name = "roof"
# kind = "thermal"  # or "pv"
# tilt = 30  # where it stands now
# positions = [15, 30, 45, 60]  # the rack's notches
# moves_per_year = 4
"""


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(one)}" for key, one in value.items()) + " }"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)


def _line(setting: Setting) -> str:
    line = f"{'' if setting.is_active else '# '}{setting.key} = {_value(setting.value)}"
    return f"{line}  # {_printable(setting.reason)}" if setting.reason else line


def _comment(text: str) -> list[str]:
    return textwrap.wrap(_printable(text), 110, initial_indent="# ", subsequent_indent="#   ")


def settings_text(site: Site, planes: Sequence[PlaneDraft], drafts: Sequence[LogDraft]) -> str:
    keys = ("name", "latitude", "longitude", "altitude", "timezone")
    reasons = {"altitude": "m above the sea", "longitude": "east is positive"}
    lines = [
        _OPENING,
        "[station]",
        *(_line(Setting(key, getattr(site, key), reasons.get(key, ""))) for key in keys),
    ]
    for plane in planes:
        lines += ["", f"{'' if plane.is_active else '# '}[[planes]]  # {plane.reason}"]
        lines += [
            _line(Setting(key, getattr(plane, key), "", plane.is_active))
            for key in ("name", "tilt", "azimuth")
        ]
    for draft in drafts:
        lines += [
            "",
            *_comment(describe(draft)),
            *(line for one in draft.doubts for line in _comment(f"Check: {one}")),
        ]
        lines += ["[[logs]]", _line(Setting("files", draft.pattern)), *map(_line, draft.settings)]
        lines += ["", "[logs.columns]", *map(_line, draft.columns)] if not draft.main.layout.channels else []
    return "\n".join([*lines, "", _CLOSING])


def describe(draft: LogDraft) -> str:
    main, count = draft.main, len(draft.logger.paths)
    layout = main.layout
    facts = [f"{count} file{'s' * (count != 1)}"]
    if layout.format == "delimited":
        facts.append(f"{main.encoding} text with {_DELIMITERS[layout.delimiter]}")
        facts += ["decimal commas"] * (layout.decimal == ",") + ["no header"] * (not layout.names)
    else:
        facts.append("a workbook" if layout.format == "excel" else f"{layout.format.upper()} format")
    if main.stamps_ms.size > 1:
        step_s = round(main.step_s)
        facts.append(
            f"a step of {step_s // 60} min" if step_s and not step_s % 60 else f"a step of {step_s} s"
        )
    starts = [one.stamps_ms[0] for one in draft.logger.surveys if one.stamps_ms.size and not one.date_doubt]
    facts += [f"from {np.datetime64(int(min(starts)), 'ms').astype('datetime64[D]')}"] if starts else []
    return f"{draft.pattern}: {', '.join(facts)}."


def summary(draft: LogDraft) -> list[str]:
    channels = [f"{', '.join(draft.chosen)}: the format's own columns"] if draft.main.layout.channels else []
    chosen = [_line(one) for one in (*draft.settings, *draft.columns) if one.is_active]
    return [_printable(describe(draft)), *(f"  {line}" for line in (*chosen, *channels))]
