"""The `tiltcore` command. Each command imports what it needs when it runs, so that `--help` stays quick."""

import ctypes
import gc
import os
import sys
from contextlib import suppress

import flows.telemetry_off

_MALLOC_SETTINGS = {  # by glibc's number for each
    -1: 320 << 20,  # M_TRIM_THRESHOLD: the free bytes that are kept
    -3: 16 << 20,  # M_MMAP_THRESHOLD: the largest block that is reused
    -8: 1,  # M_ARENA_MAX: threads reuse each other's memory
}


def main() -> None:
    """Run the command line. A TiltcoreError ends it with its message and exit status."""
    # Imports make many lasting objects, and the garbage collector's scans of them cost a tenth of a run.
    gc.set_threshold(600_000)
    # The matrices are small, and OpenBLAS's idle threads spin on the cores that the others need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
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
            for setting in _MALLOC_SETTINGS.items():
                ctypes.CDLL(None).mallopt(*setting)
            os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # shares that memory with NumPy
