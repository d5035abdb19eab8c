"""Follows this worker's share of the log topic, to tell a backlog that shrinks from one that does not."""

import time
from collections.abc import Callable, Mapping

# Longer than a commit that times out and its successor together, and than an election of a leader.
UNREADY_AFTER_S = 25
# Longer than a rebalance that waits for a dead member, and than one partition waits for its turn in a
# backlog. By then a new client is the best hope.
REJOIN_AFTER_S = 120


class Lag:
    """For one thread."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._waiting: dict[int, tuple[int, float]] = {}  # An offset that has more behind it, and since when.
        self._moved_at = self._joined_at = self._rejoined_at = clock()
        self.messages = 0

    def note(self, offsets: Mapping[int, int] | None, ends: Mapping[int, int]) -> None:
        """`offsets` are those committed, or None while the worker is not in its group."""
        self.messages = sum(max(ends.get(number, 0) - at, 0) for number, at in (offsets or {}).items())
        if offsets is None:
            return
        self._joined_at = now = self._clock()
        since = {number: since for number, (at, since) in self._waiting.items() if offsets.get(number) == at}
        if not since or len(since) < len(self._waiting):
            self._moved_at = now
        self._waiting = {
            number: (at, since.get(number, now)) for number, at in offsets.items() if at < ends.get(number, 0)
        }

    def problem(self) -> str | None:
        now = self._clock()
        if self.messages and (stalled_s := now - self._moved_at) > UNREADY_AFTER_S:
            return f"{self.messages:,} messages wait, and none has been committed for {stalled_s:.0f} s"
        for number, (_, since) in self._waiting.items():
            if now - since > REJOIN_AFTER_S:
                return f"partition {number} has stood still for {now - since:.0f} s"
        return None

    def should_rejoin(self) -> bool:
        """True once in a while, for as long as the worker is out of its group or a partition stands still."""
        since = min([self._joined_at, *(since for _, since in self._waiting.values())])
        if self._clock() - max(since, self._rejoined_at) <= REJOIN_AFTER_S:
            return False
        self._rejoined_at = self._clock()
        return True
