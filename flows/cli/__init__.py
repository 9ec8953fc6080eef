"""The `tiltcore` command. Each command imports what it needs when it runs, so that `--help` stays quick."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import flows.telemetry_off


def main() -> None:
    """Run the command line. A TiltcoreError ends it with its message and exit status."""
    # Imports make many lasting objects, and the garbage collector's scans of them cost a tenth of a run.
    gc.set_threshold(600_000)
    from flows.cli.app import app
    from flows.cli.common import say, use_utf8
    from schemas.errors import TiltcoreError

    use_utf8()
    try:
        # Where hypothesis is installed, pandera spends 0.1 s on importing it, for nothing.
        with _hidden("hypothesis"):
            app(prog_name="tiltcore")
    except TiltcoreError as error:
        say(f"Error: {error}")
        sys.exit(error.exit_status)
    finally:
        gc.freeze()  # skips the scan at exit


@contextmanager
def _hidden(package: str) -> Iterator[None]:
    """Make importing a package fail, unless it is imported already."""
    imported = sys.modules.setdefault(package, None)  # type: ignore[arg-type]
    try:
        yield
    finally:
        if imported is None:
            del sys.modules[package]
