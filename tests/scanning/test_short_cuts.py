"""What makes a large scan quick does not change its result."""

import os
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from random import Random

import polars as pl
import pytest

from helios_stream import Settings, scan
from helios_stream.analysis import counting
from helios_stream.logs.reader import Reader
from helios_stream.logs.shelf import pack
from helios_stream.review.evidence.collector import Collector
from helios_stream.review.evidence.rule_traffic import WAF_FIELDS, RuleTraffic
from helios_stream.review.incidents.followed import Followed
from helios_stream.scanning import (
    file_counts,
    file_incidents,
    file_log,
    kept_requests,
    scan_archive,
    watching,
)
from helios_stream.scanning.file_scan import FileScan
from helios_stream.simulator import Simulation, render
from helios_stream.simulator.stories.fleet import StoryFleet

STORIES = ["guess-from-many", "inject-sql", "download-repository", "use-shell"]


@pytest.fixture(scope="module")
def hours(tmp_path_factory):
    path = tmp_path_factory.mktemp("hours") / "log"
    path.write_bytes(b"".join(map(render, Simulation(1, 5, 30, 60_000, quiet_sites=2).batches())))
    return path


@pytest.fixture(scope="module")
def stories(tmp_path_factory):
    """A file for each, and their incidents as one process finds them."""
    folder = tmp_path_factory.mktemp("stories")
    for name in STORIES:
        (folder / name).write_bytes(b"".join(map(render, StoryFleet(0, [name]).batches())))
    return folder, scan(folder).incidents


def closed(path, settings):
    files = FileScan(path, settings)
    files.count()
    return files.close_windows()


@pytest.mark.parametrize("options", [{}, {"window": "10m"}, {"metric": "sum:bytes"}, {"max_entities": 60}])
def test_windows_that_close_together_give_the_records_of_those_that_close_alone(hours, options, monkeypatch):
    settings = Settings(**options)
    monkeypatch.setattr(file_counts, "_ROWS_AT_ONCE", 3000)
    together = [one.records for one in closed(hours, settings)]
    monkeypatch.setattr(counting, "is_small", lambda *_: False)
    assert together == [one.records for one in closed(hours, settings)]
    assert any(record["alerts"] for records in together for record in records)


def test_the_archive_gives_the_same_from_memory_and_from_disk(hours, monkeypatch):
    def contents():
        with closing(scan_archive.ScanArchive(Settings())) as archive:
            windows = list(archive.keep(closed(hours, Settings())))
            records = [archive.records(one, range(len(one.entities))) for one in archive.windows]
            assert records == [one.records for one in windows]
            return [(one.totals, one.alerts, archive.summary(one)) for one in archive.windows]

    held = contents()
    monkeypatch.setattr(scan_archive, "_HELD_CELLS", 2000)
    assert contents() == held


@pytest.fixture
def helpers(monkeypatch):
    """Makes any log worth two helpers, and lists their processes."""
    started, start = [], subprocess.Popen
    monkeypatch.setattr(pl, "thread_pool_size", lambda: 3)
    monkeypatch.setattr(watching, "_START_SIGNALS", 0)
    monkeypatch.setattr(watching, "_LEAST_SIGNALS", 1)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *given, **named: started.append(start(*given, **named)) or started[-1]
    )
    return started


def test_helpers_find_the_same_incidents_and_are_gone_afterwards(stories, helpers, monkeypatch):
    folder, alone = stories
    own_runs, run = [], watching.Job.run
    monkeypatch.setattr(watching.Job, "run", lambda job: own_runs.append(job) or run(job))
    monkeypatch.setattr(file_incidents, "_HELD_BYTES", 1)
    assert scan(folder).incidents == alone
    assert len({one["entity"] for one in alone}) == len(STORIES)
    assert (len(helpers), len(own_runs)) == (2, 1)
    assert all(one.returncode is not None for one in helpers)


def test_the_work_of_a_helper_that_dies_is_done_all_the_same(stories, helpers):
    files = FileScan(stories[0], Settings(), incidents=True)
    files.count()
    with files.finding_incidents() as find:
        helpers[0].kill()
        assert find() == stories[1]


def test_a_helper_that_cannot_start_is_done_without(stories, helpers, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/nowhere/python")
    assert scan(stories[0]).incidents == stories[1]
    assert not helpers


def test_a_helper_ends_with_its_parent(stories, helpers, monkeypatch):
    """Its job waits for a pipe that is never written to, and its input closes as it would at a crash."""
    files = FileScan(stories[0], Settings(), incidents=True)
    files.count()
    start = watching.Helper.__init__
    monkeypatch.setattr(
        watching.Helper, "__init__", lambda self, job: start(self, replace(job, verdicts=Endless()))
    )
    with files.finding_incidents():
        helpers[0].stdin.close()
        assert helpers[0].wait(30) == 1
        assert helpers[1].poll() is None


class Endless:
    def __iter__(self):
        os.read(os.pipe()[0], 1)


@pytest.mark.parametrize("held_bytes", [0, 1 << 30])
def test_kept_requests_give_the_evidence_of_a_second_reading_without_one(stories, held_bytes, monkeypatch):
    everyone, settings = Followed("path", "/*"), Settings()
    monkeypatch.setattr(kept_requests, "_HELD_BYTES", held_bytes)

    def trail(files):
        collector = Collector(settings, trails=[everyone])
        file_log.FileLog(files).collect(collector, 600)
        return collector.trail(everyone)

    read_again = trail(FileScan(stories[0], settings))
    with closing(kept_requests.KeptRequests()) as kept:
        files = FileScan(stories[0], settings, kept=kept)
        files.count()
        monkeypatch.delattr(Reader, "read")
        assert trail(files) == read_again
    assert read_again.requests == files.counts.accounting["counted"]
    for sample in read_again.samples:
        name, _, number = sample.source.rpartition(":")
        assert Path(name).read_text().splitlines()[int(number) - 1] == sample.line


def test_a_packed_table_holds_only_its_own_text():
    table = pl.DataFrame({"text": [f"{at:x}" * 20 for at in Random(0).sample(range(10**9), 10_000)]})
    assert len(pack(table[[7]])) < 1000 < len(pack(table)) / 50


def test_a_backtest_is_whole_while_its_distinct_requests_fit():
    twice = pl.DataFrame({"#time": [*range(0, 900 * 3600, 3600)] * 2}).with_columns(
        pl.lit("200").alias(f"#{name}") for name in (*WAF_FIELDS, "status")
    )
    traffic = RuleTraffic({"a finding": pl.col("#time") < 0}, [], most_rows=1000)
    traffic.add(twice)
    assert (traffic.gaps(), traffic.requests.all.total) == ([], 1800)
