"""Closes windows and writes checkpoints: everything that the rank engine commits."""

import logging
import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence

import orjson

from helios_stream.analysis.alerts import History
from helios_stream.analysis.counting import merge, to_cells
from helios_stream.analysis.published import Summary, WorkerFacts
from helios_stream.analysis.records import ClosedWindow, close_window, iso
from helios_stream.analysis.summary import in_parts, summarise
from helios_stream.analysis.verdicts import Verdict
from helios_stream.live.changelog import Changelog, Result, Write, size_of
from helios_stream.live.rank import stored
from helios_stream.live.rank.counts_journal import CountsJournal
from helios_stream.live.rank.recovery import restore
from helios_stream.live.rank.window_table import WindowTable
from helios_stream.live.services import Services
from helios_stream.live.state.counts_message import CountsMessage, pack, slices
from helios_stream.live.state.watermarks import MAX_AHEAD_S

log = logging.getLogger(__name__)

_BATCH_S = 1.0
# The warning about old windows is limited, as a server with a slow clock fills old windows without end.
_WARN_EVERY_S = 600
_READ_WITH = {"format", "field", "timezone", "site", "trusted_proxies", "exclude", "keep_blocked"}
_PUBLISHED = "Published %(window_start)s: requests %(requests)d, entities %(entities)d, alerts %(alerts)d."


class Publisher:
    """A new publisher recovers the state. After any error, make a new publisher."""

    def __init__(
        self, services: Services, table: WindowTable, changelog: Changelog, journal: CountsJournal
    ) -> None:
        self._settings, self._clock, self._metrics = services
        self._table, self._changelog = table, changelog
        state = stored.read_state(changelog, self._settings)
        self._history = History.load(state.history, max_entities=self._settings.max_entities)
        self._trial_history: History | None = None
        self._warned_at = -math.inf
        self.progress, is_lossy = restore(journal, state, table)
        self.checkpointed = (self._clock.monotonic(), self.progress.position)
        if is_lossy:
            self._metrics.losses.labels("counts").inc()
        self.park(list(self.progress.windows) if is_lossy else [])

    def close(
        self,
        starts: Sequence[int],
        verdicts: Sequence[Verdict],
        behind: Mapping[str, int],
        early: bool = False,
    ) -> None:
        """Publish windows, in order. Small windows share a commit.

        `early` means that the windows are not yet due, so they are marked incomplete. `behind` has the
        entities that windows no longer wait for, each with the time that it has reached. Such an entity's
        record is marked incomplete unless it has reached the window's end.
        """
        old = [start for start in starts if start <= self.progress.learned]
        if old and self._clock.monotonic() - self._warned_at > _WARN_EVERY_S:
            self._warned_at = self._clock.monotonic()
            log.warning(
                "Publishing windows from %s without alerts, as later ones are out. Look for a slow clock. "
                "For alerts on old logs, give them a topic and an --app-id of their own.",
                iso(old[0]),
            )
        pending = deque(starts)
        while pending:
            began, closed, size = self._clock.monotonic(), [], 0
            writes: list[Write] = []
            while (
                pending and self._clock.monotonic() - began < _BATCH_S and size < self._changelog.size_limit
            ):
                window_began = self._clock.monotonic()
                window_writes, summary = self._close(pending.popleft(), verdicts, behind, early)
                writes += window_writes
                size += size_of(window_writes)
                closed.append((summary, self._clock.monotonic() - window_began))
                if pending and self._is_ahead(pending[0]) and self._trial_history is None:
                    # Commit first. The next window needs the trial history, which is read from the changelog.
                    break
            self.progress.draining &= bool(pending)
            history = stored.history_entries(self._history.changes())
            self.checkpoint([*writes, *history], size if len(closed) > 1 else 0)
            for summary, seconds in closed:
                self._metrics.published(summary, seconds)
                log.info(_PUBLISHED, summary)
        self._trial_history = None

    def park(self, starts: Iterable[int]) -> None:
        """Copy windows to the changelog, so that they no longer need their part of the journal."""
        writes: list[Write] = []
        size = 0
        for start in starts:
            window = self.progress.windows[start]
            parts = self._table.parts(start, window)
            counts = merge(parts, self._settings) if parts else None
            values = list(
                pack(
                    slices(start, counts, window.filtered, window.spans), CountsMessage(at=self._clock.time())
                )
            )
            writes += stored.parked_entries(start, values, window.parked)
            size += sum(map(len, values))
            window.parked, window.replay_from = len(values), None
            self._table.touch(start)
            if size >= self._changelog.size_limit:
                self.checkpoint(writes, size)
                writes, size = [], 0
        self.checkpoint(writes, size)

    def checkpoint(self, writes: Sequence[Write] = (), size: int = 0) -> None:
        self._changelog.commit(writes, size, self.progress, self._table)
        self.checkpointed = (self._clock.monotonic(), self.progress.position)

    def _close(
        self, start: int, verdicts: Sequence[Verdict], behind: Mapping[str, int], early: bool
    ) -> tuple[list[Write], Summary]:
        progress = self.progress
        settings, window = self._settings, progress.windows[start]
        end = start + settings.window
        incomplete = early or window.incomplete or progress.may_lack_events(start, end, settings.lateness_s)
        closed: ClosedWindow | None = None
        if parts := self._table.parts(start, window):
            cells, history = to_cells(parts, settings), self._history_for(start, early)
            closed = close_window(start, cells, history, verdicts, settings, incomplete)
            for record in closed.records:
                record["incomplete"] |= behind.get(record["entity"], end) < end
        facts: WorkerFacts = {
            "incomplete": incomplete,
            "filtered": window.filtered,
            "accounting": progress.accounting.model_dump(),
            "source": {
                "topic": settings.topic or "",
                "settings": settings.model_dump(mode="json", include=_READ_WITH),
                "offsets": [
                    {"partition": p, "first": a, "last": b} for p, (a, b) in sorted(window.spans.items())
                ],
            },
        }
        summary = summarise(start, closed, settings, facts)
        records = closed.records if closed else []
        writes: list[Write] = [Result("recommendations", one["entity"], orjson.dumps(one)) for one in records]
        writes += [Result("windows", iso(start), orjson.dumps(part)) for part in in_parts(summary)]
        writes += stored.parked_entries(start, [], window.parked)
        self._table.drop(start, progress.windows.pop(start))
        progress.publish(start, end)
        return writes, summary

    def _history_for(self, start: int, early: bool) -> History:
        """The history to compare a window with. That history also learns from the window.

        The real history learns only in time order, and never from the far future. So a window that is early
        or out of order gets an empty history. A window that is far ahead of the clock gets the trial history,
        a copy that is thrown away afterwards.
        """
        if early or start <= self.progress.learned:
            return History()
        if not self._is_ahead(start):
            self.progress.learned = start
            return self._history
        if self._trial_history is None:
            entries = stored.read_state(self._changelog, self._settings).history
            self._trial_history = History.load(entries, max_entities=self._settings.max_entities)
        return self._trial_history

    def _is_ahead(self, start: int) -> bool:
        return start > self._clock.time() + MAX_AHEAD_S
