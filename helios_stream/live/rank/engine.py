"""Adds partial counts to their windows, and publishes each window when time has passed it."""

import logging
from collections.abc import Callable, Sequence

from helios_stream.analysis.verdicts import Verdict
from helios_stream.live.changelog import Changelog
from helios_stream.live.journal import JournalMessage, decoded
from helios_stream.live.rank import open_windows
from helios_stream.live.rank.counts_journal import CountsJournal
from helios_stream.live.rank.event_time import EventTime
from helios_stream.live.rank.off_time_log import OffTimeLog
from helios_stream.live.rank.publisher import Publisher
from helios_stream.live.rank.publishing_health import PublishingHealth
from helios_stream.live.rank.window_table import WindowTable
from helios_stream.live.services import Services
from helios_stream.live.state.counts_message import CountsMessage

log = logging.getLogger(__name__)

PARK_AFTER_S = 6 * 3600

_CHECK_EVERY_S = 0.5
_CHECKPOINT_EVERY_S = 30


class RankEngine:
    """For one thread. A new engine recovers the state.

    After any error, close the table and make a new engine.
    """

    def __init__(
        self,
        services: Services,
        table: WindowTable,
        changelog: Changelog,
        journal: CountsJournal,
        read_verdicts: Callable[[], Sequence[Verdict]],
        health: PublishingHealth,
    ) -> None:
        self._settings, self._clock, self._metrics = services
        self._health = health
        self._table, self._journal, self._read_verdicts = table, journal, read_verdicts
        self._publisher = Publisher(services, table, changelog, journal)
        self.progress, now = self._publisher.progress, self._clock.time()
        self._time = EventTime(self.progress, self._settings, now)
        self._off_time_log = OffTimeLog(self.progress, now)
        self._checked_at, self._is_time_unknown = 0.0, False

    @property
    def position(self) -> int:
        """The next offset of the journal that the engine needs."""
        return self.progress.position

    def handle(self, messages: Sequence[JournalMessage], position: int) -> None:
        """Take the journal's messages up to `position`.

        Call it several times a second, even when there are no messages.
        """
        self._finish_drain()
        self._apply(messages, position)
        if (
            messages and self._is_time_unknown
        ) or self._clock.monotonic() - self._checked_at >= _CHECK_EVERY_S:
            self._close_or_checkpoint()
            self._checked_at = self._clock.monotonic()
        self._metrics.show(self.progress)

    def hand_over(self) -> None:
        """Commit before the worker stops, which spares the next engine work."""
        self._publisher.checkpoint()

    def _apply(self, messages: Sequence[JournalMessage], position: int) -> None:
        progress, table = self.progress, self._table
        for offset, message in decoded(self._journal.name, messages, CountsMessage.decode):
            now = self._clock.time()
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
        if self._off_time_log.write(self._clock.time()):
            # Every worker's console reads the late and awaited entities from the checkpoint.
            self._publisher.checkpoint()

    def _finish_drain(self) -> None:
        if not self.progress.draining:
            return
        if self.progress.windows:
            self._close(sorted(self.progress.windows), {})
        else:
            self.progress.draining = False
            self._publisher.checkpoint()

    def _close_or_checkpoint(self) -> None:
        publisher, progress = self._publisher, self.progress
        # A drain closes windows only at its end, so that no event is late, in whatever order the events came.
        if not self._settings.drain:
            self._metrics.show_lag(self._journal.unread(progress.position))
            self._close_due()
        before = self._clock.time() - PARK_AFTER_S
        old = [
            start
            for start, w in progress.windows.items()
            if w.replay_from is not None and w.opened_at < before
        ]
        checkpointed_at, position = publisher.checkpointed
        if old:
            publisher.park(old)
        elif (
            position != progress.position and self._clock.monotonic() - checkpointed_at >= _CHECKPOINT_EVERY_S
        ):
            publisher.checkpoint()

    def _close_due(self, in_backlog: bool = False) -> None:
        progress, now = self.progress, self._clock.time()
        ends = self._journal.log_ends()
        progress.end_gaps(ends, now)
        failed_at = now - self._journal.log_failed_s_ago()
        reading = self._time.estimate(ends, now) if in_backlog else self._time.read(ends, now, failed_at)
        self._is_time_unknown = reading is None
        if reading is None:
            return
        self._metrics.show_time(reading.watermark, reading.wait_s)
        behind = self._time.left_behind(now)
        if due := open_windows.due(progress, reading, self._settings):
            self._close(due, behind)
        else:
            self._health.note_nothing_due(progress.windows)

    def _close(self, starts: list[int], behind: dict[str, int], early: bool = False) -> None:
        try:
            self._publisher.close(starts, self._read_verdicts(), behind, early)
        except Exception:
            self._health.note_failure(starts[0])
            raise
        self._health.clear()
