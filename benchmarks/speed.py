"""Times whole processes of tiltcore beside the peer script, and prints the table of docs/performance.md."""

import argparse
import compileall
import shutil
import statistics
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.workload import ARCHIVES, append, log_of, make_station, years_of_minutes

ROOT = Path(__file__).resolve().parents[1]
TILTCORE = [sys.executable, "-m", "flows.cli"]
TODAY = ["--today", "2024-12-20"]
LAST_NOON = "2024-12-20 12:00"


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mib: float
    cores: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.peak_mib:.0f} MiB"


def cost_of(command: list[object]) -> Cost:
    """Memory is the peak of the process and its children together, sampled every 50 ms."""
    began, cpu_before, peak_bytes = time.perf_counter(), psutil.Process().cpu_times(), 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen(list(map(str, command)), stdout=output, stderr=output, cwd=ROOT)
        family, looks = [process], 0
        while process.poll() is None:
            with suppress(psutil.Error):
                if looks % 100 == 99:
                    family = [process, *process.children(recursive=True)]
                if looks % 10 == 0:
                    peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
            looks += 1
            time.sleep(0.005)
        seconds, cpu = time.perf_counter() - began, psutil.Process().cpu_times()
        if process.returncode:
            output.seek(0)
            sys.exit(f"{command} failed:\n{output.read().decode(errors='replace')}")
    cpu_s = cpu.children_user + cpu.children_system - cpu_before.children_user - cpu_before.children_system
    return Cost(seconds, peak_bytes / 2**20, cpu_s / seconds)


def side_by_side(repeats: int, *jobs: Callable[[], Cost]) -> list[Cost]:
    """The jobs take turns, so a slow spell of the machine hits all alike. Median time, highest memory."""
    rounds = [[job() for job in jobs] for _ in range(repeats)]
    return [
        Cost(
            statistics.median(one.seconds for one in costs),
            max(one.peak_mib for one in costs),
            costs[0].cores,
        )
        for costs in zip(*rounds, strict=True)
    ]


def from_nothing(*folders: Path) -> Cost:
    for folder in folders:
        (folder / "tiltcore.duckdb").unlink(missing_ok=True)
        shutil.rmtree(folder / "reports", ignore_errors=True)
    return cost_of([*TILTCORE, "run", *folders, *TODAY])


def row(work: str, ours: object, against: object, result: str) -> None:
    print(f"| {work} | {ours} | {against} | {result} |", flush=True)


def against_peer(work: str, folder: Path, repeats: int) -> Cost:
    peer = [sys.executable, ROOT / "benchmarks" / "peer.py", log_of(folder), folder]
    ours, theirs = side_by_side(repeats, lambda: from_nothing(folder), lambda: cost_of(peer))
    row(work, ours, f"peer: {theirs}", f"{theirs.seconds / ours.seconds:.1f} times as fast")
    return theirs


def keeping_up(home: Path, repeats: int, peer_year: Cost) -> None:
    """Each log stops at noon, and then grows by five minutes before each run."""
    minutes = years_of_minutes(10)
    coming = minutes.loc[LAST_NOON:][1:]
    decade = make_station(home / "growing-decade", minutes.loc[:LAST_NOON])
    month = make_station(home / "growing-month", minutes.loc["2024-11-20":LAST_NOON])
    done = dict.fromkeys((decade, month), 0)

    def five_more(folder: Path) -> Cost:
        append(folder, coming[done[folder] : done[folder] + 5])
        done[folder] += 5
        return cost_of([*TILTCORE, "run", folder, *TODAY])

    from_nothing(decade, month)
    long, short = side_by_side(repeats, lambda: five_more(decade), lambda: five_more(month))
    row(
        "Five new minutes on ten years",
        long,
        f"on a month: {short}",
        f"{long.seconds / short.seconds:.2f} times the cost",
    )
    quick = {
        "A run with nothing new, ten years": ["run", decade, *TODAY],
        "`status`, ten years": ["status", decade],
        "`export` of a day's readings, ten years": [
            "export",
            decade,
            "readings",
            "--from",
            "2020-06-21",
            "--to",
            "2020-06-21",
        ],
        "`--help`": ["--help"],
    }
    for work, arguments in quick.items():
        (cost,) = side_by_side(repeats, lambda arguments=arguments: cost_of([*TILTCORE, *arguments]))
        row(work, cost, "the peer's year", f"{cost.seconds / peer_year.seconds:.2f} of it")


def fleets(home: Path, year: Path) -> None:
    folders = [
        shutil.copytree(year, home / f"fleet-{number}", ignore=shutil.ignore_patterns("*.parquet"))
        for number in range(50)
    ]
    ten, fifty = from_nothing(*folders[:10]), from_nothing(*folders)
    result = f"{fifty.seconds / ten.seconds:.1f} times the time, {fifty.cores:.1f} cores busy"
    row("50 stations of a year each, from nothing", fifty, f"10 stations: {ten}", result)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--repeats", type=int, default=5, help="runs of each short job; ten years get half as many"
    )
    repeats = parser.parse_args().repeats
    if not ARCHIVES.exists():
        sys.exit("The benchmark needs Qiqihar's BSRN archives of 2024 in ../shared/stations/qiqihar/inbox.")
    for folder in (ROOT / "tiltcore", ROOT / "flows", ROOT / "schemas", sysconfig.get_path("purelib")):
        compileall.compile_dir(folder, quiet=2)
    print("| Work | tiltcore | Against | Result |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        year, decade = (
            make_station(home / "year", years_of_minutes(1)),
            make_station(home / "decade", years_of_minutes(10)),
        )
        peer_year = against_peer("A year, from nothing", year, repeats)
        against_peer("Ten years in one file, from nothing", decade, (repeats + 1) // 2)
        one_mb, ten_mb = ((folder / "tiltcore.duckdb").stat().st_size / 1e6 for folder in (year, decade))
        row(
            "The store",
            f"{one_mb:.1f} MB for a year",
            f"{ten_mb:.1f} MB for ten",
            f"{ten_mb / 10:.1f} MB a year",
        )
        keeping_up(home, repeats, peer_year)
        fleets(home, year)


if __name__ == "__main__":
    main()
