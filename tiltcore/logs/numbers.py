"""Cells to numbers. Plain ones are cast at once; only odd spellings are read one at a time."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tiltcore.arrays import Floats

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 is a thousand or one, by the file's decimal mark
_DECIMAL = r"^[-+]?((\d{1,3}(OTHER\d{3})+|\d*)MARK\d+)([eE][-+]?\d+)?$"
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<group>[ '’,._])\d{3}(?:(?P=group)\d{3})*(?P<rest>[.,]\d*)?")
_WITH_UNIT = re.compile(r"([-+]?[\d.,' ]*\d) ?([a-zA-Z°µμ].*)")
_NOT_A_NUMBER = re.compile(r"^\D*$|#|^(?i:e|err|error|fault)\W*\d+$")  # NAN, ---, 1.#INF, #DIV/0!, Err7
_ANY_NUMBER = re.compile(r"[-+−]?(?:\d[\d.,']*\d|\d|\d+[.,]|[.,]\d+)(?:[eE][-+]?\d+)?")


def is_number(cell: str) -> bool:
    return bool(_ANY_NUMBER.fullmatch(cell))


@dataclass(frozen=True)
class Numbers:
    """`unread` are the rows that hold digits but no known spelling, and `units` the texts after numbers."""

    values: Floats
    unread: tuple[int, ...] = ()
    undecided: tuple[int, ...] = ()
    units: frozenset[str] = frozenset()


def decimal_mark(cells: Iterable[str] | pa.Array) -> str | None:
    """The mark that most cells prove, if any does."""
    cells = cells if isinstance(cells, pa.Array) else pa.array(list(cells), pa.string())
    telling = cells.filter(pc.invert(pc.match_substring_regex(cells, _EITHER)))
    votes = {}
    for mark, other in (".,", ",."):
        pattern = _DECIMAL.replace("MARK", f"[{mark}]").replace("OTHER", f"[{other}]")
        votes[mark] = pc.match_substring_regex(telling, pattern).true_count
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def read_numbers(cells: pa.Array, file_mark: str | None) -> Numbers:
    """NaN for an empty cell, text and infinity."""
    if pa.types.is_floating(cells.type):
        values = _finite(cells)
        return Numbers(values if file_mark else _with_thousands(values))
    mark = decimal_mark(cells[:: max(1, len(cells) // 2000)]) or file_mark or decimal_mark(cells)
    if mark is None and pc.match_substring_regex(cells, r"^[5-9]\d\d$").true_count:
        cells = pc.replace_substring_regex(cells, r"^1[.,](\d{3})$", r"1\1")
    dotted = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".") if mark == "," else cells
    is_plain = pc.match_substring_regex(dotted, _PLAIN)
    values = _finite(pc.cast(pc.if_else(is_plain, dotted, None), pa.float64()))
    rows = np.flatnonzero(~is_plain.to_numpy(zero_copy_only=False))
    odd = cells.take(rows).dictionary_encode()
    texts, codes = odd.dictionary.to_pylist(), odd.indices.to_numpy()
    spelled = [_without_unit(text) for text in texts]
    values[rows] = np.array([_read_odd(number, mark) for number, _ in spelled], float)[codes]
    is_numeric = np.array([not _NOT_A_NUMBER.search(text) for text in texts], bool)[codes]
    is_either = np.array([bool(re.match(_EITHER, number)) for number, _ in spelled], bool)[codes]
    is_lost = np.isnan(values[rows])
    units = frozenset(unit for _, unit in spelled if unit)
    return Numbers(values, tuple(rows[is_lost & is_numeric]), tuple(rows[is_lost & is_either]), units)


def _with_thousands(values: Floats) -> Floats:
    """Among whole numbers that come near a thousand, and no other fractions, 1.024 is 1024."""
    is_fraction = np.abs(values - np.rint(values)) > 0
    fractions, highest = values[is_fraction], np.max(values, initial=0, where=~np.isnan(values))
    if fractions.size and 500 <= highest < 1000 and ((fractions > 1) & (fractions < 2)).all():
        is_grouped = (fractions.round(3) == fractions).all() and (fractions.round(2) != fractions).any()
        return np.where(is_fraction, np.rint(values * 1000), values) if is_grouped else values
    return values


def _finite(numbers: pa.Array) -> Floats:
    values = numbers.to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)


def _without_unit(text: str) -> tuple[str, str]:
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").strip("'\"= ")
    text = re.sub(r"^\((.*)\)$|^([\d.,]+)-$|^- (.*)", r"-\1\2\3", text)
    text = re.sub(r"(?<=\d)[dD](?=[-+]\d+$)", "e", text)  # Fortran's exponent
    found = None if is_number(text) else _WITH_UNIT.fullmatch(text)
    return (found[1], found[2]) if found else (text, "")


def _read_odd(text: str, mark: str | None) -> float:
    if re.match(_EITHER, text):
        if mark is None and "," in text:
            return np.nan
        text = text if (mark or ".") in text else re.sub("[.,]", "", text)
    elif (grouped := _GROUPED.fullmatch(text)) and not (grouped["rest"] or "?").startswith(grouped["group"]):
        text = text.replace(grouped["group"], "")
    text = text.replace(",", ".")
    value = float(text) if re.match(_PLAIN, text) else np.nan
    return value if np.isfinite(value) else np.nan
