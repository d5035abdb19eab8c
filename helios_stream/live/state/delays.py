"""What a pipeline remembers of entities whose events do not come on time."""

import heapq
from collections.abc import Mapping

from pydantic import BaseModel

from helios_stream.analysis.wording import counted

# The longest that windows wait for an entity: a CDN's batch of 15 minutes, and as long again to deliver it.
# An entity that is further from the clock than this has a wrong clock, or sends old logs.
MAX_WAIT_S = 1800
# One server's lines are out of order by seconds at most. A line that is further than this behind earlier
# lines is taken to come from another server.
IN_ORDER_WITHIN_S = 120

# How many spells of delay are remembered for an entity. With this many, the second longest delay is near the
# longest, even if a batch holds only a few events.
_SPELLS = 8
_MARGIN = 1.25  # Windows wait this many times the delay that was seen, as batches are not evenly spaced.
_MOST_ENTITIES = 100  # The limit for each mapping in `Delays`. It is low, as every checkpoint holds them.
# An entity is listed as late or ahead for this long, so that a look each morning shows the night's cases.
_NAMED_FOR_S = 86_400


class Habit(BaseModel):
    """How late an entity's events usually come.

    A spell is a run of delayed events, such as one batch. `delays_s` has the longest delay in each of the
    latest spells.
    """

    delays_s: list[int]
    at: int  # The pipeline's event time when the last spell began.

    @property
    def wait_s(self) -> int:
        """How long windows wait for the entity.

        It follows the second longest delay, so that a shipper's single hiccup makes no window wait.
        """
        return min(int(_MARGIN * sorted([0, *self.delays_s])[-2]), MAX_WAIT_S)

    def holds_at(self, time: float) -> bool:
        """Whether the habit still applies at this event time.

        It lapses when the next batch is well overdue. The more spells have been seen, the longer it lasts.
        """
        return time < self.at + 2 * max(self.delays_s) * len(self.delays_s)


class OffTime(BaseModel):
    """An entity's events that were late, or ahead of the clock."""

    events: int
    delay_s: int  # Negative for events that were ahead.
    at: int  # When the last of these events came, by the clock.

    def __str__(self) -> str:
        if self.delay_s < 0:
            return f"{roughly(-self.delay_s)} ahead, in {counted(self.events, 'event')}"
        late = f", {counted(self.events, 'late event')}" if self.events else ""
        return f"{roughly(self.delay_s)} behind{late}"


class Delays(BaseModel):
    habits: dict[str, Habit] = {}
    off_time: dict[str, OffTime] = {}
    awaited: dict[str, int] = {}  # The entities that windows wait for just now, and how far behind they are.

    def note_delay(self, entity: str, delay_s: int, time: int) -> None:
        habit = self.habits.get(entity)
        if habit is None or not habit.holds_at(time):
            self.habits[entity] = Habit(delays_s=[delay_s], at=time)
        elif time - habit.at < habit.delays_s[-1] / 2:  # More of the same batch.
            habit.delays_s[-1] = max(habit.delays_s[-1], delay_s)
        else:
            habit.delays_s, habit.at = [*habit.delays_s, delay_s][-_SPELLS:], time
        if len(self.habits) > _MOST_ENTITIES:
            del self.habits[
                min(self.habits, key=lambda name: (self.habits[name].wait_s, self.habits[name].at))
            ]

    def note_off_time(self, entity: str, events: int, delay_s: int, now: float) -> None:
        known = self.off_time.pop(entity, None)
        if known and (known.delay_s < 0) == (delay_s < 0):
            events += known.events
        self.off_time[entity] = OffTime(events=events, delay_s=delay_s, at=int(now))
        if len(self.off_time) > _MOST_ENTITIES:
            del self.off_time[min(self.off_time, key=lambda name: self.off_time[name].events)]

    def note_awaited(self, behind_s: Mapping[str, float]) -> None:
        furthest = heapq.nlargest(_MOST_ENTITIES, behind_s.items(), key=lambda item: item[1])
        self.awaited = {name: int(seconds) for name, seconds in furthest if seconds > IN_ORDER_WITHIN_S}

    def forget(self, time: float, now: float) -> None:
        self.habits = {name: habit for name, habit in self.habits.items() if habit.holds_at(time)}
        self.off_time = self.recent(now)

    def waited_for(self) -> dict[str, int]:
        """The seconds that windows wait for each entity, with the longest wait first."""
        waits = self.awaited | {name: habit.wait_s for name, habit in self.habits.items() if habit.wait_s}
        return dict(sorted(waits.items(), key=lambda item: -item[1]))

    def recent(self, now: float, within_s: float = _NAMED_FOR_S) -> dict[str, OffTime]:
        """The entities that were recently late or ahead of the clock, with the most events first."""
        kept = ((name, one) for name, one in self.off_time.items() if now - one.at < within_s)
        return dict(sorted(kept, key=lambda item: (-item[1].events, item[0])))


def roughly(seconds: float) -> str:
    """Put a duration in words, using the largest unit that fits into it about twice or more."""
    units = {"year": 31_557_600, "day": 86_400, "hour": 3600, "minute": 60}
    unit, length = next((one for one in units.items() if seconds >= 1.9 * one[1]), ("second", 1))
    return counted(round(seconds / length), unit)
