"""Judges one partition's signals, and commits the incidents together with the state."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import polars as pl

from helios_stream.live.changelog import Changelog, Entry, Result, Write, size_of
from helios_stream.live.journal import Journal, JournalMessage, decoded
from helios_stream.live.monitoring.incident_metrics import Share
from helios_stream.live.services import Services
from helios_stream.live.state.signals_message import SignalsMessage
from helios_stream.live.watch.entities import Entities
from helios_stream.live.watch.entity import Moment
from helios_stream.live.watch.signal_table import SignalTable
from helios_stream.live.watch.stored import Change, WatchCheckpoint
from helios_stream.live.watch.verdict_cache import VerdictCache

_SIGNALS_AT_ONCE = 20_000  # A signal takes 2 kB of memory on its way into the table.
_WORK_S = 0.25  # How long one partition works before the others have their turn and new signals are taken.
# If the horizon stands still for this long, entities are judged on what has come. By then, other workers have
# taken over the counting from a dead worker.
_PATIENCE_S = 20


class Horizon(NamedTuple):
    """How far counting has got. It tells a silent site from a site whose logs have not been counted yet."""

    at: float  # Every line that was written before this time has been counted.
    # For each partition, the offset in its journal before which all the signals of those lines lie.
    ends: Mapping[int, int]


class WatchPartition(NamedTuple):
    """The table, changelog and journal of one partition of the entities."""

    number: int
    table: SignalTable
    changelog: Changelog
    journal: Journal


class _Drain(NamedTuple):
    """A request to judge all earlier signals as if the log ended here."""

    offset: int
    came_at: float


class WatchEngine:
    """For one thread. A new engine recovers the state.

    After any error, close the table and make a new engine.
    """

    def __init__(
        self,
        services: Services,
        partition: WatchPartition,
        verdicts: VerdictCache,
        find_horizon: Callable[[], Horizon | None],
    ) -> None:
        self._settings, self._clock = services.settings, services.clock
        self._metrics = services.metrics.incidents
        self._number, self._table, self._changelog, self._journal = partition
        self._verdicts, self._find_horizon = verdicts, find_horizon
        self._losses = services.metrics.losses.labels("signals")
        stored = self._changelog.last_checkpoint()
        what = f"A checkpoint in {self._changelog.name}"
        self.checkpoint = self._table.restore(
            WatchCheckpoint.decode(stored, what) if stored else WatchCheckpoint(),
            lambda: self._table.rebuild(self._changelog.entries() if stored else ()),
        )
        self._began_at = self._clock.time()
        self.entities = Entities(self._table, self._settings, self._clock, self._find_start())
        self.entities.use(verdicts.recent(), is_first=True)
        self.position = self.checkpoint.replay_from  # The next offset of the journal that the engine needs.
        self._replay_to = self.checkpoint.position
        self._horizon, self._sure_at = find_horizon(), 0.0
        self._drain: _Drain | None = None
        self._counted_failures = 0
        self._commit(always=True)

    def handle(self, messages: Sequence[JournalMessage], position: int) -> None:
        """Take the journal's messages up to `position`.

        Call it several times a second, even when there are no messages.
        """
        self.take(messages, position)
        self.work()

    def hand_over(self) -> None:
        """There is nothing to do before the worker stops: all is committed as it happens."""

    def take(self, messages: Sequence[JournalMessage], position: int) -> None:
        """Put the signals in the table, where they wait to be judged."""
        now = self._clock.time()
        tables: list[pl.DataFrame] = []
        read_at, new, late = {}, 0, 0
        for offset, message in decoded(self._journal.name, messages, SignalsMessage.decode):
            if message.drain and offset >= self.checkpoint.drained:
                self._drain = _Drain(offset, now)
                self.entities.begin_drain()
            if message.signals is not None:
                tables.append(message.signals.with_columns(offset=pl.lit(offset, pl.Int64)))
                if offset < self._replay_to:
                    read_at[offset] = min(message.at, now)
                else:
                    new += len(message.signals)
            if sum(map(len, tables)) >= _SIGNALS_AT_ONCE:
                late, tables = late + self.entities.add(pl.concat(tables), read_at, now), []
        if tables:
            late += self.entities.add(pl.concat(tables), read_at, now)
        if new or late:
            self._metrics.take(new, late=late)
        self.position = max(self.position, position)

    def work(self, for_s: float = _WORK_S) -> None:
        """Judge and commit what is due. Work that does not fit in `for_s` goes on at the next call."""
        now, entities = self._clock.time(), self.entities
        self._follow_horizon()
        is_overdue = now - max(self._sure_at, self._began_at) > _PATIENCE_S
        if self.position >= self._replay_to:
            # Judge only after reading as far as the last engine did. With fewer signals than that engine had,
            # its incidents would be withdrawn.
            self._judge(Moment(now, self._sure_at, is_overdue), for_s)
        self._metrics.failures.inc(entities.failures - self._counted_failures)
        self._counted_failures = entities.failures
        done_at = entities.done_at(self._sure_at) or self._began_at
        self._metrics.show(self._number, Share(len(entities), entities.count_open(), done_at))

    def _judge(self, moment: Moment, for_s: float) -> None:
        drained = 0
        if self._drain and self._sure_at >= self._drain.came_at:
            self.entities.use(self._verdicts.fresh())
            if self.entities.drain(moment, for_s):
                drained, self._drain = self._drain.offset + 1, None
        elif not self._settings.drain:  # A drain judges everything only once, at its end.
            self.entities.use(self._verdicts.recent())
            self.entities.work(moment, for_s)
        self._commit(drained=drained)

    def _find_start(self) -> bool:
        """Move the checkpoint to what the journal still holds. Say whether its offsets have started over."""
        journal, checkpoint = self._journal, self.checkpoint
        first, identity, end = journal.first(), journal.identity(), journal.end(checkpoint.position)
        has_started_over = checkpoint.topic_id not in ("", identity) or end < checkpoint.position
        if has_started_over or checkpoint.replay_from < first:
            self._losses.inc()
            journal.report_loss()
            checkpoint.replay_from = first
        if has_started_over:
            checkpoint.position = checkpoint.drained = 0
        checkpoint.topic_id = identity
        return has_started_over

    def _follow_horizon(self) -> None:
        """Move `_sure_at` on, if the journal has been read as far as a horizon.

        A horizon is kept until it is reached, and only then replaced. A partition that always lags would
        never reach the newest horizon.
        """
        for horizon in (self._horizon, self._find_horizon()):
            self._horizon = horizon
            if horizon:
                if self.position < horizon.ends.get(self._number, 0):
                    return
                self._sure_at = horizon.at

    def _commit(self, always: bool = False, drained: int = 0) -> None:
        """Commit the entities' changes, in several commits if they are large.

        A change is never split between commits. Only the last commit moves `replay_from` on, so that after a
        crash in between, the signals are read again.
        """
        changes, checkpoint = self.entities.take_changes(self.checkpoint.replay_from), self.checkpoint
        if not (changes or always or drained):
            return
        checkpoint.position = max(checkpoint.position, self.position)
        held: list[Write] = []
        size = 0
        for change in changes:
            if size >= self._changelog.size_limit:
                self._changelog.commit(held, size, checkpoint, self._table)
                held, size = [], 0
            self._table.put(change.entries)
            writes = _writes(change)
            held += writes
            size += size_of(writes)
        needed = self.entities.replay_from(self.position)
        checkpoint.replay_from = min(needed, self._drain.offset) if self._drain else needed
        checkpoint.drained = max(checkpoint.drained, drained)
        self._changelog.commit(held, size if len(changes) > 1 else 0, checkpoint, self._table)
        for change in changes:
            self._count(change)

    def _count(self, change: Change) -> None:
        if (message := change.message) and message.incident is None:
            self._metrics.withdrawn.inc()
        elif message and message.incident and change.since_s is not None:
            since_s = change.since_s if message.context.is_recent else None
            self._metrics.raised(message.context.kind, message.incident["severity"], since_s)


def _writes(change: Change) -> list[Write]:
    writes: list[Write] = [Entry(key, value) for key, value in change.entries.items()]
    if change.message:
        writes.append(Result("incidents", change.message.id, *change.message.encode()))
    return writes
