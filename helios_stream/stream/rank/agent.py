"""The rank agent: partial counts in, records out. Every worker has one, and one of them is active."""

import logging
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from confluent_kafka import KafkaException, Message

from helios_stream.live.monitoring.health import Health
from helios_stream.live.monitoring.metrics import Metrics
from helios_stream.live.rank import open_windows
from helios_stream.live.rank.event_time import EventTime
from helios_stream.live.rank.off_time_log import OffTimeLog
from helios_stream.live.rank.publisher import Publisher
from helios_stream.live.rank.window_table import WindowTable
from helios_stream.live.state.counts_message import CountsMessage
from helios_stream.stream.claims.agent import ClaimingAgent
from helios_stream.stream.claims.claim import new_pace
from helios_stream.stream.claims.source import Fetched
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topic_reader import decoded
from helios_stream.stream.state.decision_topics import VerdictTopic

log = logging.getLogger(__name__)

GROUP = "rank"
MOST_MESSAGES = 20  # In a batch. Each may be a megabyte of cells.
PARK_AFTER_S = 6 * 3600

_CHECK_EVERY_S = 0.5
_CHECKPOINT_EVERY_S = 30
_PUBLISHING = "publishing"


class RankAgent:
    """For one thread. It has what outlasts a term."""

    def __init__(self, kafka: Kafka, topic: str, path: Path, metrics: Metrics, health: Health) -> None:
        self.kafka, self.topic, self.metrics, self.health = kafka, topic, metrics, health
        self.table = WindowTable(path, kafka.settings)
        self.verdicts = VerdictTopic(kafka)
        self.pace = new_pace()
        self.failed_window: int | None = None
        self._claims = ClaimingAgent([self.table], lambda _: _Ranking(self), lambda _: metrics.show(None))

    def handle(self, batch: Sequence[Fetched]) -> None:
        if not batch:
            self.health.report(_PUBLISHING, None)
        self._claims.handle(batch)

    def close(self) -> None:
        try:
            self._claims.close()
        finally:
            self.verdicts.close()


class _Ranking:
    """One term as the active rank agent."""

    def __init__(self, agent: RankAgent) -> None:
        self._agent, self._kafka, self._settings = agent, agent.kafka, agent.kafka.settings
        self._metrics, self._health = agent.metrics, agent.health
        heartbeat = partial(self._health.heartbeat, "rank")
        self._publisher = Publisher(self._kafka, agent.table, agent.pace, self._metrics, heartbeat)
        self._progress, now = self._publisher.progress, time.time()
        self._time = EventTime(self._progress, self._settings, now)
        self._off_time_log = OffTimeLog(self._progress, now)
        self._checked_at, self._is_time_unknown = 0.0, False
        log.info("This worker is the rank agent.")
        self._finish_drain()

    @property
    def position(self) -> int:
        return self._progress.position

    def handle(self, messages: list[Message], position: int) -> None:
        self._apply(messages, position)
        if (messages and self._is_time_unknown) or time.monotonic() - self._checked_at >= _CHECK_EVERY_S:
            self._close_or_checkpoint()
            self._checked_at = time.monotonic()
        self._metrics.show(self._progress)

    def hand_over(self) -> None:
        self._publisher.checkpoint()

    def _apply(self, messages: list[Message], position: int) -> None:
        progress, table = self._progress, self._agent.table
        for offset, message in decoded(messages, CountsMessage.decode):
            now = time.time()
            late = open_windows.apply(offset, message, progress, table, self._settings, now)
            self._time.hear(message, late, now)
            self._finish_drain()
            if open_windows.surplus(progress, self._settings):
                self._close_due(in_backlog=True)
                if early := open_windows.surplus(progress, self._settings):
                    log.warning("Over --max-open-windows: publishing %d early, as incomplete.", len(early))
                    self._close(early, {}, early=True)
        if position > progress.position or messages:
            progress.position = max(progress.position, position)
            table.save(progress)
        if self._off_time_log.write(time.time()):
            self._publisher.checkpoint()  # Every worker's console reads the names there.

    def _finish_drain(self) -> None:
        if not self._progress.draining:
            return
        if self._progress.windows:
            self._close(sorted(self._progress.windows), {})
        else:
            self._progress.draining = False
            self._publisher.checkpoint()

    def _close_or_checkpoint(self) -> None:
        publisher, progress = self._publisher, self._progress
        # A drain closes its windows at the end, so that no event is late whatever order they came in.
        if not self._settings.drain:
            end = self._kafka.ends(self._kafka.topics.counts, [0])[0]
            self._metrics.show_lag(max(end - progress.position, 0))
            self._close_due()
        before = time.time() - PARK_AFTER_S
        old = [
            start
            for start, w in progress.windows.items()
            if w.replay_from is not None and w.opened_at < before
        ]
        checkpointed_at, position = publisher.checkpointed
        if old:
            publisher.park(old)
        elif position != progress.position and time.monotonic() - checkpointed_at >= _CHECKPOINT_EVERY_S:
            publisher.checkpoint()

    def _close_due(self, in_backlog: bool = False) -> None:
        progress, now = self._progress, time.time()
        ends = self._kafka.ends(self._agent.topic, stable=False)
        progress.end_gaps(ends, now)
        failed_at = now - (time.monotonic() - self._kafka.failed_at)
        reading = self._time.estimate(ends, now) if in_backlog else self._time.read(ends, now, failed_at)
        self._is_time_unknown = reading is None
        if reading is None:
            return
        self._metrics.show_time(reading.watermark, reading.wait_s)
        behind = self._time.left_behind(now)
        if due := open_windows.due(progress, reading, self._settings):
            self._close(due, behind)
        elif self._agent.failed_window not in progress.windows:  # Only the answer to the commit was lost.
            self._health.report(_PUBLISHING, None)

    def _close(self, starts: list[int], behind: dict[str, int], early: bool = False) -> None:
        try:
            self._publisher.close(starts, self._agent.verdicts.all(), behind, early)
        except KafkaException:
            self._agent.failed_window = starts[0]
            # The next term's first steps go well, so the stage's own report would soon be cleared.
            self._health.report(_PUBLISHING, "the last attempt to publish a window failed")
            raise
        self._health.report(_PUBLISHING, None)
