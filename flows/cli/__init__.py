"""The `tiltcore` command. Each command imports what it needs when it runs, so that `--help` stays quick."""

import gc
import sys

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
        app(prog_name="tiltcore")
    except TiltcoreError as error:
        say(f"Error: {error}")
        sys.exit(error.exit_status)
    finally:
        gc.freeze()  # skips the scan at exit
