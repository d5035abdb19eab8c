"""What time it is in one entity's log. No I/O, and the clock is handed in."""

from typing import NamedTuple, Self

EARLIEST, LATEST = -(2**62), 2**62

_CLOCKS_DIFFER_S = 60  # A server and a worker may disagree by this much, and both count as right.
# A site that sends nothing but times from the future for this long has a fast clock or a wrong zone. On one
# with right times too, they wait for their time.
_FAST_AFTER_S = 15


class EntityTime(NamedTuple):
    """The newest request, moved on by the clock since it was heard of. So a silent site's time goes on."""

    newest_s: int = EARLIEST
    heard_at: float = 0
    # The same for requests from the future, if nothing else has come since `ahead_since`.
    ahead_s: int = EARLIEST
    ahead_at: float = 0
    ahead_since: float = 0

    def after(self, last_s: int, now: float) -> Self:
        """Hear of a request. Give those that came together in the order of their times."""
        if last_s <= now + _CLOCKS_DIFFER_S:
            return type(self)(last_s, now) if last_s > self.newest_s else type(self)(*self[:2])
        if last_s <= self.ahead_s:
            return self
        return self._replace(ahead_s=last_s, ahead_at=now, ahead_since=self.ahead_since or now)

    def newest(self, now: float) -> int:
        return self._believed(now)[0]

    def at(self, now: float) -> int:
        newest_s, heard_at = self._believed(now)
        return newest_s + int(max(now - heard_at, 0))

    def _believed(self, now: float) -> tuple[int, float]:
        is_fast = self.ahead_since and now - self.ahead_since >= _FAST_AFTER_S
        return (self.ahead_s, self.ahead_at) if is_fast else (self.newest_s, self.heard_at)
