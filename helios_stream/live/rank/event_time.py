"""Decides how far event time has got, and so which windows may close.

The caller hands in the clock's time and the log's end offsets. There are four steps:

1. Wait until all that the log held at some moment is counted. Until then, a backlog may hold older events.
2. Take the time that every partition has passed, leaving out those that are idle or have a wrong clock.
3. Go no further than any entity or partition that is catching up. The result is the watermark.
4. Make windows wait longer still for entities that ship in batches.
"""

import math
from collections.abc import Collection, Mapping
from statistics import median_low
from typing import NamedTuple

from helios_stream.live.rank.senders import Hold, Senders
from helios_stream.live.state.counts_message import CountsMessage
from helios_stream.live.state.delays import MAX_WAIT_S
from helios_stream.live.state.progress import Progress
from helios_stream.settings import Settings

# After the log was unreachable, no window closes while shippers reconnect. The pause is a multiple of
# --idle-after, with a limit in seconds. A Kafka producer waits up to a minute for a broker that hangs.
_RECONNECT_SPELLS, _RECONNECT_S = 2.5, 75


class Reading(NamedTuple):
    watermark: float
    wait_s: float  # Windows close this much later than the watermark alone would have them.
    at: float  # Every line that was written before this time has been counted.


class EventTime:
    """As it works out the time, it updates `watermarks.frontier` and `delays` in the given progress."""

    def __init__(self, progress: Progress, settings: Settings, now: float) -> None:
        self._watermarks, self._delays, self._settings = progress.watermarks, progress.delays, settings
        self._senders = Senders(settings.idle_after)
        self._began_at = now
        self._asked: tuple[Mapping[int, int], float] | None = None
        # The furthest that event time has got. Delays are measured against it.
        self._time = self._watermarks.frontier
        self._held_back_s = 0.0  # How far the time that closes windows is behind `_time`.
        self._waiting_since = math.inf  # When windows began to wait for senders that are far behind.
        self._given_up: set[Hold] = set()
        # The furthest time that the partitions' events have given, and the clock's time when they gave it.
        self._last_moved = (self._watermarks.frontier, self._watermarks.frontier_at)

    def hear(self, message: CountsMessage, late: Mapping[str, tuple[int, int]], now: float) -> None:
        """Note from a message of counts which entities and partitions are delayed, late or ahead.

        For each entity, `late` has the number of its late events in the message, and the end of the oldest
        window that they belong to.
        """
        for entity, arrival in message.arrivals.items():
            is_delayed = self._time - arrival.median > max(self._settings.lateness_s / 2, 1)
            clock = self._senders.hear_entity(entity, arrival, is_delayed, self._time, now)
            delay_s = int(self._time - arrival.oldest)
            if clock.is_delayed and delay_s <= MAX_WAIT_S:
                self._delays.note_delay(entity, delay_s, int(self._time))
        for number, advance in message.advances.items():
            if advance.last_times and (passed := self._watermarks.partitions[number].watermark) is not None:
                self._senders.hear_partition(number, passed, now)
        for entity, (events, end) in late.items():
            # Measure the delay from the entity's median event. If that event was on time, use the oldest.
            heard = message.arrivals.get(entity)
            time = end if heard is None else heard.median if heard.median < end else heard.oldest
            self._delays.note_off_time(entity, events, max(int((self._time or now) - time), 1), now)
        for entity, arrival in message.ahead.items():
            self._delays.note_off_time(entity, arrival.events, int(message.at - arrival.median), now)

    def read(self, ends: Mapping[int, int], now: float, failed_at: float) -> Reading | None:
        """Work out how far event time has got. Return None if that cannot be said yet.

        `ends` has the log's end offsets, which must have been fetched after `now`. `failed_at` is when the
        log was last unreachable.
        """
        asked = self._asked = self._asked or (ends, now)
        if not self._unread(ends):
            asked = (ends, now)
        elif self._unread({number: min(end, ends.get(number, 0)) for number, end in asked[0].items()}):
            return None
        self._asked = (ends, now)
        return self._reading(ends.keys(), (), asked[1], failed_at)

    def estimate(self, ends: Mapping[int, int], now: float) -> Reading | None:
        """Like `read`, but without step 1. It is for a backlog with more windows than may be open at once."""
        return self._reading(ends.keys(), self._unread(ends), now, 0)

    def left_behind(self, now: float) -> dict[str, int]:
        """The time of each entity that windows do not wait for, though its events are still coming."""
        found = {one.entity: one.time for one in self._given_up if one.entity}
        wait_s = self._settings.lateness_s + self._held_back_s
        for entity, time, heard_at in self._senders.left_behind(self._time, wait_s, now):
            found[entity] = time
            # List the entity as behind, even without late events. If no other entity has events in its
            # windows, those were never published, and so its events do not count as late.
            known = self._delays.off_time.get(entity)
            if known is None or known.at < int(heard_at):
                self._delays.note_off_time(entity, 0, int(self._time - (now - heard_at) - time), heard_at)
        return found

    def _unread(self, ends: Mapping[int, int]) -> list[int]:
        return [number for number, end in ends.items() if self._watermarks.offset(number) < end]

    def _reading(
        self, partitions: Collection[int], unread: Collection[int], now: float, failed_at: float
    ) -> Reading | None:
        settings, watermarks = self._settings, self._watermarks
        live_time = self._senders.live_time(now, since=now - settings.window - 2 * MAX_WAIT_S)
        if live_time and now - failed_at < min(_RECONNECT_SPELLS * settings.idle_after, _RECONNECT_S):
            return None
        # A sender counts as silent only for the time in which this engine ran and could reach the log.
        listening_since = max(self._began_at, failed_at)
        time = self._partitions_time(partitions, unread, now, listening_since, live_time)
        if time is None:
            return None
        self._time = max(self._time, time, live_time or 0)
        self._delays.forget(self._time, now)

        # Do not wait for a sender that has not yet reached the open windows. Its events are late anyway.
        open_from = (watermarks.frontier - settings.lateness_s) // settings.window * settings.window
        holds = [one for one in self._senders.catching_up(now, listening_since) if one.time >= open_from]
        holds = self._within_patience(holds, now) if live_time else holds
        closes_by = watermark = min([time, *(one.time for one in holds)])
        if settings.lateness is None:
            latest = self._time if live_time else time
            silent = self._senders.between_batches(latest, self._delays.habits, settings.window)
            batches = [one for one in silent if one.time >= open_from]
            usual = (latest - habit.wait_s for habit in self._delays.habits.values())
            closes_by = min([watermark, *(one.time + settings.lateness_s for one in batches), *usual])
            holds += batches
        self._delays.note_awaited(
            {one.entity: self._time - one.time for one in holds if one.entity and live_time}
        )
        self._held_back_s = self._time - closes_by
        if closes_by > watermarks.frontier:
            watermarks.frontier, watermarks.frontier_at = closes_by, now
        return Reading(watermark, watermark - closes_by, now)

    def _within_patience(self, holds: list[Hold], now: float) -> list[Hold]:
        """Drop the holds of senders that are far behind, once windows have waited `MAX_WAIT_S` for them.

        Otherwise the live entities' alerts would be old when they came. The holds stay if more entities are
        far behind than are live.
        """
        far = [one for one in holds if now - one.time > MAX_WAIT_S]
        self._waiting_since = min(self._waiting_since, now) if far else math.inf
        are_few = len({one.entity for one in far} - {None}) <= self._senders.count_live(now)
        self._given_up = set(far) if now - self._waiting_since > MAX_WAIT_S and are_few else set()
        return [one for one in holds if one not in self._given_up]

    def _partitions_time(
        self,
        partitions: Collection[int],
        unread: Collection[int],
        now: float,
        listening_since: float,
        live_time: float | None,
    ) -> float | None:
        """The time that every active partition has passed, or None if such a partition has no time yet.

        The result is never later than the worker's clock, however fast a server's clock is.
        """
        known, times = self._watermarks.partitions, []
        too_slow = now - MAX_WAIT_S if live_time else 0
        for number in partitions:
            heard_at = max(known[number].heard_at if number in known else 0, listening_since)
            if number in unread or now - heard_at < self._settings.idle_after:
                if number not in known or (time := known[number].watermark) is None:
                    return None
                if time >= too_slow or number in unread:
                    times.append(time)
        if times:
            if (passed := min(*times, now)) > self._last_moved[0]:
                self._last_moved = (passed, now)
            return passed
        if not self._watermarks.skews:
            return None
        # All partitions are idle, so event time moves on with the clock, from the partition that got
        # furthest. If the last events were a backfill, it moves on from where it was before them.
        skews = [one.watermark - one.heard_at for one in known.values() if one.watermark is not None]
        moved_to, moved_at = self._last_moved
        resumed = moved_to + now - moved_at if moved_to else 0
        return min(max(now + max([median_low(self._watermarks.skews), *skews]), resumed, live_time or 0), now)
