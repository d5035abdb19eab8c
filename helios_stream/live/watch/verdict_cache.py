"""The verdicts, read once for all of a worker's partitions."""

import math
from collections.abc import Callable, Sequence

from helios_stream.analysis.verdicts import Verdict
from helios_stream.live.clock import Clock

_READ_EVERY_S = 2  # Less than a step of signals, so a new verdict is in force by the next.


class VerdictCache:
    def __init__(self, read: Callable[[], Sequence[Verdict]], clock: Clock) -> None:
        self._read, self._clock = read, clock
        self._verdicts: Sequence[Verdict] = ()
        self._read_at = -math.inf

    def fresh(self) -> Sequence[Verdict]:
        """As they stand now."""
        self._read_at, self._verdicts = self._clock.monotonic(), self._read()
        return self._verdicts

    def recent(self) -> Sequence[Verdict]:
        """As they stood a moment ago."""
        return self.fresh() if self._clock.monotonic() - self._read_at > _READ_EVERY_S else self._verdicts
