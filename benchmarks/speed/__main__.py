"""Prints the tables of docs/performance.md. It needs Java, Maven, GoAccess, GNU time, and 20 GB of disk."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path

import click

from benchmarks.speed import raw_logs, workload
from benchmarks.speed.measure import Contender, measure
from benchmarks.speed.on_kafka import OnKafka
from benchmarks.speed.report import report
from tests.support.broker import Cluster, LocalKafka
from tests.support.processes import HELIOS

PEERS = Path(__file__).parent / "peers"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "helios"
PARTS = ["reports", "scale", "stream", "python-peers", "rank", "scan", "unkind", "close", "long"]


class Bench:
    """Each part is a method that yields results."""

    def __init__(self, folder, logs, events, stack):
        self.folder, self.logs, self.events, self._stack = folder, logs, events, stack

    @cached_property
    def usual(self):
        """One window, as in the paper."""
        return workload.write(self.folder / "usual.json", self.events, hours=1)

    @cached_property
    def python(self):
        """The peers have an environment of their own."""
        subprocess.run([sys.executable, "-m", "venv", CACHE / "peers"], check=True)
        pip = [CACHE / "peers/bin/pip", "install", "-q", "--disable-pip-version-check"]
        subprocess.run([*pip, "-r", PEERS / "requirements.txt"], check=True)
        return CACHE / "peers/bin/python"

    @cached_property
    def kafka(self):
        broker = LocalKafka(self.folder, environment={"KAFKA_HEAP": "1g"}).start()
        self._stack.callback(broker.stop, kill=True)
        return OnKafka(Cluster(broker.address))

    def reports(self):
        logs = raw_logs.real(self.logs, self.folder) if self.logs else raw_logs.like_real(self.folder)
        logs.append(raw_logs.simulated("five simulated months", self.folder / "months.log", 1, 3650, 58_000))
        for log in logs:
            yield from measure(log.by_helios(), log.by_goaccess())

    def scale(self):
        """Ten times the lines are ten times as long a log, so they bring ten times the windows too."""
        sizes = {"1 x": (1, 1, 1), "10 x the lines": (10, 1, 1), "10 x the clients": (1, 10, 1)}
        sizes |= {"10 x the paths": (1, 1, 10), "10 x all three": (10, 10, 10)}
        logs = [
            raw_logs.simulated(
                f"report, {name}",
                self.folder / f"{at}.scale",
                9,
                48 * lines,
                150_000 * lines,
                raw_logs.with_more(*more),
            )
            for at, (name, (lines, *more)) in enumerate(sizes.items())
        ]
        yield from measure(*(log.by_helios() for log in logs))

    def stream(self):
        """With incidents it has fewer events, or it would take as long as all the rest."""
        fewer = workload.write(self.folder / "fewer.json", self.events // 5, hours=1)
        yield from measure(
            self.kafka.helios("run", fewer),
            self.kafka.helios("run --no-incidents", self.usual, "--no-incidents"),
            self.kafka.peer("bare consume loop", self.usual, [sys.executable, PEERS / "bare_loop.py"]),
            self.kafka.peer("Kafka Streams", self.usual, self._kafka_streams(), "memory"),
        )

    def python_peers(self):
        for name, script, share in [
            ("Quix Streams", "quix_count.py", 50),
            ("plain Faust", "faust_count.py", 250),
        ]:
            few = workload.write(self.folder / f"{script}.json", self.events // share, hours=1)
            yield from measure(self.kafka.peer(name, few, [self.python, PEERS / script]))

    def rank(self):
        path = self.folder / "cells.json"
        workload.distinct_cells(10**6).write_ndjson(path)
        yield from measure(
            self.kafka.rank_agent("rank agent alone", self.usual),
            self.kafka.open_cells("run, 1 million open cells", path, 10**6),
        )

    def scan(self):
        """The same number of events over 24 windows makes a third of them cells."""
        day = workload.write(self.folder / "day.json", self.events, hours=24)
        for log, suffix in [(self.usual, ""), (day, ", 24 windows")]:
            duckdb = [self.python, PEERS / "duckdb_group.py", log.path]
            peer = Contender(f"DuckDB{suffix}", log.events, lambda _, command=duckdb: command, log.check_peer)
            yield from measure(_scan(f"scan --json{suffix}", log), peer)
        day.path.unlink()

    def unkind(self):
        variants = {
            "clean": {},
            "1% bad lines": {"spoil": workload.with_bad_lines},
            "browser derived": {"change": workload.without_browser},
            "every user agent differs": {"change": workload.with_unique_agents},
        }
        scans = []
        for name, options in variants.items():
            log = workload.write(self.folder / f"{name}.json", self.events // 5, 1, **options)
            scans.append(_scan(f"scan --json, {name}", log, labels="change" not in options))
        yield from measure(*scans)

    def close(self):
        def seconds(folder):
            return json.loads((folder / "out").read_text())["seconds"]

        for name, cells in [("close, 100,000 cells", 10**5), ("close, 1 million cells", 10**6)]:
            command = [sys.executable, "-m", "benchmarks.speed.close", cells]
            yield from measure(Contender(name, 0, lambda _, command=command: command, seconds))

    def long(self):
        """The file's events twenty times over, so that the cells stay the same."""
        log = self.usual
        command = [
            "sh",
            "-c",
            'for _ in $(seq 20); do cat "$0"; done | "$@" scan --json -',
            log.path,
            *HELIOS,
        ]
        piped = Contender(
            "scan --json of a pipe", 20 * log.events, lambda _: command, partial(log.check_scan, times=20)
        )
        yield from measure(piped, runs=1)

    def _kafka_streams(self):
        jars = CACHE / "streams"
        fetch = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
        maven = ["mvn", "-q", "-B", "-f", PEERS / "streams/pom.xml", fetch, f"-DoutputDirectory={jars}"]
        subprocess.run(maven, check=True, stdout=sys.stderr)
        subprocess.run(["javac", "-cp", f"{jars}/*", "-d", jars, PEERS / "streams/Count.java"], check=True)
        return ["java", "-Xms4g", "-Xmx4g", "-XX:+UseParallelGC", "-cp", f"{jars}:{jars}/*", "Count"]


def _scan(name, log, **options):
    command = [*HELIOS, "scan", "--json", log.path]
    return Contender(name, log.events, lambda _: command, partial(log.check_scan, **options))


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option(
    "--logs",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder with a *.log or *.log.gz for each site, all combined or all vhost combined.",
)
@click.option("--events", default=10_100_000, show_default=True)
def main(parts, logs, events):
    for program in ("java", "mvn", "goaccess", "time"):
        if not shutil.which(program):
            raise click.ClickException(
                f"{program} is missing. On Debian: apt-get install maven goaccess time"
            )
    with ExitStack() as stack:
        bench = Bench(Path(stack.enter_context(tempfile.TemporaryDirectory())), logs, events, stack)
        results = [
            result for part in parts or PARTS[:-1] for result in getattr(bench, part.replace("-", "_"))()
        ]
    print(report(results))


main()
