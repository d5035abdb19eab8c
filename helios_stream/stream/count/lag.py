"""Follows this worker's share of the log topic, to tell a backlog that shrinks from one that does not."""

import time
from collections.abc import Callable, Mapping

# Longer than a commit that times out and its successor together, and than an election of a leader.
UNREADY_AFTER_S = 25
# Longer than a rebalance that waits for a dead member. By then a new client is the best hope.
REJOIN_AFTER_S = 120


class Lag:
    """For one thread."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._waiting: dict[int, int] = {}  # The offsets that had more behind them at the last look.
        self._moved_at = self._rejoined_at = clock()
        self.messages = 0

    def note(self, offsets: Mapping[int, int] | None, ends: Mapping[int, int]) -> None:
        """`offsets` are those committed, or None while the worker is not in its group."""
        now = self._clock()
        self.messages = sum(max(ends.get(number, 0) - at, 0) for number, at in (offsets or {}).items())
        if offsets is None:
            return
        behind = {number: at for number, at in offsets.items() if at < ends.get(number, 0)}
        has_moved = any(offsets.get(number, at) != at for number, at in self._waiting.items())
        if has_moved or not behind or not self._waiting:
            self._moved_at = now
        self._waiting = behind

    def problem(self) -> str | None:
        stalled_s = self._clock() - self._moved_at
        if self.messages and stalled_s > UNREADY_AFTER_S:
            return f"{self.messages:,} messages wait, and none has been committed for {stalled_s:.0f} s"
        return None

    def should_rejoin(self) -> bool:
        """True once in a while, for as long as nothing moves."""
        if self._clock() - max(self._moved_at, self._rejoined_at) <= REJOIN_AFTER_S:
            return False
        self._rejoined_at = self._clock()
        return True
