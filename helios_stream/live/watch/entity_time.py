"""What time it is in one entity's log. No I/O, and the clock is handed in."""

from typing import NamedTuple, Self

from helios_stream.analysis.incidents.limits import DAY_S

EARLIEST, LATEST = -(2**62), 2**62

CLOCKS_DIFFER_S = 60  # A server and a worker may disagree by this much, and both count as right.
# A request that is older than this when it comes is from an old log. A wrong time zone is off by less.
RECENT_S = DAY_S

# A site that sends only times from the future for this long has a fast clock or a wrong time zone. If a site
# sends right times too, its requests from the future wait for their time.
_FAST_AFTER_S = 15
# If the site's clock was right within the last day, it must also send this many steps from the future. Fewer
# are taken for stray timestamps.
_FAST_STEPS = 5
# An old log's time runs on for this long after its last request. By then, every periodic check of a watch has
# covered that request.
_LAST_LOOK_S = 70


class EntityTime(NamedTuple):
    """An entity's time: the time of its newest request, plus the time that has passed since that came.

    So a silent site's time keeps running. An old log's time soon stops, as the log has merely ended.
    """

    newest_s: int = EARLIEST
    heard_at: float = 0
    # The newest request from the future, and when it came. Only such requests have come since `ahead_since`.
    ahead_s: int = EARLIEST
    ahead_at: float = 0
    ahead_since: float = 0
    ahead_steps: int = 0

    def after(self, last_s: int, now: float) -> Self:
        """Return the entity's time after a step whose last request is at `last_s`.

        If several steps came together, pass them in time order.
        """
        if last_s <= now + CLOCKS_DIFFER_S:
            return type(self)(last_s, now) if last_s > self.newest_s else type(self)(*self[:2])
        if last_s <= self.ahead_s:
            return self
        return type(self)(*self[:2], last_s, now, self.ahead_since or now, self.ahead_steps + 1)

    def is_fast(self, now: float) -> bool:
        is_no_stray = self.ahead_steps >= _FAST_STEPS or self.ahead_since - self.heard_at > DAY_S
        return is_no_stray and now - self.ahead_since >= _FAST_AFTER_S

    def newest(self, now: float) -> int:
        return self.ahead_s if self.is_fast(now) else self.newest_s

    def at(self, now: float) -> int:
        newest_s, heard_at = self.newest(now), self.ahead_at if self.is_fast(now) else self.heard_at
        silent_s = int(max(now - heard_at, 0))
        return newest_s + (silent_s if heard_at - newest_s <= RECENT_S else min(silent_s, _LAST_LOOK_S))
