"""What an attacker's choice of paths, addresses and text costs `scan --incidents`. Prints Markdown."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl

from helios_stream import Settings
from helios_stream.analysis.incidents import signals
from helios_stream.simulator import StoryFleet, render
from helios_stream.simulator.simulation import START

NOISY = "noisy.example"
# Each begins a pattern again and again and never finishes it, which is the worst case for backtracking.
TEXTS = ("'or(", "/*", "../x", "%25", "{{1", "<a ", "if(,", "union ", "a-b", "/a/..")


def _noise(start: int, count: int, total: int) -> pl.DataFrame:
    """Every request has a client and a path of its own, and they are spread over six hours."""
    n = pl.int_range(start, start + count)
    return pl.select(
        timestamp=(int(START.timestamp()) * 1000 + n * 21_600_000 // total).cast(pl.Datetime("ms", "UTC")),
        host=pl.lit(NOISY),
        client_ip=pl.format("11.{}.{}.{}", n // 65536, n // 256 % 256, n % 256),
        method=pl.when(n % 4 == 3).then(pl.lit("POST")).otherwise(pl.lit("GET")),
        path=pl.format(
            "/{}/{}", n, pl.lit(pl.Series(["a.php", "b", "c?q=<script>a()", "login"])).gather(n % 4)
        ),
        status=pl.lit(pl.Series([404, 200, 200, 401])).gather(n % 4),
        bytes=100 + n % 9973,
        user_agent=pl.lit("curl/8.5.0"),
    )


def _scan(*logs: Path) -> tuple[list[dict], float, float]:
    """The other sites' incidents, the seconds, and the most memory in MB."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "helios_stream", "scan", *logs, "--incidents", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        incidents = [json.loads(line) for line in process.stdout]
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("The scan failed.")
    others = [one for one in incidents if one["entity"] != NOISY]
    return others, time.perf_counter() - began, usage.ru_maxrss / 1024


def _matching_s(length: int) -> float:
    texts = [f"{number}{text * (length // len(text))}" for text in TEXTS for number in range(20)]
    known = {"#time": 0, "host": NOISY} | {f"#{name}": texts for name in signals.FIELDS}
    began = time.perf_counter()
    signals.to_signals(pl.DataFrame(known), Settings())
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=10_000_000)
    most = parser.parse_args().requests
    short, long = (min(_matching_s(length) for _ in range(3)) for length in (6000, 60_000))
    print(f"Ten times the text takes {long / short:.1f} times as long to match.\n")

    print("| distinct clients and paths | time | memory | other sites' incidents |\n|--:|--:|--:|---|")
    with tempfile.TemporaryDirectory() as folder:
        stories, noise = Path(folder, "stories.log"), Path(folder, "noise.log")
        stories.write_bytes(b"".join(render(batch, "combined") for batch in StoryFleet().batches()))
        alone = _scan(stories)[0]
        for total in (most // 10, most):
            with noise.open("wb") as file:
                for start in range(0, total, 100_000):
                    file.write(render(_noise(start, min(100_000, total - start), total), "combined"))
            others, seconds, megabytes = _scan(stories, noise)
            same = "the same" if others == alone else "CHANGED"
            print(f"| {total:,} | {seconds:.0f} s | {megabytes:,.0f} MB | {same} |", flush=True)


if __name__ == "__main__":
    main()
