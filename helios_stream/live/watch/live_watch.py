"""One entity's watch, run ahead of what is certain, and taken back when a signal comes out of order.

The stored watch has seen the settled steps. The live one is that, plus the signals since. Those stay in the
table, so the live watch can be made again with a latecomer in its place. That is why the last word on an
incident is `scan`'s, though the first comes within seconds.
"""

import zlib
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import NamedTuple

import polars as pl

from helios_stream.analysis.incidents.signals import STEP_S, Signal
from helios_stream.analysis.incidents.state import DamagedStateError
from helios_stream.analysis.incidents.watch import Watch
from helios_stream.analysis.verdicts import Verdict
from helios_stream.live.watch import stored
from helios_stream.live.watch.announcer import Announcer
from helios_stream.live.watch.entity_time import EARLIEST, LATEST
from helios_stream.live.watch.signal_table import FROM_BODY, Piece, SignalTable, from_lines, to_pieces
from helios_stream.live.watch.stored import Change, EntityState

# A job is a generator that judges one entity. It yields the pieces of some whole steps, and is sent back
# their signals in order. Other entities have their turn in between.
Job = Generator[list[Piece], Iterable[Signal], None]

_TURN_SIGNALS = 8000  # Judging this many takes about a fifth of a second.


class _Copy(NamedTuple):
    """A snapshot of the live watch. It can be stored unless a signal from before `until_s` comes later."""

    until_s: int
    saved: bytes
    ended: frozenset[str]


