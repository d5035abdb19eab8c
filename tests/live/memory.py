"""What an engine is handed, kept in memory, and a clock that a test moves."""

import time

from helios_stream import Settings
from helios_stream.live.changelog import CHECKPOINT, Changelog, Entry
from helios_stream.live.journal import JournalMessage
from helios_stream.live.monitoring.metrics import Metrics
from helios_stream.live.services import Services


class World:
    """A test may set `now` to any time. Only `pass_time` moves the monotonic clock beyond real time."""

    def __init__(self, now, **settings):
        self.now, self._passed_s, self.settings = now, 0, Settings(**settings)
        self.services = Services(self.settings, self, Metrics(self))

    def time(self):
        return self.now

    def monotonic(self):
        return time.monotonic() + self._passed_s

    def pass_time(self, seconds):
        self.now += seconds
        self._passed_s += seconds

    def metric(self, name):
        return self.services.metrics.registry.get_sample_value(f"helios_{name}")


class MemoryChangelog(Changelog):
    """`results` has each with the time of its commit."""

    name, size_limit = "the test's changelog", 1 << 20

    def __init__(self, clock):
        self._clock, self.stored, self.results = clock, {}, []

    def entries(self):
        return (Entry(key, value) for key, value in self.stored.items())

    def last_checkpoint(self):
        return self.stored.get(CHECKPOINT)

    def _write(self, writes, size):
        for write in writes:
            if not isinstance(write, Entry):
                self.results.append((self._clock.time(), write))
            elif write.value is None:
                self.stored.pop(write.key, None)
            else:
                self.stored[write.key] = write.value


class MemoryJournal:
    name = "the test's journal"

    def __init__(self):
        self.messages = []

    def append(self, values):
        for value in values:
            self.messages.append(JournalMessage(len(self.messages), value))

    def since(self, position):
        """The arguments with which an engine is handed all that it has yet to read."""
        return self.messages[position:], len(self.messages)

    def identity(self):
        return "the first"

    def first(self):
        return 0

    def end(self, read_to=0):
        return len(self.messages)

    def report_loss(self):
        raise AssertionError("No message was deleted.")
