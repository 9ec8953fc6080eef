"""Finds a text file's encoding from its first bytes."""

import codecs
import re
from collections.abc import Sequence

from schemas.errors import LogError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *("utf-8", "gb18030", "cp1252", "cp1250", "cp1251", "big5", "cp932", "cp949"),
    *("cp1253", "cp1254", "cp1257", "cp850", "mac-roman"),
)
# A header is too short for statistics, but the words of logs are few.
_USUAL_WORDS = {
    "gb18030": "时间|日期|辐[射照]|温度|℃|㎡|m²",
    "big5": "時間|日期|輻射|日射|溫度",
    "cp932": "日時|時[刻間]|日射|気温",
    "cp949": "일시|시간|일사|기온",
    "cp1251": "(?i)дата|время|радиац",
}
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_BYTE_ORDER_UNSAID = ("utf-16", "utf-32", "utf-8-sig")


def find_encoding(head: bytes, given: str | None, headers: Sequence[str]) -> str:
    """A codec that can start at any line. `headers`, from the settings, tell the code pages apart."""
    given = given and codecs.lookup(given).name
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    encoding = marked or (None if given in _BYTE_ORDER_UNSAID else given) or _guess(head, headers)
    text = head[:65536].decode(encoding, "replace").replace("\0", "")
    if len(_CONTROL.findall(text)) > max(2, len(text) // 20):
        raise LogError("The file is not text, a workbook or a gzip archive. Export the log as CSV.")
    if re.match(r"(?i)\W*<(!doctype|html|\?xml|table|meta|head)\b", text):
        raise LogError(
            "The file is a web page or XML. Open it in a spreadsheet, and save it as .xlsx or CSV."
        )
    return encoding


def _guess(head: bytes, headers: Sequence[str]) -> str:
    start = head.lstrip(b"\0")[:4096]
    if len(re.findall(rb"[\t-~]\0(?=[\t-~]\0)", start)) > len(start) // 8:
        return "utf-16-le" if head[1:4096:2].count(0) > head[0:4096:2].count(0) else "utf-16-be"
    if head.isascii():
        return "utf-8"
    foreign = b"\n".join([line for line in head.splitlines() if not line.isascii()][:20])
    for header in (header for header in headers if not header.isascii()):
        for name in _CODE_PAGES:
            if header.strip().casefold() in foreign.decode(name, "replace").casefold():
                return name
    return _code_page(foreign)


def _code_page(sample: bytes) -> str:
    as_utf8 = sample.decode("utf-8", "replace")
    damaged = as_utf8.count("\ufffd")
    if damaged * 10 <= sum(not letter.isascii() for letter in as_utf8):
        return "utf-8"
    for name, usual in _USUAL_WORDS.items():
        if re.search(usual, sample.decode(name, "replace")):
            return name
    # Chinese takes two high bytes a character, while Western accents and units stand alone.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if sum(len(run) == 1 for run in runs) * 2 > len(runs):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=[name.replace("-", "_") for name in _CODE_PAGES]).best()
    return best.encoding if best else "cp1252"
