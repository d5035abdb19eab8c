"""Runs commands three times each, checks each answer, and keeps the median runs."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

RUNS = 3


@dataclass(frozen=True)
class Result:
    name: str
    events: int
    seconds: float
    cpu_s: float
    peak_mb: float

    @property
    def rate(self):
        return self.events / self.seconds

    def row(self):
        rate = f"{self.rate:,.0f}" if self.events else ""
        events = f"{self.events:,}" if self.events else ""
        cells = [self.name, events, f"{self.seconds:.2f}", rate, f"{self.cpu_s:.1f}", f"{self.peak_mb:,.0f}"]
        return f"| {' | '.join(cells)} |"


@dataclass(frozen=True)
class Contender:
    """`command` and `check` take the run's own folder, where `out` and `err` hold what it printed.

    `check` may return a time to use instead.
    """

    name: str
    events: int
    command: Callable
    check: Callable

    def run(self):
        """GNU time reports on the command, as a child of this large process would inherit its peak memory."""
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            timed = [shutil.which("time"), "-f", "%U %S %M", "-o", folder / "usage", *self.command(folder)]
            with (folder / "out").open("wb") as out, (folder / "err").open("wb") as err:
                began = time.monotonic()
                run = subprocess.run(list(map(str, timed)), stdout=out, stderr=err, timeout=1800)
                seconds = time.monotonic() - began
            assert run.returncode == 0, f"{self.name} failed:\n{(folder / 'err').read_text()[-3000:]}"
            user, system, peak_kb = map(float, (folder / "usage").read_text().split())
            return Result(
                self.name, self.events, self.check(folder) or seconds, user + system, peak_kb / 1024
            )


def measure(*contenders, runs=RUNS):
    """They take turns, as a shared machine's speed drifts from minute to minute."""
    rounds = [[one.run() for one in contenders] for _ in range(runs)]
    for results in zip(*rounds, strict=True):
        median = sorted(results, key=lambda result: result.seconds)[len(results) // 2]
        print(median.row(), [round(result.seconds, 2) for result in results], file=sys.stderr, flush=True)
        yield median
