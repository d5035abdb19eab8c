"""The watch agent: signals in, incidents out. Every worker has one, and they share the partitions."""

import logging
import shutil
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import polars as pl
from confluent_kafka import Message

from helios_stream.analysis.verdicts import Verdict
from helios_stream.live.monitoring.health import Health
from helios_stream.live.monitoring.incident_metrics import Share
from helios_stream.live.monitoring.metrics import Metrics
from helios_stream.live.state.signals_message import SignalsMessage
from helios_stream.live.watch.entities import Entities
from helios_stream.live.watch.entity import Moment
from helios_stream.live.watch.signal_table import SignalTable
from helios_stream.live.watch.stored import Change, WatchCheckpoint
from helios_stream.stream.claims.agent import ClaimingAgent
from helios_stream.stream.claims.claim import Claim, new_pace, size_of
from helios_stream.stream.claims.source import Fetched
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topic_reader import decoded
from helios_stream.stream.kafka.transactions import Outgoing
from helios_stream.stream.state.changelog_topic import Changelog
from helios_stream.stream.state.decision_topics import VerdictTopic
from helios_stream.stream.watch.horizon import Horizon

log = logging.getLogger(__name__)

GROUP = "watch"
MOST_MESSAGES = 100  # In a batch. Most are a second's signals of a few sites.

_SIGNALS_AT_ONCE = 20_000  # On their way into the table they take 2 kB each.
_WORK_S = 0.25  # For one partition, before the others have their turn and new signals are taken.
_PATIENCE_S = 20  # With a horizon that stands still. A dead worker's partitions are counted again by then.
_VERDICTS_EVERY_S = 2
_KEEP_TABLE_S = 600  # A partition that has gone to another worker may come back, as in a rolling restart.


def decode_checkpoint(kafka: Kafka, value: bytes) -> WatchCheckpoint:
    return WatchCheckpoint.decode(value, f"A checkpoint in the topic {kafka.topics.watch_state}")


class WatchAgent:
    """For one thread. It has what outlasts a term. A partition that never had a signal is not claimed."""

    def __init__(
        self, kafka: Kafka, partitions: int, path: Path, horizon: Horizon, metrics: Metrics, health: Health
    ) -> None:
        self.kafka, self.horizon, self.metrics = kafka, horizon, metrics
        self.heartbeat = partial(health.heartbeat, "watch")
        self._paths = [path / str(number) for number in range(partitions)]
        self.tables = [SignalTable(one) for one in self._paths]
        self.pace = new_pace()
        self._verdict_topic = VerdictTopic(kafka)
        self._verdicts: tuple[float, list[Verdict]] | None = None  # With when they were read.
        self._held_at = dict.fromkeys(range(partitions), time.monotonic())
        self._claims = ClaimingAgent(self.tables, self._begin, metrics.incidents.hide)

    def handle(self, batch: Sequence[Fetched]) -> None:
        self.metrics.incidents.partitions.set(len(batch))
        self._claims.handle(batch)
        now = time.monotonic()
        self._held_at |= {fetched.term.partition: now for fetched in batch}
        for partition in [one for one, at in self._held_at.items() if now - at > _KEEP_TABLE_S]:
            del self._held_at[partition]
            shutil.rmtree(self._paths[partition], ignore_errors=True)  # It holds clients' addresses.

    def verdicts(self, is_urgent: bool = False) -> list[Verdict]:
        if is_urgent or self._verdicts is None or time.monotonic() - self._verdicts[0] > _VERDICTS_EVERY_S:
            self._verdicts = (time.monotonic(), self._verdict_topic.all())
        return self._verdicts[1]

    def close(self) -> None:
        try:
            self._claims.close()
        finally:
            self._verdict_topic.close()

    def _begin(self, partition: int) -> "_Watching | None":
        return _Watching(self, partition) if partition in self.horizon.used else None


