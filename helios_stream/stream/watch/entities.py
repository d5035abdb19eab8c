"""The entities of one partition, and whose turn it is. It knows nothing of Kafka."""

import logging
import time
from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from helios_stream.analysis.incidents import signals
from helios_stream.analysis.incidents.incident import SEVERITIES
from helios_stream.analysis.incidents.limits import DAY_S
from helios_stream.analysis.incidents.verdicts import is_for_incidents
from helios_stream.analysis.verdicts import Verdict
from helios_stream.errors import HeliosError
from helios_stream.logs.advice import shown
from helios_stream.settings import Settings
from helios_stream.stream.claims.table import DamagedError
from helios_stream.stream.watch.entity import Entity, Moment
from helios_stream.stream.watch.entity_time import LATEST, EntityTime
from helios_stream.stream.watch.live_watch import Job
from helios_stream.stream.watch.signal_table import Piece, SignalTable, from_lines, to_pieces
from helios_stream.stream.watch.stored import HEADS, TOLD, Change, Head, Told

log = logging.getLogger(__name__)

_ROUND_SIGNALS = 8000  # Put in order together, as that costs a few milliseconds however few they are.
_ESTABLISHED_SIGNALS = 1000  # A site with fewer has little to lose, and may be a forged Host header.
_ALL_ENDED_S = 30 * DAY_S  # Longer than any kind's quiet time.


@dataclass
class _Turn:
    """`sure_at` is the horizon that it began with. It has no `pieces` until it has begun."""

    entity: Entity
    job: Job
    sure_at: float
    pieces: list[Piece] | None = None


