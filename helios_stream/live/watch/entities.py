"""The entities of one partition, and which of them are kept."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import polars as pl

from helios_stream.analysis.incidents.limits import DAY_S
from helios_stream.analysis.incidents.signals import STEP_S
from helios_stream.analysis.incidents.verdicts import is_for_incidents
from helios_stream.analysis.verdicts import Verdict
from helios_stream.live.clock import Clock
from helios_stream.live.watch.announcer import Announcer
from helios_stream.live.watch.entity import Entity, Moment
from helios_stream.live.watch.entity_time import CLOCKS_DIFFER_S, LATEST, EntityTime
from helios_stream.live.watch.live_watch import Job, LiveWatch
from helios_stream.live.watch.signal_table import SignalTable, to_pieces
from helios_stream.live.watch.stored import ANNOUNCED, ENTITIES, Announced, Change, EntityState, key_of
from helios_stream.live.watch.turns import Turn, Turns
from helios_stream.logs.advice import shown
from helios_stream.settings import Settings

log = logging.getLogger(__name__)

_ALL_ENDED_S = 30 * DAY_S  # Longer than any kind's quiet time.
# A partition holds up to this many times --max-entities. The extra room is for entities that are to be
# forgotten, but must be judged first.
_MOST_HELD = 2
_WARN_EVERY_S = 600


class Entities:
    """Call `add` and then `work` or `drain`. Commit what `take_changes` gives before the next such round."""

    def __init__(self, table: SignalTable, settings: Settings, clock: Clock, has_started_over: bool) -> None:
        """`has_started_over` means that the journal's offsets began again, so all its signals are new."""
        self._table, self._settings, self._clock, now = table, settings, clock, clock.time()
        self._changes: list[Change] = []
        self._entities: dict[str, Entity] = {}
        # Forgotten entities, each with the offset before which its signals are ignored.
        self._gone: dict[str, int] = {}
        self._turns = Turns(self._give_up, clock)
        self._verdicts: list[Verdict] = []
        self._drain_phases: list[Callable[[Moment], None]] = []
        self._warned_at = self._logged_error_at = -math.inf
        self.failures = 0
        table.drop_signals()
        for key, value in list(table.entries(ENTITIES)):
            state = EntityState.decode(value, "An entity of the watch agent")
            if has_started_over:
                state.offset = 0
                self._changes.append(Change({ENTITIES + key: state.encode()}))
            if state.is_gone:
                self._gone[state.entity] = state.offset
            else:
                self._entities[state.entity] = self._entity(state, now)
        for name, value in table.entries(ANNOUNCED):
            announced = Announced.decode(value, "An incident of the watch agent")
            judged_s = min(announced.judged_s, int(now + CLOCKS_DIFFER_S) // STEP_S * STEP_S)
            # An entity that was never stored needs a time, in case its signals have been lost.
            entity = self._entities.get(announced.entity) or self._new(
                announced.entity, EntityTime(min(judged_s - STEP_S, int(now)), now), now
            )
            entity.announcer.announced[name] = announced
            entity.watch.judged_s = max(entity.watch.judged_s, judged_s)

    def __len__(self) -> int:
        return len(self._entities)

    def use(self, verdicts: Iterable[Verdict], is_first: bool = False) -> None:
        relevant = sorted((one for one in verdicts if is_for_incidents(one.pattern)), key=lambda one: one.id)
        if is_first or relevant != self._verdicts:
            self._verdicts = relevant
            for entity in self._entities.values():
                entity.use(relevant)

    def add(self, table: pl.DataFrame, read_at: Mapping[int, float], now: float) -> int:
        """Take signals, and return how many came too late to be put in their place.

        The column `offset` has the offset of each signal's message. `read_at` maps the offsets that an
        earlier engine already read to their messages' times. Those signals are not counted as late again.
        """
        pieces, late = [], 0
        for name, last_s, piece in to_pieces(table):
            entity = self._entities.get(name)
            if entity is None and piece.offset >= self._gone.get(name, 0) and self._has_room(now):
                entity = self._new(name, EntityTime(), now)
            if entity and piece.offset >= entity.state.offset:
                entity.hear(piece, last_s, read_at.get(piece.offset, now), now)
                pieces.append((entity.watch.key, piece))
                if piece.step_s < entity.state.settled_s and piece.offset not in read_at:
                    late += piece.signals
        self._table.add(pieces)
        return late

    def work(self, moment: Moment, for_s: float) -> None:
        """Run the jobs that are due. Work that does not fit in `for_s` goes on at the next call."""
        self._begin_farewells(moment)
        self._begin(Entity.next_job, moment)
        self._turns.run(for_s)

    def begin_drain(self) -> None:
        self._drain_phases = [lambda moment: self._begin(Entity.drain, moment), self._begin_farewells]

    def drain(self, moment: Moment, for_s: float) -> bool:
        """Call it until it says that every entity has been judged to its end."""
        if self._drain_phases and not self._turns:
            self._drain_phases.pop(0)(moment)
        self._turns.run(for_s)
        return not (self._turns or self._drain_phases)

    def take_changes(self, replay_from: int) -> list[Change]:
        """Give the changes since the last call. `replay_from` is the offset in the last checkpoint."""
        for name in [name for name, offset in self._gone.items() if offset <= replay_from]:
            del self._gone[name]
            self._changes.append(Change({ENTITIES + key_of(name): None}))
        taken = self._changes.copy()
        self._changes.clear()
        return taken

    def replay_from(self, position: int) -> int:
        offsets = (entity.unstored_from for entity in self._entities.values())
        return min((offset for offset in offsets if offset is not None), default=position)

    def done_at(self, sure_at: float) -> float:
        """The time before which every line that was written has been judged."""
        return min((turn.sure_at for turn in self._turns), default=sure_at)

    def count_open(self) -> Counter[tuple[str, str]]:
        announced = (one for entity in self._entities.values() for one in entity.announcer.announced.values())
        return Counter((one.kind, one.severity) for one in announced if one.is_open)

    def _has_room(self, now: float) -> bool:
        has_room = len(self._entities) < _MOST_HELD * self._settings.max_entities
        if not has_room and now - self._warned_at > _WARN_EVERY_S:
            self._warned_at = now
            log.warning("Far over --max-entities: new ones get no incidents. Look for forged Host headers.")
        return has_room

    def _new(self, name: str, time: EntityTime, now: float) -> Entity:
        state = EntityState(entity=name, time=time, offset=self._gone.pop(name, 0))
        entity = self._entities[name] = self._entity(state, now)
        entity.use(self._verdicts)
        return entity

    def _entity(self, state: EntityState, now: float) -> Entity:
        announcer = Announcer(state.entity, self._settings.trusted_proxies)
        watch = LiveWatch(
            state, self._table, announcer, self._changes, partial(self._note_error, state.entity)
        )
        return Entity(state, announcer, watch, self._settings, now)

    def _note_error(self, name: str, error: Exception) -> None:
        self.failures += 1
        if self._clock.monotonic() - self._logged_error_at > _WARN_EVERY_S:
            self._logged_error_at = self._clock.monotonic()
            log.error(
                "Could not judge some requests to %s, and passed over them. Its incidents are kept. "
                "Report this as a bug.",
                shown(name),
                exc_info=error,
            )

    def _begin(self, job_of: Callable[[Entity, Moment], Job | None], moment: Moment) -> None:
        busy = {turn.entity for turn in self._turns}
        for entity in self._entities.values():
            if entity not in busy and (job := job_of(entity, moment)):
                self._turns.add(Turn(entity, job, moment.sure_at))

    def _begin_farewells(self, moment: Moment) -> None:
        """Forget entities that have long been silent. Past --max-entities, also forget the least valuable."""
        since, entities = moment.now - max(self._settings.retention, DAY_S), self._entities.values()
        leaving = {
            one
            for one in entities
            if max(one.state.time.heard_at, one.state.time.ahead_at) < since and not one.announcer.is_awaited
        }
        if (surplus := len(entities) - len(leaving) - self._settings.max_entities) > 0:
            leaving |= set(sorted((one for one in entities if one not in leaving), key=_worth)[:surplus])
        if leaving := {one for one in leaving if one.watch.waiting_s == LATEST}:
            self._begin(lambda one, _: self._farewell(one, moment) if one in leaving else None, moment)

    def _farewell(self, entity: Entity, moment: Moment) -> Job:
        """End the entity's incidents, and erase the entity unless a signal has come meanwhile."""
        if entity.announcer.worst_open and entity.watch.waiting_s == LATEST:
            yield from entity.watch.replay(entity.state.time.at(moment.now) + _ALL_ENDED_S, moment.now)
        if entity.watch.waiting_s == LATEST:
            self._erase(entity)
        else:
            entity.watch.invalidate()

    def _give_up(self, entity: Entity) -> None:
        log.exception(
            "Cannot go on with the incidents of %s. The open ones are withdrawn, and it is learned afresh. "
            "Unless its changelog lost messages, report this as a bug.",
            shown(entity.state.entity),
        )
        self.failures += 1
        self._erase(entity)

    def _erase(self, entity: Entity) -> None:
        del self._entities[entity.state.entity]
        if (offset := entity.watch.erase()) is not None:
            self._gone[entity.state.entity] = offset


def _worth(entity: Entity) -> tuple[bool, int, int]:
    """A sort key that puts first the entities to forget first.

    Being established counts for more than an open incident, as a single request can give a forged host a high
    incident.
    """
    return entity.is_established, entity.announcer.worst_open, entity.state.signals