class _Watching:
    """One term on one partition."""

    def __init__(self, agent: WatchAgent, partition: int) -> None:
        self._agent, self._partition, self._table = agent, partition, agent.tables[partition]
        self._kafka = kafka = agent.kafka
        self._metrics = agent.metrics.incidents
        changelog = Changelog(kafka, kafka.topics.watch_state, partition, agent.heartbeat)
        self._claim = claim = Claim(changelog, f"watch-{partition}", agent.pace)
        stored = claim.last_checkpoint()
        self._checkpoint = self._table.restore(
            decode_checkpoint(kafka, stored) if stored else WatchCheckpoint(),
            lambda: self._table.rebuild(claim.entries() if stored else ()),
        )
        self._began_at = time.time()
        self._entities = Entities(self._table, kafka.settings, self._began_at, self._find_start())
        self._entities.use(agent.verdicts(), is_first=True)
        self.position = self._checkpoint.replay_from
        self._replay_to = self._checkpoint.position
        self._mark, self._sure_at = agent.horizon.mark, 0.0
        self._drain: tuple[int, float] | None = None  # The offset of a request, and when it came.
        self._commit(always=True)
        log.info("Watching partition %d of %s.", partition, kafka.topics.signals)

    def handle(self, messages: list[Message], position: int) -> None:
        now = time.time()
        self._take(messages, now)
        self.position = max(self.position, position)
        self._follow_horizon()
        moment = Moment(now, self._sure_at, now - max(self._sure_at, self._began_at) > _PATIENCE_S)
        if self.position >= self._replay_to:  # Judged on less than before, incidents would be withdrawn.
            self._work(moment)
        self._metrics.failures.inc(self._entities.failures)
        self._entities.failures = 0
        done_at = self._entities.done_at(self._sure_at) or self._began_at
        self._metrics.show(self._partition, Share(len(self._entities), self._entities.count_open(), done_at))

    def hand_over(self) -> None:
        """All is committed as it happens."""

    def _work(self, moment: Moment) -> None:
        drained = 0
        if self._drain and self._sure_at >= self._drain[1]:
            self._entities.use(self._agent.verdicts(is_urgent=True))
            if self._entities.drain(moment, _WORK_S):
                drained, self._drain = self._drain[0] + 1, None
        elif not self._kafka.settings.drain:  # A drain judges all at its end, and once.
            self._entities.use(self._agent.verdicts())
            self._entities.work(moment, _WORK_S)
        self._commit(drained=drained)

    def _find_start(self) -> bool:
        """Move the checkpoint to what the signals topic still holds. Say whether its offsets are new ones."""
        kafka, checkpoint, partition = self._kafka, self._checkpoint, self._partition
        topic = kafka.topics.signals
        first, topic_id = kafka.starts(topic, [partition])[partition], kafka.topic_id(topic)
        end = kafka.ends_past(topic, {partition: checkpoint.position})[partition]
        is_void = checkpoint.topic_id not in ("", topic_id) or end < checkpoint.position
        if is_void or checkpoint.replay_from < first:
            self._agent.metrics.losses.labels("signals").inc()
            log.error(
                "Signals are lost: they were deleted from partition %d of %s while they were needed. "
                "Incidents of that time may be missing, or withdrawn. Unless the topic itself was deleted, "
                "raise its retention, and give %s cleanup.policy=compact.",
                *(partition, topic, kafka.topics.watch_state),
            )
            checkpoint.replay_from = first
        if is_void:
            checkpoint.position = checkpoint.drained = 0
        checkpoint.topic_id = topic_id
        return is_void

    def _take(self, messages: list[Message], now: float) -> None:
        tables: list[pl.DataFrame] = []
        read_at, new, late = {}, 0, 0
        for offset, message in decoded(messages, SignalsMessage.decode):
            if message.drain and offset >= self._checkpoint.drained:
                self._drain = (offset, now)
                self._entities.begin_drain()
            if message.signals is not None:
                tables.append(message.signals.with_columns(offset=pl.lit(offset, pl.Int64)))
                if offset < self._replay_to:
                    read_at[offset] = min(message.at, now)
                else:
                    new += len(message.signals)
            if sum(map(len, tables)) >= _SIGNALS_AT_ONCE:
                late, tables = late + self._entities.add(pl.concat(tables), read_at, now), []
        if tables:
            late += self._entities.add(pl.concat(tables), read_at, now)
        if new or late:
            self._metrics.take(new, late=late)

    def _follow_horizon(self) -> None:
        """A mark is kept until it is reached, or a partition that always lags would reach none."""
        for mark in (self._mark, self._agent.horizon.mark):
            self._mark = mark
            if mark:
                if self.position < mark.ends.get(self._partition, 0):
                    return
                self._sure_at = mark.at

    def _commit(self, always: bool = False, drained: int = 0) -> None:
        """A change goes whole into one transaction. Only the last says that signals are no longer needed."""
        changes, checkpoint = self._entities.take_changes(self._checkpoint.replay_from), self._checkpoint
        if not (changes or always or drained):
            return
        checkpoint.position = max(checkpoint.position, self.position)
        held: list[Outgoing] = []
        size = 0
        for change in changes:
            if size >= self._claim.pace.limit:
                self._claim.commit(held, size, checkpoint, self._table)
                held, size = [], 0
            self._table.put(change.entries)
            messages = self._messages(change)
            held += messages
            size += size_of(messages)
        needed = self._entities.replay_from(self.position)
        checkpoint.replay_from = min(needed, self._drain[0]) if self._drain else needed
        checkpoint.drained = max(checkpoint.drained, drained)
        self._claim.commit(held, size if len(changes) > 1 else 0, checkpoint, self._table)
        for change in changes:
            self._count(change)

    def _count(self, change: Change) -> None:
        if (message := change.message) and message.incident is None:
            self._metrics.withdrawn.inc()
        elif message and message.incident and change.since_s is not None:
            since_s = change.since_s if message.context.is_recent else None
            self._metrics.raised(message.context.kind, message.incident["severity"], since_s)

    def _messages(self, change: Change) -> list[Outgoing]:
        messages = [self._claim.changelog.message(key, value) for key, value in change.entries.items()]
        return messages + ([change.message.outgoing(self._kafka.topics.incidents)] if change.message else [])
