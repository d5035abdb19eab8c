"""The rank agent: partial counts in, records out. Every worker has one, and one of them is active."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.monitoring.metrics import Metrics
from helios_stream.stream.rank import open_windows
from helios_stream.stream.rank.election import Term
from helios_stream.stream.rank.publisher import Publisher
from helios_stream.stream.rank.source import CountsBatch
from helios_stream.stream.rank.window_table import DamagedError, WindowTable
from helios_stream.stream.state.counts_message import decoded
from helios_stream.stream.state.verdict_topic import VerdictTopic
from helios_stream.stream.state.watermarks import EndTracker

log = logging.getLogger(__name__)

_CHECK_EVERY_S = 0.5
_CHECKPOINT_EVERY_S = 30
_WARN_EVERY_S = 60
PARK_AFTER_S = 6 * 3600


class RankAgent:
    """For one thread. Any error ends the term, and the next term starts from what Kafka holds."""

    def __init__(
        self, kafka: Kafka, topic: str, path: Path, metrics: Metrics, heartbeat: Callable[[], None]
    ) -> None:
        self._kafka, self._settings, self._topic = kafka, kafka.settings, topic
        self._metrics, self._heartbeat = metrics, heartbeat
        self._table = WindowTable(path, kafka.settings)
        self._verdicts = VerdictTopic(kafka)
        self._term: Term | None = None
        self._publisher: Publisher | None = None
        self._end_tracker = EndTracker()
        self._checked_at = self._warned_at = self._heard_until = 0.0

    def handle(self, batch: CountsBatch) -> None:
        if self._term and self._term.is_over:
            self._end_term()
        if batch.term is None or batch.term.is_over:
            return
        try:
            publisher = self._publisher or self._begin_term(batch.term)
            self._apply(publisher, batch)
            if time.monotonic() - self._checked_at >= _CHECK_EVERY_S:
                self._close_or_checkpoint(publisher)
                self._checked_at = time.monotonic()
            self._metrics.show(publisher.progress)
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
            if self._publisher and self._term and not self._term.is_over:
                self._publisher.checkpoint()
        finally:
            self._table.close()
            self._verdicts.close()

    def _begin_term(self, term: Term) -> Publisher:
        self._term = term
        self._publisher = Publisher(self._kafka, self._table, self._metrics, self._heartbeat)
        self._end_tracker, self._heard_until = EndTracker(), 0.0
        term.position = self._publisher.progress.position
        log.info("This worker is the rank agent.")
        self._finish_drain(self._publisher)
        return self._publisher

    def _end_term(self) -> None:
        if self._term:
            self._term.is_over = True
        self._term = self._publisher = None
        self._table.close()
        self._metrics.show(None)

    def _apply(self, publisher: Publisher, batch: CountsBatch) -> None:
        progress = publisher.progress
        late = progress.accounting.late
        for offset, message in decoded(batch.messages):
            open_windows.apply(offset, message, progress, self._table, self._settings)
            self._heard_until = message.at
            self._finish_drain(publisher)
            if open_windows.surplus(progress, self._settings):
                self._close_due(publisher)
                if early := open_windows.surplus(progress, self._settings):
                    log.warning("Over --max-open-windows: publishing %d early, as incomplete.", len(early))
                    publisher.close(early, self._verdicts.all(), early=True)
        if batch.position > progress.position or batch.messages:
            progress.position = max(progress.position, batch.position)
            self._table.save(progress)
        if progress.accounting.late > late and time.monotonic() - self._warned_at > _WARN_EVERY_S:
            self._warned_at = time.monotonic()
            log.warning(
                "%d events came after their window was published, %d in all. If they are slow, and not old "
                "logs sent again, raise --lateness.",
                *(progress.accounting.late - late, progress.accounting.late),
            )

    def _finish_drain(self, publisher: Publisher) -> None:
        if not publisher.progress.draining:
            return
        if publisher.progress.windows:
            publisher.close(sorted(publisher.progress.windows), self._verdicts.all())
        else:
            publisher.progress.draining = False
            publisher.checkpoint()

    def _close_or_checkpoint(self, publisher: Publisher) -> None:
        progress = publisher.progress
        # A drain closes its windows at the end, so that no event is late whatever order they came in.
        if not self._settings.drain:
            self._close_due(publisher)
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

    def _close_due(self, publisher: Publisher) -> None:
        """Ends are asked for after the counts were read, so no partition with a backlog passes as idle."""
        progress, now = publisher.progress, time.time()
        behind = self._kafka.ends(self._kafka.topics.counts, [0], stable=False)[0] - progress.position
        read_to_end = self._end_tracker.read_to_end(
            progress.watermarks, self._kafka.ends(self._topic, stable=False)
        )
        heard_until = self._heard_until if behind > 0 else now
        watermark = progress.watermarks.watermark(read_to_end, now, heard_until, self._settings.idle_after)
        if behind <= 0:
            progress.end_gaps(read_to_end, now)
        self._metrics.show_delays(watermark, max(behind, 0))
        counted_until = heard_until if all(read_to_end.values()) else self._heard_until
        if due := open_windows.due(progress, watermark, counted_until, self._settings):
            publisher.close(due, self._verdicts.all())
