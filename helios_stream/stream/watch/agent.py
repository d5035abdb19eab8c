"""The watch agent: signals in, incidents out. Every worker has one, and they share the partitions."""

import logging
import shutil
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from helios_stream.live.monitoring.health import Health
from helios_stream.live.services import Services
from helios_stream.live.watch.engine import WatchEngine, WatchPartition
from helios_stream.live.watch.signal_table import SignalTable
from helios_stream.live.watch.stored import WatchCheckpoint
from helios_stream.live.watch.verdict_cache import VerdictCache
from helios_stream.stream.claims.agent import ClaimingAgent
from helios_stream.stream.claims.claim import Claim, new_pace
from helios_stream.stream.claims.source import Fetched
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.state.changelog_topic import ChangelogTopic
from helios_stream.stream.state.decision_topics import VerdictTopic
from helios_stream.stream.state.journal_topic import JournalTopic
from helios_stream.stream.watch.horizon import HorizonFinder

log = logging.getLogger(__name__)

GROUP = "watch"
MOST_MESSAGES = 100  # In a batch. Most are a second's signals of a few sites.

_KEEP_TABLE_S = 600  # A partition that has gone to another worker may come back, as in a rolling restart.


def decode_checkpoint(kafka: Kafka, value: bytes) -> WatchCheckpoint:
    return WatchCheckpoint.decode(value, f"A checkpoint in the topic {kafka.topics.watch_state}")


class WatchAgent:
    """For one thread. It has what outlasts a term. A partition that never had a signal is not claimed."""

    def __init__(
        self,
        kafka: Kafka,
        partitions: int,
        path: Path,
        finder: HorizonFinder,
        services: Services,
        health: Health,
    ) -> None:
        self._kafka, self._finder, self._services = kafka, finder, services
        self._heartbeat = partial(health.heartbeat, "watch")
        self._paths = [path / str(number) for number in range(partitions)]
        self._tables = [SignalTable(one) for one in self._paths]
        self._pace = new_pace()
        self._verdict_topic = VerdictTopic(kafka)
        self._verdicts = VerdictCache(self._verdict_topic.all, services.clock)
        self._held_at = dict.fromkeys(range(partitions), time.monotonic())
        self._claims = ClaimingAgent(self._tables, self._begin, services.metrics.incidents.hide)

    def handle(self, batch: Sequence[Fetched]) -> None:
        self._services.metrics.incidents.partitions.set(len(batch))
        self._claims.handle(batch)
        now = time.monotonic()
        self._held_at |= {fetched.term.partition: now for fetched in batch}
        for partition in [one for one, at in self._held_at.items() if now - at > _KEEP_TABLE_S]:
            del self._held_at[partition]
            shutil.rmtree(self._paths[partition], ignore_errors=True)  # It holds clients' addresses.

    def close(self) -> None:
        try:
            self._claims.close()
        finally:
            self._verdict_topic.close()

    def _begin(self, number: int) -> WatchEngine | None:
        if number not in self._finder.used:
            return None
        kafka = self._kafka
        topic = ChangelogTopic(kafka, kafka.topics.watch_state, number, self._heartbeat)
        claim = Claim(topic, f"watch-{number}", self._pace)
        journal = _SignalsTopic(kafka, kafka.topics.signals, number)
        partition = WatchPartition(number, self._tables[number], claim, journal)
        engine = WatchEngine(self._services, partition, self._verdicts, lambda: self._finder.horizon)
        log.info("Watching partition %d of %s.", number, kafka.topics.signals)
        return engine


class _SignalsTopic(JournalTopic):
    def report_loss(self) -> None:
        log.error(
            "Signals are lost: they were deleted from partition %d of %s while they were needed. "
            "Incidents of that time may be missing, or withdrawn. Unless the topic itself was deleted, "
            "raise its retention, and give %s cleanup.policy=compact.",
            *(self._partition, self.name, self._kafka.topics.watch_state),
        )
