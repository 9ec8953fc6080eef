"""Reads each file that is named under a cap on memory, and prints why it was held."""

import resource
import sys
from pathlib import Path

import netCDF4  # noqa: F401 - loaded before the cap is set
import psutil

from schemas.errors import LogError
from tests.logs.support import read_file

ALLOWANCE_BYTES = 600 * 2**20

if __name__ == "__main__":
    read_file(Path(sys.argv[1]))  # an ordinary log, so that the libraries have started their threads
    cap_bytes = psutil.Process().memory_info().data + ALLOWANCE_BYTES
    resource.setrlimit(resource.RLIMIT_DATA, (cap_bytes, cap_bytes))
    for name in sys.argv[2:]:
        try:
            print(f"{len(read_file(Path(name)).lines)} rows")
        except LogError as error:
            print(error)
