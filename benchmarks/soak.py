"""Runs five-minute passes on a store of many years, through a source on loopback, and shows what grows.

The passes run in one long-lived process, where a leak would show. At the end the tables are compared with those
of a station that read the whole log at once. The exit status is 1 if they differ, or if a cost grows.
"""

import argparse
import os
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import duckdb
import psutil

from tests.sources import servers
from tiltcore import stages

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


def soak(home: Path, years: int, passes: int, protocol: str) -> tuple[list[Cost], dict[str, int]]:
    """Return each pass's cost, and for each table the number of rows that differ from a rebuild."""
    from benchmarks import workload  # here, so that the passes' process does not hold pvlib for it

    minutes = workload.years_of_minutes(years)
    first = len(minutes) - passes * MINUTES_PER_PASS
    logger, folder, costs = workload.make_station(home / "logger", minutes[:first]), home / "station", []
    with SERVERS[protocol](logger / "inbox") as server:
        folder.mkdir()
        keys = f'source = "{server.url}/log.csv"\npassword = "${{SOAK_PASSWORD}}"\n'
        keys += f'fingerprint = "{server.fingerprint}"\n' if server.fingerprint else ""
        (folder / "station.toml").write_text(workload.SETTINGS + keys, encoding="utf-8")
        os.environ["SOAK_PASSWORD"] = servers.PASSWORD
        with new_process() as process:
            process.submit(one_pass, folder, minutes.index[first].date()).result()
        server.sent_bytes = 0
        with new_process() as process:
            for start in range(first, len(minutes), MINUTES_PER_PASS):
                workload.append(logger, minutes[start : start + MINUTES_PER_PASS])
                today = minutes.index[start].date()
                costs.append(process.submit(one_pass, folder, today).result())
                server.requests.clear()
                if len(costs) % 100 == 0:
                    print(f"{len(costs)} passes", file=sys.stderr, flush=True)
        print(f"Fetched {server.sent_bytes / passes / 1e3:.1f} kB a pass.\n")
    with new_process() as process:
        rebuilt = process.submit(one_pass, logger, today).result()
    print(f"A rebuild's store has {rebuilt.store_mb:.1f} MB.\n")
    return costs, differing_rows(folder, logger)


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


def print_costs(costs: list[Cost]) -> list[float]:
    """Print the medians of each day, or each quarter of a short run. Returns the last over the first."""
    size = PASSES_PER_DAY if len(costs) >= 2 * PASSES_PER_DAY else len(costs) // 4
    starts = sorted({*range(0, len(costs) - size, size), len(costs) - size})
    print(
        "| Passes | Seconds | CPU seconds | Memory, MiB | Store, MB | Slowest, s |\n|---|---|---|---|---|---|"
    )
    medians = []
    for start in starts:
        part = costs[start : start + size]
        medians.append([statistics.median(values) for values in zip(*part, strict=True)])
        cells = " | ".join(f"{value:.2f}" for value in (*medians[-1], max(part).seconds))
        print(f"| {start + 1} to {start + size} | {cells} |")
    growth = [last / first for first, last in zip(medians[0], medians[-1], strict=True)]
    print(f"| Last over first | {' | '.join(f'{ratio:.2f}' for ratio in growth)} | |\n")
    return growth


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--passes", type=int, default=2000)
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--protocol", choices=SERVERS, default="http")
    options = parser.parse_args()
    if options.passes < 4 or options.years < 1:
        parser.error("give at least 4 passes and 1 year")
    with tempfile.TemporaryDirectory() as home:
        costs, differing = soak(Path(home), options.years, options.passes, options.protocol)
    growth = print_costs(costs)
    differing = {table: count for table, count in differing.items() if count}
    print(f"Rows that differ from a rebuild: {differing}" if differing else "The tables equal a rebuild.")
    _, *growth_without_wall_clock = growth  # that depends on the machine's other work
    sys.exit(bool(differing) or max(growth_without_wall_clock) > MOST_GROWTH)


if __name__ == "__main__":
    main()
