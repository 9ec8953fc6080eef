"""Runs five-minute passes on a store of many years, through a source on loopback, and shows what grows.

The passes run in one long-lived process, where a leak would show. At the end the tables are compared with those
of a station that read the whole log at once. A machine's speed drifts over half an hour, so the last day's passes
take turns with the first day's of a second station, and their CPU times are compared. The exit status is 1 if the
tables differ, or if a cost grows.
"""

import argparse
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Generator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from datetime import date
from multiprocessing import get_context
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import duckdb
import psutil

from tests.sources import servers
from tiltcore import stages

if TYPE_CHECKING:
    import pandas as pd

MINUTES_PER_PASS = 5
PASSES_PER_DAY = 1440 // MINUTES_PER_PASS
# Not `advice`: it is issued once a month, from what was known then.
TABLES = ("readings", "hourly", "daily", "modelled", "errors", "findings", "shade", "tilts", "schedules")
MOST_GROWTH = 1.25  # of the last day's passes over the first day's
SERVERS = {"http": servers.http_server, "ftp": servers.ftp_server, "sftp": servers.sftp_server}


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    memory_mib: float
    store_mb: float
    fetched_kb: float = 0.0


def one_pass(folder: Path, today: date) -> Cost:
    began_s, began_cpu_s = time.perf_counter(), time.process_time()
    outcome = stages.run(folder, today=today)
    if outcome.held or outcome.sources_down:
        raise RuntimeError(outcome)
    return Cost(
        time.perf_counter() - began_s,
        time.process_time() - began_cpu_s,
        psutil.Process().memory_info().rss / 2**20,
        sum(path.stat().st_size for path in folder.glob("tiltcore.duckdb*")) / 1e6,
    )


def new_process() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, mp_context=get_context("spawn"))


def passes_of(home: Path, minutes: "pd.DataFrame", first: int, protocol: str) -> Generator[Cost, None, None]:
    """Make a station that holds the first minutes. Then yield the cost of each pass, as the others are logged."""
    from benchmarks import workload  # here, so that the passes' process does not hold pvlib for it

    logger, folder = workload.make_station(home / "logger", minutes[:first]), home / "station"
    with SERVERS[protocol](logger / "inbox") as server:
        folder.mkdir()
        keys = f'source = "{server.url}/log.csv"\npassword = "${{SOAK_PASSWORD}}"\n'
        keys += f'fingerprint = "{server.fingerprint}"\n' if server.fingerprint else ""
        (folder / "station.toml").write_text(workload.SETTINGS + keys, encoding="utf-8")
        os.environ["SOAK_PASSWORD"] = servers.PASSWORD
        with new_process() as process:
            process.submit(one_pass, folder, minutes.index[first].date()).result()
        with new_process() as process:
            for start in range(first, len(minutes), MINUTES_PER_PASS):
                workload.append(logger, minutes[start : start + MINUTES_PER_PASS])
                server.sent_bytes = 0
                server.requests.clear()
                cost = process.submit(one_pass, folder, minutes.index[start].date()).result()
                yield cost._replace(fetched_kb=server.sent_bytes / 1e3)


def soak(home: Path, years: int, passes: int, protocol: str) -> tuple[list[Cost], list[Cost], dict[str, int]]:
    """Return each pass's cost, those of the second station, and each table's rows that differ from a rebuild."""
    from benchmarks import workload

    minutes = workload.years_of_minutes(years)
    first, costs, beside = len(minutes) - passes * MINUTES_PER_PASS, [], []
    with closing(passes_of(home / "second", minutes, first, protocol)) as second:
        for cost in passes_of(home, minutes, first, protocol):
            costs.append(cost)
            if len(costs) > passes - window_of(passes):
                beside.append(next(second))
            if len(costs) % 100 == 0:
                print(f"{len(costs)} passes", file=sys.stderr, flush=True)
    with new_process() as process:
        rebuilt = process.submit(one_pass, home / "logger", minutes.index[-MINUTES_PER_PASS].date()).result()
    print(f"A rebuild's store has {rebuilt.store_mb:.1f} MB.\n")
    return costs, beside, differing_rows(home / "station", home / "logger")


def window_of(passes: int) -> int:
    """Return the passes that are summed up together: a day's, or a quarter of a short run."""
    return PASSES_PER_DAY if passes >= 2 * PASSES_PER_DAY else passes // 4


def differing_rows(folder: Path, other: Path) -> dict[str, int]:
    """Numbers are compared to seven digits, since sums depend on their order in the last ones."""
    with duckdb.connect() as database:
        for name, station in (("a", folder), ("b", other)):
            path = str(station / "tiltcore.duckdb").replace("'", "''")
            database.execute(f"ATTACH '{path}' AS {name} (READ_ONLY)")
        counts = {}
        for table in TABLES:
            columns = ", ".join(
                f'round("{name}", 9)::FLOAT' if kind == "DOUBLE" else f'"{name}"'
                for name, kind, *_ in database.execute(f"DESCRIBE a.{table}").fetchall()
            )
            a, b = (f"SELECT {columns} FROM {name}.{table}" for name in "ab")
            query = f"SELECT count(*) FROM (({a} EXCEPT ALL {b}) UNION ALL ({b} EXCEPT ALL {a}))"
            counts[table] = database.execute(query).fetchall()[0][0]
    return counts


def print_medians(title: str, costs: list[Cost]) -> Cost:
    medians = Cost(*(statistics.median(values) for values in zip(*costs, strict=True)))
    print(f"| {title} | {' | '.join(f'{value:.2f}' for value in (*medians, max(costs).seconds))} |")
    return medians


def print_costs(costs: list[Cost], beside: list[Cost]) -> float:
    """Print the medians of each day, and return the greatest growth from the first to the last."""
    size = window_of(len(costs))
    print("| Passes | Seconds | CPU seconds | Memory, MiB | Store, MB | Fetched, kB | Slowest, s |")
    print("|---|---|---|---|---|---|---|")
    first, *_, last = (
        print_medians(f"{start + 1} to {start + size}", costs[start : start + size])
        for start in sorted({*range(0, len(costs) - size, size), len(costs) - size})
    )
    second = print_medians(f"1 to {size}, taking turns with those", beside)
    growth = {
        "CPU, side by side": last.cpu_seconds / second.cpu_seconds,
        "memory": last.memory_mib / first.memory_mib,
        "store": last.store_mb / first.store_mb,
    }
    print(f"\nLast over first: {'; '.join(f'{name} {ratio:.2f}' for name, ratio in growth.items())}.")
    return max(growth.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--passes", type=int, default=2000)
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--protocol", choices=SERVERS, default="http")
    options = parser.parse_args()
    if options.passes < 4 or options.years < 1:
        parser.error("give at least 4 passes and 1 year")
    with tempfile.TemporaryDirectory() as home:
        costs, beside, differing = soak(Path(home), options.years, options.passes, options.protocol)
    growth = print_costs(costs, beside)
    differing = {table: count for table, count in differing.items() if count}
    print(f"Rows that differ from a rebuild: {differing}" if differing else "The tables equal a rebuild.")
    sys.exit(bool(differing) or growth > MOST_GROWTH)


if __name__ == "__main__":
    main()