class Entities:
    """Call `add` and then `work` or `drain`. Commit what `take_changes` gives before the next such round."""

    def __init__(self, table: SignalTable, settings: Settings, now: float, are_offsets_void: bool) -> None:
        """If the signals topic was made again, no signal on it has been seen."""
        self._table, self._settings = table, settings
        self._changes: list[Change] = []
        self._entities: dict[str, Entity] = {}
        self._turns: deque[_Turn] = deque()
        self._verdicts: list[Verdict] = []
        self._is_drain_due = False
        self.failures = 0
        table.drop_signals()
        for key, value in list(table.entries(HEADS)):
            head = Head.decode(value, "An entity of the watch agent")
            if are_offsets_void:
                head.offset = 0
                self._changes.append(Change({HEADS + key: head.encode()}))
            self._entities[head.entity] = Entity(head, table, settings, self._changes, now)
        for name, value in table.entries(TOLD):
            told = Told.decode(value, "An incident of the watch agent")
            # One that was never stored needs a time, in case its signals have been lost.
            entity = self._entity(
                told.entity, now, EntityTime(min(told.judged_s - signals.STEP_S, int(now)), now)
            )
            entity.announcer.told[name] = told
            entity.watch.judged_s = max(entity.watch.judged_s, told.judged_s)

    def __len__(self) -> int:
        return len(self._entities)

    def use(self, verdicts: Iterable[Verdict], is_first: bool = False) -> None:
        relevant = sorted((one for one in verdicts if is_for_incidents(one.pattern)), key=lambda one: one.id)
        if is_first or relevant != self._verdicts:
            self._verdicts = relevant
            for entity in self._entities.values():
                entity.use(relevant)

    def add(self, table: pl.DataFrame, read_at: Mapping[int, float], now: float) -> int:
        """Take signals with their message's `offset`. Return how many are too late to be put in their place.

        `read_at` has the times of messages that an earlier term had. They are not counted again.
        """
        pieces, late = [], 0
        for name, last_s, piece in to_pieces(table):
            entity = self._entity(name, now)
            if piece.offset >= entity.head.offset:
                entity.hear(piece, last_s, read_at.get(piece.offset, now), now)
                pieces.append((entity.watch.key, piece))
                if piece.step_s < entity.head.settled_s and piece.offset not in read_at:
                    late += piece.signals
        self._table.add(pieces)
        return late

    def work(self, moment: Moment, for_s: float) -> None:
        """What does not fit in the time goes on at the next call, behind what is new by then."""
        busy = {turn.entity for turn in self._turns}
        idle = [entity for entity in self._entities.values() if entity not in busy]
        leaving = self._to_forget(idle, moment.now)
        for entity in idle:
            if job := self._farewell(entity, moment) if entity in leaving else entity.next_job(moment):
                self._turns.appendleft(_Turn(entity, job, moment.sure_at))
        self._run(for_s)

    def begin_drain(self) -> None:
        self._is_drain_due = True

    def drain(self, moment: Moment, for_s: float) -> bool:
        """Call it until it says that every entity has been judged to its end."""
        if self._is_drain_due and not self._turns:
            self._is_drain_due = False
            jobs = ((entity, entity.drain(moment)) for entity in self._entities.values())
            self._turns += (_Turn(entity, job, moment.sure_at) for entity, job in jobs if job)
        self._run(for_s)
        return not (self._turns or self._is_drain_due)

    def take_changes(self) -> list[Change]:
        taken = self._changes.copy()
        self._changes.clear()
        return taken

    def replay_from(self, position: int) -> int:
        offsets = (entity.unstored_from for entity in self._entities.values())
        return min((offset for offset in offsets if offset is not None), default=position)

    def done_at(self, sure_at: float) -> float:
        """The horizon up to which all has been judged."""
        return min((turn.sure_at for turn in self._turns), default=sure_at)

    def count_open(self) -> Counter[tuple[str, str]]:
        told = (one for entity in self._entities.values() for one in entity.announcer.told.values())
        return Counter((one.kind, one.severity) for one in told if one.is_open)

    def _entity(self, name: str, now: float, its_time: EntityTime | None = None) -> Entity:
        if name not in self._entities:
            head = Head(entity=name, time=its_time or EntityTime())
            self._entities[name] = Entity(head, self._table, self._settings, self._changes, now)
            self._entities[name].use(self._verdicts)
        return self._entities[name]

    def _run(self, for_s: float) -> None:
        deadline = time.monotonic() + for_s
        while self._turns and time.monotonic() < deadline:
            turns: dict[str, _Turn] = {}
            lines: list[bytes] = []
            size = 0
            while self._turns and size < _ROUND_SIGNALS and (not turns or time.monotonic() < deadline):
                turn = self._turns.popleft()
                if pieces := turn.pieces or self._resume(turn, None):
                    turns[turn.entity.head.entity] = turn
                    lines += (piece.lines for piece in pieces)
                    size += sum(piece.signals for piece in pieces)
                elif time.monotonic() >= deadline:
                    break
            for name, own in signals.in_order(signals.add_up([from_lines(lines)])) if lines else ():
                if self._resume(turns[name], own):
                    self._turns.append(turns[name])

    def _resume(self, turn: _Turn, own: Iterable[signals.Signal] | None) -> list[Piece] | None:
        """Give the job's next pieces, or None when it is over."""
        try:
            turn.pieces = next(turn.job) if own is None else turn.job.send(own)
        except StopIteration:
            return None
        except (DamagedError, HeliosError):
            raise
        except Exception:
            # Every successor would fail at the same signal, and take counting and ranking down with it.
            log.exception(
                "Cannot go on with the incidents of %s, so it is learned afresh. Its open incidents are no "
                "longer kept up to date. Unless its changelog lost messages, report this as a bug.",
                shown(turn.entity.head.entity),
            )
            self.failures += 1
            self._erase(turn.entity)
            return None
        return turn.pieces

    def _to_forget(self, idle: Sequence[Entity], now: float) -> set[Entity]:
        """Those that have long been silent, and past --max-entities those that have least to lose."""
        since = now - max(self._settings.retention, DAY_S)
        silent = {
            one
            for one in idle
            if max(one.head.time.heard_at, one.head.time.ahead_at) < since
            and one.watch.waiting_s == LATEST
            and not one.announcer.worst_open
        }
        if (surplus := len(self._entities) - len(silent) - self._settings.max_entities) <= 0:
            return silent
        least = sorted((one for one in self._entities.values() if one not in silent), key=_worth)[:surplus]
        return silent | {one for one in least if one.watch.waiting_s == LATEST}

    def _farewell(self, entity: Entity, moment: Moment) -> Job:
        """End its incidents, and erase it unless a signal has come meanwhile."""
        if entity.announcer.worst_open and entity.watch.waiting_s == LATEST:
            yield from entity.watch.replay(entity.head.time.at(moment.now) + _ALL_ENDED_S, moment.now)
        if entity.watch.waiting_s == LATEST:
            self._erase(entity)
        else:
            entity.watch.doubt()

    def _erase(self, entity: Entity) -> None:
        entity.watch.erase()
        del self._entities[entity.head.entity]


def _worth(entity: Entity) -> tuple[int, int, int]:
    worst, seen = entity.announcer.worst_open, entity.head.signals
    return (worst == len(SEVERITIES)) + (seen >= _ESTABLISHED_SIGNALS), worst, seen
