"""How far each partition of the log has been counted, in offsets and in event time."""

from statistics import median_low

from pydantic import BaseModel

from helios_stream.live.state.counts_message import Advance

# A partition's time is the median of this many latest events, so that no single timestamp can move it.
RECENT_EVENTS = 5
# Events that are dated further ahead than this are counted, but do not move event time. No time zone is this
# far ahead.
MAX_AHEAD_S = 86_400


class Partition(BaseModel):
    offset: int = 0
    times: list[int] = []
    heard_at: float  # When the rank engine last got an event from this partition, or else first saw it.

    @property
    def watermark(self) -> int | None:
        return median_low(self.times) if len(self.times) > 1 else None


class Watermarks(BaseModel):
    partitions: dict[int, Partition] = {}
    skews: list[float] = []  # For each of the latest events, its time minus the clock's time when it came.
    # The furthest event time that has been used to close windows, and the clock's time when it was reached.
    frontier: float = 0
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
