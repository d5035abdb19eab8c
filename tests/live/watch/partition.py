"""One partition's entities on a clock of the test's own. RocksDB is real, and dicts stand for the topics."""

import json

import polars as pl

from helios_stream import Settings
from helios_stream.live.watch.entities import Entities
from helios_stream.live.watch.entity import Moment
from helios_stream.live.watch.signal_table import SignalTable
from helios_stream.live.watch.stored import WatchCheckpoint
from tests.support.incidents import table_of


class Partition:
    def __init__(self, folder, now, **settings):
        self.now, self.settings, self.table = now, Settings(**settings), SignalTable(folder / "table")
        self.signals, self.changelog, self.published = [], {}, []
        self.verdicts, self.late = [], 0
        self.stalled_at = None  # Since when counting has been held up.
        self._replay_from = 0
        self.take_over()

    def take_over(self):
        """As a worker with a new disk does."""
        self.table.close()
        self.table.restore(WatchCheckpoint(), lambda: self.table.rebuild(self.changelog.items()))
        self.entities = Entities(self.table, self.settings, self.now, are_offsets_void=False)
        self.entities.use(self.verdicts, is_first=True)
        if again := self.signals[self._replay_from :]:
            read_at = {self._replay_from + index: at for index, (at, _) in enumerate(again)}
            self.entities.add(pl.concat(table for _, table in again), read_at, self.now)

    def send(self, what):
        """Requests, or a table of signals."""
        table = what if isinstance(what, pl.DataFrame) else table_of(what)
        if len(table):
            self.signals.append((self.now, table.with_columns(offset=pl.lit(len(self.signals), pl.Int64))))
            self.late += self.entities.add(self.signals[-1][1], {}, self.now)

    def wait(self, seconds, every_s=1, work_s=60):
        for _ in range(0, seconds, every_s):
            self.now += every_s
            self.entities.use(self.verdicts)
            self.entities.work(self._moment(), work_s)
            self._commit()

    def drain(self):
        self.now += 2
        self.entities.begin_drain()
        while not self.entities.drain(self._moment(), 60):
            self._commit()
        self._commit()

    def incidents(self):
        """Each id's last message."""
        last = {message.id: message.incident for _, message in self.published}
        return json.loads(json.dumps({name: one for name, one in last.items() if one}))

    def kinds(self):
        return sorted(f"{one['status']} {one['severity']} {one['kind']}" for one in self.incidents().values())

    @property
    def needed(self):
        """The messages of signals that a successor would read again."""
        return len(self.signals) - self._replay_from

    def _moment(self):
        sure_at = self.stalled_at or self.now - 1
        return Moment(self.now, sure_at, self.now - sure_at > 20)

    def _commit(self):
        for change in self.entities.take_changes(self._replay_from):
            self.table.put(change.entries)
            self.changelog |= change.entries
            self.published += [(self.now, change.message)] * bool(change.message)
        self.table.save(WatchCheckpoint())
        self._replay_from = self.entities.replay_from(len(self.signals))

    def stored(self):
        return {name: value for name, value in self.changelog.items() if value is not None}
