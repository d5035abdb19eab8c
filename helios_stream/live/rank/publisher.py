"""Closes windows and writes checkpoints: everything that the rank agent commits to Kafka."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence

import orjson

from helios_stream.analysis.alerts import History
from helios_stream.analysis.counting import merge, to_cells
from helios_stream.analysis.published import Summary
from helios_stream.analysis.records import ClosedWindow, close_window, iso
from helios_stream.analysis.summary import summarise
from helios_stream.analysis.verdicts import Verdict
from helios_stream.live.monitoring.metrics import Metrics
from helios_stream.live.rank.recovery import restore
from helios_stream.live.rank.window_table import WindowTable
from helios_stream.live.state.counts_message import CountsMessage, pack, slices
from helios_stream.live.state.watermarks import MAX_AHEAD_S
from helios_stream.stream.claims.claim import Claim, size_of
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.pace import Pace
from helios_stream.stream.kafka.transactions import Outgoing
from helios_stream.stream.state import state_topic

log = logging.getLogger(__name__)

_BATCH_S = 1.0
_WARN_EVERY_S = 600  # A server with a slow clock fills one old window after another.
_READ_WITH = {"format", "field", "timezone", "site", "trusted_proxies", "exclude", "keep_blocked"}
_PUBLISHED = "Published %(window_start)s: requests %(requests)d, entities %(entities)d, alerts %(alerts)d."


def claim_state(kafka: Kafka, pace: Pace, heartbeat: Callable[[], None] = lambda: None) -> Claim:
    """Become the only writer of the state topic."""
    return Claim(state_topic.changelog(kafka, heartbeat), "rank", pace)


class Publisher:
    """Making one fences the last rank agent and recovers its state. After any error, make another."""

    def __init__(
        self, kafka: Kafka, table: WindowTable, pace: Pace, metrics: Metrics, heartbeat: Callable[[], None]
    ) -> None:
        self._kafka, self._settings, self._table = kafka, kafka.settings, table
        self._pace, self._metrics = pace, metrics
        self._claim = claim_state(kafka, pace, heartbeat)
        state = state_topic.to_state(kafka, self._claim.entries())
        self._history = History.load(state.history, max_entities=self._settings.max_entities)
        self._trial_history: History | None = None
        self._warned_at = -math.inf
        self.progress, is_lossy = restore(kafka, state, table, heartbeat)
        self.checkpointed = (time.monotonic(), self.progress.position)
        metrics.losses.labels("counts").inc(is_lossy)
        self.park(list(self.progress.windows) if is_lossy else [])

    def close(
        self,
        starts: Sequence[int],
        verdicts: Sequence[Verdict],
        behind: Mapping[str, int],
        early: bool = False,
    ) -> None:
        """Publish windows, in order. Small ones share a transaction.

        `early` ones may yet get events, and so may an entity that is `behind`, from its time on.
        """
        old = [start for start in starts if start <= self.progress.learned]
        if old and time.monotonic() - self._warned_at > _WARN_EVERY_S:
            self._warned_at = time.monotonic()
            log.warning(
                "Publishing windows from %s without alerts, as later ones are out. Look for a slow clock. "
                "For alerts on old logs, give them a topic and an --app-id of their own.",
                iso(old[0]),
            )
        pending = deque(starts)
        while pending:
            began, closed, size = time.monotonic(), [], 0
            messages: list[Outgoing] = []
            while pending and time.monotonic() - began < _BATCH_S and size < self._pace.limit:
                window_began = time.monotonic()
                window_messages, summary = self._close(pending.popleft(), verdicts, behind, early)
                messages += window_messages
                size += size_of(window_messages)
                closed.append((summary, time.monotonic() - window_began))
                if pending and _is_ahead(pending[0]) and self._trial_history is None:
                    break  # The trial history starts from what has been committed.
            self.progress.draining &= bool(pending)
            history = state_topic.history_messages(self._kafka, self._history.changes())
            self.checkpoint([*messages, *history], size if len(closed) > 1 else 0)
            for summary, seconds in closed:
                self._metrics.published(summary, seconds)
                log.info(_PUBLISHED, summary)
        self._trial_history = None

    def park(self, starts: Iterable[int]) -> None:
        """Copy windows to the state topic, so that they no longer need their part of the counts topic."""
        messages: list[Outgoing] = []
        size = 0
        for start in starts:
            window = self.progress.windows[start]
            parts = self._table.parts(start, window)
            counts = merge(parts, self._settings) if parts else None
            values = list(
                pack(slices(start, counts, window.filtered, window.spans), CountsMessage(at=time.time()))
            )
            messages += state_topic.parked_messages(self._kafka, start, values, window.parked)
            size += sum(map(len, values))
            window.parked, window.replay_from = len(values), None
            self._table.touch(start)
            if size >= self._pace.limit:
                self.checkpoint(messages, size)
                messages, size = [], 0
        self.checkpoint(messages, size)

    def checkpoint(self, messages: Sequence[Outgoing] = (), size: int = 0) -> None:
        self._claim.commit(messages, size, self.progress, self._table)
        self.checkpointed = (time.monotonic(), self.progress.position)

    def _close(
        self, start: int, verdicts: Sequence[Verdict], behind: Mapping[str, int], early: bool
    ) -> tuple[list[Outgoing], Summary]:
        progress = self.progress
        settings, topics, window = self._settings, self._kafka.topics, progress.windows[start]
        end = start + settings.window
        incomplete = early or window.incomplete or progress.may_lack_events(start, end, settings.lateness_s)
        closed: ClosedWindow | None = None
        if parts := self._table.parts(start, window):
            cells, history = to_cells(parts, settings), self._history_for(start, early)
            closed = close_window(start, cells, history, verdicts, settings, incomplete)
            for record in closed.records:
                record["incomplete"] |= behind.get(record["entity"], end) < end
        facts = {
            "incomplete": incomplete,
            "filtered": window.filtered,
            "accounting": progress.accounting.model_dump(),
            "source": {
                "topic": settings.topic,
                "settings": settings.model_dump(mode="json", include=_READ_WITH),
                "offsets": [
                    {"partition": p, "first": a, "last": b} for p, (a, b) in sorted(window.spans.items())
                ],
            },
        }
        summaries = summarise(start, closed, settings, facts)
        records = closed.records if closed else []
        messages = [Outgoing(topics.recommendations, one["entity"], orjson.dumps(one)) for one in records]
        messages += [Outgoing(topics.windows, iso(start), orjson.dumps(part)) for part in summaries]
        messages += state_topic.parked_messages(self._kafka, start, [], window.parked)
        self._table.drop(start, progress.windows.pop(start))
        progress.publish(start, end)
        return messages, summaries[0]

    def _history_for(self, start: int, early: bool) -> History:
        """The history moves forward only, and only through time that has come."""
        if early or start <= self.progress.learned:
            return History()
        if not _is_ahead(start):
            self.progress.learned = start
            return self._history
        if self._trial_history is None:
            stored = state_topic.read_state(self._kafka).history
            self._trial_history = History.load(stored, max_entities=self._settings.max_entities)
        return self._trial_history


def _is_ahead(start: int) -> bool:
    return start > time.time() + MAX_AHEAD_S
