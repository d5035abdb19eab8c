"""Logs as servers write them, with nothing derived, and the two ways from one to an HTML report."""

import re
from dataclasses import dataclass
from pathlib import Path

import click
import polars as pl

from benchmarks.speed.measure import Contender
from benchmarks.speed.workload import SEED
from helios_stream.logs.files import LogFiles
from helios_stream.logs.lines import split_lines
from helios_stream.simulator import Simulation, render
from tests.support.processes import HELIOS

BY_GOACCESS = ", by GoAccess"

_QUOTED = r'(?:[^"\\]|\\.)*'
_LINE = (
    r"^(?:(?P<host>[^ :]+):[0-9]+ )?(?P<remote_addr>[^ ]+) [^ ]+ [^ ]+ \[(?P<time_local>[^\]]+)\] "
    rf'"(?P<request>{_QUOTED})" (?P<status>[0-9]+) (?P<body_bytes_sent>[0-9]+|-) '
    rf'"(?P<http_referer>{_QUOTED})" "(?P<http_user_agent>{_QUOTED})"'
)
_AS_JSON = (
    '{"host":"%v","remote_addr":"%h","time_local":"%d:%t %^","request":"%r","status":"%s",'
    '"body_bytes_sent":"%b","http_referer":"%R","http_user_agent":"%u"}'
)
_LEAST_READ = 0.98  # Real logs hold requests that are not HTTP, and GoAccess refuses those.


@dataclass(frozen=True)
class RawLog:
    """`format` is GoAccess's name for it. Helios is told nothing."""

    name: str
    path: Path
    lines: int
    format: str

    def by_helios(self):
        def check(folder):
            counts = re.search(
                r"Lines: ([0-9,]+) read, ([0-9,]+) counted.* Incidents: ", (folder / "err").read_text()
            )
            read, counted = (int(one.replace(",", "")) for one in counts.groups())
            assert self.lines == read >= counted >= _LEAST_READ * read
            assert "There was time to draft" not in (folder / "report.html").read_text()

        def command(folder):
            return [*HELIOS, "scan", self.path, "--report", folder / "report.html"]

        return Contender(self.name, self.lines, command, check)

    def by_goaccess(self):
        def check(folder):
            valid = re.search(
                r'"valid_requests": ?([0-9]+)', (folder / "report.html").read_text(errors="replace")
            )
            assert self.lines >= int(valid[1]) >= _LEAST_READ * self.lines

        def command(folder):
            times = ["--date-format=%d/%b/%Y", "--time-format=%H:%M:%S"]
            return [
                "goaccess",
                self.path,
                f"--log-format={self.format}",
                *times,
                "--no-progress",
                "-o",
                folder / "report.html",
            ]

        return Contender(self.name + BY_GOACCESS, self.lines, command, check)

    def as_json(self):
        """As nginx writes it, with the names of its variables."""
        path = self.path.with_suffix(".json")
        with path.open("wb") as file:
            for chunk in LogFiles([str(self.path)]):
                fields = split_lines(chunk.data).text.str.extract_groups(_LINE).struct.unnest()
                fields.fill_null("-").write_ndjson(file)
        return RawLog(f"{self.name}, as JSON", path, self.lines, _AS_JSON)


def real(logs, folder):
    """All the logs as one file, the longest, and the one with the fewest lines for its time."""
    files = sorted(one for one in logs.glob("*.log*") if one.is_file())
    if not files:
        raise click.ClickException(f"{logs} has no *.log or *.log.gz. Give one combined log for each site.")
    each = [_written(one.name, folder / f"{at}.log", _blocks(one)) for at, one in enumerate(files)]
    whole = _written(f"{len(each)} real sites", folder / "all.log", _blocks(*(one.path for one in each)))
    longest, quietest = (
        max(each, key=lambda one: one.lines),
        min(each, key=lambda one: one.lines / _hours(one)),
    )
    return [whole, whole.as_json(), *dict.fromkeys([longest, quietest])]


def like_real(folder):
    """The sizes of the real logs that the manual reports on."""
    whole = simulated("9 simulated sites", folder / "all.log", 9, 1457, 1_680_000)
    return [whole, whole.as_json(), simulated("a simulated site", folder / "one.log", 1, 948, 370_000)]


def simulated(name, path, sites, hours, lines, change=lambda batch: batch):
    batches = Simulation(SEED, sites, hours, lines).batches()
    return _written(name, path, (render(change(batch), "combined") for batch in batches))


def with_more(clients=1, paths=1):
    """Split each client, or each path, into so many."""

    def change(batch):
        turn = pl.int_range(pl.len()).hash(SEED)
        first = pl.col("client_ip").str.extract("^([0-9]+)[.]").cast(pl.UInt64)
        moved = pl.format(
            "{}{}", (first + turn % clients * 7) % 100 + 11, pl.col("client_ip").str.extract("([.].*)")
        )
        return batch.with_columns(
            client_ip=pl.coalesce(moved, "client_ip"), path=pl.format("/v{}{}", turn % paths, "path")
        )

    return change


def _blocks(*paths):
    return (chunk.data.removesuffix(b"\n") + b"\n" for chunk in LogFiles(list(map(str, paths))))


def _written(name, path, blocks):
    lines = 0
    with path.open("wb") as file:
        for block in blocks:
            file.write(block)
            lines += block.count(b"\n")
    with path.open("rb") as file:
        has_host = re.match(rb"[^ :]+:[0-9]+ ", file.readline())
    return RawLog(name, path, lines, "VCOMBINED" if has_host else "COMBINED")


def _hours(log):
    return pl.read_lines(log.path).to_series().str.extract(r"\[([^:]+:[0-9]{2})").n_unique()
