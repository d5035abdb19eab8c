"""How far each partition of the log topic has been counted, in offsets and in event time."""

from statistics import median_low

from pydantic import BaseModel

from helios_stream.live.state.counts_message import Advance

# A partition's time is the median of this many events, so no one timestamp moves it.
RECENT_EVENTS = 5
# Events from further in the future are counted, but say nothing about time. Every time zone is nearer.
MAX_AHEAD_S = 86_400


class Partition(BaseModel):
    offset: int = 0
    times: list[int] = []
    heard_at: float  # When the rank agent last had an event of it, or first saw it.

    @property
    def watermark(self) -> int | None:
        return median_low(self.times) if len(self.times) > 1 else None


class Watermarks(BaseModel):
    partitions: dict[int, Partition] = {}
    skews: list[float] = []  # The latest events' times, less the clock when they came.
    frontier: float = 0  # The furthest time by which windows have been closed, and the clock then.
    frontier_at: float = 0

    def advance(self, number: int, advance: Advance, at: float) -> None:
        partition = self.partitions.setdefault(number, Partition(heard_at=at))
        partition.offset = advance.offset
        if advance.last_times:
            partition.times = (partition.times + advance.last_times)[-RECENT_EVENTS:]
            partition.heard_at = at
            self.skews = (self.skews + [time - at for time in advance.last_times])[-RECENT_EVENTS:]

    def offset(self, number: int) -> int:
        return self.partitions[number].offset if number in self.partitions else 0
