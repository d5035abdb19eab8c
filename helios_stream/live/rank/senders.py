"""Each entity's and partition's own time, as their events arrive. The clock is handed in."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from helios_stream.live.state.counts_message import Arrival
from helios_stream.live.state.delays import IN_ORDER_WITHIN_S, MAX_WAIT_S, Habit
from helios_stream.live.state.watermarks import RECENT_EVENTS

_MOST_ENTITIES = 2000  # Those heard last. Each check of the time goes through them all.
_RATE_OVER_S = 7200  # A rate is over about this much event time, or eight batches.
# Shippers flush every few seconds, so events within this of the clock are live, and a busy entity that is
# silent for longer has stopped.
_LIVE_WITHIN_S = 60
_FLUSH_S = 5  # Two servers of one entity are both heard within this.
_STEADY_FOR_S = 300  # With an event a minute. One visit to a quiet site is shorter.
_SILENT_GAPS = 10  # Random arrivals leave a gap this many times the usual once in 20,000.
_GAIN_S = 30  # More than a server's distance from the clock wavers while it is merely wrong.
# Newcomers are waited for in one spell of --idle-after in this long, or a slow server with ever new host
# names would hold every window.
_GRACE_EVERY_S = 600


class Hold(NamedTuple):
    """The time that an entity has reached, or without one a partition."""

    time: int
    entity: str | None


@dataclass(slots=True)
class _Chase:
    """How a sender's `time` fares against the clock. `gained_at` is when it last came nearer than before."""

    time: int
    heard_at: float
    gained_at: float
    best_skew: float
    arrivals: int = 0  # Since it last gained.
    is_dense: bool = False  # The last two came without a silence between, unlike long requests now and then.

    def hear(self, time: int, now: float, idle_after_s: float) -> None:
        self.is_dense = now - self.heard_at < idle_after_s
        if not self.is_dense:  # It may have been cut off, and start its chase from here.
            self.best_skew = min(self.best_skew, time - now)
        if time - now > self.best_skew + _GAIN_S:
            self.best_skew, self.gained_at, self.arrivals = time - now, now, 0
        self.time, self.heard_at, self.arrivals = time, now, self.arrivals + 1


@dataclass(slots=True)
class EntityClock:
    chase: _Chase
    first: int
    newest: int
    slower: _Chase | None = None  # Of a second server, whose events come after later ones.
    events: float = 0
    delayed_in_a_row: int = 0
    lag_s: float = 0  # How far the last arrival was behind the pipeline's time.
    is_punctual: bool = False  # It has been seen to send live.

    @property
    def is_steady(self) -> bool:
        span_s = self.newest - self.first
        return span_s >= _STEADY_FOR_S and self.events >= span_s / _LIVE_WITHIN_S

    @property
    def is_delayed(self) -> bool:
        """Not for a long request now and then, which many servers log with the time that it began."""
        return self.delayed_in_a_row >= RECENT_EVENTS

    def is_silent(self, time: float) -> bool:
        usual_gap_s = (self.newest - self.first) / self.events
        return time - self.newest > max(_LIVE_WITHIN_S, _SILENT_GAPS * usual_gap_s)

    def rear(self, now: float) -> _Chase:
        """Of its slower server, unless that has fallen silent before the other, and may have caught up."""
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
        self._on_time_at = [0.0, 0.0]  # When the last two events came that were near the clock.
        self._skew = (0.0, -math.inf)  # How near the nearest of the last ones was, and when it came.

    def hear_entity(
        self, entity: str, arrival: Arrival, is_delayed: bool, time: float, now: float
    ) -> EntityClock:
        """`time` is the pipeline's, from before these events were in the log."""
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
            trailing = oldest  # A slow server, on another partition than the rest.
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
        """The time by the last events that were near the clock, unless fewer than two have come `since`.

        Logs are then old, or all in a wrong zone, and the clock says nothing of which are slow.
        """
        return now + self._skew[0] if self._on_time_at[0] >= since else None

    def catching_up(self, now: float, listening_since: float) -> Iterator[Hold]:
        """Those that are behind the clock, and either gain on it or are too new to tell."""
        rears = ((entity, one.rear(now)) for entity, one in self._entities.items())
        for entity, chase in (*((None, one) for one in self._partitions.values()), *rears):
            is_gaining = now - max(chase.gained_at, listening_since) < self._idle_after_s
            if is_gaining and chase.heard_at - chase.time > _LIVE_WITHIN_S:
                yield Hold(chase.time, entity)

    def count_live(self, now: float) -> int:
        return sum(now - one.rear(now).time <= MAX_WAIT_S for one in self._entities.values())

    def between_batches(self, time: float, habits: Mapping[str, Habit], window_s: int) -> Iterator[Hold]:
        """Steady entities that may ship in batches.

        Those are known to be delayed, or were never seen live and have fallen silent in a window that others
        have left. At the end of an old log nobody has left the last one.
        """
        latest = min(max((one.newest for one in self._entities.values()), default=0), time)
        holds = [Hold(habit.at, entity) for entity, habit in habits.items() if entity not in self._entities]
        for entity, one in self._entities.items():
            is_left = not one.is_punctual and one.newest // window_s < latest // window_s
            if one.is_steady and (entity in habits or (is_left and one.is_silent(latest))):
                holds.append(Hold(one.newest, entity))
        return (one for one in holds if time - one.time <= MAX_WAIT_S)

    def left_behind(self, time: float, wait_s: float, now: float) -> Iterator[tuple[str, int, float]]:
        """The entities that go on sending, further behind than windows wait, and come no nearer.

        Each has its time, and when it was last heard. The pipeline's `time` may have leapt ahead since.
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
