"""Undoes what was done to every line of a file, so that its delimiter can be found."""

import re
from collections.abc import Callable, Sequence

Repair = Callable[[bytes], bytes]

# A spreadsheet that did not know the delimiter saves each line as one quoted cell.
_ONE_CELL = r'(?m)^"([^"\n]*(?:""[^"\n]*)*)"[;,]*$'


def find_repair(head: Sequence[str]) -> Repair | None:
    """What most of these first lines need, if anything."""
    lines = [line[:5000] for line in head if line.strip()][-20:]
    if 2 * sum(bool(re.match(_ONE_CELL, line)) for line in lines) > len(lines):
        return lambda text: re.sub(_ONE_CELL.encode(), lambda cell: cell[1].replace(b'""', b'"'), text)
    if 2 * sum(bool(re.search(r"\d，-?\d", line)) for line in lines) > len(lines):
        return lambda text: text.replace("，".encode(), b",")
    return None
