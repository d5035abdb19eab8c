"""Decides how far event time has got, and so which windows may close. The clock and the ends are handed in.

1. Count all that the log held at some moment. A backlog proves nothing about time until then.
2. Take the time that every partition has passed, unless it is idle or has a wrong clock.
3. Go no further than an entity or partition that is catching up. That gives the watermark.
4. Wait on for entities that ship in batches.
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

# How long shippers are given to find their way again, in spells of --idle-after and at most. A producer
# waits up to a minute for a broker that hangs.
_RECONNECT_SPELLS, _RECONNECT_S = 2.5, 75


class Reading(NamedTuple):
    watermark: float
    wait_s: float  # Windows close this much later than the watermark alone would have them.
    at: float  # Every line that was written before this time has been counted.


class EventTime:
    """It keeps the frontier and the delays of the progress up to date."""

    def __init__(self, progress: Progress, settings: Settings, now: float) -> None:
        self._watermarks, self._delays, self._settings = progress.watermarks, progress.delays, settings
        self._senders = Senders(settings.idle_after)
        self._began_at = now
        self._asked: tuple[Mapping[int, int], float] | None = None
        self._time = (
            self._watermarks.frontier
        )  # The furthest that time has got. Delays are measured against it.
        self._held_back_s = 0.0  # How far the time by which windows close is behind that.
        self._waiting_since = math.inf  # For an entity that is catching up from far behind.
        self._given_up: set[Hold] = set()
        # The last time that the partitions' events gave, and the clock then.
        self._last_moved = (self._watermarks.frontier, self._watermarks.frontier_at)

    def hear(self, message: CountsMessage, late: Mapping[str, tuple[int, int]], now: float) -> None:
        """`late` has each entity's late events in this message, and the end of their oldest window."""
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
            # The median is the truer, unless most of the arrival was on time.
            heard = message.arrivals.get(entity)
            time = end if heard is None else heard.median if heard.median < end else heard.oldest
            self._delays.note_off_time(entity, events, max(int((self._time or now) - time), 1), now)
        for entity, arrival in message.ahead.items():
            self._delays.note_off_time(entity, arrival.events, int(message.at - arrival.median), now)

    def read(self, ends: Mapping[int, int], now: float, failed_at: float) -> Reading | None:
        """Give None until there is news.

        The log's ends must have been asked for after `now`. It last could not be reached at `failed_at`.
        """
        asked = self._asked = self._asked or (ends, now)
        if not self._unread(ends):
            asked = (ends, now)
        elif self._unread({number: min(end, ends.get(number, 0)) for number, end in asked[0].items()}):
            return None
        self._asked = (ends, now)
        return self._reading(ends.keys(), (), asked[1], failed_at)

    def estimate(self, ends: Mapping[int, int], now: float) -> Reading | None:
        """Without step 1, for a backlog that has more windows than may be open."""
        return self._reading(ends.keys(), self._unread(ends), now, 0)

    def left_behind(self, now: float) -> dict[str, int]:
        """The time of each entity that windows do not wait for, though its events are still coming."""
        found = {one.entity: one.time for one in self._given_up if one.entity}
        wait_s = self._settings.lateness_s + self._held_back_s
        for entity, time, heard_at in self._senders.left_behind(self._time, wait_s, now):
            found[entity] = time
            # It may have no late event to be named for, if it fills windows that nobody else has.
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
        # Silence counts only while this agent could have heard.
        listening_since = max(self._began_at, failed_at)
        time = self._partitions_time(partitions, unread, now, listening_since, live_time)
        if time is None:
            return None
        self._time = max(self._time, time, live_time or 0)
        self._delays.forget(self._time, now)

        # An entity that is still among published windows gains nothing if the open ones wait.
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
        """Live entities wait only so long for fewer that are far behind, or their alerts would be old."""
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
        """None if a partition has not said. It never passes the clock, however fast a server's is."""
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
        # All are idle, so time moves on with the clock from the partition that got furthest. If the
        # last events were a backfill, it moves on from where it was before them.
        skews = [one.watermark - one.heard_at for one in known.values() if one.watermark is not None]
        moved_to, moved_at = self._last_moved
        resumed = moved_to + now - moved_at if moved_to else 0
        return min(max(now + max([median_low(self._watermarks.skews), *skews]), resumed, live_time or 0), now)
