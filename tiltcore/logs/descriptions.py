"""What a file says about a column: its unit, the logger's processing and its line in a legend."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from schemas.units import is_unit, looks_like_unit, split_unit, unit_in_sentence
from tiltcore.logs.cells import is_number

PROCESSING = re.compile(r"ts|rn|avg|smp|min|max|tot|std|wvc", re.IGNORECASE)
_NO_UNIT = re.compile(r"[-–_./?()\[\] ]*|none|n/?a|unitless|units?|unknown|\d+", re.IGNORECASE)
_UNIT_ROW_LABEL = re.compile(r"\W*(ts|units?|einheit(en)?|unités?|单位)\W*", re.IGNORECASE)
_VALUE_SUFFIX = re.compile(r"[._ ]?value$", re.IGNORECASE)
_UNIT_SUFFIX = re.compile(r"[._ ]?units?$", re.IGNORECASE)
_SQUARE_BRACKETS = re.compile(r"\[([^\[\]]*)\]$")
_TABLE_UNIT = re.compile(
    r"(?im)^[^\w\n]*(?:(?:meta\w*|header|info|parameter)\.)?(?:units?|einheit|单位|(?:all )?values (?:are )?in)\b"
    r'[ \t:：=,;"]{1,9}(\S.{0,30}?)[ \t,;".]*$'
)
_COMMENT_MARKS = '#%*/! \t"'
_BEFORE_NAME = r"(?:\d+[.):] *|(?:long_name|units?)[,;\t])?"
_MAX_LEGEND_LENGTH = 500


class ColumnText(NamedTuple):
    """Each field is empty where the file does not give it."""

    name: str
    unit: str  # as it is spelled, understood or not
    processing: str  # as Campbell's loggers name it: Avg, Smp, Tot and so on
    legend: str


def describe_column(
    name: str, notes: Sequence[str], unit_cell: str, first_cell: str, legend: str
) -> ColumnText:
    """Return a column's description. `notes` are the cells between its header and its first value.

    The unit is taken from a row of units, else the header, the first value or the legend.
    """
    in_notes = [note if is_unit(note) else split_unit(note)[1] for note in notes]
    is_stated = not _NO_UNIT.fullmatch(unit_cell) and not PROCESSING.fullmatch(unit_cell)
    units = (
        *in_notes,
        unit_cell if is_stated else "",
        *(note for note in notes if looks_like_unit(note)),
        split_unit(name)[1],
        "" if is_number(first_cell) else split_unit(first_cell)[1],
        legend and unit_in_sentence(legend),
    )
    processing = next(filter(PROCESSING.fullmatch, notes), "")
    return ColumnText(name, next(filter(None, units), ""), processing, legend)


def unit_beside(name: str, names: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return the unit that a column of its own gives, as "ghi_unit" for "ghi", or "unit" for "value"."""
    stem = _VALUE_SUFFIX.sub("", name).lower()
    for other, cell in zip(names, rows[0] if rows and name else (), strict=False):
        if other.lower().endswith(("unit", "units")) and _UNIT_SUFFIX.sub("", other).lower() == stem:
            return cell
    return ""


def unit_in_square_brackets(name: str, names: Sequence[str]) -> str:
    """Return the end of a header such as "Solar [furlongs]", where other headers have their units in that place."""
    found = _SQUARE_BRACKETS.search(name)
    if not found or _NO_UNIT.fullmatch(found[1]) or PROCESSING.fullmatch(found[1]) or split_unit(name)[1]:
        return ""
    others = [one[1] for other in names if (one := _SQUARE_BRACKETS.search(other))]
    return found[1] if any(map(is_unit, others)) else ""


def is_unit_row(row: Sequence[str]) -> bool:
    """Return whether a row beside the header gives units, so that even an unknown one in it counts."""
    filled = [cell for cell in row if not _NO_UNIT.fullmatch(cell)]
    is_labelled = bool(row and _UNIT_ROW_LABEL.fullmatch(row[0]))
    return (
        is_labelled or 3 * sum(is_unit(cell) or looks_like_unit(cell) for cell in filled) >= len(filled) > 0
    )


def find_legend(preamble: str, name: str, number: int) -> str:
    """Return what the preamble says of a column, in a line that starts with its name or its number."""
    if not preamble:
        return ""
    bare = split_unit(name)[0]
    # "T - air" or "G,12" could be anything, so a short name needs an equals sign or a colon.
    loose = r"|[-–.,;\t]|\s\s|(?=[(\[])" if len(bare) > 2 else r"|\t|\s\s|(?=[(\[])|[-.] "
    starts = [rf'{_BEFORE_NAME}{re.escape(bare)}"?\s*?(?:[=:]{loose})'] if bare and bare in preamble else []
    starts += [rf"(?i:col(?:umn)?|field|spalte)\.? ?#?0?{number}\b\s*[=:.)-]?"]
    lines = [line.lstrip(_COMMENT_MARKS)[:_MAX_LEGEND_LENGTH] for line in preamble.split("\n")]
    found = (
        match[1].strip(' \t;,"')
        for start in starts
        for line in lines
        if (match := re.match(start + "(.+)", line))
    )
    return " ".join(dict.fromkeys(filter(None, found)))


def unit_of_table(preamble: str) -> str:
    """Return the unit in a line such as "Units: MJ/m2", if the preamble has just one."""
    units = {unit for unit in _TABLE_UNIT.findall(preamble) if is_unit(unit) or looks_like_unit(unit)}
    return units.pop() if len(units) == 1 else ""
