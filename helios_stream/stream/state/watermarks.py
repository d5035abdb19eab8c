"""How far event time has got. The clock and the partitions' ends are handed in."""

from collections.abc import Mapping
from statistics import median_low

from pydantic import BaseModel

from helios_stream.stream.state.counts_message import Advance

# A watermark is the median of this many events, so no one timestamp moves it.
RECENT_EVENTS = 5
# Events from further in the future are counted, but say nothing about time.
MAX_AHEAD_S = 86_400


class Partition(BaseModel):
    offset: int = 0
    times: list[int] = []
    heard_at: float  # When it last had an event, or was first seen.

    @property
    def watermark(self) -> int | None:
        return median_low(self.times) if len(self.times) > 1 else None


class Watermarks(BaseModel):
    partitions: dict[int, Partition] = {}
    skews: list[float] = []  # The latest events' times, less the clock when they were read.
    frontier: float = 0  # The furthest that the watermark has been, and the clock then.
    frontier_at: float = 0

    def advance(self, number: int, advance: Advance, at: float) -> None:
        partition = self.partitions.setdefault(number, Partition(heard_at=at))
        partition.offset = advance.offset
        if advance.last_times:
            partition.times = (partition.times + advance.last_times)[-RECENT_EVENTS:]
            partition.heard_at = at
            self.skews = (self.skews + [time - at for time in advance.last_times])[-RECENT_EVENTS:]

    def watermark(
        self, read_to_end: Mapping[int, bool], now: float, heard_until: float, idle_after_s: float
    ) -> float | None:
        """The time that every partition which is not idle has passed. None if one has not said.

        All counts written before `heard_until` have been applied, so silence is known only up to then.
        The watermark never passes the clock: a server whose own is fast must not close a window early.
        """
        for number in read_to_end:
            self.partitions.setdefault(number, Partition(heard_at=now))
        active = [
            self.partitions[number].watermark
            for number, at_end in read_to_end.items()
            if not (at_end and heard_until - self.partitions[number].heard_at >= idle_after_s)
        ]
        known = [time for time in active if time is not None]
        if len(known) < len(active) or not self.skews:
            return None
        if known:
            if (passed := min(*known, now)) > self.frontier:
                self.frontier, self.frontier_at = passed, now
            return passed
        # All are idle, so time moves on with the clock from the partition that got furthest. If the
        # last events were a backfill, it moves on from where it was before them.
        resumed = self.frontier + heard_until - self.frontier_at if self.frontier else 0
        skews = [
            one.watermark - one.heard_at for one in self.partitions.values() if one.watermark is not None
        ]
        return min(max(heard_until + max([median_low(self.skews), *skews]), resumed), heard_until)


class EndTracker:
    """Tells which partitions are read to their end, from ends that were asked for just now."""

    def __init__(self) -> None:
        self._before: dict[int, tuple[int, int]] = {}

    def read_to_end(self, watermarks: Watermarks, ends: Mapping[int, int]) -> dict[int, bool]:
        found = {}
        for number, end in ends.items():
            offset = watermarks.partitions[number].offset if number in watermarks.partitions else 0
            # A partition that carries only rejects is never quite at its end, but its reader keeps up.
            earlier_offset, earlier_end = self._before.get(number, (offset, end))
            found[number] = offset >= end or earlier_offset < earlier_end <= offset
            if offset >= earlier_end or number not in self._before:
                self._before[number] = (offset, end)
        return found