class LiveWatch:
    """Run one job at a time, and commit the `changes` before the next begins. Signals may come meanwhile."""

    def __init__(
        self,
        state: EntityState,
        table: SignalTable,
        announcer: Announcer,
        changes: list[Change],
        on_error: Callable[[Exception], None],
    ) -> None:
        """`on_error` is called once for each step in which something could not be judged."""
        self._on_error, self._failed_step_s = on_error, EARLIEST
        self._state, self._table, self._announcer, self._changes = state, table, announcer, changes
        self.key = stored.key_of(state.entity)
        self.verdicts: Sequence[Verdict] = ()
        self._watch: Watch | None = None
        self._copy: _Copy | None = None
        self._ended: set[str] = set()  # Incidents that have ended since the watch was stored.
        self._is_unpacked = False
        # The watch has seen every piece whose step is before `_until_s` and whose offset is before
        # `_seen_offset`.
        self._until_s, self._seen_offset = EARLIEST, 0
        self._next_offset = state.offset
        self.judged_s = EARLIEST  # The end of the last step in which the watch has seen signals.
        self.waiting_s = LATEST  # The first step with signals that the watch has not yet seen.
        self.is_stale = False  # Whether a replay might give another result than the live watch has.
        # The number of signals that the last replay judged, and the number stored with the watch.
        self.replayed = self.stored_signals = 0

    @property
    def is_loaded(self) -> bool:
        return self._watch is not None

    @property
    def until_s(self) -> int:
        return self._until_s

    @property
    def wake_s(self) -> int:
        """The time from which a job would find something to do."""
        due_s = self._watch.next_due_s() if self._watch else self._state.wake_s
        return min(LATEST if due_s is None else due_s, self.waiting_s + STEP_S)

    def note(self, piece: Piece) -> None:
        """Note a piece that will be in the table by the next job's turn."""
        self.waiting_s, self._next_offset = min(self.waiting_s, piece.step_s), piece.offset + 1
        self.is_stale |= piece.step_s < self._until_s
        if self._copy and piece.step_s < self._copy.until_s:
            self._copy = None

    def invalidate(self) -> None:
        """Mark the live watch as needing a replay, as something that it was judged with has changed."""
        self.is_stale, self._copy = True, None

    def go_on(self, until_s: int, now: float, announces_all: bool) -> Job:
        """Give the live watch the signals that it has not seen, even those that came out of order."""
        assert self._watch
        seen_s, seen_offset = self._until_s, self._seen_offset
        since_s, offset = self._begin(max(until_s, seen_s))

        def is_new(piece: Piece) -> bool:
            return piece.offset < offset and (piece.step_s >= seen_s or piece.offset >= seen_offset)

        yield from self._feed(self._watch, since_s, self._until_s, is_new)
        self._watch.advance(self._until_s)
        self._end(self._watch, min(since_s, seen_s), now, announces_all)

    def replay(self, until_s: int, now: float, settle_s: int | None = None) -> Job:
        """Rebuild the live watch from the stored watch and the signals since, and judge up to `until_s`.

        With `settle_s`, also store the watch as it is at that time. If `until_s` is `LATEST`, judge as at the
        end of a log.
        """
        self._watch, self._ended, self.is_stale, self.replayed = None, set(), False, 0
        watch = self._load()
        since_s, offset = self._begin(max(until_s, self.judged_s))

        def is_there(piece: Piece) -> bool:
            return piece.offset < offset

        if settle_s is not None:
            yield from self._feed(watch, EARLIEST, settle_s, is_there)
            final = watch.take_ended()
            self._changes += self._announcer.announce(final, since_s, self.judged_s, now)
            self._state.settled_s = watch.step_s or EARLIEST
            self._store(watch.save(), settle_s, offset, [one["id"] for one in final])
        yield from self._feed(watch, EARLIEST, self._until_s, is_there)
        if until_s == LATEST:
            watch.finish()
        else:
            watch.advance(self._until_s)
            self._watch = watch
        self._end(watch, since_s, now, announces_all=True)
        if until_s == LATEST:
            self._until_s = self._state.wake_s = EARLIEST

    def take_copy(self) -> None:
        if self._watch and not self.is_stale:
            self._copy = _Copy(self._until_s, self._watch.save(), frozenset(self._ended))

    def store_copy(self, settle_s: int) -> bool:
        """Store the copy if all its steps are settled, which spares a replay. Say whether it was stored."""
        copy, self._copy = self._copy, None
        if copy is None or copy.until_s > settle_s:
            return False
        self._ended -= copy.ended
        self._state.settled_s = copy.until_s
        self._store(copy.saved, copy.until_s, self._next_offset, copy.ended)
        return True

    def unload(self) -> None:
        """Drop the live watch from memory. Call it only when all of the entity's signals are stored."""
        wake_s = self.wake_s
        self._state.wake_s = None if wake_s >= LATEST else wake_s
        self._watch, self._until_s = None, EARLIEST
        self._changes.append(Change({stored.ENTITIES + self.key: self._state.encode()}))

    def erase(self) -> int | None:
        """Delete the entity's state, and withdraw its open incidents.

        Return the offset before which its signals must be ignored, so that reading them again does not bring
        it back. Return None if the changelog holds nothing of the entity.
        """
        state, announced = self._state, self._announcer.announced
        self._table.remove(self.key, self._table.pieces(self.key))
        if not (state.parts or state.offset or announced or state.wake_s != EARLIEST):
            return None
        self._changes += self._announcer.withdraw_all_but(
            [name for name in announced if not announced[name].is_open]
        )
        gone = EntityState(entity=state.entity, offset=self._next_offset, is_gone=True)
        entries = dict.fromkeys(stored.body_keys(self.key, state.parts)) | self._announcer.forget(announced)
        self._changes.append(Change(entries | {stored.ENTITIES + self.key: gone.encode()}))
        return gone.offset

    def _begin(self, until_s: int) -> tuple[int, int]:
        since_s, self.waiting_s = self.waiting_s, LATEST
        self._until_s, self._seen_offset = until_s, self._next_offset
        return since_s, self._seen_offset

    def _feed(self, watch: Watch, first_s: int, end_s: int, is_wanted: Callable[[Piece], bool]) -> Job:
        while first_s < end_s:
            turn: list[Piece] = []
            signals, next_s = 0, end_s
            for piece in filter(is_wanted, self._table.pieces(self.key, first_s, end_s)):
                if signals >= _TURN_SIGNALS and piece.step_s > turn[-1].step_s:
                    next_s = piece.step_s
                    break
                turn.append(piece)
                signals += piece.signals
            if turn:
                watch.see((yield turn))
                self.judged_s = max(self.judged_s, turn[-1].step_s + STEP_S)
                if watch is not self._watch:
                    self.replayed += signals
            first_s = next_s

    def _end(self, watch: Watch, since_s: int, now: float, announces_all: bool) -> None:
        if following := next(self._table.pieces(self.key, self._until_s), None):
            self.waiting_s = min(self.waiting_s, following.step_s)
        announcer, ended, severities = self._announcer, watch.take_ended(), watch.severities()
        self._ended |= {one["id"] for one in ended}
        wanted = None if announces_all else announcer.news_among(severities)
        self._changes += announcer.announce(ended + watch.open_incidents(wanted), since_s, self.judged_s, now)
        self._changes += announcer.withdraw_all_but(self._ended | severities.keys())

    def _load(self) -> Watch:
        state = self._state
        if not state.parts:
            return Watch(state.entity, self.verdicts, self._note_error)
        try:
            saved, lines = stored.unpack_body(map(self._table.entry, stored.body_keys(self.key, state.parts)))
        except zlib.error:
            raise DamagedStateError("A part of an entity's state is missing from the changelog.") from None
        if lines and not self._is_unpacked:
            signals = from_lines([lines]).with_columns(offset=pl.lit(FROM_BODY))
            self._table.add((self.key, piece) for _, _, piece in to_pieces(signals))
        self._is_unpacked = True
        return Watch.load(saved, self.verdicts, self._note_error)

    def _note_error(self, error: Exception, step_s: int) -> None:
        if step_s > self._failed_step_s:  # Each replay meets the same errors again.
            self._failed_step_s = step_s
            self._on_error(error)

    def _store(self, saved: bytes, settle_s: int, seen_offset: int, final: Iterable[str]) -> None:
        """Store a saved watch, together with the signals that it has not seen.

        It has seen every piece whose step is before `settle_s` and whose offset is before `seen_offset`.
        `final` has the ids of the incidents that can no longer change.
        """
        state, settled = self._state, self._table.pieces(self.key, EARLIEST, settle_s)
        self._table.remove(self.key, (piece for piece in settled if piece.offset < seen_offset))
        rest = list(self._table.pieces(self.key))
        parts = stored.pack_body(saved, (piece.lines for piece in rest))
        entries: dict[str, bytes | None] = dict.fromkeys(stored.body_keys(self.key, state.parts))
        entries |= zip(stored.body_keys(self.key, len(parts)), parts, strict=True)
        state.offset, state.parts, state.wake_s = self._next_offset, len(parts), EARLIEST
        entries[stored.ENTITIES + self.key] = state.encode()
        self._changes.append(Change(entries | self._announcer.forget(final)))
        self._is_unpacked, self._copy = True, None
        self.stored_signals = sum(piece.signals for piece in rest)
