"""How much of a file is read before it is refused. Ten years of minutes in four channels are 225 MB."""

from schemas.errors import LogError

MIB = 2**20
MAX_BYTES = 4096 * MIB
MAX_LINE_BYTES = MIB
MAX_COLUMNS = 5000
MAX_WORKBOOK_BYTES = 1024 * MIB
MAX_WORKBOOK_CELLS = 20_000_000
MAX_REJECTED_ROWS = 100_000  # unless more than this many load
MAX_ARCHIVE_DEPTH = 3  # a gzip file in a zip in a zip
MAX_MEMBERS = 10_000
MAX_IN_MEMORY_BYTES = 64 * MIB  # what cannot be read a block at a time
MAX_JSON_VALUES = 5_000_000  # in memory at once, at about 100 bytes each
MAX_JSON_DEPTH = 20
MAX_NETCDF_ROWS = 50_000_000
_MAX_PACKING_RATIO = 200  # real logs pack 3 to 30 times
_PACKING_JUDGED_FROM_BYTES = 32 * MIB


class UnreadableError(LogError):
    """A file is damaged or past a limit. It is held even where only one member or sheet is at fault."""


def check_size(unpacked_bytes: int, packed_bytes: int, limit_bytes: int = MAX_BYTES) -> None:
    if unpacked_bytes > limit_bytes:
        raise UnreadableError(f"The file holds more than the limit of {limit_bytes // MIB} MiB. Split it.")
    if unpacked_bytes > max(_PACKING_JUDGED_FROM_BYTES, packed_bytes * _MAX_PACKING_RATIO):
        raise UnreadableError(
            f"The file unpacks to more than the limit of {_MAX_PACKING_RATIO} times its size. "
            "If it really is a log, unpack it or save it as CSV."
        )


def check_line(length_bytes: int) -> None:
    if length_bytes > MAX_LINE_BYTES:
        raise UnreadableError(
            f"A line is longer than the limit of {MAX_LINE_BYTES // MIB} MiB. A log has one row on each line."
        )


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise UnreadableError(f"The table has {count} columns, and the limit is {MAX_COLUMNS}. Export fewer.")
