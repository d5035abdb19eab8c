"""The rank agent: partial counts in, records out. Every worker has one, and one of them is active."""

import logging
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from confluent_kafka import KafkaException

from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.failures import timed_out
from helios_stream.stream.monitoring.health import Health
from helios_stream.stream.monitoring.metrics import Metrics
from helios_stream.stream.rank import open_windows
from helios_stream.stream.rank.election import Term
from helios_stream.stream.rank.event_time import EventTime
from helios_stream.stream.rank.off_time_log import OffTimeLog
from helios_stream.stream.rank.publisher import Publisher, new_pace
from helios_stream.stream.rank.source import CountsBatch
from helios_stream.stream.rank.window_table import DamagedError, WindowTable
from helios_stream.stream.state.counts_message import decoded
from helios_stream.stream.state.verdict_topic import VerdictTopic

log = logging.getLogger(__name__)

_CHECK_EVERY_S = 0.5
_CHECKPOINT_EVERY_S = 30
_STALLED_AFTER_S = 60  # A consumer finds a new leader in well under this.
PARK_AFTER_S = 6 * 3600
_PUBLISHING = "publishing"


@dataclass
class _Active:
    """What lasts for one term. `moved` is a position in the counts topic, and when it was reached."""

    publisher: Publisher
    time: EventTime
    off_time_log: OffTimeLog
    moved: tuple[int, float] = (-1, 0)
    is_time_unknown: bool = False


class RankAgent:
    """For one thread. Any error ends the term, and the next term starts from what Kafka holds."""

    def __init__(self, kafka: Kafka, topic: str, path: Path, metrics: Metrics, health: Health) -> None:
        self._kafka, self._settings, self._topic = kafka, kafka.settings, topic
        self._metrics, self._health = metrics, health
        self._table = WindowTable(path, kafka.settings)
        self._verdicts = VerdictTopic(kafka)
        self._pace = new_pace()
        self._term: Term | None = None
        self._active: _Active | None = None
        self._checked_at = 0.0
        self._failed_window: int | None = None

    def handle(self, batch: CountsBatch) -> None:
        if self._term and self._term.is_over:
            self._end_term()
        if batch.term is None:
            self._health.report(_PUBLISHING, None)
        if batch.term is None or batch.term.is_over:
            return
        try:
            active = self._active or self._begin_term(batch.term)
            self._apply(active, batch)
            may_be_known = bool(batch.messages) and active.is_time_unknown
            if may_be_known or time.monotonic() - self._checked_at >= _CHECK_EVERY_S:
                self._close_or_checkpoint(active)
                self._checked_at = time.monotonic()
            self._metrics.show(active.publisher.progress)
        except DamagedError as error:
            log.warning("The state directory is damaged (%s). Rebuilding it from Kafka.", error)
            self._table.clear()
            self._end_term()
        except BaseException:
            self._end_term()
            raise

    def close(self) -> None:
        """Leave a checkpoint, so that the next rank agent has less to read again."""
        try:
            if self._active and self._term and not self._term.is_over:
                self._active.publisher.checkpoint()
        finally:
            self._table.close()
            self._verdicts.close()

    def _begin_term(self, term: Term) -> _Active:
        self._term = term
        heartbeat = partial(self._health.heartbeat, "rank")
        publisher = Publisher(self._kafka, self._table, self._pace, self._metrics, heartbeat)
        progress, now = publisher.progress, time.time()
        self._active = _Active(publisher, EventTime(progress, self._settings, now), OffTimeLog(progress, now))
        term.position = progress.position
        log.info("This worker is the rank agent.")
        self._finish_drain(self._active)
        return self._active

    def _end_term(self) -> None:
        if self._term:
            self._term.is_over = True
        self._term = self._active = None
        self._table.close()
        self._metrics.show(None)

    def _apply(self, active: _Active, batch: CountsBatch) -> None:
        progress = active.publisher.progress
        for offset, message in decoded(batch.messages):
            now = time.time()
            late = open_windows.apply(offset, message, progress, self._table, self._settings, now)
            active.time.hear(message, late, now)
            self._finish_drain(active)
            if open_windows.surplus(progress, self._settings):
                self._close_due(active, in_backlog=True)
                if early := open_windows.surplus(progress, self._settings):
                    log.warning("Over --max-open-windows: publishing %d early, as incomplete.", len(early))
                    self._close(active, early, {}, early=True)
        if batch.position > progress.position or batch.messages:
            progress.position = max(progress.position, batch.position)
            self._table.save(progress)
        if active.off_time_log.write(time.time()):
            active.publisher.checkpoint()  # Every worker's console reads the names there.

    def _finish_drain(self, active: _Active) -> None:
        progress = active.publisher.progress
        if not progress.draining:
            return
        if progress.windows:
            self._close(active, sorted(progress.windows), {})
        else:
            progress.draining = False
            active.publisher.checkpoint()

    def _close_or_checkpoint(self, active: _Active) -> None:
        publisher, progress = active.publisher, active.publisher.progress
        # A drain closes its windows at the end, so that no event is late whatever order they came in.
        if not self._settings.drain:
            self._check_lag(active)
            self._close_due(active)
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

    def _close_due(self, active: _Active, in_backlog: bool = False) -> None:
        progress, now = active.publisher.progress, time.time()
        ends = self._kafka.ends(self._topic, stable=False)
        progress.end_gaps(ends, now)
        failed_at = now - (time.monotonic() - self._kafka.failed_at)
        reading = active.time.estimate(ends, now) if in_backlog else active.time.read(ends, now, failed_at)
        active.is_time_unknown = reading is None
        if reading is None:
            return
        self._metrics.show_time(reading.watermark, reading.wait_s)
        behind = active.time.left_behind(now)
        if due := open_windows.due(progress, reading, self._settings):
            self._close(active, due, behind)
        elif self._failed_window not in progress.windows:  # Only the answer to the commit was lost.
            self._health.report(_PUBLISHING, None)

    def _close(self, active: _Active, starts: list[int], behind: dict[str, int], early: bool = False) -> None:
        try:
            active.publisher.close(starts, self._verdicts.all(), behind, early)
        except KafkaException:
            self._failed_window = starts[0]
            # The next term's first steps go well, so the stage's own report would soon be cleared.
            self._health.report(_PUBLISHING, "the last attempt to publish a window failed")
            raise
        self._health.report(_PUBLISHING, None)

    def _check_lag(self, active: _Active) -> None:
        """Raises KafkaException if counts wait and the source has long fetched none."""
        position, topic = active.publisher.progress.position, self._kafka.topics.counts
        lag = max(self._kafka.ends(topic, [0])[0] - position, 0)
        self._metrics.show_lag(lag)
        if not lag or position != active.moved[0]:
            active.moved = (position, time.monotonic())
        elif time.monotonic() - active.moved[1] > _STALLED_AFTER_S:
            raise timed_out(f"Reading {topic}")
