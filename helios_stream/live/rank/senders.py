"""Follows how far each sender's events have got in time. A sender is an entity or a partition of the log.

The caller hands in the clock's time.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from helios_stream.live.state.counts_message import Arrival
from helios_stream.live.state.delays import IN_ORDER_WITHIN_S, MAX_WAIT_S, Habit
from helios_stream.live.state.watermarks import RECENT_EVENTS

# The entities that sent most recently are kept, up to this many. Each check of the time goes through them
# all.
_MOST_ENTITIES = 2000
_RATE_OVER_S = 7200  # An entity's rate is measured over about this much event time, or eight batches.
# Shippers flush every few seconds, so events within this of the clock are live, and a busy entity that is
# silent for longer has stopped.
_LIVE_WITHIN_S = 60
_FLUSH_S = 5  # If two servers of an entity are both sending, events come from each within this time.
# An entity is steady once it has averaged an event a minute for this long. One visit to a quiet site is
# shorter.
_STEADY_FOR_S = 300
# An entity counts as silent after this many times its usual gap between events. Random arrivals leave so long
# a gap once in 20,000 gaps.
_SILENT_GAPS = 10
# A sender is catching up if it gets this much nearer to the clock. The lag of a server whose clock is merely
# wrong varies by less.
_GAIN_S = 30
# Windows wait for new senders that are behind, in case they are catching up. That wait lasts --idle-after,
# and the next may begin only this long after it. Otherwise a slow server with ever new host names would hold
# every window open.
_GRACE_EVERY_S = 600


class Hold(NamedTuple):
    """The time that a sender has reached, which windows wait for. `entity` is None for a partition."""

    time: int
    entity: str | None


@dataclass(slots=True)
class _Chase:
    """Follows whether a sender is catching up with the clock.

    `time` is the event time that the sender has reached. `gained_at` is when it last got clearly nearer to
    the clock than before.
    """

    time: int
    heard_at: float
    gained_at: float
    best_skew: float
    arrivals: int = 0  # How many times events have come since `gained_at`.
    # Whether the last two arrivals were within --idle-after of each other. Occasional long requests also look
    # delayed, but come further apart.
    is_dense: bool = False

    def hear(self, time: int, now: float, idle_after_s: float) -> None:
        self.is_dense = now - self.heard_at < idle_after_s
        if not self.is_dense:  # The sender may have been cut off, so measure its catching up from here.
            self.best_skew = min(self.best_skew, time - now)
        if time - now > self.best_skew + _GAIN_S:
            self.best_skew, self.gained_at, self.arrivals = time - now, now, 0
        self.time, self.heard_at, self.arrivals = time, now, self.arrivals + 1


@dataclass(slots=True)
class EntityClock:
    chase: _Chase
    first: int
    newest: int
    # Follows a second server of the entity, whose events come after others with later times.
    slower: _Chase | None = None
    events: float = 0
    delayed_in_a_row: int = 0
    lag_s: float = 0  # How far the last arrival was behind the pipeline's time.
    is_punctual: bool = False  # Whether the entity has ever been seen to send live.

    @property
    def is_steady(self) -> bool:
        span_s = self.newest - self.first
        return span_s >= _STEADY_FOR_S and self.events >= span_s / _LIVE_WITHIN_S

    @property
    def is_delayed(self) -> bool:
        """Whether several events in a row were delayed.

        A single delayed event may be a long request, as many servers log the time when a request began.
        """
        return self.delayed_in_a_row >= RECENT_EVENTS

    def is_silent(self, time: float) -> bool:
        usual_gap_s = (self.newest - self.first) / self.events
        return time - self.newest > max(_LIVE_WITHIN_S, _SILENT_GAPS * usual_gap_s)

    def rear(self, now: float) -> _Chase:
        """The progress of the entity's slowest server.

        A slower server is ignored if it fell silent before the other server did, as it may have caught up.
        """
        slower = self.slower
        if slower and (slower.heard_at == self.chase.heard_at or now - slower.heard_at < _FLUSH_S):
            return slower
        return self.chase


class Senders:
    def __init__(self, idle_after_s: float) -> None:
        self._idle_after_s = idle_after_s
        self._entities: dict[str, EntityClock] = {}
        self._partitions: dict[int, _Chase] = {}
        self._grace_at = -math.inf
        # The clock's times at the last two events that were at most `MAX_WAIT_S` behind it.
        self._on_time_at = [0.0, 0.0]
        # For the recent event that was nearest to the clock: its time minus the clock's time (at most 0), and
        # when it came.
        self._skew = (0.0, -math.inf)

    def hear_entity(
        self, entity: str, arrival: Arrival, is_delayed: bool, time: float, now: float
    ) -> EntityClock:
        """Note an entity's new events. `time` is the pipeline's event time before they were in the log."""
        events, oldest, median, newest, trailing = arrival
        if now - newest <= MAX_WAIT_S:
            if newest - now >= self._skew[0] or now - self._skew[1] > _LIVE_WITHIN_S:
                self._skew = (min(newest - now, 0), now)
            are_several = events > 1 and now - median <= MAX_WAIT_S
            self._on_time_at = [now if are_several else self._on_time_at[1], now]
        clock = self._entities.pop(entity, None) or EntityClock(self._begin(newest, now), oldest, newest)
        self._entities[entity] = clock
        if len(self._entities) > _MOST_ENTITIES:
            del self._entities[next(iter(self._entities))]

        clock.newest = max(clock.newest, newest)
        if time - oldest > MAX_WAIT_S >= time - trailing:
            # The oldest events are from a slow server that writes to another partition than the rest.
            trailing = oldest
        if trailing < clock.newest - IN_ORDER_WITHIN_S:
            clock.slower = clock.slower or self._begin(trailing, now)
            clock.slower.hear(trailing, now, self._idle_after_s)
        clock.chase.hear(clock.newest, now, self._idle_after_s)
        clock.delayed_in_a_row = clock.delayed_in_a_row + events if is_delayed else 0
        clock.lag_s = time - trailing
        clock.is_punctual |= now - oldest <= _LIVE_WITHIN_S
        clock.events += events
        if (span_s := clock.newest - clock.first) > _RATE_OVER_S:
            clock.first, clock.events = clock.newest - _RATE_OVER_S, clock.events * _RATE_OVER_S / span_s
        return clock

    def hear_partition(self, number: int, time: int, now: float) -> None:
        if number not in self._partitions:
            self._partitions[number] = self._begin(time, now)
        self._partitions[number].hear(time, now, self._idle_after_s)

    def live_time(self, now: float, since: float) -> float | None:
        """The present event time, judged by the latest events that were near the clock.

        Return None if fewer than two such events have come since the time `since`. The logs are then old, or
        all in a wrong time zone, so the clock cannot show which senders are slow.
        """
        return now + self._skew[0] if self._on_time_at[0] >= since else None

    def catching_up(self, now: float, listening_since: float) -> Iterator[Hold]:
        """The senders that are behind the clock, and are either catching up or too new to tell."""
        rears = ((entity, one.rear(now)) for entity, one in self._entities.items())
        for entity, chase in (*((None, one) for one in self._partitions.values()), *rears):
            is_gaining = now - max(chase.gained_at, listening_since) < self._idle_after_s
            if is_gaining and chase.heard_at - chase.time > _LIVE_WITHIN_S:
                yield Hold(chase.time, entity)

    def count_live(self, now: float) -> int:
        return sum(now - one.rear(now).time <= MAX_WAIT_S for one in self._entities.values())

    def between_batches(self, time: float, habits: Mapping[str, Habit], window_s: int) -> Iterator[Hold]:
        """The steady entities that may be waiting to ship their next batch.

        An entity qualifies if it has a habit of delay. It also qualifies if it was never seen live, and fell
        silent in a window that other entities have moved past. The end of an old log does not look like that,
        as no entity has moved past its last window.
        """
        latest = min(max((one.newest for one in self._entities.values()), default=0), time)
        holds = [Hold(habit.at, entity) for entity, habit in habits.items() if entity not in self._entities]
        for entity, one in self._entities.items():
            is_left = not one.is_punctual and one.newest // window_s < latest // window_s
            if one.is_steady and (entity in habits or (is_left and one.is_silent(latest))):
                holds.append(Hold(one.newest, entity))
        return (one for one in holds if time - one.time <= MAX_WAIT_S)

    def left_behind(self, time: float, wait_s: float, now: float) -> Iterator[tuple[str, int, float]]:
        """The entities that keep sending, are further behind than windows wait, and are not catching up.

        Yield each with the event time that it has reached, and when it last sent. Its lag is measured at that
        moment, as the pipeline's `time` may have leapt ahead since.
        """
        for entity, one in self._entities.items():
            rear = one.rear(now)
            lag_s = time - (now - rear.heard_at) - rear.time
            is_late = rear.arrivals > 1 and one.is_delayed and one.lag_s > wait_s
            is_slow = rear.arrivals >= RECENT_EVENTS and rear.is_dense and lag_s > max(wait_s, MAX_WAIT_S)
            if (is_late or is_slow) and now - rear.heard_at < MAX_WAIT_S:
                yield entity, rear.time, rear.heard_at

    def _begin(self, time: int, now: float) -> _Chase:
        if now - time > _LIVE_WITHIN_S and now - self._grace_at > self._idle_after_s + _GRACE_EVERY_S:
            self._grace_at = now
        return _Chase(time, now, self._grace_at, time - now)
