"""Times whole processes of tiltcore beside the peer script, and prints the table of docs/performance.md."""

import argparse
import compileall
import shutil
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import astuple, dataclass
from datetime import date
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
    cpu_s: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.peak_mib:.0f} MiB"


def _peak_bytes(process: psutil.Process, ended: threading.Event) -> int:
    """Return the peak memory of the process and its children together, sampled every 50 ms."""
    family, looks, peak_bytes = [process], 0, 0
    while not ended.wait(0.05):
        looks += 1
        with suppress(psutil.Error):
            if looks % 10 == 0:
                family = [process, *process.children(recursive=True)]
            peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
    return peak_bytes


def cost_of(command: list[object]) -> Cost:
    began, cpu_before, ended = time.perf_counter(), psutil.Process().cpu_times(), threading.Event()
    with tempfile.TemporaryFile() as output, ThreadPoolExecutor(1) as watcher:
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, cwd=ROOT)
        peak_bytes = watcher.submit(_peak_bytes, psutil.Process(process.pid), ended)
        try:
            process.wait()  # polling would take time from a job that uses both cores
        finally:
            ended.set()
        seconds, cpu = time.perf_counter() - began, psutil.Process().cpu_times()
        if process.returncode:
            output.seek(0)
            sys.exit(f"{command} failed:\n{output.read().decode(errors='replace')}")
    cpu_s = cpu.children_user + cpu.children_system - cpu_before.children_user - cpu_before.children_system
    return Cost(seconds, peak_bytes.result() / 2**20, cpu_s)


def side_by_side(repeats: int, *jobs: Callable[[], Cost]) -> list[list[Cost]]:
    """Each job's runs. The jobs take turns, so a slow spell of the machine hits all alike."""
    rounds = [[job() for job in jobs] for _ in range(repeats)]
    return [list(runs) for runs in zip(*rounds, strict=True)]


def typical(runs: list[Cost]) -> Cost:
    """The median times, and the highest memory."""
    seconds, peaks_mib, cpu_s = zip(*map(astuple, runs), strict=True)
    return Cost(statistics.median(seconds), max(peaks_mib), statistics.median(cpu_s))


def ratio(runs: list[Cost], others: list[Cost], of: str = "seconds") -> str:
    """The median ratio of the pairs of runs, and its range."""
    ratios = [getattr(one, of) / getattr(other, of) for one, other in zip(runs, others, strict=True)]
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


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
    row(work, typical(ours), f"peer: {typical(theirs)}", f"{ratio(theirs, ours)} times as fast")
    return typical(theirs)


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
    long, short = side_by_side(3 * repeats, lambda: five_more(decade), lambda: five_more(month))
    row(
        "Five new minutes on ten years",
        typical(long),
        f"on a month: {typical(short)}",
        f"{ratio(long, short)} times the time",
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
        cost = typical([cost_of([*TILTCORE, *arguments]) for _ in range(repeats)])
        row(work, cost, "the peer's year", f"{cost.seconds / peer_year.seconds:.2f} of it")


def hourly_files(home: Path, repeats: int) -> None:
    minutes = years_of_minutes(1).loc["2024-05-01 00:01":"2024-07-01 00:00"]
    one, many = make_station(home / "one-file", minutes), make_station(home / "hourly-files", minutes)
    header, *lines = log_of(many).read_text(encoding="utf-8").splitlines(keepends=True)
    log_of(many).unlink()
    for hour in range(len(lines) // 60):
        (many / "inbox" / f"{hour:04}.csv").write_text(
            header + "".join(lines[60 * hour : 60 * hour + 60]), "utf-8"
        )
    apart, whole = side_by_side(repeats, lambda: from_nothing(many), lambda: from_nothing(one))
    work = f"Two months as {len(lines) // 60:,} hourly files"
    row(work, typical(apart), f"one file: {typical(whole)}", f"{ratio(apart, whole, 'cpu_s')} times the CPU")


def ring_buffer(home: Path) -> None:
    """A file that holds the last day, and moves on five minutes at each pass. The passes run in this process."""
    from tiltcore import stages

    folder = make_station(home / "ring", years_of_minutes(1).loc["2024-06-01 00:01":"2024-06-04 00:00"])
    header, *lines = log_of(folder).read_text(encoding="utf-8").splitlines(keepends=True)
    cpu_s = []
    for number in range(310):
        log_of(folder).write_text(header + "".join(lines[5 * number : 5 * number + 1440]), "utf-8")
        began_s = time.process_time()
        stages.ingest(folder, today=date(2024, 6, 4))
        cpu_s.append(time.process_time() - began_s)
    early_s, late_s = statistics.median(cpu_s[15:35]), statistics.median(cpu_s[290:310])
    row(
        "Ingest of a ring buffer, pass 300",
        f"{late_s:.2f} s of CPU",
        f"pass 25: {early_s:.2f} s",
        f"{late_s / early_s:.2f} times the CPU",
    )


def fleets(home: Path, year: Path) -> None:
    folders = [
        shutil.copytree(year, home / f"fleet-{number}", ignore=shutil.ignore_patterns("*.parquet"))
        for number in range(50)
    ]
    ten, fifty = from_nothing(*folders[:10]), from_nothing(*folders)
    result = f"{fifty.seconds / ten.seconds:.1f} times the time, {fifty.cpu_s / fifty.seconds:.1f} cores busy"
    row("50 stations of a year each, from nothing", fifty, f"10 stations: {ten}", result)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="runs of most jobs; the noisiest get more")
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
        peer_year = against_peer("A year, from nothing", year, 2 * repeats)
        against_peer("Ten years in one file, from nothing", decade, repeats)
        one_mb, ten_mb = ((folder / "tiltcore.duckdb").stat().st_size / 1e6 for folder in (year, decade))
        row(
            "The store",
            f"{one_mb:.1f} MB for a year",
            f"{ten_mb:.1f} MB for ten",
            f"{ten_mb / 10:.1f} MB a year",
        )
        keeping_up(home, repeats, peer_year)
        hourly_files(home, (repeats + 1) // 2)
        ring_buffer(home)
        fleets(home, year)


if __name__ == "__main__":
    main()
