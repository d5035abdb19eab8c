"""Counting and a rank engine on a clock of the test's own. The log, journal and changelog are in memory."""

import json
import shutil
import tempfile
import weakref
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from helios_stream.analysis.records import from_iso
from helios_stream.live.count.lines import MessageLines
from helios_stream.live.count.pending import PendingCounts
from helios_stream.live.monitoring.health import Health
from helios_stream.live.rank.engine import RankEngine
from helios_stream.live.rank.publishing_health import PublishingHealth
from helios_stream.live.rank.window_table import WindowTable
from helios_stream.live.state.progress import Progress, definition
from helios_stream.logs.lines import split_lines
from helios_stream.logs.reader import Batch
from tests.live.memory import MemoryChangelog, MemoryJournal, World
from tests.support.traffic import T0

_PLACES = {"partition": pl.Int64, "offset": pl.Int64}
_EVENTS = {"host": pl.String, "#time": pl.Int64}


class MemoryCounts(MemoryJournal):
    """The rank engine's journal, for a pipeline's log."""

    def __init__(self, pipeline):
        super().__init__()
        self._pipeline = pipeline

    def read(self, first, end):
        return iter(self.messages[first:end])

    def unread(self, position):
        return self.end() - position

    def first_checkpoint(self):
        return Progress(definition=definition(self._pipeline.settings))

    def log_ends(self):
        return {number: len(events) for number, events in self._pipeline.log.items()}

    def log_failed_s_ago(self):
        return self._pipeline.now - self._pipeline.failed_at


class Pipeline(World):
    """`send` puts events in the log. `tick` counts them in one commit, and hands that to the engine."""

    def __init__(self, partitions=1, now=T0, **settings):
        super().__init__(now, categories=["method"], **settings)
        self.log, self.sent, self.failed_at = {number: [] for number in range(partitions)}, Counter(), 0
        self._read_to = dict.fromkeys(self.log, 0)
        folder = Path(tempfile.mkdtemp())
        self._table = WindowTable(folder, self.settings)
        weakref.finalize(self, lambda table: (table.close(), shutil.rmtree(folder)), self._table)
        self.changelog, self._journal = MemoryChangelog(self), MemoryCounts(self)
        self.health = Health()
        self._publishing = PublishingHealth(self.health)
        self.restart()

    def take_over(self):
        """The worker stops, and one with a new disk goes on."""
        self._engine.hand_over()
        self._table.clear()
        self.restart()

    def restart(self):
        """Make a new engine, as a worker does after an error."""
        self._table.close()
        parts = self._table, self.changelog, self._journal
        self._engine = RankEngine(self.services, *parts, lambda: [], self._publishing)

    def send(self, entity, times, partition=0):
        times = list(times)
        self.log[partition] += [(entity, time) for time in times]
        self.sent[entity] += len(times)

    def tick(self, seconds=1, most=10**9):
        """`most` limits the events that are read from each partition."""
        self.pass_time(seconds)
        self._count(most)
        self._engine.handle(*self._journal.since(self._engine.position))

    def run(self, seconds, *servers, step=5):
        """Each server is called every step."""
        for _ in range(seconds // step):
            for server in servers:
                server(self, self.now, self.now + step)
            self.tick(step)

    @property
    def progress(self):
        return self._engine.progress

    @property
    def counted(self):
        """Each entity's requests, in the published records and in the open windows."""
        counted = Counter()
        for record in self._records():
            counted[record["entity"]] += record["requests"]
        for start, window in self.progress.windows.items():
            for part in self._table.parts(start, window):
                for entity, requests in part.select("entity", "requests").iter_rows():
                    counted[entity] += requests
        return counted

    @property
    def closed_at(self):
        """When each window was published, by its start."""
        return {from_iso(one.key): at for at, one in self.changelog.results if one.topic == "windows"}

    @property
    def flagged(self):
        """The entity and the window of each record that is marked incomplete."""
        marked = [one for one in self._records() if one["incomplete"]]
        return {(one["entity"], from_iso(one["window_start"])) for one in marked}

    def waits(self):
        """How long after its end each window was closed."""
        return [at - start - self.settings.window for start, at in sorted(self.closed_at.items())]

    def _records(self):
        results = (one for _, one in self.changelog.results)
        return [json.loads(one.value) for one in results if one.topic == "recommendations"]

    def _count(self, most):
        rows = []
        for number, events in self.log.items():
            first = self._read_to[number]
            self._read_to[number] = end = min(first + most, len(events))
            rows += [(number, offset, *events[offset]) for offset in range(first, end)]
        if rows:
            pending = PendingCounts(self.settings, started=0)
            pending.add(*_as_read(rows), size=len(rows), now=self.now)
            self._journal.append(pending.messages(self.now, "the log"))


def _as_read(rows):
    """What the reader would make of these events. Parsing them would take most of a test's time."""
    table = pl.DataFrame(rows, _PLACES | _EVENTS, orient="row").with_row_index("#line")
    requests, offsets = table.with_columns(method=pl.lit("GET")).drop(*_PLACES), table["offset"].to_numpy()
    batch = Batch(requests, requests.clear(), requests.clear(), headers={}, inferred=[], texts=pl.Series)
    return batch, MessageLines(split_lines(b""), table["partition"], offsets, np.ones_like(offsets))
