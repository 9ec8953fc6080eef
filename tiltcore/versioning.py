"""The one way in which an upgrade invalidates stored results.

Every derived result is stored with `inputs_digest` of what it was computed from. The digest includes the
source code, so there is no version number to raise when a method changes.
"""

from functools import cache
from pathlib import Path

import xxhash

import schemas

_SOURCE_FOLDERS = (Path(__file__).parent, Path(schemas.__file__).parent)
_SOURCE_SUFFIXES = (".py", ".sql", ".html", ".css", ".js")


@cache
def code_digest() -> str:
    """Return a digest of the installed source, SQL and templates, the same on Linux and Windows."""
    digest = xxhash.xxh3_64()
    for folder in _SOURCE_FOLDERS:
        for name in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.*")):
            if name.endswith(_SOURCE_SUFFIXES):
                digest.update(name.encode() + (folder / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def inputs_digest(*inputs: object) -> str:
    """Return a digest that changes with the `repr` of any input, and with the code."""
    return xxhash.xxh3_128_hexdigest(repr((code_digest(), inputs)).encode())
