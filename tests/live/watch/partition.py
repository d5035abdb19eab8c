"""A watch engine on a clock of the test's own. Its changelog and journal are in memory."""

import polars as pl

from helios_stream.live.changelog import CHECKPOINT
from helios_stream.live.state import signals_message
from helios_stream.live.state.incident_message import IncidentMessage
from helios_stream.live.watch.engine import Horizon, WatchEngine, WatchPartition
from helios_stream.live.watch.signal_table import SignalTable
from helios_stream.live.watch.verdict_cache import VerdictCache
from tests.live.memory import MemoryChangelog, MemoryJournal, World
from tests.support.incidents import table_of


class Partition(World):
    def __init__(self, folder, now, **settings):
        super().__init__(now, **settings)
        self.table, self.journal = SignalTable(folder / "table"), MemoryJournal()
        self.changelog, self.verdicts = MemoryChangelog(self), []
        self.stalled_at = None  # Since when counting has been held up.
        self.take_over()

    def take_over(self):
        """As a worker with a new disk does."""
        self.table.clear()
        self.table.close()
        partition = WatchPartition(0, self.table, self.changelog, self.journal)
        verdicts = VerdictCache(lambda: self.verdicts, self)
        self.engine = WatchEngine(self.services, partition, verdicts, self._horizon)
        self.entities = self.engine.entities
        self.write([])

    def send(self, what):
        """Requests, or a table of signals."""
        table = what if isinstance(what, pl.DataFrame) else table_of(what)
        self.write(value for _, value in signals_message.pack(table, 1, self.now))

    def write(self, values):
        self.journal.append(values)
        self.engine.take(*self.journal.since(self.engine.position))

    def wait(self, seconds, every_s=1, work_s=60):
        for _ in range(0, seconds, every_s):
            self.pass_time(every_s)
            self.engine.work(work_s)

    def drain(self):
        self.write([signals_message.SignalsMessage(at=self.now, drain=True).encode()])
        self.pass_time(2)
        while self.engine.checkpoint.drained < self.journal.end():
            self.engine.work(60)

    @property
    def published(self):
        """Each message, with the time of its commit."""
        results = self.changelog.results
        return [(at, IncidentMessage.decode(one.key, one.value, one.header)) for at, one in results]

    def incidents(self):
        """Each id's last message."""
        last = {message.id: message.incident for _, message in self.published}
        return {name: one for name, one in last.items() if one}

    def kinds(self):
        return sorted(f"{one['status']} {one['severity']} {one['kind']}" for one in self.incidents().values())

    @property
    def late(self):
        return self.metric("signals_late_total")

    @property
    def needed(self):
        """The messages of signals that a successor would read again."""
        return self.journal.end() - self.engine.checkpoint.replay_from

    def stored(self):
        return {name: value for name, value in self.changelog.stored.items() if name != CHECKPOINT}

    def _horizon(self):
        return Horizon(self.stalled_at or self.now - 1, {0: self.journal.end()})
