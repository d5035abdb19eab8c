"""How much a transaction may hold, so that it ends in time under a quota or on a slow link. No clock."""

import logging

log = logging.getLogger(__name__)

# Of its timeout, the share that a transaction should take. A quota lets bursts through and then stalls,
# so the aim is well below the whole.
_SLOW_SHARE, _QUICK_SHARE = 0.3, 0.1
# A failure costs a whole timeout and says nothing of how far over it was, so it cuts deep. A commit
# grows the limit gently, as a quota shows only some seconds later.
_CUT, _GROWTH = 8, 1.25


class Pace:
    """One thread tells it of each transaction, and any may read it.

    `limit` is the size for the next, in the caller's measure. Where the smallest transaction still takes too
    long, `timeout_s` grows instead.
    """

    def __init__(self, least: int, most: int, timeout_s: int, longest_timeout_s: int) -> None:
        self._least, self._most = least, most
        self._usual_timeout_s, self._longest_timeout_s = timeout_s, longest_timeout_s
        self.limit, self.timeout_s = most, timeout_s

    def note_commit(self, size: int, seconds: float) -> None:
        if seconds > _SLOW_SHARE * self._usual_timeout_s:
            if size > self._least:
                self.limit = max(min(size, self.limit) // 2, self._least)
        elif seconds < _QUICK_SHARE * self._usual_timeout_s:
            self.limit = min(int(self.limit * _GROWTH), self._most)
            if self.limit == self._most:
                self.timeout_s = self._usual_timeout_s

    def note_failure(self, size: int, seconds: float) -> None:
        if seconds < _SLOW_SHARE * self._usual_timeout_s:  # It was refused, not slow.
            return
        if size > self._least and self.limit > self._least:
            self.limit = max(min(size, self.limit) // _CUT, self._least)
            if self.limit > self._least:  # A smaller one is more likely to have met an outage.
                log.warning(
                    "A transaction failed after %.0f s, so the next ones are smaller. If Kafka is well, look "
                    "for a produce quota on Helios's user or client id.",
                    seconds,
                )
        elif seconds >= self.timeout_s - 1:  # librdkafka gives up a little before the broker does.
            self.limit = self._least
            self.timeout_s = min(2 * self.timeout_s, self._longest_timeout_s)

    def shorten_timeout(self) -> bool:
        """The broker allows no timeout this long. Say whether there is a shorter one to go back to."""
        was_longer = self.timeout_s > self._usual_timeout_s
        self.timeout_s = self._longest_timeout_s = max(self.timeout_s // 2, self._usual_timeout_s)
        return was_longer
