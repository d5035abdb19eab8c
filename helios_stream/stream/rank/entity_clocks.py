"""Each entity's own time, as its events arrive. It lasts for one term. The clock is handed in."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from helios_stream.stream.state.counts_message import Arrival
from helios_stream.stream.state.delays import MAX_WAIT_S
from helios_stream.stream.state.watermarks import RECENT_EVENTS

_MOST_ENTITIES = 2000  # Those heard last. Each check of the time goes through them all.
_RATE_OVER_S = 7200  # Rates and shares are over about this much event time, or eight batches.
# Shippers flush every few seconds, so events within this of the clock are live, and a busy entity that is
# silent for longer has stopped.
_LIVE_WITHIN_S = 60
_STEADY_FOR_S = 300  # With an event a minute. One visit to a quiet site is shorter.
_GAIN_S = 30  # More than a server's distance from the clock wavers while it is merely wrong.
# A few long requests are logged with the time that they began. They are no reason to make windows wait.
_DELAYED_SHARE = 0.01


@dataclass(slots=True)
class EntityClock:
    first: int
    newest: int
    trailing: int  # As of the last arrival. It is behind `newest` if another of its servers is ahead.
    heard_at: float
    best_skew: float  # The nearest that it has come to the clock, and when it last came nearer.
    gained_at: float
    events: float = 0
    delayed: float = 0
    lag_s: float = 0  # How far the last arrival was behind the pipeline's time.
    is_punctual: bool = False  # It has been seen to send live.

    @property
    def is_steady(self) -> bool:
        span_s = self.newest - self.first
        return span_s >= _STEADY_FOR_S and self.events >= span_s / _LIVE_WITHIN_S

    @property
    def is_often_delayed(self) -> bool:
        return self.delayed >= max(RECENT_EVENTS, _DELAYED_SHARE * self.events)


class EntityClocks:
    def __init__(self, idle_after_s: float) -> None:
        self._idle_after_s = idle_after_s
        self._clocks: dict[str, EntityClock] = {}
        self._on_time_at = [0.0, 0.0]  # When the last two events came that were near the clock.
        self._skew = 0.0  # How near the last one was.

    def hear(self, entity: str, arrival: Arrival, is_delayed: bool, time: float, now: float) -> EntityClock:
        """`time` is the pipeline's, from before these events were on the topic."""
        events, oldest, median, newest, trailing = arrival
        if now - newest <= MAX_WAIT_S:
            self._skew = min(newest - now, 0)
            are_several = events > 1 and now - median <= MAX_WAIT_S
            self._on_time_at = [now if are_several else self._on_time_at[1], now]
        skew = trailing - now
        clock = self._clocks.pop(entity, None) or EntityClock(oldest, newest, trailing, now, skew, now)
        self._clocks[entity] = clock
        if len(self._clocks) > _MOST_ENTITIES:
            del self._clocks[next(iter(self._clocks))]
        clock.trailing, clock.newest, clock.heard_at = trailing, max(clock.newest, newest), now
        clock.events += events
        clock.delayed += events * is_delayed
        clock.lag_s = time - newest
        clock.is_punctual |= now - oldest <= _LIVE_WITHIN_S
        if skew > clock.best_skew + _GAIN_S:
            clock.best_skew, clock.gained_at = skew, now
        if (span_s := clock.newest - clock.first) > _RATE_OVER_S:
            clock.first = clock.newest - _RATE_OVER_S
            clock.events *= _RATE_OVER_S / span_s
            clock.delayed *= _RATE_OVER_S / span_s
        return clock

    def live_time(self, now: float, since: float) -> float | None:
        """The time by the last event that was near the clock, unless fewer than two have come `since`.

        Logs are then old, or all in a wrong zone, and the clock says nothing of which are slow.
        """
        return now + self._skew if self._on_time_at[0] >= since else None

    def catching_up(self, now: float, listening_since: float) -> Iterator[int]:
        """The times of those that are behind the clock, and either gain on it or are too new to tell."""
        for one in self._clocks.values():
            is_gaining = now - max(one.gained_at, listening_since) < self._idle_after_s
            if is_gaining and one.heard_at - one.trailing > _LIVE_WITHIN_S:
                yield one.trailing

    def between_batches(self, time: float, delayed: Collection[str]) -> Iterator[int]:
        """The times of steady ones that may ship in batches: `delayed`, or silent and never seen live."""
        latest = min(max((one.newest for one in self._clocks.values()), default=0), time)
        for entity, one in self._clocks.items():
            is_unknown = not one.is_punctual and latest - one.newest > _LIVE_WITHIN_S
            if (entity in delayed or is_unknown) and one.is_steady and time - one.newest <= MAX_WAIT_S:
                yield one.newest

    def left_behind(self, wait_s: float, now: float) -> dict[str, EntityClock]:
        """Those that go on sending, further behind than windows wait, and come no nearer."""
        return {
            entity: one
            for entity, one in self._clocks.items()
            if one.lag_s > wait_s
            and one.heard_at - one.gained_at >= self._idle_after_s / 2
            and now - one.heard_at < MAX_WAIT_S
        }
