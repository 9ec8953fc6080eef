"""The `tiltcore` command. Each command imports what it needs when it runs, so that `--help` stays quick."""

import ctypes
import gc
import sys
from contextlib import suppress

import flows.telemetry_off

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's numbers for these settings
_KEPT_FREE_BYTES, _LARGEST_REUSED_BYTES = 128 << 20, 16 << 20


def main() -> None:
    """Run the command line. A TiltcoreError ends it with its message and exit status."""
    # Imports make many lasting objects, and the garbage collector's scans of them cost a tenth of a run.
    gc.set_threshold(600_000)
    _reuse_freed_memory()
    from flows.cli.app import app
    from flows.cli.common import say, use_utf8
    from schemas.errors import TiltcoreError

    use_utf8()
    try:
        app(prog_name="tiltcore")
    except TiltcoreError as error:
        say(f"Error: {error}")
        sys.exit(error.exit_status)
    finally:
        gc.freeze()  # skips the scan at exit


def _reuse_freed_memory() -> None:
    """By default glibc hands large arrays back to the system, and a long load spends 5 % on clearing pages again."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_TRIM_THRESHOLD, _KEPT_FREE_BYTES)
            mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
